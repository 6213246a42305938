"""Changes of frequency, magnitude and angle that apply to the whole network."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pmutool.arrays import Floats
from pmutool.options import require_positive


class Deviation(NamedTuple):
    """The deviation from the steady waveform that a change causes."""

    gain: Floats | float = 1.0
    angle_rad: Floats | float = 0.0
    frequency_hz: Floats | float = 0.0
    rocof_hz_per_s: Floats | float = 0.0


@dataclass(frozen=True)
class Ramp:
    """The frequency changes at a constant rate, then holds its final value."""

    rocof_hz_per_s: float
    start_s: float = 0.0
    duration_s: float | None = None
    """With None, the ramp never ends."""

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


@dataclass(frozen=True)
class FrequencyDip:
    """A loss of generation: the frequency falls by depth·x·e^(1 − x), x = time / `nadir_s`."""

    depth_hz: float
    start_s: float = 0.0
    nadir_s: float = 2.0
    """From the start to the lowest frequency."""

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


@dataclass(frozen=True)
class Modulation:
    """The magnitude is 1 + `magnitude_pu`·cos ωt, and the angle gains `angle_rad`·cos(ωt − π).

    Flicker is a small `magnitude_pu` near 9 Hz. A slow modulation of the angle is a frequency
    that drifts by ± `angle_rad`·`frequency_hz`.
    """

    frequency_hz: float
    magnitude_pu: float = 0.0
    angle_rad: float = 0.0
    delay_s: float = 0.0
    """The time at which t is 0."""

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


@dataclass(frozen=True)
class Step:
    """From `start_s` on, the magnitude, angle and frequency are greater by these amounts."""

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
