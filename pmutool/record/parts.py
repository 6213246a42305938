"""What a record's header is made of: its channels, its time base and its plant."""

import math
from dataclasses import dataclass

from pmutool.options import Side


@dataclass(frozen=True)
class Channel:
    """An analog channel, as the file describes it.

    Parameters
    ----------
    name, unit, phase, circuit : str
        Blank where the file gives none.
    skew_s : float
        How long after a sample's time this channel was sampled. [s]
    primary, secondary : float, optional
        The ratio of the instrument transformer: both positive, or both None.
    side : {"primary", "secondary"}, optional
        The side that the values are on.
    resolution : float
        One step of the stored integers; 0 where the file holds real numbers. [`unit`]

    Examples
    --------
    >>> pmutool.Channel("IA", "A", primary=600, secondary=5).ratio
    120.0
    """

    name: str
    unit: str = ""
    phase: str = ""
    circuit: str = ""
    skew_s: float = 0.0
    primary: float | None = None
    secondary: float | None = None
    side: Side | None = None
    resolution: float = 0.0

    @property
    def ratio(self) -> float:
        """Primary over secondary, or 1 where the file gives none."""
        return self.primary / self.secondary if self.primary and self.secondary else 1.0


@dataclass(frozen=True)
class StatusChannel:
    """A channel that is on or off.

    Parameters
    ----------
    name, phase, circuit : str
        Blank where the file gives none.
    normal : bool
        Its state when the plant is in service.

    Examples
    --------
    >>> pmutool.StatusChannel("TRIP").normal
    False
    """

    name: str
    phase: str = ""
    circuit: str = ""
    normal: bool = False


@dataclass(frozen=True)
class Segment:
    """Consecutive samples at one rate. Sample `first + k` lies at `start_s + k / rate_hz`."""

    first: int
    count: int
    start_s: float
    rate_hz: float
    after_pause: bool = False
    """The recorder paused before this segment, even if the times show no gap."""

    @property
    def stop(self) -> int:
        return self.first + self.count

    @property
    def end_s(self) -> float:
        """The time of the last sample."""
        return self.start_s + (self.count - 1) / self.rate_hz


@dataclass(frozen=True)
class DeclaredBus:
    """Currents that must add up to zero: (sign, name of a group or of a channel in it)."""

    name: str
    members: tuple[tuple[int, str], ...]


@dataclass(frozen=True)
class Line:
    """A line that leaves this station. Its impedances are primary, and of its whole length."""

    name: str
    currents: str
    """The name of a group, or of a channel in it."""
    voltages: str | None
    length_km: float | None
    z1_ohm: complex
    z0_ohm: complex | None
    series_compensated: bool = False
    currents_reversed: bool = False
    """The currents are recorded as positive out of the line, towards the bus."""

    @property
    def flaw(self) -> str | None:
        """Why no line can have these data."""
        if self.length_km is not None and not 0 < self.length_km < math.inf:
            return f"length_km must be positive, not {self.length_km:g}"
        for key, z in (("z1_ohm", self.z1_ohm), ("z0_ohm", self.z0_ohm)):
            if z is not None and not (0 <= z.real < math.inf and 0 < z.imag < math.inf):
                found = f"[{z.real:g}, {z.imag:g}]"
                return (
                    f"{key} needs a resistance of 0 or more and a positive reactance, not {found}"
                )
        return None

    def as_json(self) -> dict[str, object]:
        """Return the fields, with each impedance as [R, X]."""
        items = vars(self).items()
        return {key: [v.real, v.imag] if isinstance(v, complex) else v for key, v in items}


@dataclass(frozen=True)
class DeviceFinding:
    """What the recording device itself says of the fault."""

    fault_type: str | None
    location: float | None
    location_unit: str | None = None
    """km, mi, pu or %; None where the file does not say."""
