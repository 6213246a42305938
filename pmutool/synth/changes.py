"""Changes of frequency, magnitude and angle that apply to the whole network."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pmutool.arguments import checked
from pmutool.arrays import Floats
from pmutool.options import require_positive


class Deviation(NamedTuple):
    """The deviation from the steady waveform that a change causes."""

    gain: Floats | float = 1.0
    angle_rad: Floats | float = 0.0
    frequency_hz: Floats | float = 0.0
    rocof_hz_per_s: Floats | float = 0.0


@checked
@dataclass(frozen=True)
class Ramp:
    """The frequency changes at a constant rate, then holds its final value.

    Parameters
    ----------
    rocof_hz_per_s
        The rate of change. [Hz/s]
    start_s
        When it begins. [s]
    duration_s
        With None, the ramp never ends. [s]

    Examples
    --------
    >>> truth_at(Scenario(changes=(Ramp(-1.0, start_s=0.25),)), [0.75]).frequency_hz
    array([49.5])
    """

    rocof_hz_per_s: float
    start_s: float = 0.0
    duration_s: float | None = None

    def __post_init__(self) -> None:
        require_positive("a ramp's duration", self.duration_s)

    def at(self, time_s: Floats) -> Deviation:
        since_s = time_s - self.start_s
        ramped_s = np.clip(since_s, 0.0, self.duration_s)
        frequency_hz = self.rocof_hz_per_s * ramped_s
        return Deviation(
            angle_rad=math.tau * frequency_hz * (since_s - ramped_s / 2),
            frequency_hz=frequency_hz,
            rocof_hz_per_s=self.rocof_hz_per_s * (since_s == ramped_s),
        )


@checked
@dataclass(frozen=True)
class FrequencyDip:
    """A loss of generation: the frequency falls by depth·x·e^(1 − x), x = time / `nadir_s`.

    Parameters
    ----------
    depth_hz
        How far the frequency falls. [Hz]
    start_s
        When it begins to fall. [s]
    nadir_s
        From the start to the lowest frequency. [s]

    Examples
    --------
    >>> truth_at(Scenario(changes=(FrequencyDip(0.4),)), [2.0]).frequency_hz
    array([49.6])
    """

    depth_hz: float
    start_s: float = 0.0
    nadir_s: float = 2.0

    def __post_init__(self) -> None:
        require_positive("the time to the nadir", self.nadir_s)

    def at(self, time_s: Floats) -> Deviation:
        x = np.maximum(time_s - self.start_s, 0.0) / self.nadir_s
        decay = np.exp(1 - x)
        return Deviation(
            angle_rad=-math.tau * self.depth_hz * self.nadir_s * (math.e - (1 + x) * decay),
            frequency_hz=-self.depth_hz * x * decay,
            rocof_hz_per_s=-self.depth_hz / self.nadir_s * (1 - x) * decay * (x > 0),
        )


@checked
@dataclass(frozen=True)
class Modulation:
    """The magnitude is 1 + `magnitude_pu`·cos ωt, and the angle gains `angle_rad`·cos(ωt − π).

    Flicker is a small `magnitude_pu` near 9 Hz. A slow modulation of the angle is a frequency
    that drifts by ± `angle_rad`·`frequency_hz`.

    Parameters
    ----------
    frequency_hz
        Of the modulation: ω / 2π. [Hz]
    magnitude_pu
        The depth of the magnitude's modulation. [pu]
    angle_rad
        The depth of the angle's modulation. [rad]
    delay_s
        The time at which t is 0. [s]

    Examples
    --------
    >>> flicker = Scenario(changes=(Modulation(8.8, magnitude_pu=0.01),))
    """

    frequency_hz: float
    magnitude_pu: float = 0.0
    angle_rad: float = 0.0
    delay_s: float = 0.0

    def __post_init__(self) -> None:
        require_positive("the modulation frequency", self.frequency_hz)

    def at(self, time_s: Floats) -> Deviation:
        phase_rad = math.tau * self.frequency_hz * (time_s - self.delay_s)
        cosine = np.cos(phase_rad)
        return Deviation(
            gain=1 + self.magnitude_pu * cosine,
            angle_rad=-self.angle_rad * cosine,
            frequency_hz=self.angle_rad * self.frequency_hz * np.sin(phase_rad),
            rocof_hz_per_s=math.tau * self.angle_rad * self.frequency_hz**2 * cosine,
        )


@checked
@dataclass(frozen=True)
class Step:
    """From `start_s` on, the magnitude, angle and frequency are greater by these amounts.

    Parameters
    ----------
    start_s
        The time of the step. [s]
    magnitude_pu
        The step of the magnitude. [pu]
    angle_deg
        The step of the angle. [degrees]
    frequency_hz
        The step of the frequency. [Hz]

    Examples
    --------
    >>> truth_at(Scenario(changes=(Step(0.5, frequency_hz=1),)), [0.4, 0.6]).frequency_hz
    array([50., 51.])
    """

    start_s: float
    magnitude_pu: float = 0.0
    angle_deg: float = 0.0
    frequency_hz: float = 0.0

    def at(self, time_s: Floats) -> Deviation:
        since_s = time_s - self.start_s
        after = (since_s >= 0).astype(np.float64)
        angle_rad = math.radians(self.angle_deg) + math.tau * self.frequency_hz * since_s
        return Deviation(
            gain=1 + self.magnitude_pu * after,
            angle_rad=angle_rad * after,
            frequency_hz=self.frequency_hz * after,
        )


Change = Ramp | FrequencyDip | Modulation | Step
