"""The seeded draws hold what their names promise."""

import numpy as np
import pytest

from tests.faults import circuits


@pytest.mark.parametrize("seed", range(0, 100, 7))
def test_a_plain_fault_lasts_its_cycles_and_its_record_shows_the_true_current(seed):
    drawn = circuits.plain_fault(seed)
    (end,) = drawn.solve()
    fault, hz = end.fault, drawn.case.grid_hz
    assert 2.5 <= (fault.clearing_s - fault.inception_s) * hz <= 6.1
    assert (fault.direction == "reverse") == (drawn.kind == "reverse")
    cycles = (end.record.time_s() - fault.inception_s) * hz
    inside = (cycles > 1) & (cycles < 2.4)
    turn = 2 * np.pi * cycles[inside]
    basis = np.column_stack([np.cos(turn), np.sin(turn), np.vander(turn, 3)])
    fit = np.linalg.lstsq(basis, end.record.analog()[3:6, inside].T)[0]
    assert np.hypot(*fit[:2]).max() / np.sqrt(2) == pytest.approx(fault.current_a, rel=0.005)


def test_the_errors_have_their_standard_deviations():
    draws = [circuits.fault_with_errors(seed) for seed in range(300)]
    recorders = [each.case.near.recorder for each in draws]
    deviations = [
        np.std([each.ct_gain + each.vt_gain for each in recorders]),
        np.std([each.ct_angle_deg + each.vt_angle_deg for each in recorders]),
        np.std([abs(each.stated_line.z1_ohm / each.case.line.z1_ohm) for each in draws]),
        np.std([abs(each.stated_line.z0_ohm / each.case.line.z0_ohm) for each in draws]),
    ]
    assert deviations == pytest.approx([0.01, 1, 0.03, 0.1], rel=0.15)


@pytest.mark.parametrize("seed", range(14))
def test_a_non_fault_changes_the_currents(seed):
    drawn = circuits.non_fault(seed)
    (end,) = drawn.solve()
    turn = np.exp(2j * np.pi * drawn.case.grid_hz * (end.record.time_s() - end.filter_delay_s))
    steady = np.sqrt(2) * (end.prefault_phasors[3:, None] * turn).real
    assert end.fault is None
    noise_a = 1e-3 * max(end.prefault_current_a, 100)
    assert abs(end.record.analog()[3:6] - steady).max() > 10 * noise_a


@pytest.mark.parametrize("seed", range(4))
def test_two_ends_share_the_fault_but_no_rate_or_clock(seed):
    near, far = circuits.two_ended_fault(seed).solve()
    assert near.fault.distance_km + far.fault.distance_km == pytest.approx(near.line.length_km)
    assert near.record.segments[0].rate_hz != far.record.segments[0].rate_hz
    assert near.record.start_time_ns != far.record.start_time_ns
