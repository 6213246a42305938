import numpy as np
import pytest

import pmutool
from benchmarks.papers import decibels
from pmutool import Quality
from pmutool.synth import Bus, Event, Feeder, Sag, Scenario, synthesize
from tests.cli.running import pmutool_cli, table_in
from tests.estimators.joint import by_group

NOISES_A = {"f1": 6.0, "f2": 2.0, "f3": 2.0, "f4": 2.0}
FAULT = Event(20.0, (Sag("B", 0.3, duration_s=0.2),), location="main", fault_current_a=6000)
FEEDERS = [Feeder(name, None if name == "f2" else 200, noise_a=n) for name, n in NOISES_A.items()]
SCENARIO = Scenario(
    duration_s=20.6,
    sample_rate_hz=1200,
    frequency_hz=50.3,
    buses=(Bus("main", tuple(FEEDERS)),),
    events=(FAULT,),
    snr_db=60,
)
LABELS = ("ml", "kcl-ml", "phase-wls", "kcl-wls", "dft+kcl")


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bus")
    pmutool.write(synthesize(SCENARIO), folder / "bus.h5")
    for label in LABELS:
        options = label.replace("+", " --").split()
        result = pmutool_cli("estimate", folder / "bus.h5", "-o", folder / "out", "-m", *options)
        assert result.exit_code == 0
    frequency, phasors = (table_in(folder / "out", name) for name in ("frequency", "phasors"))
    return {
        label: by_group(frequency[frequency.method == label], phasors[phasors.method == label])
        for label in LABELS
    }


@pytest.mark.parametrize("pair", [("ml", "kcl-ml"), ("phase-wls", "kcl-wls")])
def test_the_noisy_branch_gains_the_predicted_factor(found, pair):
    rows = [found[label]["f1"].between(0.1, 19.8) for label in pair]
    free, constrained = (np.mean(np.abs(each.errors(SCENARIO, "f1")) ** 2) for each in rows)
    predicted = 1 - NOISES_A["f1"] ** 2 / sum(noise**2 for noise in NOISES_A.values())
    assert decibels(constrained / free) == pytest.approx(decibels(predicted), abs=0.5)


# The DFT gives each feeder a frequency of its own, which turns its phasors a little.
@pytest.mark.parametrize(
    ("label", "most_a"), [("kcl-ml", 1e-9), ("kcl-wls", 1e-9), ("dft+kcl", 0.01)]
)
def test_the_phasors_sum_to_zero_except_where_the_rows_say_so(found, label, most_a):
    rows = [found[label][name].between(0.1, 20.5) for name in NOISES_A]
    total = rows[0]._replace(phasors=sum(each.phasors for each in rows))
    lifted = total.quality & Quality.KCL_LIFTED != 0
    assert np.abs(total.where(~lifted).phasors).max() < most_a
    assert np.abs(total.time_s[lifted] - 20.1).max() < 0.22
    for each in rows:
        assert (each.between(19.99, 20.21).quality & Quality.KCL_LIFTED).all()
    np.testing.assert_allclose(np.abs(total.between(20.12, 20.15).phasors[0]), 6000, rtol=0.03)
    assert not (found[label]["bus"].quality & Quality.KCL_LIFTED).any()
