"""The circuit solver against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pmutool.errors import UsageError
from pmutool.synth import (
    BusLoad,
    Closing,
    Flashover,
    Infeed,
    Inrush,
    LineCase,
    LineEnd,
    Opening,
    OverheadLine,
    PowerSwing,
    Recorder,
    Saturation,
    ShortCircuit,
    solve_line,
)
from pmutool.synth.circuit.switching import FAULT_TYPES

A = np.exp(2j * np.pi / 3)
TO_PHASES = np.array([[1, 1, 1], [1, A**2, A], [1, A, A**2]])
OMEGA = 100 * np.pi
VOLTS = LineCase().voltage_v
SOURCE = Infeed()
BARE = OverheadLine(c1_nf_per_km=1e-3, c0_nf_per_km=1e-3)
"""A line with next to no capacitance, which the textbook formulas leave out."""


def radial(fault=None, line=BARE, far=None, duration_s=0.4, **near):
    """Return the near end of a line that is fed from there alone."""
    far = LineEnd("South", None, None, **({"closed": False} if far is None else far))
    near = LineEnd("North", **near)
    return solve_line(LineCase(line=line, near=near, far=far, fault=fault, duration_s=duration_s))[
        0
    ]


def short(fault_type, ohm=2.0, location=0.5, start_s=0.1, end_s=None):
    return ShortCircuit((Flashover(start_s, fault_type, ohm),), location, end_s)


def between(end, start_s, stop_s):
    """Return the primary circuit's times and the samples in a span."""
    time_s = end.record.time_s() - end.filter_delay_s
    inside = (start_s <= time_s) & (time_s < stop_s)
    return time_s[inside], end.record.analog()[:, inside]


def fitted(end, start_s, stop_s, hz=50):
    time_s, samples = between(end, start_s, stop_s)
    angle = 2 * np.pi * hz * time_s
    basis = np.column_stack([np.cos(angle), -np.sin(angle), np.ones(time_s.size)])
    real, imag, _ = np.linalg.lstsq(basis, samples.T)[0]
    return (real + 1j * imag) / np.sqrt(2)


def textbook_currents(fault_type, z1, z0, ohm):
    """Return the phases' currents into a fault, from the connection of the sequence networks."""
    phases = fault_type.rstrip("G")
    leg = z1 + ohm / 2
    if len(phases) == 1:
        sequences = np.ones(3) / (2 * z1 + z0 + 3 * ohm)
    elif len(phases) == 3:
        sequences = np.array([0, 1, 0]) / leg
    elif phases == fault_type:
        sequences = np.array([0, 1, -1]) / (2 * leg)
    else:
        ground = z0 + ohm / 2 + 3 * ohm
        sequences = np.array([-leg, leg + ground, -ground]) / (leg * (leg + 2 * ground))
    special = {"B": 1, "CA": 1, "C": 2, "AB": 2}.get(phases, 0)
    return VOLTS * np.roll(TO_PHASES @ sequences, special) / A**special


@pytest.mark.parametrize("fault_type", FAULT_TYPES)
def test_fault_currents_are_those_of_the_sequence_networks(fault_type):
    end = radial(short(fault_type, location=0.3))
    z1, z0 = SOURCE.z1_ohm + 0.3 * BARE.z1_ohm, SOURCE.z0_ohm + 0.3 * BARE.z0_ohm
    expected = textbook_currents(fault_type, z1, z0, 2.0)
    largest_a = abs(expected).max()
    assert_allclose(end.fault.phasors[3:], expected, atol=1e-4 * largest_a)
    assert_allclose(fitted(end, 0.34, 0.4)[3:], expected, atol=2e-4 * largest_a)
    truth = end.fault
    assert (truth.fault_type, truth.direction, truth.clearing_s) == (fault_type, "forward", None)
    assert (truth.inception_s, truth.distance_km) == pytest.approx((0.1, 24))
    assert truth.current_a == pytest.approx(largest_a, rel=1e-4)


