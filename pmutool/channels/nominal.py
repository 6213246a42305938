"""The nominal frequency: the option's, else the header's where the waveform agrees."""

import math

import numpy as np

from pmutool.arrays import Floats

STANDARD_HZ = (50.0, 60.0, 16.7, 25.0, 400.0)

# Class M of the synchrophasor standard reaches 10 % from nominal.
_AGREEMENT = 0.11
_STRONG_HARMONICS = (3, 5, 7)
_HARMONIC_TOLERANCE = 0.03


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
    doubt = "" if usual else " That is not a grid frequency: check the sample rate."
    return nominal_hz, [f"{said}; {nominal_hz:g} Hz is taken from the waveform.{doubt}"]
