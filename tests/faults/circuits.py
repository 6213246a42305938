"""Seeded lines solved as circuits, for the tests and benchmarks of fault analysis.

Each draw takes a seed and returns a `Drawn`. A set is a draw over ``range(count)``.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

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
    ShortCircuit,
    solve_line,
)
from pmutool.synth.circuit.switching import FAULT_TYPES

NON_FAULTS = ("load-on", "load-off", "one-phase-load", "energising", "inrush", "slip", "swing")
START_TIME_NS = 1_741_944_413_000_000_000
WAVE_KM_PER_S = (288e3, 297e3)
"""The range of the positive sequence's wave speed on overhead lines."""

# By line-to-line kV, the ranges of the line's X1 in Ω/km at 50 Hz, of its angle in degrees, and
# of a source's short-circuit current in A.
LEVELS = {
    110: ((0.38, 0.42), (66, 78), (2e3, 30e3)),
    220: ((0.30, 0.42), (78, 84), (3e3, 40e3)),
    400: ((0.26, 0.33), (83, 87), (5e3, 50e3)),
}


@dataclass(frozen=True)
class Drawn:
    """A case, what kind it is, and the line data that its analysis is told."""

    case: LineCase
    kind: str
    stated_line: OverheadLine

    def solve(self):
        return solve_line(self.case)