def test_a_long_line_starts_in_the_steady_state_of_the_telegraph_equations():
    line, hz = OverheadLine(300, 9 + 90j, 70 + 280j, 12.5, 8, discharge_s=1e9), 49.3
    late = Recorder(sample_rate_hz=1234.5, start_s=0.0137)
    far = LineEnd("South", Infeed(angle_deg=-20), late)
    near, far = solve_line(LineCase(line=line, far=far, frequency_hz=hz))
    series, shunt = 9 + 90j * hz / 50, 2j * np.pi * hz * 12.5e-9 * 300
    gamma, surge_ohm = np.sqrt(series * shunt), np.sqrt(series / shunt)
    v, i = near.prefault_phasors[[0, 3]] * np.exp(2j * np.pi * hz * late.start_s)
    v_far = v * np.cosh(gamma) - surge_ohm * i * np.sinh(gamma)
    i_far = v / surge_ohm * np.sinh(gamma) - i * np.cosh(gamma)
    assert far.prefault_phasors[[0, 3]] == pytest.approx([v_far, i_far], rel=1e-4)
    for end in (near, far):
        time_s, samples = between(end, -1, 1)
        peaks = np.sqrt(2) * end.prefault_phasors[:, None]
        waves = (peaks * np.exp(2j * np.pi * hz * time_s)).real
        assert abs((samples - waves) / peaks).max() < 1e-4


def offset_fault_current(time_s, start_s, location, ohm):
    """Return phase a's current in a three-phase fault: i = I·cos(ωt − φ) less a decaying offset."""
    parts = [(SOURCE.z1_ohm, 100), (location * BARE.z1_ohm, 200)]
    z = sum(each for each, _ in parts) + ohm / 2
    # The damping resistances take X/100 and X/200 of the losses, and carry no DC.
    time_constant_s = z.imag / OMEGA / (z.real - sum(each.imag / n for each, n in parts))
    steady = np.sqrt(2) * VOLTS / z * np.exp(1j * OMEGA * np.append(time_s, start_s))
    return steady.real[:-1] - steady.real[-1] * np.exp((start_s - time_s) / time_constant_s)


@pytest.mark.parametrize("start_s", [0.1, 0.1023, 0.105, -0.013])
def test_the_dc_offset_follows_the_point_on_the_wave_and_decays_with_l_over_r(start_s):
    end = radial(short("ABC", 1, start_s=start_s))
    time_s, samples = between(end, start_s + 0.002, 0.4)
    expected = offset_fault_current(time_s, start_s, 0.5, 1)
    assert_allclose(samples[3], expected, atol=0.01 * end.fault.current_a)
    assert end.fault.inception_s == pytest.approx(start_s)


def test_a_pole_opens_at_its_current_zero_and_stays_without_current():
    end = radial(short("ABC", 1, start_s=0.105), operations=(Opening(0.15, "a", trip_s=0.12),))
    time_s = np.arange(0.15, 0.17, 1e-6)
    signs = np.sign(offset_fault_current(time_s, 0.105, 0.5, 1))
    assert end.opened_s == {"a": pytest.approx(time_s[signs != signs[0]][0], abs=2e-5)}
    assert abs(between(end, end.opened_s["a"] + 0.003, 1)[1][3]).max() < 1e-3
    assert (end.trip_s, end.fault.clearing_s) == (0.12, None)
    flips = np.diff(end.record.status()).argmax(axis=1)
    assert [each.name for each in end.record.status_channels] == ["TRIP", "52A_A", "52A_B", "52A_C"]
    assert (flips + 1).tolist() == [0.12 * 6400, 0.15 * 6400, 1, 1]


