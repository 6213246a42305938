import numpy as np
import pytest

from pmutool.dsp.cycle_difference import cycle_difference
from pmutool.dsp.decimation import Decimated
from pmutool.dsp.edges import EDGE_REACH_CYCLES, find_edges
from pmutool.dsp.windows import merged

RATES = [8, 12, 16, 1000 / 60, 20, 31, 128, 2000]


def cycles_of(count, samples_per_cycle):
    return np.arange(round(count * samples_per_cycle)) / samples_per_cycle


def angles_of(cycles, phases=3):
    return 2 * np.pi * (cycles - np.arange(phases)[:, None] / 3)


def noisy(waves, snr_db, seed=0):
    return waves + np.random.default_rng(seed).normal(0, 10 ** (-snr_db / 20) / 2**0.5, waves.shape)


def edges_in_cycles(waves, samples_per_cycle):
    return find_edges(waves, 0, samples_per_cycle) / samples_per_cycle


def assert_found(waves, samples_per_cycle, steps, widest=0.6):
    edges = edges_in_cycles(waves, samples_per_cycle)
    assert len(edges) == len(steps)
    assert (edges[:, 0] <= steps).all()
    assert (edges[:, 1] >= steps).all()
    assert np.ptp(edges, axis=1).max() <= widest


@pytest.mark.parametrize("samples_per_cycle", RATES)
@pytest.mark.parametrize("frequency_pu", [0.96, 1.0, 1.013])
def test_a_sag_with_harmonics_in_noise(samples_per_cycle, frequency_pu):
    t = cycles_of(30, samples_per_cycle)
    angles = angles_of(frequency_pu * t)
    level = np.ones_like(angles)
    level[1, (t >= 10.3) & (t < 16.55)] = 0.5
    harmonics = sum(0.04 * np.cos(h * angles) for h in (3, 5, 7) if h < samples_per_cycle / 2.2)
    assert_found(noisy(level * np.cos(angles) + harmonics, 40), samples_per_cycle, [10.3, 16.55])


@pytest.mark.parametrize("onset", 10 + np.arange(16) / 32)
def test_a_shallow_step_of_one_phase_anywhere_on_the_wave(onset):
    t = cycles_of(20, 128)
    waves = noisy((1 - 0.03 * (t >= onset)) * np.cos(angles_of(t, 1)), 60)
    assert_found(waves, 128, [onset], widest=0.5)
    assert abs(edges_in_cycles(waves, 128).mean() - onset) < 0.15


@pytest.mark.parametrize("length", [2.0, 2.3, 2.75, 3.0, 3.4])
@pytest.mark.parametrize("time_constant", [1.0, 2.5, 10.0])
def test_both_ends_of_a_short_offset_fault(length, time_constant):
    t = cycles_of(25, 64)
    since = t - 10.0
    fault = (np.exp(-np.abs(since) / time_constant) - np.cos(2 * np.pi * since)) * (since >= 0)
    waves = np.cos(angles_of(t)) + np.outer([10, 0, 0], fault * (since < length))
    edges = edges_in_cycles(noisy(waves, 60), 64)
    np.testing.assert_allclose(edges.mean(axis=1), [10, 10 + length], atol=0.25)


def test_every_stage_of_an_evolving_fault():
    t, steps = cycles_of(30, 80), [10.1, 12.3, 14.4, 16.9]
    levels = np.array([[1, 1, 1], [0.5, 1, 1], [0.4, 0.4, 1], [0.3, 0.3, 0.3], [1, 1, 1]])
    assert_found(noisy(levels[np.searchsorted(steps, t)].T * np.cos(angles_of(t)), 60), 80, steps)


@pytest.mark.parametrize("after", [2.8, 3.3, 3.9])
def test_a_small_step_in_a_deep_fault(after):
    # The far end's breaker opens, and changes the voltage by 2 %.
    t, steps = cycles_of(25, 64), [10.1, 10.1 + after, 16.3]
    levels = np.array([[1, 1, 1], [0.4, 0.4, 1], [0.38, 0.42, 1], [1, 1, 1]])
    waves = levels[np.searchsorted(steps, t)].T * np.cos(angles_of(1.001 * t))
    assert_found(noisy(waves, 60), 64, steps, widest=0.75)


@pytest.mark.parametrize("apart", [2, 3])
def test_equal_steps_whole_cycles_apart(apart):
    t = cycles_of(25, 64)
    waves = noisy((1 - 0.4 * (t >= 10.2) - 0.4 * (t >= 10.2 + apart)) * np.cos(angles_of(t)), 60)
    assert_found(waves, 64, [10.2, 10.2 + apart])


@pytest.mark.parametrize("length", [0.05, 0.3, 0.6, 1.0])
def test_a_brief_event_is_one_edge_and_leaves_no_echo(length):
    t = cycles_of(25, 128)
    waves = noisy((1 - 0.6 * ((t >= 10.2) & (t < 10.2 + length))) * np.cos(angles_of(t)), 60)
    ((first, last),) = edges_in_cycles(waves, 128)
    assert 10 < first <= 10.2
    assert 10.2 + length <= last < 10.8 + length


def test_an_edge_in_the_second_cycle():
    t = cycles_of(12, 64)
    assert_found(noisy((1 - 0.4 * (t >= 1.6)) * np.cos(angles_of(t)), 60), 64, [1.6])


