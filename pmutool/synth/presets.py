"""The named scenarios. Each adds a disturbance to an undisturbed network.

Their names, docstrings and parameters are what `pmutool synth --list` shows.
"""

import math
from dataclasses import replace
from datetime import UTC, datetime
from functools import wraps
from typing import Any

import numpy as np

from pmutool.errors import UsageError
from pmutool.record import nanoseconds_since_epoch
from pmutool.synth.changes import FrequencyDip, Modulation, Ramp, Step
from pmutool.synth.events import (
    PHASES,
    DeadLine,
    Event,
    OpenPole,
    Sag,
    Stage,
    Swell,
    UnearthedFault,
    require_among,
)
from pmutool.synth.feeders import Bus, Ct, Feeder, Saturation, random_bus
from pmutool.synth.network import Network
from pmutool.synth.scenario import Harmonic, Scenario, Status, Tone

EVENT_START = 0.4
"""The default inception, as a share of the record. Adaptive methods have settled by then."""


def field_network(nominal_hz: float) -> Scenario:
    """Return a 110 kV network as a recorder sees it: off nominal, distorted and noisy."""
    return Scenario(
        sample_rate_hz=128 * nominal_hz,
        nominal_hz=nominal_hz,
        frequency_hz=round(0.9996 * nominal_hz, 6),
        voltage_v=110e3 / math.sqrt(3),
        angle_deg=20,
        unbalance_pu=0.004,
        harmonics=(
            Harmonic(5, 0.02, 160, follows_events=True),
            Harmonic(7, 0.01, 30, follows_events=True),
        ),
        snr_db=60,
        start_time_ns=nanoseconds_since_epoch(datetime(2025, 3, 14, 9, 26, 53, tzinfo=UTC)),
        station="Synthetic 110 kV",
    )


def clean_network(nominal_hz: float) -> Scenario:
    """Return the balanced, noise-free signal that the synchrophasor standard starts from."""
    return Scenario(duration_s=5, sample_rate_hz=128 * nominal_hz, nominal_hz=nominal_hz)


def _start_s(grid: Scenario, start_s: float | None) -> float:
    if start_s is None:
        return round(EVENT_START * grid.duration_s, 6)
    if not 0 <= start_s < grid.duration_s:
        raise UsageError(f"start_s must lie in the record's {grid.duration_s:g} s, not {start_s:g}")
    return start_s


def _voltage_event(grid: Scenario, start_s: float | None, *stages: Stage) -> Scenario:
    return replace(grid, events=(Event(_start_s(grid, start_s), stages),))


def _on_feeder(grid: Scenario) -> Scenario:
    """Make the scenario's event a fault on a loaded feeder, with its relay's pickup and trip."""
    event = replace(grid.events[0], location="f1", fault_current_a=4000)
    event = _cleared_at_current_zero(grid, event)
    cycle_s = 1 / grid.nominal_hz
    cleared_s = max(end_s for stage, _, end_s in event.spans() if isinstance(stage, Sag))
    pickup_s = event.start_s + 0.6 * cycle_s
    status = (
        Status("pickup", (pickup_s, cleared_s + cycle_s)),
        Status("trip", (max(pickup_s, cleared_s - 2.5 * cycle_s), cleared_s + 2 * cycle_s)),
    )
    return replace(grid, events=(event,), feeders=(Feeder("f1", 320),), status=status)


def _cleared_at_current_zero(grid: Scenario, event: Event) -> Event:
    """Extend a fault to the next current zero of its worst phase, where a breaker clears it."""
    last = max(index for index, stage in enumerate(event.stages) if isinstance(stage, Sag))

    def longer(by_s: float) -> Event:
        stages = list(event.stages)
        stages[last] = replace(stages[last], duration_s=round(stages[last].duration_s + by_s, 6))
        return replace(event, stages=tuple(stages))

    unloaded, cycle_s = Feeder(event.location or "", load_a=0), 1 / grid.initial_hz
    delays_s = np.linspace(0, cycle_s, 200, endpoint=False)
    uncleared = replace(grid, feeders=(unloaded,), events=(longer(cycle_s),))
    network = Network(uncleared, event.edges_s[last + 1] + delays_s)
    currents = math.sqrt(2) * network.current_a(unloaded).real + network.dc_offset_a(unloaded)
    # Rounded, so that the choice among equal phases is the same on every machine.
    worst = currents[np.abs(event.stages[last].drops()).round(9).argmax()]
    return longer(float(delays_s[np.argmax(worst * worst[0] <= 0)]))


