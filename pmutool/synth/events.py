"""Disturbances as sequences of stages. Phasors are per unit of the prefault positive sequence."""

import cmath
import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from pmutool.arguments import checked
from pmutool.arrays import Complexes
from pmutool.errors import UsageError
from pmutool.options import require_positive

PHASES = ("a", "b", "c")
SAG_TYPES = tuple("ABCDEFG")
BALANCED: Complexes = np.exp(-2j * np.pi / 3 * np.arange(3))
BALANCED.flags.writeable = False


def require_among(what: str, values: Iterable[str], known: Collection[str]) -> None:
    """Refuse the first of `values` that is not `known`."""
    for value in values:
        if value not in known:
            raise UsageError(f"unknown {what} {value!r}", remedy=f"one of {', '.join(known)}")


def require_within(what: str, value: float, low: float, high: float) -> None:
    """Refuse a number outside a range, and NaN."""
    if not low <= value <= high:
        raise UsageError(f"{what} must be {low:g} to {high:g}, not {value:g}")


def _phase_mask(phases: str) -> list[bool]:
    return [phase in phases for phase in PHASES]


@dataclass(frozen=True, kw_only=True)
class Stage(ABC):
    """A stretch of an event in which the network does not switch.

    Parameters
    ----------
    duration_s
        How long it lasts. [s]

    Examples
    --------
    >>> isinstance(Sag("C", 0.5, duration_s=0.2), Stage)
    True
    """

    duration_s: float = 0.1

    def __post_init__(self) -> None:
        require_positive("a stage's duration", self.duration_s)

    @abstractmethod
    def voltages(self) -> Complexes:
        """Return the phasors of a, b and c."""

    def loads(self) -> Complexes:
        """Return the voltages that drive the load currents."""
        return self.voltages()

    def drops(self) -> Complexes:
        """Return the voltages across the source impedance, which drive the fault current."""
        return np.zeros(3, np.complex128)


@checked
@dataclass(frozen=True)
class Sag(Stage):
    """A sag of type A to G (M. Bollen, Understanding Power Quality Problems, 2000).

    Parameters
    ----------
    sag_type
        A letter from A to G.
    characteristic_pu
        The magnitude of the characteristic voltage. [pu]
    special_phase
        The phase that differs from the other two: faulted in type B, healthy in type C.
    phase_jump_deg
        The angle of the characteristic voltage. [degrees]
    duration_s
        How long the stage lasts. [s]

    Examples
    --------
    >>> truth = truth_at(Scenario(events=(Event(0, (Sag("C", 0.5),)),)), [0.05])
    >>> (abs(truth.circuits["bus"][:, 0]) / 230).round(2)
    array([1.  , 0.66, 0.66])
    """

    sag_type: str
    characteristic_pu: float
    special_phase: str = "a"
    phase_jump_deg: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_among("sag type", [self.sag_type], SAG_TYPES)
        require_among("phase", [self.special_phase], PHASES)
        require_within("a sag's voltage in pu", self.characteristic_pu, 0, 1)

    def voltages(self) -> Complexes:
        v = cmath.rect(self.characteristic_pu, math.radians(self.phase_jump_deg))
        third = (2 + v) / 3
        # The special phase, then the factors on the real and imaginary parts of the other two.
        special, real, imaginary = {
            "A": (v, v, v),
            "B": (v, 1, 1),
            "C": (1, 1, v),
            "D": (v, v, 1),
            "E": (1, v, v),
            "F": (v, v, third),
            "G": (third, third, v),
        }[self.sag_type]
        phasors = real * BALANCED.real + 1j * imaginary * BALANCED.imag
        phasors[0] = special
        shift = PHASES.index(self.special_phase)
        rotated: Complexes = np.roll(phasors, shift) * BALANCED[shift]
        return rotated

    def drops(self) -> Complexes:
        return BALANCED - self.voltages()


@checked
@dataclass(frozen=True)
class Swell(Stage):
    """The named phases rise to `level_pu`.

    Parameters
    ----------
    level_pu
        Their RMS. [pu]
    phases
        Such as "abc" or "b".
    duration_s
        How long the stage lasts. [s]

    Examples
    --------
    >>> truth = truth_at(Scenario(events=(Event(0, (Swell(1.2, "b"),)),)), [0.05])
    >>> (abs(truth.circuits["bus"][:, 0]) / 230).round(2)
    array([1. , 1.2, 1. ])
    """

    level_pu: float
    phases: str = "abc"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive("a swell's level", self.level_pu)
        require_among("phase", self.phases, PHASES)

    def voltages(self) -> Complexes:
        return BALANCED * np.where(_phase_mask(self.phases), self.level_pu, 1.0)


