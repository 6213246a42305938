"""What a method must provide to run on records. All else is shared: see `runner`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Generic, Literal

from pmutool.arrays import Complexes, Floats, Integers
from pmutool.channels.groups import Group
from pmutool.estimators.parameters import Own
from pmutool.kcl.zone import Zone
from pmutool.measure.blocks import Block

PerformanceClass = Literal["P", "M"]


@dataclass(frozen=True)
class About:
    """What `pmutool methods` says of a method."""

    summary: str
    """At most 60 characters."""
    good_for: str
    fails: str
    reference: str = ""


@dataclass(frozen=True)
class Setup:
    """What stays the same over one stretch of a record."""

    groups: tuple[Group, ...]
    """The groups that this estimator takes jointly."""
    sample_rate_hz: float
    nominal_hz: float
    report_rate_hz: float
    """Reports a second; the nominal frequency where every sample is reported."""
    performance_class: PerformanceClass

    @property
    def samples_per_cycle(self) -> float:
        return self.sample_rate_hz / self.nominal_hz


@dataclass(frozen=True)
class Estimates:
    """One group's values at the positions asked for, with NaN for what cannot be estimated.

    Each belongs to its position, with the method's delay taken out.
    """

    frequency_hz: Floats
    phasors: Complexes | None = None
    """Shape (members, positions), RMS, with x(position) = √2·Re X: they turn with the signal.

    None leaves them to the shared filter, at the estimated frequency.
    """
    rocof_hz_per_s: Floats | None = None
    """Given by the methods that set `gives_rocof`."""
    frequency_std_hz: Floats | None = None
    rocof_std_hz_per_s: Floats | None = None
    """None leaves it to the shared check against the samples."""
    quality: Integers | None = None
    """The flags that only the method can know, for the frequency and the phasors alike."""
    frequency_quality: Integers | None = None
    """More flags, which concern the frequency alone."""
    phasor_quality: Integers | None = None
    """More flags, which concern the phasors alone."""
    span: tuple[Floats, Floats] | None = None
    """The first and last sample that each value depends on. None means position ± `half_window`."""


class Estimator(ABC, Generic[Own]):
    """A method at work on one set of joint groups, over one stretch.

    `estimate` is called with blocks and positions in time order, possibly several times for one
    block, and the positions of two calls may overlap by twice `rocof_lag`. Positions are in
    samples from the start of the stretch and need not be whole. A block holds `reach` samples on
    each side of them, with final `edges`, unless the stretch ends first. Results must not depend
    on where blocks are cut.
    """

    about: ClassVar[About]
    defaults: Own
    gives_rocof: ClassVar[bool] = False
    """Otherwise ROCOF is the slope of the frequency between position ± `rocof_lag`."""
    imposes_kcl: ClassVar[bool] = False
    """It always gets currents under the KCL constraint, which `--kcl` gives to any method."""
    uses_buses: ClassVar[bool] = False
    """`joint_groups` and `unsupported_reason` are told the record's buses."""
    own_name: ClassVar[str | None] = None
    """What the tables call a user's method, which may be asked for by its file."""
    batches_groups: ClassVar[bool] = False
    """One estimator takes all groups, for speed alone: no group changes another's values."""

    def __init__(self, setup: Setup, parameters: Own) -> None:
        self.setup = setup
        self.parameters = parameters

    @property
    @abstractmethod
    def half_window(self) -> float:
        """Samples on each side of a position that a value depends on."""

    @property
    def reach(self) -> float:
        """Samples on each side of a position that `estimate` may read."""
        return self.half_window

    @property
    def rocof_lag(self) -> float:
        return self.setup.samples_per_cycle

    @property
    def phasor_cycles(self) -> float:
        """The window of the shared phasor filter."""
        return 2.0

    @property
    def look_ahead(self) -> float:
        """Samples after a position that its report waits for."""
        return self.reach + (0.0 if self.gives_rocof else self.rocof_lag)

    @classmethod
    def fingerprint(cls) -> str | None:
        """Return a digest of a user's code. For a built-in method, our version stands for it."""
        return None

    @classmethod
    def unsupported_reason(cls, group: Group, buses: Sequence[Zone], parameters: Own) -> str | None:
        """Return why the method cannot use a group, as in "it needs three phases", or None."""
        return None

    @classmethod
    def joint_groups(
        cls, groups: Sequence[Group], buses: Sequence[Zone]
    ) -> list[tuple[Group, ...]]:
        """Return the sets of groups that are estimated jointly."""
        return [(group,) for group in groups]

    @abstractmethod
    def estimate(self, blocks: Sequence[Block], positions: Floats) -> Sequence[Estimates]:
        """Return the estimates of each of the setup's groups."""


class GroupEstimator(Estimator[Own]):
    """A method that takes each group by itself."""

    def estimate(self, blocks: Sequence[Block], positions: Floats) -> Sequence[Estimates]:
        return [self.estimate_group(block, positions) for block in blocks]

    @abstractmethod
    def estimate_group(self, block: Block, positions: Floats) -> Estimates: ...