def test_each_end_clears_in_its_own_time_and_has_its_own_clock():
    near = LineEnd("North", operations=(Opening(0.15),))
    late = Recorder(sample_rate_hz=4000, start_s=0.03, clock_offset_s=7)
    far = LineEnd("South", recorder=late, operations=(Opening(0.2),))
    case = LineCase(near=near, far=far, fault=short("BG", location=0.25), start_time_ns=10**18)
    near, far = solve_line(case)
    assert 0.15 < near.fault.clearing_s == near.opened_s["b"] < 0.162
    assert 0.17 < far.fault.clearing_s == far.opened_s["b"] < 0.182
    assert far.remote_opened_s == pytest.approx(min(near.opened_s.values()) - 0.03)
    assert (far.fault.inception_s, far.fault.distance_km) == pytest.approx((0.07, 60))
    assert far.record.start_time_ns - near.record.start_time_ns == 7_030_000_000
    assert (far.record.station, far.record.sample_count) == ("South", 1600)


def test_a_fault_on_the_bus_is_behind_its_own_end_and_ahead_of_the_other():
    near, far = solve_line(LineCase(line=BARE, fault=short("ABC", location="near", end_s=0.2)))
    seen = [(e.fault.phasors - e.prefault_phasors)[[0, 3]] for e in (near, far)]
    expected = [BARE.z1_ohm + SOURCE.z1_ohm, -SOURCE.z1_ohm]
    assert [v / i for v, i in seen] == pytest.approx(expected, rel=1e-3)
    assert (near.fault.direction, far.fault.direction) == ("reverse", "forward")
    assert (near.fault.distance_km, far.fault.distance_km) == (None, None)
    assert 0.2 < near.fault.clearing_s < 0.217
    assert fitted(near, 0.36, 0.4) == pytest.approx(near.prefault_phasors, rel=1e-3)


def test_an_evolving_fault_is_named_for_its_widest_stage():
    stages = (Flashover(0.05, "AG", 20), Flashover(0.15, "CAG", 20), Flashover(0.25, "CG", 20))
    end = radial(ShortCircuit(stages, 1))
    z1, z0 = SOURCE.z1_ohm + BARE.z1_ohm, SOURCE.z0_ohm + BARE.z0_ohm
    for stage in stages:
        currents = fitted(end, stage.start_s + 0.08, stage.start_s + 0.099)[3:]
        assert_allclose(currents, textbook_currents(stage.fault_type, z1, z0, 20), atol=10)
    assert end.fault.fault_type == "CAG"
    assert end.fault.current_a == pytest.approx(
        abs(textbook_currents("CAG", z1, z0, 20)).max(), rel=1e-3
    )


@pytest.mark.parametrize("end_s", [0.2, None])
def test_reclosing_finds_the_fault_only_if_it_is_permanent(end_s):
    operations = (Opening(0.15, "b"), Closing(0.25, "b"))
    end = radial(short("BG", end_s=end_s), OverheadLine(), operations=operations)
    expected = end.prefault_phasors if end_s else end.fault.phasors
    assert fitted(end, 0.36, 0.4)[4] == pytest.approx(expected[4], rel=2e-3)
    assert end.closed_s == {"b": pytest.approx(0.25)}


def test_a_fault_on_a_dead_line_begins_when_the_breaker_closes():
    fault, recorder = short("AB", start_s=0.02), Recorder(vt_side="line")
    end = radial(fault, closed=False, operations=(Closing(0.1),), recorder=recorder)
    assert abs(between(end, 0, 0.099)[1]).max() < 1e-3
    assert (end.fault.inception_s, end.prefault_current_a) == pytest.approx((0.1, 0))
    assert fitted(end, 0.36, 0.4)[3] == pytest.approx(end.fault.phasors[3], rel=1e-3)
    assert radial(fault, closed=False).fault is None