@checked
@dataclass(frozen=True)
class UnearthedFault(Stage):
    """A ground fault on an unearthed network: the neutral shifts, and line voltages do not.

    Parameters
    ----------
    phase
        The faulted phase.
    residual_pu
        The voltage that is left on it. [pu]
    duration_s
        How long the stage lasts. [s]

    Examples
    --------
    >>> truth = truth_at(Scenario(events=(Event(0, (UnearthedFault("a"),)),)), [0.05])
    >>> (abs(truth.circuits["bus"][:, 0]) / 230).round(2)
    array([0.  , 1.73, 1.73])
    """

    phase: str = "a"
    residual_pu: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_among("phase", [self.phase], PHASES)

    def voltages(self) -> Complexes:
        return BALANCED - (1 - self.residual_pu) * complex(BALANCED[PHASES.index(self.phase)])

    def loads(self) -> Complexes:
        return BALANCED


@checked
@dataclass(frozen=True)
class OpenPole(Stage):
    """The named phases carry no current, and keep only the voltage that the others induce.

    Parameters
    ----------
    phases
        Such as "a" or "bc".
    induced_pu
        The voltage that is left on them. [pu]
    duration_s
        How long the stage lasts. [s]

    Examples
    --------
    >>> truth = truth_at(Scenario(events=(Event(0, (OpenPole("c"),)),)), [0.05])
    >>> (abs(truth.circuits["bus"][:, 0]) / 230).round(2)
    array([1., 1., 0.])
    """

    phases: str = "a"
    induced_pu: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_among("phase", self.phases, PHASES)

    def voltages(self) -> Complexes:
        # Capacitive coupling follows the sum of the closed phases, which opposes the open one.
        closed = self.loads()
        return np.where(_phase_mask(self.phases), self.induced_pu * closed.sum(), closed)

    def loads(self) -> Complexes:
        return np.where(_phase_mask(self.phases), 0, BALANCED)


@checked
@dataclass(frozen=True)
class DeadLine(Stage):
    """All poles are open. With `ring_pu`, the line rings down at a frequency of its own.

    Parameters
    ----------
    ring_pu
        The level at which the ring-down begins. [pu]
    ring_hz
        Its frequency. [Hz]
    time_constant_s
        That of its decay. [s]
    duration_s
        How long the stage lasts. [s]

    Examples
    --------
    >>> truth = truth_at(Scenario(events=(Event(0, (DeadLine(),)),)), [0.05])
    >>> (abs(truth.circuits["bus"][:, 0]) / 230).round(2)
    array([0., 0., 0.])
    """

    ring_pu: float = 0.0
    ring_hz: float = 42.0
    time_constant_s: float = 0.15

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive("a ring-down's time constant", self.time_constant_s)

    def voltages(self) -> Complexes:
        return np.zeros(3, np.complex128)


@checked
@dataclass(frozen=True)
class Event:
    """Stages that follow each other from `start_s`. The prefault state returns after the last.

    Parameters
    ----------
    start_s
        The inception. [s]
    stages
        In order of time.
    location
        The feeder or bus that holds the fault. None is upstream: no fault current is seen.
    fault_current_a
        RMS, in the worst phase of the worst stage, on top of the load. [A]
    time_constant_s
        L/R of the source. It sets the fault current's angle and the decay of its DC offset. [s]
    offset_pu
        The DC offset at inception, per unit of each phase's peak. With None the current is
        continuous, so the DC offset follows from the point on the wave. [pu]

    Examples
    --------
    >>> evolving = Event(0.25, (Sag("B", 0.4, duration_s=0.125), Sag("E", 0.4, duration_s=0.125)))
    >>> truth_at(Scenario(events=(evolving,)), [0]).edges_s
    (0.25, 0.375, 0.5)
    """

    start_s: float
    stages: tuple[Stage, ...]
    location: str | None = None
    fault_current_a: float = 5000.0
    time_constant_s: float = 0.04
    offset_pu: float | None = None

    def __post_init__(self) -> None:
        if not self.stages:
            raise UsageError("an event needs at least one stage")
        require_positive("the fault current", self.fault_current_a)
        require_positive("the source's time constant", self.time_constant_s)

    @property
    def edges_s(self) -> tuple[float, ...]:
        """The start of each stage, then the end of the last."""
        times_s = accumulate((stage.duration_s for stage in self.stages), initial=self.start_s)
        # Rounded, so that 0.1 + 0.2 falls on the sample at 0.3.
        return tuple(round(time_s, 12) for time_s in times_s)

    @property
    def end_s(self) -> float:
        return self.edges_s[-1]

    def spans(self) -> list[tuple[Stage, float, float]]:
        """Return each stage with its start and end."""
        return list(zip(self.stages, self.edges_s, self.edges_s[1:], strict=False))
