"""The description of a synthetic recording."""

from dataclasses import dataclass
from itertools import pairwise

from pmutool.arguments import checked
from pmutool.errors import UsageError
from pmutool.options import require_positive
from pmutool.synth.changes import Change, Step
from pmutool.synth.events import PHASES, Event, require_among, require_within
from pmutool.synth.feeders import Bus, Feeder, Triple

VOLTAGE_CIRCUIT = "bus"

MOST_SAMPLES = 1e10
"""Eighteen days at 6400 Hz. A longer record would fill a disk, so it counts as a mistake."""

COMPONENTS = {
    "a": (1, 0, 0),
    "b": (0, 1, 0),
    "c": (0, 0, 1),
    "ab": (1, -1, 0),
    "bc": (0, 1, -1),
    "ca": (-1, 0, 1),
    "n": (1, 1, 1),
}
"""What a channel can measure, as weights of the three phases."""


@checked
@dataclass(frozen=True)
class Harmonic:
    """A harmonic in its natural sequence. It follows the frequency, and is zero on an open phase.

    One at or above half the sample rate is left out, as a recorder's filter would remove it.

    Parameters
    ----------
    order
        2 or more.
    level_pu
        Against the fundamental. [pu]
    angle_deg
        Its phase angle. [degrees]
    follows_events
        Whether it sags and jumps with its phase. Otherwise it keeps its level through a sag.

    Examples
    --------
    >>> distorted = Scenario(harmonics=(Harmonic(5, 0.04), Harmonic(7, 0.03)))
    """

    order: int
    level_pu: float
    angle_deg: float = 0.0
    follows_events: bool = False

    def __post_init__(self) -> None:
        if self.order < 2:
            raise UsageError(f"a harmonic's order must be 2 or more, not {self.order}")
        require_within("a harmonic's level", self.level_pu, -1, 1)


@checked
@dataclass(frozen=True)
class Tone:
    """An interfering tone of fixed frequency, in positive sequence.

    Parameters
    ----------
    frequency_hz
        Any, whatever the grid's. [Hz]
    level_pu
        Against the fundamental. [pu]
    angle_deg
        Its phase angle. [degrees]

    Examples
    --------
    >>> interfered = Scenario(tones=(Tone(25, level_pu=0.1),))
    """

    frequency_hz: float
    level_pu: float = 0.1
    angle_deg: float = 0.0


@checked
@dataclass(frozen=True)
class Status:
    """A status channel that starts as `normal` and flips at each of `flips_s`.

    Parameters
    ----------
    name
        The channel's name.
    flips_s
        The times of its changes. [s]
    normal
        Its state at the start.

    Examples
    --------
    >>> synthesize(Scenario(status=(Status("TRIP", (0.5,)),))).status()[0, [0, -1]]
    array([False,  True])
    """

    name: str
    flips_s: tuple[float, ...] = ()
    normal: bool = False


