"""The nominal frequency: the option's, else the header's where the waveform agrees."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from pmutool.arrays import Floats
from pmutool.channels.stretches import Stretch
from pmutool.dsp.decimation import decimate
from pmutool.dsp.frequency import dominant_tones
from pmutool.record import Record

STANDARD_HZ = (50.0, 60.0, 16.7, 25.0, 400.0)

# Class M of the synchrophasor standard reaches 10 % from nominal.
_AGREEMENT = 0.11
_STRONG_HARMONICS = (3, 5, 7)
_HARMONIC_TOLERANCE = 0.03
_SEARCH_BAND_HZ = (10.0, 450.0)
_PREFAULT_S = 0.1
_PREFAULT_CYCLES = 3
_GROWTH_RATIO = 1.5
_FEWEST_SAMPLES = 8
_PROBE_S = 0.4
_PROBES = 8
_PROBE_RATE_HZ = 2400.0
# A tone has at least this share of its channel's power, and this many steps of the converter.
_TONE_SHARE = 0.7
_TONE_STEPS = 8
# At 50 or 60 Hz less will do: a rectifier's current has most of its power in harmonics.
_GRID_TONE_SHARE = 0.35


def _tones_hz(samples: Floats, rate_hz: float, resolutions: Floats) -> Floats:
    """Return the frequency of each row's dominant tone, or NaN where it has none."""
    stride = max(int(rate_hz // _PROBE_RATE_HZ), 1)
    samples, rate_hz = decimate(np.nan_to_num(samples), stride), rate_hz / stride
    count, offset = samples.shape[1], samples.mean(axis=1)
    tones_hz, shares = dominant_tones(samples, rate_hz)
    on_grid = (np.abs(tones_hz[:, None] / STANDARD_HZ[:2] - 1) < _HARMONIC_TOLERANCE).any(axis=1)
    is_tone = (
        (shares > np.where(on_grid, _GRID_TONE_SHARE, _TONE_SHARE))
        & (samples.std(axis=1) > np.maximum(_TONE_STEPS * resolutions, 0.1 * np.abs(offset)))
        & (tones_hz > max(_SEARCH_BAND_HZ[0], 1.5 * rate_hz / count))
        & (tones_hz < _SEARCH_BAND_HZ[1])
    )
    return np.where(is_tone, tones_hz, np.nan)


def _probes(stretch: Stretch) -> Iterator[tuple[int, int, float]]:
    """Yield (start, stop) and the lowest tone that counts there.

    The first probe is short: the prefault span has the grid's frequency, and a ring-down has not.
    """
    prefault = round(_PREFAULT_S * stretch.rate_hz)
    if _FEWEST_SAMPLES <= prefault < stretch.count:
        yield 0, prefault, _PREFAULT_CYCLES / _PREFAULT_S
    length = min(round(_PROBE_S * stretch.rate_hz), stretch.count)
    if length >= _FEWEST_SAMPLES * max(1, stretch.rate_hz / _PROBE_RATE_HZ):
        count = min(-(-stretch.count // length), _PROBES)
        for start in np.linspace(0, stretch.count - length, count).astype(int).tolist():
            yield start, start + length, 0.0


def find_tones_hz(record: Record, stretches: Sequence[Stretch], channels: Sequence[int]) -> Floats:
    """Return the tones of the channels in the first part of the record where any has one."""
    resolutions = np.array([record.channels[channel].resolution for channel in channels])
    fastest_first = sorted(stretches, key=lambda stretch: -round(math.log2(stretch.rate_hz)))
    for stretch in fastest_first[:_PROBES] if channels else ():
        for start, stop, lowest_hz in _probes(stretch):
            _, stored = stretch.read(record, channels, start, stop)
            tones_hz = _tones_hz(stored, stretch.rate_hz, resolutions)
            if lowest_hz:
                # A growing current is a fault's, whose DC offset misleads so short a probe.
                early, _, late = (np.ptp(part, axis=1) for part in np.array_split(stored, 3, 1))
                tones_hz[late > _GROWTH_RATIO * early] = np.nan
            if (found := tones_hz > lowest_hz).any():
                return tones_hz[found]
    return np.empty(0)


def agreeing(tones_hz: Floats, nominal_hz: float) -> Floats:
    """Return the tones that a grid of this nominal frequency could have."""
    return tones_hz[np.abs(tones_hz / nominal_hz - 1) <= _AGREEMENT]


def _are_harmonics(tones_hz: Floats, nominal_hz: float) -> bool:
    """Tell whether there are no tones but such as a neutral or a distorted current may carry."""
    orders = np.rint(tones_hz / nominal_hz)
    near = np.abs(tones_hz / nominal_hz - orders) < _HARMONIC_TOLERANCE * orders
    return bool((near & np.isin(orders, _STRONG_HARMONICS)).all())


def _nearest_standard_hz(frequency_hz: float) -> float | None:
    nearest = min(STANDARD_HZ, key=lambda standard: abs(frequency_hz - standard))
    return nearest if abs(frequency_hz / nearest - 1) <= _AGREEMENT else None


def choose_nominal_hz(
    given_hz: float | None, header_hz: float | None, tones_hz: Floats
) -> tuple[float, list[str]]:
    """Return the nominal frequency, or NaN if nothing tells it, and notes on the choice."""
    if given_hz is not None:
        if tones_hz.size and not agreeing(tones_hz, given_hz).size:
            seen = f"{np.median(tones_hz):.1f} Hz"
            return given_hz, [f"The waveform is at {seen}, far from the {given_hz:g} Hz given."]
        return given_hz, []
    if header_hz:
        stated_hz = _nearest_standard_hz(header_hz) or header_hz
        if agreeing(tones_hz, stated_hz).size or _are_harmonics(tones_hz, stated_hz):
            note = f"The header's {header_hz:g} Hz is taken as {stated_hz:g} Hz."
            return stated_hz, [note] if stated_hz != header_hz else []
    if not tones_hz.size:
        return math.nan, []
    # The lowest tone that fits a grid: a stronger one above it is a harmonic.
    standards = [hz for hz in map(_nearest_standard_hz, np.sort(tones_hz)) if hz]
    usual = [hz for hz in standards if hz in STANDARD_HZ[:2]] or standards
    nominal_hz = max(usual, key=usual.count) if usual else float(round(np.median(tones_hz)))
    said = f"The header says {header_hz:g} Hz" if header_hz else "No nominal frequency is given"
    doubt = "" if usual else " That is no grid's frequency: check the sample rate."
    return nominal_hz, [f"{said}; {nominal_hz:g} Hz is taken from the waveform.{doubt}"]
