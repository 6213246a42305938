"""Groups of channels: three phases, two or three line-to-line voltages, or one channel."""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np

from pmutool.arrays import Complexes, Floats
from pmutool.dsp.clarke import CLARKE, SEQUENCES

Quantity = Literal["voltage", "current"]
Wiring = Literal["phases", "lines", "single"]
Rotation = Literal["abc", "acb"]

PHASES = ("a", "b", "c")
LINES = ("ab", "bc", "ca")
NEUTRAL = "n"
SINGLE = "single"
SEQUENCE_NAMES = ("pos", "neg", "zero")

# Below IEC 61000-4-30's usual threshold for an interruption, a voltage is induced or trapped.
_DEAD_VOLTAGE_PU = 0.05
ROUNDING_PU = 1e-6
"""Single-precision samples are rounded to about this share of the channel's level."""
# Rounding to three digits, or a fit of harmonics at a rough frequency, leaves less than this.
_LEAST_NOISE_PU = 1e-3


@dataclass(frozen=True)
class Member:
    """A channel in a group. `level`, `noise` and `resolution` are in the group's unit."""

    index: int
    """Its place in `Record.channels`."""
    name: str
    component: str
    scale: float = 1.0
    """From stored values to the group's unit and side."""
    to_primary: float = 1.0
    """From the group's side to the primary side."""
    resolution: float = 0.0
    level: float = 0.0
    """The highest RMS of its fundamental in the parts of the record that were surveyed."""
    noise: float = 0.0
    """The usual standard deviation of what is neither fundamental nor harmonic."""
    live: bool = False
    """It carries a waveform at some time."""
    recorded: bool = True
    """False for the third phase of two CTs, which stands in the group as a dead input would."""

    @property
    def is_noisy(self) -> bool:
        """Whether it has too much noise to hold one value, and more than a computed wave has."""
        return self.noise > max(2 * self.resolution, _LEAST_NOISE_PU * self.level)

    @property
    def primary_noise(self) -> float:
        """The standard deviation of a primary sample, with a floor for computed samples."""
        noise = max(self.noise, self.resolution / 2, ROUNDING_PU * self.level, 1e-12)
        return noise * self.to_primary


@dataclass(frozen=True, kw_only=True)
class Group:
    """Channels that are analysed together."""

    name: str
    quantity: Quantity
    unit: str
    members: tuple[Member, ...]
    """In the order a, b, c or ab, bc, ca. A neutral, if there is one, comes last."""
    circuit: str = ""
    rotation: Rotation = "abc"
    regular: bool = True
    """False for channels that are named as three phases, but never lie 120° apart."""
    nominal_voltage_v: float | None = None
    """As the site file declares it."""
    derived: str | None = None
    """Why it is no measured supply voltage or circuit current, such as "a copy of V".

    Such a group is estimated and plotted, but makes no events and joins no bus.
    """
    summed: bool = False
    """It is derived as a sum of CTs, such as the line current between two breakers."""
    aligned: bool = False
    """It is the current of a line end, which a relay has delayed to match the other end's."""

    conductors: tuple[Member, ...] = field(init=False, repr=False, compare=False)
    """The members without the neutral."""
    wiring: Wiring = field(init=False, repr=False, compare=False)
    live: bool = field(init=False, repr=False, compare=False)
    level: float = field(init=False, repr=False, compare=False)
    """The highest RMS of a conductor."""

    def __post_init__(self) -> None:
        conductors = self.members[:-1] if self.neutral else self.members
        component = conductors[0].component
        vars(self).update(  # The class is frozen, so its fields cannot be assigned.
            conductors=conductors,
            wiring="phases" if component in PHASES else "lines" if component in LINES else "single",
            live=any(member.live for member in conductors),
            level=max(member.level for member in conductors),
        )

    @property
    def neutral(self) -> Member | None:
        return self.members[-1] if self.members[-1].component == NEUTRAL else None

    @property
    def lacks_a_phase(self) -> bool:
        return self.wiring == "phases" and len(self.conductors) == 2

    @cached_property
    def signal_floor(self) -> float:
        """The RMS of the strongest conductor below which the group counts as dead."""
        noise = max(max(member.noise, member.resolution) for member in self.conductors)
        share = _DEAD_VOLTAGE_PU if self.quantity == "voltage" else ROUNDING_PU
        # A noisy group is still alive at its usual level.
        return max(min(2 * noise, self.level / 4), share * self.level)

    @property
    def to_phases(self) -> Floats:
        """From the conductors to phases a, b and c. Line voltages give no zero sequence."""
        return self._transforms[0]

    @property
    def to_sequences(self) -> Complexes:
        """From the conductors' phasors to those of `SEQUENCE_NAMES` that the wiring shows.

        The positive sequence is that of the group's own rotation, whatever its labels.
        """
        return self._transforms[1]

    @property
    def to_alpha_beta(self) -> Complexes:
        """The weights of the conductors in α + jβ, which turns forwards. One channel is α."""
        return self._transforms[2]

    @cached_property
    def _transforms(self) -> tuple[Floats, Complexes, Complexes]:
        return _transforms(tuple(member.component for member in self.conductors), self.rotation)

    def answers_to(self, name: str) -> bool:
        """Tell whether `name` is that of the group or of a channel in it."""
        return name == self.name or any(name == member.name for member in self.members)


@lru_cache
def _transforms(
    components: tuple[str, ...], rotation: Rotation
) -> tuple[Floats, Complexes, Complexes]:
    """Return the matrices to phases, sequences and α + jβ, which all such groups share."""
    to_phases: Floats = np.eye(len(components))
    sequences, clarke = SEQUENCES, CLARKE
    if components == (SINGLE,):
        sequences, clarke = np.empty((0, 1), dtype=np.complex128), np.ones(1, dtype=np.complex128)
    elif components[0] in LINES:
        lines_of_phases = np.array([[1.0, -1, 0], [0, 1, -1], [-1, 0, 1]])
        rows = [LINES.index(each) for each in components]
        to_phases = np.linalg.pinv(lines_of_phases[rows], rcond=1e-9).astype(np.float64)
        sequences = SEQUENCES[:2]
    if rotation == "acb":
        sequences, clarke = sequences.conj(), clarke.conj()
    matrices = to_phases, sequences @ to_phases, clarke @ to_phases
    for matrix in matrices:
        matrix.flags.writeable = False
    return matrices
