"""The named line cases. Each adds a disturbance to a healthy line, given a few parameters.

Their names, docstrings and parameters are what `pmutool synth --list` shows.
"""

from dataclasses import replace
from typing import Any

from pmutool.errors import UsageError
from pmutool.synth.circuit.case import Infeed, LineCase, LineEnd, OverheadLine, Recorder
from pmutool.synth.circuit.switching import (
    Closing,
    Flashover,
    Inrush,
    Opening,
    PowerSwing,
    ShortCircuit,
)
from pmutool.synth.events import PHASES, require_among, require_within
from pmutool.synth.presets import EVENT_START, field_network

RELAY_CYCLES = 1.0
FAR_DELAY_CYCLES = 0.5
"""The far end trips and opens this much later, as with a transfer trip."""


def healthy_line(**fields: Any) -> LineCase:
    """Return a loaded 220 kV line of 80 km, with the command's options as `Scenario` fields."""
    if fields.keys() & {"voltage_channels", "harmonics"}:
        raise UsageError("a line scenario takes neither --wiring nor --harmonics")
    grid = field_network(fields.get("nominal_hz", 50.0))
    chosen: dict[str, Any] = {"duration_s": 1.0, "frequency_hz": grid.frequency_hz} | fields
    rate_hz = chosen.pop("sample_rate_hz", grid.sample_rate_hz)
    recorder = Recorder(sample_rate_hz=rate_hz, snr_db=chosen.pop("snr_db", grid.snr_db))
    unbalance_pu = chosen.pop("unbalance_pu", grid.unbalance_pu)
    near = Infeed(unbalance_pu=unbalance_pu)
    far = Infeed(2 + 20j, 4 + 30j, angle_deg=-10, unbalance_pu=unbalance_pu)
    # The far recorder starts earlier and its clock is wrong, as at two real stations.
    far_recorder = replace(recorder, start_s=-0.05, clock_offset_s=2.5)
    return LineCase(
        near=LineEnd("North", near, recorder),
        far=LineEnd("South", far, far_recorder),
        start_time_ns=grid.start_time_ns,
        **chosen,
    )


def _tripped(case: LineCase, cycles: float, poles: str, dead_s: float | None = None) -> LineCase:
    """Open both ends. With a dead time they reclose, and trip for good on a permanent fault."""
    require_within("cycles", cycles, RELAY_CYCLES, 1000)
    assert case.fault
    start_s, permanent = case.fault.stages[0].start_s, case.fault.end_s is None

    def opening(from_s: float, poles: str) -> Opening:
        return Opening(from_s + cycles / case.grid_hz, poles, from_s + RELAY_CYCLES / case.grid_hz)

    def operated(end: LineEnd, from_s: float) -> LineEnd:
        operations: list[Opening | Closing] = [opening(from_s, poles)]
        if dead_s is not None:
            operations.append(Closing(operations[0].time_s + dead_s, poles))
            if permanent:
                operations.append(opening(operations[1].time_s, "abc"))
        return replace(end, operations=tuple(operations))

    far = operated(case.far, start_s + FAR_DELAY_CYCLES / case.grid_hz)
    return replace(case, near=operated(case.near, start_s), far=far)


def line_fault(
    case: LineCase,
    type: str = "bg",
    location_pu: float = 0.4,
    resistance_ohm: float = 2.0,
    cycles: float = 3.0,
) -> LineCase:
    """A fault on an 80 km line, which both ends clear with all three poles."""
    stage = Flashover(EVENT_START * case.duration_s, type.upper(), resistance_ohm)
    return _tripped(replace(case, fault=ShortCircuit((stage,), location_pu)), cycles, "abc")


def line_reclose(
    case: LineCase, phase: str = "b", location_pu: float = 0.4, fault: str = "transient"
) -> LineCase:
    """A ground fault on a 250 km line with reactors, a single-pole trip and a reclosure."""
    require_among("phase", [phase], PHASES)
    require_among("fault", [fault], ("transient", "permanent"))
    start_s = EVENT_START * case.duration_s
    stage = Flashover(start_s, f"{phase.upper()}G", 5.0)
    near, far = (
        replace(end, recorder=end.recorder and replace(end.recorder, vt_side="line"))
        for end in (case.near, case.far)
    )
    line = OverheadLine(250, 8 + 78j, 60 + 245j, 11.8, 7.5, compensation_pu=0.7)
    arc = ShortCircuit((stage,), location_pu, start_s + 0.15 if fault == "transient" else None)
    return _tripped(replace(case, line=line, near=near, far=far, fault=arc), 3, phase, dead_s=0.4)


def line_reverse(case: LineCase, type: str = "bg", resistance_ohm: float = 2.0) -> LineCase:
    """A fault on the near bus, behind that end's CTs, which lasts four cycles."""
    start_s = EVENT_START * case.duration_s
    stage = Flashover(start_s, type.upper(), resistance_ohm)
    return replace(case, fault=ShortCircuit((stage,), "near", start_s + 4 / case.grid_hz))


def line_inrush(case: LineCase) -> LineCase:
    """No fault: a dead line is energised, and then a transformer at its far end."""
    start_s = EVENT_START * case.duration_s
    near = replace(case.near, closed=False, operations=(Closing(start_s / 2),))
    return replace(case, near=near, far=replace(case.far, infeed=None, inrush=Inrush(start_s)))


def line_swing(case: LineCase, slip_hz: float = 1.5) -> LineCase:
    """No fault: the far source falls out of step."""
    swing = PowerSwing(EVENT_START * case.duration_s, slip_hz)
    infeed = case.far.infeed and replace(case.far.infeed, swing=swing)
    return replace(case, far=replace(case.far, infeed=infeed))