def test_an_open_line_keeps_its_peak_voltage_and_leaks_it_without_ringing():
    line = OverheadLine(c0_nf_per_km=9.2, discharge_s=0.5)
    end = radial(None, line, operations=(Opening(0.1),), recorder=Recorder(vt_side="line"))
    time_s, samples = between(end, 0.15, 0.4)
    peak_v = np.sqrt(2) * abs(end.prefault_phasors[0])
    expected = peak_v * np.exp((end.opened_s["a"] - time_s) / 0.5)
    assert_allclose(abs(samples[0]), expected, rtol=0.005)
    assert (np.diff(abs(samples[:3])) < 0).all()


def test_an_open_line_with_reactors_rings_at_the_root_of_its_compensation():
    line, recorder = OverheadLine(compensation_pu=0.64), Recorder(vt_side="line")
    end = radial(None, line, duration_s=1.2, operations=(Opening(0.1),), recorder=recorder)
    spectrum = abs(np.fft.rfft(between(end, 0.15, 1.15)[1][0], 64000))
    assert spectrum.argmax() / 10 == pytest.approx(40, abs=0.1)


def test_energising_rings_at_the_quarter_wave_frequency_and_dies_away():
    line, stiff = OverheadLine(150, 4 + 48j, 30 + 150j, 11.3, 7), Infeed(0.01 + 0.1j, 0.01 + 0.1j)
    end = radial(None, line, infeed=stiff, closed=False, operations=(Closing(0.1),))
    time_s, samples = between(end, 0.1, 0.4)
    steady = np.sqrt(2) * fitted(end, 0.36, 0.4)[3] * np.exp(1j * OMEGA * time_s)
    ringing = samples[3] - steady.real
    travel_s = np.sqrt(48 / OMEGA * 150 * 11.3e-9)
    assert abs(np.fft.rfft(ringing, 6400)).argmax() == pytest.approx(1 / (4 * travel_s), rel=0.01)
    # The first wave carries the peak voltage over the surge impedance.
    assert np.median(samples[3, 2:6]) == pytest.approx(
        np.sqrt(2) * VOLTS * travel_s * OMEGA / 48, rel=0.1
    )
    assert abs(ringing[time_s > 0.2]).max() < 0.01 * abs(ringing).max()


def test_a_load_on_one_phase_draws_its_current_while_it_is_on():
    end = radial(far={"loads": (BusLoad(200, 0.8, "b", on_s=0.1, off_s=0.25),)})
    loop_ohm = (2 * (SOURCE.z1_ohm + BARE.z1_ohm) + SOURCE.z0_ohm + BARE.z0_ohm) / 3
    expected = VOLTS / A / (VOLTS / 200 * (0.8 + 0.6j) + loop_ohm)
    # The far bus's own capacitance draws 0.8 A.
    assert_allclose(fitted(end, 0.2, 0.24)[3:], [0, expected, 0], atol=1)
    assert_allclose(fitted(end, 0.3, 0.4)[3:], 0, atol=1)
    assert end.fault is None


def test_inrush_peaks_where_the_flux_is_beyond_the_knee():
    line, stiff = OverheadLine(1, 0.01 + 0.3j, 0.01 + 0.3j), Infeed(0.01 + 0.3j, 0.01 + 0.3j)
    # Phase a closes as its voltage rises through zero, so its flux reaches 2 + 0.6 pu.
    inrush = Inrush(0.115, 100, (0.6, 0, 0), knee_pu=1.2, saturated_pu=0.25, resistance_pu=0)
    current = between(radial(None, line, {"inrush": inrush}, infeed=stiff), 0.135, 0.155)[1][3]
    assert current.max() == pytest.approx(np.sqrt(2) * 100 * (2.6 - 1.2) / 0.25, rel=0.01)
    assert np.mean(current > 10) == pytest.approx(np.arccos(1.2 - 1.6) / np.pi, abs=0.02)