def _ground_fault(grid: Scenario, phase: str, cycles: float = 4) -> Sag:
    return Sag("B", 0.4, phase, -8, duration_s=cycles / grid.nominal_hz)


def _phase_after(phase: str, places: int) -> str:
    require_among("phase", [phase], PHASES)
    return PHASES[(PHASES.index(phase) + places) % 3]


def sag(
    grid: Scenario,
    type: str = "C",
    voltage_pu: float = 0.5,
    phase: str = "a",
    jump_deg: float = -10,
    cycles: float = 6,
    start_s: float | None = None,
) -> Scenario:
    """A sag of type A to G, voltages only."""
    stage = Sag(type.upper(), voltage_pu, phase, jump_deg, duration_s=cycles / grid.nominal_hz)
    return _voltage_event(grid, start_s, stage)


@wraps(sag, assigned=())  # It takes the parameters of `sag`.
def fault(grid: Scenario, **params: Any) -> Scenario:
    """A sag with its feeder's fault current and relay signals."""
    return _on_feeder(sag(grid, **params))


def evolving(grid: Scenario, phase: str = "a", start_s: float | None = None) -> Scenario:
    """A ground fault that spreads to the next phase, then to all three."""
    stage_s = 4 / grid.nominal_hz
    one = Sag("B", 0.5, phase, -8, duration_s=stage_s)
    two = Sag("E", 0.4, _phase_after(phase, 2), -12, duration_s=stage_s)
    three = Sag("A", 0.3, phase, -15, duration_s=stage_s)
    return _on_feeder(_voltage_event(grid, start_s, one, two, three))


def open_pole(grid: Scenario, phase: str = "a", start_s: float | None = None) -> Scenario:
    """A ground fault, a single-pole trip and a reclosure."""
    stages = _ground_fault(grid, phase), OpenPole(phase, 0.08, duration_s=0.3)
    return _on_feeder(_voltage_event(grid, start_s, *stages))


def trip(grid: Scenario, phase: str = "a", start_s: float | None = None) -> Scenario:
    """A ground fault, a three-pole trip and the dead line's ring-down."""
    dead = DeadLine(0.9, 0.85 * grid.nominal_hz, duration_s=grid.duration_s)
    return _on_feeder(_voltage_event(grid, start_s, _ground_fault(grid, phase), dead))


def swell(
    grid: Scenario,
    voltage_pu: float = 1.25,
    phases: str = "abc",
    cycles: float = 6,
    start_s: float | None = None,
) -> Scenario:
    """A swell."""
    stage = Swell(voltage_pu, phases, duration_s=cycles / grid.nominal_hz)
    return _voltage_event(grid, start_s, stage)


def unearthed(
    grid: Scenario, phase: str = "a", cycles: float = 15, start_s: float | None = None
) -> Scenario:
    """A ground fault on an unearthed network."""
    stage = UnearthedFault(phase, 0.05, duration_s=cycles / grid.nominal_hz)
    return _voltage_event(grid, start_s, stage)


def frequency_dip(grid: Scenario, depth_hz: float = 0.4) -> Scenario:
    """A loss of generation: the frequency falls and recovers over the record."""
    dip = FrequencyDip(depth_hz, start_s=0.2 * grid.duration_s, nadir_s=0.2 * grid.duration_s)
    return replace(grid, changes=(dip,))


def healthy(grid: Scenario, flicker_pu: float = 0.003, drift_hz: float = 0.03) -> Scenario:
    """No event: only flicker and a slow drift of the frequency."""
    drift = Modulation(0.01, angle_rad=drift_hz / 0.01)
    return replace(grid, changes=(Modulation(8.8, flicker_pu), drift))


