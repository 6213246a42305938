"""Wild samples and filled gaps, and the true waves that resemble them."""

import numpy as np
import pytest

import pmutool
from pmutool.measure import measure
from tests.channels.waves import BALANCED, named, stepped
from tests.measure.test_bad_data import screened
from tests.measure.trials import PEAK, Healthy
from tests.signals import record_of

DAMAGES = {"spike": "Isolated", "lose_frames": "Exact zeros", "fill_gap": "A straight line"}


def feeder(volts=BALANCED, amps=BALANCED, noise_pu=0.003):
    """Return three voltages and currents, which take these values from 0.15 to 0.25 s."""
    rows = np.vstack([stepped(BALANCED, volts), stepped(BALANCED, amps)])
    rows += noise_pu * np.random.default_rng(0).normal(size=rows.shape)
    return rows * np.repeat([[230], [100]], 3, axis=0)


def as_record(rows, rate_hz=3200.0):
    return record_of(named("V{}", rows[:3]) | named("I{}", rows[3:]), rate_hz)


@pytest.mark.parametrize("damage", DAMAGES)
def test_damage_anywhere_makes_no_event(damage):
    noted = 0
    for healthy in map(Healthy.draw, range(25)):
        getattr(healthy, damage)()
        events, notes = healthy.analyse()
        assert events == []
        assert all(note.startswith(DAMAGES[damage]) for note in notes)
        noted += len(notes)
    # A brief line does no harm, and is not looked for.
    assert noted >= (15 if damage == "fill_gap" else 25)


@pytest.mark.parametrize("damage", ["stick", "mark", *DAMAGES])
def test_damage_to_a_loaded_feeder_makes_no_fault(damage):
    for seed in range(8):
        volts, amps = Healthy.draw(seed), Healthy.draw(seed)
        for each in (volts, amps):
            getattr(each, damage)(*[12] * (damage == "stick"))
        for rows in (volts.samples, Healthy.draw(seed).samples):
            record = as_record(np.vstack([rows, amps.samples / 4]), volts.rate_hz)
            assert pmutool.find_faults(record).faults.num_rows == 0, seed


@pytest.mark.parametrize(("row", "value", "count"), [(0, 1200, 1), (1, -9999, 3), (4, -9999, 2)])
def test_only_the_wild_samples_are_hidden_in_a_record_with_a_fault(row, value, count):
    rows = feeder(BALANCED * [0.5, 1, 1], BALANCED * [1, 90, 1])
    rows[row, 1200 : 1200 + count] = value
    kept, (note,) = screened(as_record(rows))
    np.testing.assert_array_equal(np.isnan(kept), rows == value)
    assert note.startswith("Isolated values")


SURGES = {
    "with a tail": [[6, 2, 0.7, 0.2], [0] * 4, [0] * 4],
    "ringing": [[6, -4, 2.5, -1.5], [0] * 4, [0] * 4],
    "coupled": [[6, 0, 0, 0], [1.5, 0, 0, 0], [1.5, 0, 0, 0]],
    "small": [[1.2, 0, 0, 0], [0] * 4, [0] * 4],
}


@pytest.mark.parametrize("name", SURGES)
def test_a_surge_stays(name):
    rows = feeder()
    rows[:3, 1000:1004] += PEAK * np.array(SURGES[name])
    assert screened(as_record(rows))[1] == []


def test_zeros_are_true_without_noise_or_beside_a_fault_current():
    assert screened(as_record(feeder(0 * BALANCED, 0 * BALANCED, noise_pu=0)))[1] == []
    rows = feeder(amps=10 * BALANCED)
    rows[:3, 480:800] = 0
    assert screened(as_record(rows))[1] == []


def test_a_trapped_charge_that_decays_is_no_filled_gap():
    rows = feeder(noise_pu=0)
    rows[0, 640:1000] = rows[0, 640] * np.exp(-np.arange(360) / 8000)
    assert not any("straight" in note for note in screened(as_record(rows))[1])


def test_gaps_reach_all_channels_wherever_blocks_are_cut(monkeypatch):
    rows = feeder()
    rows[:, 200:500], rows[1, 700:703] = 0, 32767
    rows[:, 900:1200] = np.linspace(rows[:, 900], rows[:, 1199], 300).T
    whole, notes = screened(as_record(rows))
    assert len(notes) == 3
    assert np.isnan(whole[:, np.r_[200:500, 900:1200]]).all()
    assert np.isnan(whole).sum() <= 6 * 604 + 3
    monkeypatch.setattr("pmutool.record.BLOCK_VALUES", 600)
    measured = measure(as_record(rows))
    parts = [measured.record.analog(start, start + 80) for start in range(0, 1600, 80)]
    np.testing.assert_array_equal(np.hstack(parts), whole)
