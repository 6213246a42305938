import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import pmutool
from pmutool.estimators.conditioning.filters import UNCONDITIONED, band_pass, block_means
from pmutool.measure import measure
from pmutool.synth import Harmonic, Scenario, synthesize
from tests.estimators.outcomes import outcome_of
from tests.sags.signals import record_of


def block_of(scenario, start=0):
    measured = measure(synthesize(scenario))
    (stretch,) = measured.stretches
    return measured.read(stretch, measured.groups, start, stretch.count)[0]


@pytest.mark.parametrize("conditioner", [UNCONDITIONED, block_means(3), band_pass(73.3)])
@pytest.mark.parametrize("start", [0, 1, 700, 1050])
def test_it_is_a_plain_filter_also_around_a_gap(conditioner, start, monkeypatch):
    monkeypatch.setattr("pmutool.estimators.conditioning.filters._BATCH_SAMPLES", 300)
    scenario = Scenario(duration_s=0.3, sample_rate_hz=3665, snr_db=20)
    whole, block = block_of(scenario), block_of(scenario, start)
    damaged = whole.samples.copy()
    damaged[1, 800:803] = np.nan
    alpha_beta = replace(whole, samples=damaged).alpha_beta
    expected = np.convolve(alpha_beta, conditioner.taps, "valid")[:: conditioner.step]
    signal = conditioner(replace(block, samples=damaged[:, start:]))
    assert signal.first == np.ceil(start / conditioner.step)
    np.testing.assert_allclose(signal.values, expected[signal.first :], atol=1e-9)


@pytest.mark.parametrize("shape", [{"unbalance_pu": 0.4}, {"voltage_channels": ("a",)}], ids=str)
def test_the_forward_band_pass_leaves_the_positive_sequence_alone(shape):
    harmonics = (Harmonic(2, 0.1), Harmonic(5, 0.1))
    scenario = Scenario(voltage_v=0.5**0.5, harmonics=harmonics, offsets_pu=(0.3, 0, 0), **shape)
    conditioner = band_pass(128.0, forward_only=True)
    signal = conditioner(block_of(scenario))
    positions = (signal.first + np.arange(signal.values.size)) * conditioner.step
    positions = positions + conditioner.half_length
    np.testing.assert_allclose(signal.values, np.exp(2j * np.pi * positions / 128), atol=1e-9)


@pytest.mark.parametrize("method", ["aclms", "zpdft", "music"])
def test_noise_alone_is_no_poor_fit(method):
    outcome = outcome_of(Scenario(sample_rate_hz=1600, snr_db=35), method)
    assert outcome.valid[outcome.between(0.2, 0.9)].all()


def test_a_wrong_value_is_flagged_where_the_method_cannot_tell():
    scenario = Scenario(frequency_hz=50.4, harmonics=(Harmonic(4, 0.05),))
    outcome = outcome_of(scenario, "harmonic-ml", window_cycles=1)
    wrong = outcome.frequency_error_hz(scenario) > 0.05
    assert wrong.any()
    assert not outcome.valid[wrong].any()


@pytest.mark.parametrize("method", ["aclms", "zpdft", "cond-ml"])
def test_a_tone_near_the_fundamental_leaves_no_wrong_value_unflagged(method):
    angles = 2 * np.pi * 50.4 * np.arange(3200) / 3200
    lags = 2 * np.pi / 3 * np.arange(3)[:, None]
    samples = 325 * np.cos(angles - lags) + 10 * np.cos(1.5 * angles - lags)
    rows = pmutool.estimate(record_of(samples), method, rate=200).frequency.to_pylist()
    wrong = [row for row in rows if abs((row["frequency_hz"] or 50.4) - 50.4) > 0.05]
    assert wrong
    assert all(row["quality"] for row in wrong)


def test_a_short_record_loads_neither_numba_nor_scipy():
    script = (
        "import sys, pmutool, pmutool.synth as synth\n"
        "record = synth.synthesize(synth.Scenario())\n"
        "for method in ('lmp', 'aclms', 'zpdft', 'harmonic-ml'): pmutool.estimate(record, method)\n"
        "sys.exit(', '.join({'numba', 'scipy'} & set(sys.modules)) or 0)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
