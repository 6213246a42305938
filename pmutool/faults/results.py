"""What the fault analysis returns."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

from pmutool.arrays import Booleans, Complexes, Floats
from pmutool.channels.circuits import Circuit
from pmutool.channels.groups import Group
from pmutool.faults.direction import Direction
from pmutool.faults.path import FaultLoop


@dataclass(frozen=True, eq=False)
class FaultPhasors:
    """What one terminal measured before and in a fault. `fault_phasors` describes the fields."""

    circuit: Circuit
    voltage_group: Group
    window_cycles: list[float]
    voltages_v: Complexes
    currents_a: Complexes
    distortion_pu: float
    clipped: bool


@dataclass(frozen=True, kw_only=True)
class Fault:
    """One fault as one group of currents saw it. The fields are the columns of `faults`."""

    group: str | None
    fault: int = 0
    main: bool = True
    start_s: float
    duration_s: float
    open_start: bool
    open_end: bool
    fault_type: str | None
    phases: str | None
    ground: bool | None
    current_a: float | None = None
    prefault_current_a: float | None = None
    prefault_hz: float | None = None
    unit: str | None = None
    voltage_group: str | None = None
    direction: Direction | None = None
    trip_s: float | None = None
    opened_phases: str | None = None
    reclose_s: float | None = None
    resistance_ohm: float | None = None
    reactance_ohm: float | None = None
    line: str | None = None
    distance_pu: float | None = None
    distance_km: float | None = None
    distance_low_km: float | None = None
    distance_high_km: float | None = None
    device_fault_type: str | None = None
    device_location: float | None = None
    device_location_unit: str | None = None
    confidence: float
    remarks: tuple[str, ...] = ()
    change_a: float = field(default=0.0, repr=False)
    """The largest change of a phase current, by which the groups that feed a fault are ranked."""
    neutral_shift: bool = field(default=False, repr=False)
    cross_country: bool = field(default=False, repr=False)
    """Its type is its own, whatever other groups see at the time."""
    loop: FaultLoop | None = field(default=None, repr=False, compare=False)
    """What the impedance was measured from, so that the report can draw its path."""
    phasors: FaultPhasors | None = field(default=None, repr=False, compare=False)

    @property
    def end_s(self) -> float:
        return self.start_s + self.duration_s

    @property
    def relay_time_s(self) -> float | None:
        if self.trip_s is None or self.open_start or self.trip_s < self.start_s:
            return None
        return self.trip_s - self.start_s

    @property
    def breaker_time_s(self) -> float | None:
        """From the trip to the end of the fault current, if that follows it."""
        if self.trip_s is None or self.open_end or self.trip_s >= self.end_s:
            return None
        return self.end_s - self.trip_s

    @property
    def remark(self) -> str | None:
        return "; ".join(self.remarks) or None

    def remarking(self, *remarks: str) -> Self:
        added = tuple(filter(None, remarks))
        return replace(self, remarks=self.remarks + added) if added else self


def fault_type_of(phases: str, ground: bool | None) -> str | None:
    """Return a name such as BG, CA or ABC for the phases in alphabetical order."""
    if not phases:
        return None
    return ("CA" if phases == "ac" else phases.upper()) + "G" * (bool(ground) and len(phases) < 3)


class Faults(NamedTuple):
    faults: list[Fault]
    notes: list[str]


@dataclass(frozen=True, eq=False)
class ContactChanges:
    """Consecutive changes of the status channels, with a value in each field for each change."""

    channel: list[str]
    role: list[str | None]
    time_s: Floats
    state: Booleans
