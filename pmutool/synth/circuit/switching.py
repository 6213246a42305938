"""What happens to a line: faults, breaker operations, switched loads, inrush and power swings.

Times are in seconds on the case's time axis. A negative time lies before the record.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

from pmutool.arguments import checked
from pmutool.errors import UsageError
from pmutool.options import require_positive
from pmutool.synth.events import PHASES, require_among, require_within
from pmutool.synth.feeders import Triple

FAULT_TYPES = ("AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC")

LONGEST_S = 60.0
"""A solution is held in memory, so its times are limited."""


def require_times(*times_s: float | None) -> None:
    """Refuse a time that is not a number, or too far from zero."""
    for time_s in times_s:
        if time_s is not None:
            require_within("a time in seconds", time_s, -LONGEST_S, LONGEST_S)


def _require_phases(phases: str) -> None:
    require_among("phase", phases or [""], PHASES)


@checked
@dataclass(frozen=True)
class Flashover:
    """One stage of a short circuit.

    Parameters
    ----------
    start_s
        When the stage begins. [s]
    fault_type
        AG, BG, CG, AB, BC, CA, ABG, BCG, CAG or ABC.
    resistance_ohm
        From the one faulted phase to ground, or between any two faulted phases. [Ω]
    ground_ohm
        In ABG, BCG and CAG, from the midpoint between the phases to ground. None is
        `resistance_ohm`. [Ω]

    Examples
    --------
    >>> evolving = ShortCircuit((Flashover(0.1, "BG", 5), Flashover(0.14, "BCG", 5)))
    """

    start_s: float
    fault_type: str = "AG"
    resistance_ohm: float = 1.0
    ground_ohm: float | None = None

    def __post_init__(self) -> None:
        require_times(self.start_s)
        require_among("fault type", [self.fault_type], FAULT_TYPES)
        for ohm in (self.resistance_ohm, self.ground_ohm):
            if ohm is not None:
                require_within("a fault resistance", ohm, 1e-3, 1e6)

    @property
    def legs_siemens(self) -> dict[str, float]:
        """The fault as a star: the conductance from its centre to each phase, and to ground."""
        legs = dict.fromkeys(self.fault_type.lower(), 2 / self.resistance_ohm)
        if "g" in legs and len(legs) == 3:
            legs["g"] = 1 / (self.ground_ohm or self.resistance_ohm)
        return legs


@checked
@dataclass(frozen=True)
class ShortCircuit:
    """A fault at one place.

    Parameters
    ----------
    stages
        In order of time. A phase that a later stage leaves out clears at its current zero.
    location
        Per unit of the line from the near end, or "near" or "far" for that end's bus, which is
        behind its CTs.
    end_s
        The arcs go out at their first current zeros after this time. None is a permanent fault. [s]

    Examples
    --------
    >>> behind = ShortCircuit((Flashover(0.1, "ABC"),), location="near", end_s=0.2)
    """

    stages: tuple[Flashover, ...]
    location: float | Literal["near", "far"] = 0.5
    end_s: float | None = None

    def __post_init__(self) -> None:
        require_times(self.end_s)
        if isinstance(self.location, str):
            require_among("bus", [self.location], ("near", "far"))
        else:
            require_within("the fault's location", self.location, 0, 1)
        times_s = [stage.start_s for stage in self.stages]
        times_s.append(math.inf if self.end_s is None else self.end_s)
        if not self.stages or any(late <= early for early, late in pairwise(times_s)):
            raise UsageError("a fault needs one stage or more, in order of time and before its end")


@checked
@dataclass(frozen=True)
class Opening:
    """A breaker's contacts part, and each pole interrupts at its next current zero.

    Parameters
    ----------
    time_s
        When the contacts part. [s]
    poles
        Such as "abc" or "b".
    trip_s
        When the relay's trip output rises. None is an opening without a trip. [s]

    Examples
    --------
    >>> one_pole = LineEnd("North", operations=(Opening(0.16, "b", trip_s=0.12),))
    """

    time_s: float
    poles: str = "abc"
    trip_s: float | None = None

    def __post_init__(self) -> None:
        require_times(self.time_s, self.trip_s)
        _require_phases(self.poles)
        if self.trip_s is not None and self.trip_s > self.time_s:
            raise UsageError("a trip must come before the contacts part")


@checked
@dataclass(frozen=True)
class Closing:
    """A breaker's `poles` close at `time_s`, to reclose or to energise the line.

    Parameters
    ----------
    time_s
        When the poles close. [s]
    poles
        Such as "abc" or "b".

    Examples
    --------
    >>> reclosing = LineEnd("North", operations=(Opening(0.1), Closing(0.3)))
    """

    time_s: float
    poles: str = "abc"

    def __post_init__(self) -> None:
        require_times(self.time_s)
        _require_phases(self.poles)


@checked
@dataclass(frozen=True)
class BusLoad:
    """A resistance and an inductance in series, from each of some phases of a bus to ground.

    Parameters
    ----------
    current_a
        RMS, at the nominal voltage. [A]
    power_factor
        Lagging.
    phases
        Such as "abc" or "b".
    on_s
        When it is switched on. None is on from the start. [s]
    off_s
        Each phase is switched off at its first current zero after this time. None is never. [s]

    Examples
    --------
    >>> switched = LineEnd("South", loads=(BusLoad(400, power_factor=0.3, on_s=0.1),))
    """

    current_a: float
    power_factor: float = 0.9
    phases: str = "abc"
    on_s: float | None = None
    off_s: float | None = None

    def __post_init__(self) -> None:
        require_positive("a load's current", self.current_a)
        require_within("a load's power factor", self.power_factor, 0.01, 0.9999)
        _require_phases(self.phases)
        require_times(self.on_s, self.off_s)


@checked
@dataclass(frozen=True)
class Inrush:
    """An unloaded transformer is switched onto a bus: three separate cores in a grounded star.

    Parameters
    ----------
    on_s
        When it is switched on. [s]
    rated_a
        Its rated RMS current, which is the base of the per-unit values. [A]
    remanence_pu
        The flux left in each core, per unit of the rated peak flux. [pu]
    knee_pu
        The flux at which a core saturates. [pu]
    saturated_pu, resistance_pu
        The winding's reactance with a saturated core, and its resistance. [pu]

    Examples
    --------
    >>> energising = LineEnd("South", inrush=Inrush(on_s=0.1))
    """

    on_s: float
    rated_a: float = 300.0
    remanence_pu: Triple = (0.6, -0.3, -0.3)
    knee_pu: float = 1.2
    saturated_pu: float = 0.25
    resistance_pu: float = 0.005

    def __post_init__(self) -> None:
        require_times(self.on_s)
        require_positive("a transformer's rated current", self.rated_a)
        require_positive("a transformer's knee", self.knee_pu)
        require_positive("a transformer's saturated reactance", self.saturated_pu)
        require_within("a transformer's resistance", self.resistance_pu, 0, 1)
        for flux_pu in self.remanence_pu:
            require_within("a transformer's remanence", flux_pu, -self.knee_pu, self.knee_pu)


@checked
@dataclass(frozen=True)
class PowerSwing:
    """A source's angle slips, oscillates, or both.

    Parameters
    ----------
    start_s
        When the angle begins to move. [s]
    slip_hz
        How much faster than the grid the source then turns. [Hz]
    excursion_deg, rate_hz
        The angle moves out by `excursion_deg` and back, `rate_hz` times a second.

    Examples
    --------
    >>> slipping = Infeed(swing=PowerSwing(0.1, slip_hz=2))
    """

    start_s: float
    slip_hz: float = 0.0
    excursion_deg: float = 0.0
    rate_hz: float = 1.0

    def __post_init__(self) -> None:
        require_times(self.start_s)
        require_within("a swing's slip", self.slip_hz, -10, 10)
        require_within("a swing's excursion", self.excursion_deg, -360, 360)
        require_within("a swing's rate", self.rate_hz, 0, 10)

    def angle_rad(self, time_s: float) -> float:
        """Return how far the source has moved from its steady angle."""
        turn_s = math.tau * max(time_s - self.start_s, 0)
        out_pu = (1 - math.cos(self.rate_hz * turn_s)) / 2
        return self.slip_hz * turn_s + math.radians(self.excursion_deg) * out_pu
