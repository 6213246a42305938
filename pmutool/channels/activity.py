"""What each channel carries: a waveform, a steady level, or nothing. Judged on short probes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmutool.arrays import Booleans, Complexes, Floats
from pmutool.channels.groups import Quantity
from pmutool.channels.probes import Probe, covering_probes, spread_probes, window_length
from pmutool.channels.stretches import Stretch, deskewed
from pmutool.dsp.resample import bridge_gaps
from pmutool.dsp.sinusoid import SineModel, Terms, even_model
from pmutool.record import BLOCK_VALUES, Record

FEWEST_SAMPLES_PER_CYCLE = 3.8
"""Relays' filtered reports have 4, of a frequency that may be 5 % low."""
FEWEST_CYCLES = 1.2
"""A record of about one cycle has no room for a frequency, or for a change."""

_HIGHEST_HARMONIC = 25  # The highest order that EN 50160 limits.
# The chance that a window of noise passes for a waveform. Filtered noise has fewer degrees of
# freedom than samples, so no more than this many are counted.
_FALSE_ALARM, _MOST_DEGREES_OF_FREEDOM = 1e-6, 44
# The fundamental's share of the power is 1 / (1 + THD²). These are THDs of 170, 50 and 33 %:
# a rectifier's current, the worst voltage, and a tone that counts even on a large DC offset.
_DISTORTED_SHARE, _VOLTAGE_SHARE, _PURE_SHARE = 0.25, 0.8, 0.9
# One square pulse in a window of two cycles, such as a sentinel's, has less than this share (in
# seeded trials, 0.4 was too low at 16 samples a cycle).
_PULSE_SHARE = 0.6
# The rest are engineering judgement. An unwired input picks up a few converter steps of hum.
_FEWEST_STEPS, _FEWEST_VOLTAGE_STEPS = 2, 20
BURST_OVER_NOISE = 20
# A sawtooth's second harmonic has a quarter of the fundamental's power.
_EVEN_SHARE = 0.1
# A wave repeats if its cycle difference has less than this share of its power.
_CHANGING_SHARE = 0.05
# A smaller fundamental than this share of the offset is ripple on a DC level.
_RIPPLE_SHARE = 0.1
# The size of filtered noise is Rayleigh-distributed, so among 8 windows it fades below this share
# of its highest. From one window to the next its frequency changes by tenths of a radian, where a
# grid's at 1 Hz/s changes by 0.01.
_FEWEST_NOISE_WINDOWS, _FADE_PU, _WANDER_RAD, _STEADY_PU = 8, 0.5, 0.1, 0.02