@pytest.mark.parametrize(
    ("swing", "angle"),
    [
        (PowerSwing(0.05, slip_hz=0.5), lambda t: np.pi * t),
        (PowerSwing(0.05, 0, 60, 0.5), lambda t: np.pi / 3 * np.sin(np.pi * t / 2) ** 2),
    ],
)
def test_a_swing_drives_the_difference_of_the_emfs_through_the_line(swing, angle):
    far = LineEnd("South", Infeed(swing=swing), None)
    (end,) = solve_line(LineCase(line=BARE, far=far, duration_s=1.2))
    time_s, samples = between(end, 0.1, 1.2)
    full_a = np.sqrt(2) * VOLTS / (2 * SOURCE.z1_ohm + BARE.z1_ohm)
    expected = full_a * (1 - np.exp(1j * angle(time_s - 0.05))) * np.exp(1j * OMEGA * time_s)
    # The slip raises the reactance by 1 %.
    assert_allclose(samples[3], expected.real, atol=0.012 * abs(full_a))


def recorded(fault=None, seed=0, **settings):
    near = LineEnd("North", recorder=Recorder(**settings))
    return solve_line(LineCase(near=near, fault=fault, seed=seed))[0]


def test_gain_and_angle_errors_reach_the_samples_and_the_residual():
    errors = {"vt_gain": (1.01, 1, 1), "vt_angle_deg": (0, -2, 0), "ct_angle_deg": (1, 0, 0)}
    end = recorded(ct_gain=(1, 1, -1), residual=True, **errors)
    ratios = [1.01, np.exp(-2j * np.pi / 180), 1, np.exp(1j * np.pi / 180), 1, -1]
    expected = end.prefault_phasors * ratios
    assert fitted(end, 0, 0.4) == pytest.approx([*expected, expected[3:].sum()], rel=1e-4)


def test_the_filter_has_the_gain_of_a_butterworth():
    end = recorded(sample_rate_hz=400, cutoff_pu=0.1, filter_order=4)
    assert fitted(end, 0, 0.4) == pytest.approx(
        end.prefault_phasors / np.hypot(1, 1.25**4), rel=1e-3
    )


def test_noise_has_its_snr_and_follows_the_seed():
    clean, noisy = recorded(), recorded(snr_db=40)
    noise = noisy.record.analog() - clean.record.analog()
    assert noise.std(axis=1) == pytest.approx(abs(clean.prefault_phasors) / 100, rel=0.05)
    assert_array_equal(noisy.record.analog(), recorded(snr_db=40).record.analog())
    assert (noisy.record.analog() != recorded(seed=1, snr_db=40).record.analog()).all()


def test_a_ct_saturates_only_beyond_its_knee():
    fault = short("AG", start_s=0.105)
    ideal = recorded(fault)
    knee_a = 1.05 * ideal.prefault_current_a
    small = recorded(fault, saturation=Saturation(knee_a))
    assert_allclose(between(small, 0, 0.1)[1], between(ideal, 0, 0.1)[1], atol=1e-3)
    assert abs(fitted(small, 0.2, 0.3)[3]) < 0.5 * ideal.fault.current_a


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Flashover(0.1, "AX"), "unknown fault type"),
        (lambda: Flashover(np.nan), "a time in seconds"),
        (lambda: short("AG", 0), "fault resistance"),
        (lambda: short("AG", location=1.2), "location"),
        (lambda: short("AG", location="middle"), "unknown bus"),
        (lambda: short("AG", end_s=0.05), "before its end"),
        (lambda: ShortCircuit(()), "one stage or more"),
        (lambda: Opening(0.1, "d"), "unknown phase"),
        (lambda: Opening(0.1, trip_s=0.2), "trip must come before"),
        (lambda: replace(BARE, z0_ohm=100j), "positive resistance"),
        (lambda: Recorder(vt_side="both"), "unknown VT side"),
        (lambda: LineCase(duration_s=3600), "a time in seconds"),
        (lambda: LineCase(far=LineEnd("North")), "both ends"),
        (lambda: radial(recorder=None), "neither end"),
    ],
)
def test_an_impossible_case_is_refused(build, message):
    with pytest.raises(UsageError, match=message):
        build()