def bus(
    grid: Scenario,
    feeders: int = 4,
    fault: str = "through",
    error: str = "none",
    feeder: str = "f2",
    phase: str = "b",
    start_s: float | None = None,
) -> Scenario:
    """A declared bus. The fault is through, internal or none. The error is none, reversed-phase,
    reversed-group, ratio, swapped, dead, skew, saturation or missing.
    """
    locations = {"through": feeder, "internal": "bus1", "none": None}
    require_among("fault", [fault], locations)
    members = _with_error(random_bus(feeders, seed=grid.seed, ct_error=0.003), error, feeder, phase)
    stage = _ground_fault(grid, phase, cycles=5)
    event = Event(_start_s(grid, start_s), (stage,), locations[fault], fault_current_a=6000)
    events = (_cleared_at_current_zero(grid, event),) if event.location else ()
    return replace(grid, buses=(members,), events=events)


def _with_error(members: Bus, error: str, name: str, phase: str) -> Bus:
    require_among("feeder", [name], [each.name for each in members.feeders])
    ct = next(each.ct for each in members.feeders if each.name == name)

    def scaled(factor: float, phases: str) -> Ct:
        a, b, c = (g * (factor if p in phases else 1) for g, p in zip(ct.gain, PHASES, strict=True))
        return replace(ct, gain=(a, b, c))

    other = _phase_after(phase, 1)
    faulty = {
        "none": ct,
        "reversed-phase": scaled(-1, phase),
        "reversed-group": scaled(-1, "abc"),
        "ratio": scaled(2, "abc"),
        "swapped": replace(ct, wiring="abc".translate(str.maketrans(phase + other, other + phase))),
        "dead": scaled(0, phase),
        "skew": replace(ct, skew_s=0.002),
        "saturation": replace(ct, saturation=Saturation(knee_a=5000)),
    }
    require_among("error", [error], [*faulty, "missing"])
    if error == "missing":
        return members.with_feeder(name, channels=())
    return members.with_feeder(name, ct=faulty[error])


def steady(grid: Scenario) -> Scenario:
    """The standard's frequency and magnitude tests: set the frequency or voltage."""
    return grid


def harmonic(grid: Scenario, order: int = 5, level_pu: float = 0.1) -> Scenario:
    """The standard's harmonic test."""
    return replace(grid, harmonics=(*grid.harmonics, Harmonic(order, level_pu)))


def out_of_band(grid: Scenario, tone_hz: float = 20, level_pu: float = 0.1) -> Scenario:
    """The standard's out-of-band test."""
    return replace(grid, tones=(Tone(tone_hz, level_pu),))


def amplitude_modulation(grid: Scenario, rate_hz: float = 2, depth_pu: float = 0.1) -> Scenario:
    """The standard's amplitude modulation test."""
    return replace(grid, changes=(Modulation(rate_hz, magnitude_pu=depth_pu),))


def phase_modulation(grid: Scenario, rate_hz: float = 2, depth_rad: float = 0.1) -> Scenario:
    """The standard's phase modulation test."""
    return replace(grid, changes=(Modulation(rate_hz, angle_rad=depth_rad),))


def ramp(grid: Scenario, rocof_hz_per_s: float = 1) -> Scenario:
    """The standard's ramp test, centred on the frequency, with a steady tenth at each end."""
    change = Ramp(rocof_hz_per_s, start_s=0.1 * grid.duration_s, duration_s=0.8 * grid.duration_s)
    reach_hz = 0.4 * grid.duration_s * rocof_hz_per_s
    if abs(reach_hz) >= grid.initial_hz:
        raise UsageError("the ramp would pass 0 Hz", remedy="a shorter record or a slower ramp")
    return replace(grid, frequency_hz=grid.initial_hz - reach_hz, changes=(change,))


def amplitude_step(grid: Scenario, step_pu: float = 0.1, start_s: float | None = None) -> Scenario:
    """The standard's amplitude step test."""
    return replace(grid, changes=(Step(_start_s(grid, start_s), magnitude_pu=step_pu),))


def phase_step(grid: Scenario, step_deg: float = 10, start_s: float | None = None) -> Scenario:
    """The standard's phase step test."""
    return replace(grid, changes=(Step(_start_s(grid, start_s), angle_deg=step_deg),))