@dataclass(frozen=True)
class Activity:
    """Two-cycle fits, shape (channels, windows), in stored units. A window with a gap is NaN."""

    phasors: Complexes
    offset: Floats
    share: Floats
    """The fundamental's share of the power about the offset and its slope."""
    residual: Floats
    """The standard deviation of what is neither fundamental nor harmonic."""
    tonal: Booleans
    """The fundamental's share is more than noise gives by chance."""
    wavelike: Booleans
    """It is nearly a sine, or it is distorted but alternates, as no magnitude or spike does."""
    symmetric: Booleans
    """Its half-waves are alike, as a voltage's are. An angle's sawtooth has a second harmonic."""
    magnitude: Floats
    """The RMS of the fundamental, or 0 in a window with a gap."""

    @classmethod
    def joined(cls, parts: Sequence["Activity"]) -> "Activity":
        if len(parts) == 1:
            return parts[0]
        return cls(
            *(
                np.concatenate([getattr(part, f.name) for part in parts], axis=1)
                for f in fields(cls)
            )
        )

    @cached_property
    def level(self) -> list[float]:
        """The highest RMS of the fundamental, leaving out spikes."""
        is_wave = self.wavelike | (self.share > _PULSE_SHARE)
        level: list[float] = (self.magnitude * is_wave).max(axis=1, initial=0.0).tolist()
        return level

    @cached_property
    def noise(self) -> list[float]:
        """The median residual of the windows that have one, or 0."""
        counts = np.isfinite(self.residual).sum(axis=1).tolist()
        ordered = np.sort(self.residual)
        return [ordered.item(row, (n - 1) // 2) if n else 0.0 for row, n in enumerate(counts)]

    @cached_property
    def highest_dc(self) -> Floats:
        """The highest offset with no waveform on it, as of DC or a magnitude channel; else 0."""
        size = np.abs(self.offset)
        alone = size > 10 * np.maximum(self.magnitude, self.residual)
        highest: Floats = size.max(axis=1, where=alone, initial=0)
        return highest

    def is_filtered_noise(self, row: int) -> bool:
        """Tell whether a channel is narrow-band noise, which passes for a tone in any one window.

        Its size fades and its angle wanders all the time. No supply does both.
        """
        sizes = self.magnitude[row].tolist()
        half = len(sizes) // 2
        if len(sizes) < _FEWEST_NOISE_WINDOWS:
            return False
        if max(sizes[:3]) - min(sizes[:3]) <= _STEADY_PU * sizes[0]:
            return False
        # A fault begins, and a ring-down decays. Noise is the same all the time.
        early, late = sum(sizes[:half]) / half, sum(sizes[half:]) / (len(sizes) - half)
        if max(early, late) >= 2 * min(early, late) or min(sizes) >= _FADE_PU * max(sizes):
            return False
        turns = self.phasors[row, 1:] * self.phasors[row, :-1].conj()
        bends = np.abs(np.angle(turns[1:] * turns[:-1].conj()))
        strong = bends[self.magnitude[row, 1:-1] > _FADE_PU / 2 * max(sizes)]
        return bool(2 * np.count_nonzero(strong > _WANDER_RAD) > max(strong.size, half))

    def live(
        self,
        resolutions: Sequence[float],
        quantities: Sequence[Quantity | None],
        first_rms: Sequence[float],
    ) -> list[bool]:
        """Tell which channels carry a waveform in some window, or in a clean first cycle."""
        steps = [
            resolution * (_FEWEST_VOLTAGE_STEPS if quantity == "voltage" else _FEWEST_STEPS)
            for resolution, quantity in zip(resolutions, quantities, strict=True)
        ]
        ripple = _RIPPLE_SHARE * np.abs(self.offset)
        floors = map(max, steps, np.fmin.reduce(ripple, axis=1, initial=np.inf).tolist())
        live = [rms > floor for rms, floor in zip(first_rms, floors, strict=True)]
        if all(live):
            return live
        waves = self.wavelike & (self.magnitude > np.maximum(np.array(steps)[:, None], ripple))
        bursts = self.magnitude > BURST_OVER_NOISE * np.array(self.noise)[:, None]
        kinds = np.array([self.tonal | bursts, self.share > _VOLTAGE_SHARE, self.symmetric, waves])
        windows = waves.shape[1]
        for row, counts in enumerate((kinds & waves).sum(axis=2).T.tolist()):
            clear, sines, symmetric, every = counts
            if quantities[row] == "voltage":
                # A voltage is nearly a sine at some time. A converter's PWM is not, but is steady.
                # A two-level pole voltage has the share m² / 2, so it counts from m = 0.71.
                fits = symmetric > 0.8 * windows
            else:
                # An unknown quantity may be any of these, or a fault current, but no sawtooth.
                fits = quantities[row] is not None or every - symmetric <= 0.8 * windows
            live[row] |= (clear > 0 or every > max(4, 0.6 * windows)) and (sines > 0 or fits)
        return live


def _model(length: int, samples_per_cycle: float) -> SineModel:
    """Return a sloping offset, the fundamental, and as much drift and harmonics as fit."""
    # A quarter of the degrees of freedom is left to measure the noise.
    spare_pairs = max(3 * length // 4 - 4, 0) // 2
    drift = min(spare_pairs, 2)
    highest = min(_HIGHEST_HARMONIC, int(samples_per_cycle / 2 - 0.5), 1 + spare_pairs - drift)
    return even_model(length, samples_per_cycle, Terms(2, highest, drift))


def _cut(parts: Sequence[Floats], length: int) -> tuple[Floats, Floats]:
    """Return the windows, shape (channels, windows, samples), and the energy of each."""
    samples = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
    windows = samples.reshape(len(samples), -1, length)
    return windows, np.vecdot(windows, windows)


def _alternate(windows: Floats, magnitudes: Floats, varying: Floats, cycle: int) -> Booleans:
    """Tell which windows swing to both sides of zero, or repeat in each cycle."""
    alternate: Booleans = np.minimum(windows.max(axis=1), -windows.min(axis=1)) > magnitudes / 2
    if windows.shape[1] > 1.5 * cycle:
        # Inrush and half-wave loads stay on one side of zero, but they repeat in each cycle.
        change = windows[:, cycle:] - windows[:, :-cycle]
        alternate |= np.vecdot(change, change) < _CHANGING_SHARE * varying
    return alternate


def _fit(
    record: Record, probes: Sequence[Probe], channels: Sequence[int], frequency_hz: float
) -> Activity:
    """Fit the windows of some probes of one stretch, all at once."""
    stretch = probes[0][0]
    length, cycle = window_length(stretch, frequency_hz), stretch.rate_hz / frequency_hz
    model = _model(length, cycle)
    parts = [stretch.read(record, channels, *probe[1:], deskew=False)[0] for probe in probes]
    windows, power = _cut(parts, length)
    if math.isnan(power.sum()):  # A few missing samples must not hide a waveform.
        windows, power = _cut([bridge_gaps(part, length // 10) for part in parts], length)
    weights = windows @ model.basis
    # These are the energies of the offset, its slope, the fundamental and the second harmonic.
    terms = np.square(weights[..., :6].transpose(2, 0, 1), order="C")
    varying, fundamental = power - terms[0] - terms[1], terms[2] + terms[3]
    second = terms[4] + terms[5] if model.terms.highest_harmonic > 1 else 0.0
    share = fundamental / np.maximum(varying, 1e-12 * power + 1e-300)
    degrees_of_freedom = min(length - 4, _MOST_DEGREES_OF_FREEDOM)
    left_over = np.maximum(power - np.vecdot(weights, weights), 0.0) / (length - weights.shape[2])
    phasors = model.solve(weights[..., :4])[1][..., 0]
    magnitude, wavelike = np.fmax(np.abs(phasors), 0.0), share > _PURE_SHARE
    if (doubtful := ((share > _DISTORTED_SHARE) & ~wavelike).nonzero())[0].size:
        wavelike[doubtful] = _alternate(
            windows[doubtful], magnitude[doubtful], varying[doubtful], round(cycle)
        )
    return Activity(
        phasors=deskewed(phasors, record, channels, frequency_hz),
        offset=weights[..., 0] * model.basis.item(0),
        share=share,
        residual=np.sqrt(left_over),
        tonal=share > 1 - max(_FALSE_ALARM ** (2 / degrees_of_freedom), 0.01),
        wavelike=wavelike,
        symmetric=second <= _EVEN_SHARE * fundamental,
        magnitude=magnitude,
    )


def fit_probes(
    record: Record, probes: Sequence[Probe], channels: Sequence[int], frequency_hz: float
) -> Activity:
    """Fit the channels in every window of the probes, of which there may be none."""
    if not probes:
        empty: NDArray[Any] = np.empty((len(channels), 0), dtype=np.bool_)
        return Activity(*[empty] * len(fields(Activity)))
    by_stretch = groupby(probes, key=lambda probe: probe[0])
    fits = [_fit(record, list(own), channels, frequency_hz) for _, own in by_stretch]
    return Activity.joined(fits)


def search_probes(
    record: Record, stretches: Sequence[Stretch], channels: Sequence[int], frequency_hz: float
) -> list[Probe]:
    """Read the whole record, and return a probe on each channel's strongest waveform."""
    best: dict[int, tuple[float, Probe]] = {}
    for stretch in stretches:
        length = window_length(stretch, frequency_hz)
        windows = max(BLOCK_VALUES // (len(record.channels) * length), 1)
        for probe in covering_probes(stretch, frequency_hz, windows):
            fit = _fit(record, [probe], channels, frequency_hz)
            strength = np.where(fit.share > _DISTORTED_SHARE, fit.magnitude, 0.0)
            for row, window in enumerate(strength.argmax(axis=1)):
                if strength[row, window] > best.get(row, (0.0,))[0]:
                    start = probe[1] + int(window) * length
                    best[row] = strength[row, window], (stretch, start, start + length)
    return list(dict.fromkeys(probe for _, probe in best.values()))


def usable_stretches(
    record: Record, stretches: list[Stretch], channels: list[int], nominal_hz: float
) -> list[Stretch]:
    """Return the stretches that are fast and long enough, and hold no envelopes."""
    usable = [
        stretch
        for stretch in stretches
        if channels and stretch.count >= max(FEWEST_CYCLES * stretch.rate_hz / nominal_hz, 8)
        if stretch.rate_hz / nominal_hz >= FEWEST_SAMPLES_PER_CYCLE
    ]
    fastest_hz = max((stretch.rate_hz for stretch in usable), default=0.0)
    if all(stretch.rate_hz > fastest_hz / 1.5 for stretch in usable):
        return usable

    def fit(stretch: Stretch) -> Activity:
        return fit_probes(record, spread_probes([stretch], nominal_hz)[0], channels, nominal_hz)

    fast = fit(max(usable, key=lambda stretch: stretch.rate_hz))
    waveforms = fast.tonal.any(axis=1)

    def holds_envelopes(slow: Activity) -> bool:
        raised = slow.highest_dc > 0.1 * np.array(fast.level)
        return bool((raised & waveforms).any() and not slow.tonal[waveforms].any())

    return [s for s in usable if s.rate_hz > fastest_hz / 1.5 or not holds_envelopes(fit(s))]