@pytest.mark.parametrize("frequency_pu", [0.99, 1.008])
@pytest.mark.parametrize("onset", np.arange(2.1, 5, 0.3))
def test_an_early_edge_casts_no_echo_before_it(frequency_pu, onset):
    t = cycles_of(15, 80)
    level = np.where((t >= onset) & (t < onset + 6), 0.3 * np.exp(0.35j), 1)
    waves = (level * np.exp(1j * angles_of(frequency_pu * t))).real
    assert_found(noisy(waves, 60), 80, [onset, onset + 6])


def smooth_signals(t, phases):
    angles = angles_of(t, phases)
    for frequency_pu in np.arange(0.9, 1.101, 0.01):
        turned = angles_of(frequency_pu * t, phases)
        yield np.cos(turned) + 0.1 * np.cos(2 * turned + 1) + 0.1
    for swing in (2 * np.pi * each * t for each in (0.01, 0.04, 0.08, 0.1)):
        yield (1 + 0.1 * np.cos(swing)) * np.cos(angles)
        yield np.cos(angles + 0.1 * np.cos(swing))
    for tone_pu in (0.2, 0.33, 0.5, 0.9, 1.1, 1.48, 1.5, 1.67, 2.0):
        yield np.cos(angles) + 0.1 * np.cos(angles_of(tone_pu * t, phases) + 1)
    yield np.cos(angles_of(0.98 * t + 2e-4 * t**2, phases))
    # Two sources that slip past each other once a second.
    yield np.cos(angles) + 0.6 * np.cos(angles_of(1.02 * t, phases))
    yield noisy(np.cos(angles), 30)


@pytest.mark.parametrize("samples_per_cycle", [8, 1000 / 60, 128])
@pytest.mark.parametrize("phases", [1, 3])
def test_smooth_signals_have_no_edge(samples_per_cycle, phases):
    signals = smooth_signals(cycles_of(100, samples_per_cycle), phases)
    assert [k for k, x in enumerate(signals) if find_edges(x, 0, samples_per_cycle).size] == []


@pytest.mark.parametrize("samples_per_cycle", [6.5, 1000 / 60, 200])
def test_edges_do_not_depend_on_where_a_block_is_cut(samples_per_cycle):
    rng = np.random.default_rng(1)
    t = cycles_of(150, samples_per_cycle)
    levels = rng.uniform(0.2, 1, (3, 31))[:, np.searchsorted(np.sort(rng.uniform(0, 150, 30)), t)]
    waves = noisy(levels * np.cos(angles_of(1.01 * t)), 50)

    def at_edge(edges, samples):
        return ((edges[:, :1] <= samples) & (samples <= edges[:, 1:])).any(axis=0)

    whole, reach = find_edges(waves, 0, samples_per_cycle), EDGE_REACH_CYCLES * samples_per_cycle
    assert len(whole) > 12
    for start in rng.integers(0, t.size // 2, 12):
        stop = start + t.size // 2
        inside = np.arange(round(start + reach), round(stop - reach))
        part = find_edges(waves[:, start:stop], start, samples_per_cycle)
        assert (at_edge(part, inside) == at_edge(whole, inside)).all()


@pytest.mark.parametrize("count", [0, 5, 100, 3000])
@pytest.mark.parametrize("value", [0.0, 7.0, np.nan])
def test_nothing_has_no_edge(count, value):
    assert find_edges(np.full((3, count), value), 3, 128).shape == (0, 2)


def test_a_gap_is_no_edge_and_hides_none_after_it():
    t = cycles_of(30, 64)
    waves = noisy((1 - 0.3 * (t >= 14.2)) * np.cos(angles_of(t)), 60)
    waves[1, 600:650] = np.nan
    assert_found(waves, 64, [14.2])


def test_overlapping_intervals_are_joined():
    intervals = np.array([[20, 30], [0, 10], [2, 4], [10, 12], [31, 31]])
    assert merged(intervals, gap=-1).tolist() == [[0, 12], [20, 30], [31, 31]]


def test_thinning_keeps_a_tone_in_its_place():
    first, index = 37, np.arange(37, 2000)
    decimated = Decimated.of(np.cos(2 * np.pi * index[None] / 200), first, 200, 16)
    at = decimated.to_original(np.arange(decimated.first, decimated.stop))
    assert decimated.samples_per_cycle == pytest.approx(200 / 12)
    assert Decimated.grid(200, 16).gain == decimated.gain
    np.testing.assert_allclose(
        decimated.samples[0] / decimated.gain, np.cos(at * np.pi / 100), atol=1e-12
    )


def test_skipping_quiet_samples_loses_no_edge(monkeypatch):
    rng, t = np.random.default_rng(2), cycles_of(12, 32)
    steps = [10 ** rng.uniform(-3.3, -1.7) * (t >= rng.uniform(0, 12)) for _ in range(150)]
    signals = [noisy((1 + step) * np.cos(angles_of(t)), 80) for step in steps]
    quick = [find_edges(waves, 0, 32).tolist() for waves in signals]
    monkeypatch.setattr(
        "pmutool.dsp.edges.cycle_difference", lambda *given: cycle_difference(*given[:2], 0.0)
    )
    assert [find_edges(waves, 0, 32).tolist() for waves in signals] == quick
    assert 20 < sum(map(bool, quick)) < 130