def plain_fault(seed):
    """A fault of 0.3 to 10 Ω on 20 to 120 km, seen from the near end. A fifth are behind it."""
    return _fault(seed, (20, 120), (0.3, 10), reverse=seed // 10 % 5 == 4)


def fault_with_errors(seed):
    """The same case as `plain_fault`, with errors in the CTs, the VTs and the line data."""
    return with_errors(plain_fault(seed))


def resistive_fault(seed):
    """A fault of 25 to 200 Ω on 20 to 120 km, seen from the near end."""
    return _fault(seed, (20, 120), (25, 200))


def two_ended_fault(seed):
    """A fault of 0.3 to 200 Ω on 20 to 300 km, with two recorders that share no rate or clock."""
    drawn = _fault(seed, (20, 300), (0.3, 200))
    case, rng = drawn.case, np.random.default_rng([seed, 1])
    recorder = case.near.recorder
    while recorder.sample_rate_hz == case.near.recorder.sample_rate_hz:
        recorder = _recorder(rng, case.nominal_hz)
    hours = int(rng.integers(-12, 13)) if rng.random() < 0.3 else 0
    offset_s = 3600 * hours + rng.uniform(-10, 10)
    recorder = replace(recorder, start_s=rng.uniform(-0.05, 0.03), clock_offset_s=offset_s)
    return replace(drawn, case=replace(case, far=replace(case.far, recorder=recorder)))


def non_fault(seed):
    """One of `NON_FAULTS`, in turn, seen from the near end."""
    rng = np.random.default_rng([seed, 2])
    case = _network(rng, seed, (20, 300) if rng.random() < 0.4 else (20, 120))
    kind, start_s = NON_FAULTS[seed % len(NON_FAULTS)], rng.uniform(0.1, 0.14)
    near, far = case.near, case.far
    # The line carries all of a change at the far bus, or about half of it.
    path_ohm = near.infeed.z1_ohm + case.line.z1_ohm
    weak = replace(far, infeed=_weakened(far.infeed, path_ohm))
    radial = replace(far, infeed=None, loads=(BusLoad(rng.uniform(20, 150)),))
    fed = radial if rng.random() < 0.6 else weak
    # A load or a transformer's rating drops at most 15 % of the voltage, if fed from one side.
    most_a = min(0.15 * case.voltage_v / abs(path_ohm), 1000)
    size_a = rng.uniform(0.2, 1) * most_a
    if "load" in kind:
        one = kind == "one-phase-load"
        on = rng.random() < 0.5 if one else kind == "load-on"
        load = BusLoad(
            size_a / 3 if one else size_a,
            rng.uniform(0.8, 0.99),
            str(rng.choice(list("abc"))) if one else "abc",
            **{"on_s" if on else "off_s": start_s},
        )
        if rng.random() < 0.25:
            # The line feeds a load behind the relay only if the near source is weak.
            near = replace(near, infeed=_weakened(near.infeed, path_ohm), loads=(load,))
        else:
            far = replace(fed, loads=(*fed.loads, load))
    elif kind == "energising":
        poles = tuple(Closing(start_s + rng.uniform(0, 0.003), pole) for pole in "abc")
        near, far = replace(near, closed=False, operations=poles), replace(far, closed=False)
    elif kind == "inrush":
        remanence = rng.uniform(0, 0.7) * np.cos(
            rng.uniform(0, math.tau) + np.radians([0, 120, 240])
        )
        knee_pu, saturated_pu = rng.uniform(1.15, 1.3), rng.uniform(0.2, 0.4)
        inrush = Inrush(start_s, size_a, tuple(remanence.tolist()), knee_pu, saturated_pu)
        far = replace(fed, inrush=inrush)
    else:
        sign = int(rng.choice([-1, 1]))
        if kind == "slip":
            swing = PowerSwing(start_s, slip_hz=sign * rng.uniform(0.3, 3))
        else:
            swing = PowerSwing(start_s, 0, sign * rng.uniform(20, 90), rng.uniform(0.5, 2))
        far = replace(far, infeed=replace(far.infeed, swing=swing))
        case = replace(case, duration_s=1.0)
    return Drawn(replace(case, near=near, far=far), kind, case.line)


def with_errors(drawn):
    """Add normal errors: 1 % and 1° to each CT and VT, 3 % to the stated Z1 and 10 % to Z0.

    The resistance and the reactance err independently.
    """
    case, rng = drawn.case, np.random.default_rng([drawn.case.seed, 3])

    def erring(end):
        if end.recorder is None:
            return end
        errors = {}
        for each in ("vt", "ct"):
            errors[f"{each}_gain"] = tuple(rng.normal(1, 0.01, 3).tolist())
            errors[f"{each}_angle_deg"] = tuple(rng.normal(0, 1, 3).tolist())
        return replace(end, recorder=replace(end.recorder, **errors))

    def stated(ohm, deviation):
        return complex(ohm.real * rng.normal(1, deviation), ohm.imag * rng.normal(1, deviation))

    line = replace(
        case.line, z1_ohm=stated(case.line.z1_ohm, 0.03), z0_ohm=stated(case.line.z0_ohm, 0.1)
    )
    return Drawn(replace(case, near=erring(case.near), far=erring(case.far)), drawn.kind, line)


def _weakened(infeed, z1_ohm):
    return replace(infeed, z1_ohm=z1_ohm, z0_ohm=2 * z1_ohm)


def _log_uniform(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _impedance(rng, reactance_ohm, angles_deg):
    return complex(reactance_ohm / math.tan(math.radians(rng.uniform(*angles_deg))), reactance_ohm)


def _recorder(rng, nominal_hz):
    rates_hz = [each * nominal_hz for each in (32, 48, 64, 80, 96, 128)] + [2000, 4000, 5000]
    return Recorder(
        sample_rate_hz=float(rng.choice(rates_hz)),
        vt_side=str(rng.choice(["bus", "line"])),
        residual=bool(rng.random() < 0.5),
        filter_order=int(rng.integers(2, 5)),
        cutoff_pu=rng.uniform(0.3, 0.45),
        snr_db=60,
    )


def _infeed(rng, voltage_v, currents_a):
    z1_ohm = _impedance(rng, voltage_v / _log_uniform(rng, *currents_a), (78, 88))
    z0_ohm = _impedance(rng, z1_ohm.imag * _log_uniform(rng, 0.6, 3), (72, 87))
    return Infeed(z1_ohm, z0_ohm, rng.uniform(0.99, 1.05), unbalance_pu=rng.uniform(0, 0.003))


def _network(rng, seed, lengths_km):
    """Return a healthy line that carries 100 to 800 A either way, at an angle of at most 30°."""
    nominal_hz, length_km = float(rng.choice([50, 60])), rng.uniform(*lengths_km)
    level_kv = int(rng.choice([kv for kv in LEVELS if kv > 110 or length_km <= 120]))
    voltage_v = 1e3 * level_kv / math.sqrt(3)
    reactances, angles_deg, currents_a = LEVELS[level_kv]
    henry_per_km = rng.uniform(*reactances) / (math.tau * 50)
    c1_nf_per_km = 1e9 / (henry_per_km * rng.uniform(*WAVE_KM_PER_S) ** 2)
    z1_ohm = _impedance(rng, math.tau * nominal_hz * henry_per_km * length_km, angles_deg)
    z0_ohm = _impedance(rng, z1_ohm.imag * rng.uniform(2.5, 3.6), (70, 80))
    compensation_pu = rng.uniform(0.5, 0.85) if length_km > 150 and rng.random() < 0.5 else 0.0
    c0_nf_per_km = c1_nf_per_km * rng.uniform(0.55, 0.75)
    line = OverheadLine(length_km, z1_ohm, z0_ohm, c1_nf_per_km, c0_nf_per_km, compensation_pu)
    near, far = _infeed(rng, voltage_v, currents_a), _infeed(rng, voltage_v, currents_a)
    drop_pu = rng.uniform(100, 800) * abs(near.z1_ohm + z1_ohm + far.z1_ohm) / voltage_v
    load_deg = int(rng.choice([-1, 1])) * min(math.degrees(drop_pu), 30)
    angle_deg = rng.uniform(-180, 180)
    return LineCase(
        line=line,
        near=LineEnd("North", replace(near, angle_deg=angle_deg), _recorder(rng, nominal_hz)),
        far=LineEnd("South", replace(far, angle_deg=angle_deg - load_deg), None),
        voltage_v=voltage_v,
        nominal_hz=nominal_hz,
        frequency_hz=nominal_hz + rng.uniform(-0.1, 0.1),
        start_time_ns=START_TIME_NS + seed * 3600 * 10**9,
        seed=seed,
    )


def _fault(seed, lengths_km, resistances_ohm, reverse=False):
    """Return a fault of each type in turn, which each end clears after 2.5 to 6 cycles."""
    rng = np.random.default_rng([seed, 0])
    case = _network(rng, seed, lengths_km)
    fault_type, cycle_s = FAULT_TYPES[seed % 10], 1 / case.grid_hz
    start_s, ohm = rng.uniform(0.1, 0.14), _log_uniform(rng, *resistances_ohm)
    stages = (Flashover(start_s, fault_type, ohm, _log_uniform(rng, *resistances_ohm)),)
    # The current zero follows the parting of the contacts by up to about half a cycle.
    near_s, far_s = (start_s + cycle_s * rng.uniform(2.5, 5.4, 2)).tolist()
    if reverse:
        return Drawn(
            replace(case, fault=ShortCircuit(stages, "near", near_s)), "reverse", case.line
        )
    single = fault_type in ("AG", "BG", "CG") and rng.random() < 0.5
    poles = fault_type[0].lower() if single else "abc"

    def tripping(end, parting_s):
        opening = Opening(parting_s, poles, trip_s=parting_s - cycle_s * rng.uniform(1.2, 1.9))
        return replace(end, operations=(opening,))

    # The secondary arc goes out some cycles after both ends have opened.
    end_s = max(near_s, far_s) + cycle_s * rng.uniform(2, 8)
    fault = ShortCircuit(stages, round(rng.uniform(0.05, 0.95), 4), end_s)
    case = replace(
        case, near=tripping(case.near, near_s), far=tripping(case.far, far_s), fault=fault
    )
    return Drawn(case, "single-pole" if single else "three-pole", case.line)