@checked
@dataclass(frozen=True, kw_only=True)
class Scenario:
    """Everything that defines a synthetic record. Times count from the first sample.

    Parameters
    ----------
    duration_s
        The record has ``round(duration_s * sample_rate_hz)`` samples. [s]
    sample_rate_hz
        It need not be a multiple of the frequency. [Hz]
    nominal_hz
        What the header says. [Hz]
    frequency_hz
        The true frequency before any change. None is the nominal one. [Hz]
    voltage_v
        RMS, phase to ground: 1 pu. [V]
    angle_deg
        The angle of phase a's cosine at the first sample. [degrees]
    voltage_channels
        Any of a, b, c, ab, bc, ca and n (the residual voltage). It may be empty.
    changes
        Any of `Ramp`, `FrequencyDip`, `Modulation` and `Step`.
    unbalance_pu
        The negative sequence outside events. A stage has exactly its own phasors. [pu]
    unbalance_angle_deg
        The angle of that negative sequence. [degrees]
    harmonics
        Each a `Harmonic`.
    tones
        Each a `Tone`.
    offsets_pu
        The DC offsets of the voltages a, b and c, per unit of the peak. [pu]
    snr_db
        A channel's undisturbed fundamental power (RMS squared) over the variance of its white
        Gaussian noise. A channel n has the noise of a phase. None means no noise. [dB]
    seed
        It fixes the noise.
    events
        Each an `Event`.
    feeders
        Feeders that belong to no bus.
    buses
        Each a `Bus`, with its feeders.
    status
        Each a `Status`.
    start_time_ns
        The first sample in nanoseconds since 1970 UTC. None means no clock.
    station
        What the header says.

    Examples
    --------
    >>> scenario = Scenario(duration_s=0.5, snr_db=60, events=(Event(0.2, (Sag("C", 0.5),)),))
    >>> scenario.sample_count
    3200
    """

    duration_s: float = 1.0
    sample_rate_hz: float = 6400.0
    nominal_hz: float = 50.0
    frequency_hz: float | None = None
    voltage_v: float = 230.0
    angle_deg: float = 0.0
    voltage_channels: tuple[str, ...] = PHASES
    changes: tuple[Change, ...] = ()
    unbalance_pu: float = 0.0
    unbalance_angle_deg: float = 0.0
    harmonics: tuple[Harmonic, ...] = ()
    tones: tuple[Tone, ...] = ()
    offsets_pu: Triple = (0.0, 0.0, 0.0)
    snr_db: float | None = None
    seed: int = 0
    events: tuple[Event, ...] = ()
    feeders: tuple[Feeder, ...] = ()
    buses: tuple[Bus, ...] = ()
    status: tuple[Status, ...] = ()
    start_time_ns: int | None = None
    station: str = ""

    def __post_init__(self) -> None:
        require_positive("the duration", self.duration_s)
        require_positive("the nominal frequency", self.nominal_hz)
        require_positive("the sample rate", self.sample_rate_hz)
        require_within("the sample count", self.duration_s * self.sample_rate_hz, 0, MOST_SAMPLES)
        require_positive("the frequency", self.frequency_hz)
        require_positive("the voltage", self.voltage_v)
        require_among("voltage channel", self.voltage_channels, COMPONENTS)
        require_within("the unbalance", self.unbalance_pu, 0, 1)
        if self.snr_db is not None:
            require_within("the SNR", self.snr_db, -100, 400)
        if self.seed < 0:
            raise UsageError(f"the seed must not be negative, but is {self.seed}")
        places = [each.name for each in self.all_feeders] + [bus.name for bus in self.buses]
        if len(set(places)) < len(places):
            raise UsageError(f"feeders and buses need names of their own: {', '.join(places)}")
        require_among("location", [each.location for each in self.events if each.location], places)
        if any(late.start_s < early.end_s for early, late in pairwise(self.events)):
            raise UsageError("events must be in order of time, and must not overlap")

    @property
    def sample_count(self) -> int:
        return round(self.duration_s * self.sample_rate_hz)

    @property
    def initial_hz(self) -> float:
        return self.frequency_hz or self.nominal_hz

    @property
    def all_feeders(self) -> tuple[Feeder, ...]:
        return (*self.feeders, *(feeder for bus in self.buses for feeder in bus.feeders))

    @property
    def edges_s(self) -> tuple[float, ...]:
        """Every time at which the waveform jumps: the edges of stages, and steps."""
        steps = [each.start_s for each in self.changes if isinstance(each, Step)]
        return tuple(sorted({*steps, *(edge for event in self.events for edge in event.edges_s)}))

    @property
    def sampled_harmonics(self) -> tuple[Harmonic, ...]:
        """The harmonics below half the sample rate."""
        limit = self.sample_rate_hz / 2 / self.initial_hz
        return tuple(each for each in self.harmonics if each.order < limit)

    def load(self, feeder: Feeder) -> complex:
        """Return a feeder's load current as a phasor against the voltage."""
        bus = self._bus_of(feeder)
        return bus.load(feeder) if bus else feeder.load

    def fault_share(self, feeder: Feeder, event: Event) -> float:
        """Return how much of an event's fault current flows out through a feeder."""
        if bus := self._bus_of(feeder):
            return bus.fault_share(feeder, event.location)
        return float(event.location == feeder.name)

    def _bus_of(self, feeder: Feeder) -> Bus | None:
        return next((bus for bus in self.buses if feeder in bus.feeders), None)
