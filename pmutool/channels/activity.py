"""What each channel carries: a waveform, a steady level, or nothing. Judged on short probes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmutool.arrays import Booleans, Complexes, Floats
from pmutool.channels.stretches import Stretch, skew_turns
from pmutool.dsp.resample import bridge_gaps
from pmutool.dsp.sinusoid import SineModel, Terms, even_model
from pmutool.record import BLOCK_VALUES, Record

FEWEST_SAMPLES_PER_CYCLE = 3.8
"""Relays' filtered reports have 4, of a frequency that may be 5 % low."""
FEWEST_CYCLES = 1.2
"""A record of about one cycle has no room for a frequency, or for a change."""

# A window has two cycles, or four if it needs them for enough samples to tell a tone from noise.
_WINDOW_CYCLES, _FEWEST_WINDOW_SAMPLES = 2, 12
# A long record is surveyed in 8 probes of 8 windows, which bounds the cost of `info`.
_PROBES, _PROBE_WINDOWS = 8, 8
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

Probe = tuple[Stretch, int, int]
"""A stretch, and the start and stop of some whole windows in it."""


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
    alternating: Booleans
    """The samples swing to both sides of zero, or repeat each cycle. A magnitude does neither."""
    symmetric: Booleans
    """Its half-waves are alike, as a voltage's are. An angle's sawtooth has a second harmonic."""

    @cached_property
    def magnitude(self) -> Floats:
        return np.fmax(np.abs(self.phasors), 0)

    @cached_property
    def level(self) -> Floats:
        """The highest RMS of the fundamental, leaving out spikes."""
        is_wave = self.share > np.where(self.alternating, _DISTORTED_SHARE, _PULSE_SHARE)
        level: Floats = self.magnitude.max(axis=1, where=is_wave, initial=0)
        return level

    @cached_property
    def noise(self) -> Floats:
        """The median residual of the windows that have one, or 0."""
        middle = np.maximum(np.isfinite(self.residual).sum(axis=1, keepdims=True) - 1, 0) // 2
        order = np.arange(self.residual.shape[1])
        noise: Floats = np.nansum(np.sort(self.residual), 1, where=middle == order)
        return noise

    @cached_property
    def highest_dc(self) -> Floats:
        """The highest offset with no waveform on it, as of DC or a magnitude channel; else 0."""
        size = np.abs(self.offset)
        alone = size > 10 * np.maximum(self.magnitude, self.residual)
        highest: Floats = size.max(axis=1, where=alone, initial=0)
        return highest

    def is_filtered_noise(self) -> Booleans:
        """Tell which channels are narrow-band noise, which passes for a tone in any one window.

        Its size fades and its angle wanders all the time. No supply does both.
        """
        sizes, noise = self.magnitude, np.zeros(len(self.phasors), dtype=np.bool_)
        if (half := sizes.shape[1] // 2) < _FEWEST_NOISE_WINDOWS / 2:
            return noise
        unsteady = np.ptp(sizes[:, :3], axis=1) > _STEADY_PU * sizes[:, 0]
        if not unsteady.any():
            return noise
        early, late = sizes[:, :half].mean(axis=1), sizes[:, half:].mean(axis=1)
        # A fault begins, and a ring-down decays. Noise is the same all the time.
        stationary = np.maximum(early, late) < 2 * np.minimum(early, late)
        fades = sizes.min(axis=1) < _FADE_PU * sizes.max(axis=1)
        if (rows := np.flatnonzero(stationary & unsteady & fades)).size:
            turns = self.phasors[rows, 1:] * self.phasors[rows, :-1].conj()
            bends = np.abs(np.angle(turns[:, 1:] * turns[:, :-1].conj()))
            strong = sizes[rows, 1:-1] > _FADE_PU / 2 * sizes[rows].max(axis=1, keepdims=True)
            wanders = (strong & (bends > _WANDER_RAD)).sum(axis=1)
            noise[rows] = 2 * wanders > np.maximum(strong.sum(axis=1), half)
        return noise

    def live(
        self, resolutions: Floats, quantities: NDArray[np.str_], first_rms: Floats
    ) -> Booleans:
        """Tell which channels carry a waveform in some window, or in a clean first cycle."""
        is_voltage = quantities == "voltage"
        steps = np.where(is_voltage, _FEWEST_VOLTAGE_STEPS, _FEWEST_STEPS) * resolutions
        offset = np.fmin.reduce(np.abs(self.offset), axis=1, initial=np.inf)
        clean_start: Booleans = first_rms > np.maximum(steps, _RIPPLE_SHARE * offset)
        if clean_start.all():
            return clean_start
        strong = self.magnitude > np.maximum(steps[:, None], _RIPPLE_SHARE * np.abs(self.offset))
        credible = strong & (self.alternating | (self.share > _PURE_SHARE))
        distorted = credible & (self.share > _DISTORTED_SHARE)
        burst = distorted & (self.magnitude > BURST_OVER_NOISE * self.noise[:, None])
        windows = self.share.shape[1]
        steadily = distorted.sum(axis=1) > max(4, 0.6 * windows)
        live = ((credible & self.tonal) | burst).any(axis=1) | steadily
        # A voltage is nearly a sine at some time. A converter's PWM is not, but it is steady.
        # A two-level pole voltage has the share m² / 2, so it counts from a modulation of 0.71.
        sine = (credible & (self.share > _VOLTAGE_SHARE)).any(axis=1)
        pwm = (distorted & self.symmetric).sum(axis=1)
        # A channel of unknown quantity may be any of these, or a fault current, but no sawtooth.
        sawtooth = (distorted & ~self.symmetric).sum(axis=1) > 0.8 * windows
        live &= sine | np.where(is_voltage, pwm > 0.8 * windows, (quantities != "") | ~sawtooth)
        alive: Booleans = live | clean_start
        return alive


def _model(length: int, samples_per_cycle: float) -> SineModel:
    """Return a sloping offset, the fundamental, and as much drift and harmonics as fit."""
    # A quarter of the degrees of freedom is left to measure the noise.
    spare_pairs = max(3 * length // 4 - 4, 0) // 2
    drift = min(spare_pairs, 2)
    highest = min(_HIGHEST_HARMONIC, int(samples_per_cycle / 2 - 0.5), 1 + spare_pairs - drift)
    return even_model(length, samples_per_cycle, Terms(2, highest, drift))


def _window_length(stretch: Stretch, frequency_hz: float) -> int:
    cycle = stretch.rate_hz / frequency_hz
    cycles = _WINDOW_CYCLES if _WINDOW_CYCLES * cycle >= _FEWEST_WINDOW_SAMPLES else 4
    return min(round(cycles * cycle), stretch.count)


def _windows(record: Record, probe: Probe, channels: Sequence[int], length: int) -> Floats:
    stretch, start, stop = probe
    samples, _ = stretch.read(record, channels, start, stop, deskew=False)
    if np.isnan(samples).any():  # A few missing samples must not hide a waveform.
        samples = bridge_gaps(samples, longest=length // 10)
    return samples.reshape(len(channels), -1, length)


def _fit(
    record: Record, probes: Sequence[Probe], channels: Sequence[int], frequency_hz: float
) -> Activity:
    """Fit the windows of some probes of one stretch, all at once."""
    stretch = probes[0][0]
    length = _window_length(stretch, frequency_hz)
    model = _model(length, stretch.rate_hz / frequency_hz)
    basis = model.basis
    windows = np.hstack([_windows(record, probe, channels, length) for probe in probes])
    power = np.einsum("cwn,cwn->cw", windows, windows)
    weights = windows @ basis
    explained = weights**2
    varying = power - explained[..., 0] - explained[..., 1]
    share = (explained[..., 2] + explained[..., 3]) / np.maximum(varying, 1e-12 * power + 1e-300)
    degrees_of_freedom = min(length - 4, _MOST_DEGREES_OF_FREEDOM)
    left_over = np.maximum(power - explained.sum(axis=2), 0) / (length - basis.shape[1])
    phasors = model.solve(weights[..., :4])[1][..., 0]
    swing = np.minimum(windows.max(axis=2), -windows.min(axis=2))
    # Inrush and half-wave loads stay on one side of zero, but they repeat in each cycle.
    cycle = round(stretch.rate_hz / frequency_hz)
    change = windows[..., cycle:] - windows[..., : max(length - cycle, 0)]
    repeats = np.einsum("cwn,cwn->cw", change, change) < _CHANGING_SHARE * varying
    second = explained[..., 4 : min(6, model.periodic_terms)].sum(axis=2)
    return Activity(
        phasors=phasors * skew_turns(record, channels, frequency_hz),
        alternating=(swing > np.abs(phasors) / 2) | (repeats & (length > 1.5 * cycle)),
        symmetric=second <= _EVEN_SHARE * (explained[..., 2] + explained[..., 3]),
        offset=weights[..., 0] * basis[0, 0],
        share=share,
        residual=np.sqrt(left_over),
        tonal=share > 1 - max(_FALSE_ALARM ** (2 / degrees_of_freedom), 0.01),
    )


def fit_probes(
    record: Record, probes: Sequence[Probe], channels: Sequence[int], frequency_hz: float
) -> Activity:
    """Fit the channels in every window of the probes, of which there may be none."""
    by_stretch = groupby(probes, key=lambda probe: probe[0])
    fits = [_fit(record, list(own), channels, frequency_hz) for _, own in by_stretch]
    if len(fits) == 1:
        return fits[0]
    empty: NDArray[Any] = np.empty((len(channels), 0), dtype=np.bool_)
    parts = ([empty, *(getattr(fit, each.name) for fit in fits)] for each in fields(Activity))
    return Activity(*map(np.hstack, parts))


def window_starts(probes: Sequence[Probe], frequency_hz: float) -> list[tuple[Stretch, int]]:
    return [
        (stretch, first)
        for stretch, start, stop in probes
        for first in range(start, stop, _window_length(stretch, frequency_hz))
    ]


def _tile(stretch: Stretch, frequency_hz: float, windows: int) -> Iterator[Probe]:
    """Cover a stretch with probes of at most so many windows."""
    length = _window_length(stretch, frequency_hz)
    whole = stretch.count - stretch.count % length
    for start in range(0, whole, windows * length):
        yield stretch, start, min(start + windows * length, whole)


def spread_probes(stretches: Sequence[Stretch], frequency_hz: float) -> tuple[list[Probe], bool]:
    """Return probes spread evenly over the record, and whether they cover all of it."""
    cycles = sum(stretch.count / stretch.rate_hz for stretch in stretches) * frequency_hz
    most_windows = _PROBES * _PROBE_WINDOWS
    if cycles <= most_windows * _WINDOW_CYCLES:
        return [p for each in stretches for p in _tile(each, frequency_hz, most_windows)], True
    tiles = [p for each in stretches for p in _tile(each, frequency_hz, _PROBE_WINDOWS)]
    return [tiles[round(k * (len(tiles) - 1) / (_PROBES - 1))] for k in range(_PROBES)], False


def search_probes(
    record: Record, stretches: Sequence[Stretch], channels: Sequence[int], frequency_hz: float
) -> list[Probe]:
    """Read the whole record, and return a probe on each channel's strongest waveform."""
    best: dict[int, tuple[float, Probe]] = {}
    for stretch in stretches:
        length = _window_length(stretch, frequency_hz)
        windows = max(BLOCK_VALUES // (len(record.channels) * length), 1)
        for probe in _tile(stretch, frequency_hz, windows):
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
        raised = slow.highest_dc > 0.1 * fast.level
        return bool((raised & waveforms).any() and not slow.tonal[waveforms].any())

    return [s for s in usable if s.rate_hz > fastest_hz / 1.5 or not holds_envelopes(fit(s))]
