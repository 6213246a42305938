"""The nominal frequency: the option's, else the header's where the waveform agrees."""

import math
from collections.abc import Sequence

import numpy as np

STANDARD_HZ = (50.0, 60.0, 16.7, 25.0, 400.0)

# Class M of the synchrophasor standard reaches 10 % from nominal.
_AGREEMENT = 0.11
_STRONG_HARMONICS = (3, 5, 7)
_HARMONIC_TOLERANCE = 0.03


def agreeing(tones_hz: Sequence[float], nominal_hz: float) -> list[float]:
    """Return the tones that a grid of this nominal frequency could have."""
    return [hz for hz in tones_hz if abs(hz / nominal_hz - 1) <= _AGREEMENT]


def _is_harmonic(tone_hz: float, nominal_hz: float) -> bool:
    """Tell whether a tone is such as a neutral or a distorted current may carry."""
    order = round(tone_hz / nominal_hz)
    near = abs(tone_hz / nominal_hz - order) < _HARMONIC_TOLERANCE * order
    return near and order in _STRONG_HARMONICS


def _nearest_standard_hz(frequency_hz: float) -> float | None:
    nearest = min(STANDARD_HZ, key=lambda standard: abs(frequency_hz - standard))
    return nearest if abs(frequency_hz / nearest - 1) <= _AGREEMENT else None


def choose_nominal_hz(
    given_hz: float | None, header_hz: float | None, tones_hz: Sequence[float]
) -> tuple[float, list[str]]:
    """Return the nominal frequency, or NaN if nothing tells it, and notes on the choice."""
    if given_hz is not None:
        if tones_hz and not agreeing(tones_hz, given_hz):
            seen = f"{np.median(tones_hz):.1f} Hz"
            return given_hz, [f"The waveform is at {seen}, far from the {given_hz:g} Hz given."]
        return given_hz, []
    if header_hz:
        stated_hz = _nearest_standard_hz(header_hz) or header_hz
        if agreeing(tones_hz, stated_hz) or all(_is_harmonic(hz, stated_hz) for hz in tones_hz):
            note = f"The header's {header_hz:g} Hz is taken as {stated_hz:g} Hz."
            return stated_hz, [note] if stated_hz != header_hz else []
    if not tones_hz:
        return math.nan, []
    # The lowest tone that fits a grid: a stronger one above it is a harmonic.
    standards = [hz for hz in map(_nearest_standard_hz, sorted(tones_hz)) if hz]
    usual = [hz for hz in standards if hz in STANDARD_HZ[:2]] or standards
    nominal_hz = max(usual, key=usual.count) if usual else float(round(np.median(tones_hz)))
    said = f"The header says {header_hz:g} Hz" if header_hz else "No nominal frequency is given"
    doubt = "" if usual else " That is not a grid frequency: check the sample rate."
    return nominal_hz, [f"{said}; {nominal_hz:g} Hz is taken from the waveform.{doubt}"]
