"""Compare the time stamps of a DAT with the rates of its CFG."""

from collections.abc import Sequence

import numpy as np

from pmutool.arrays import Floats
from pmutool.formats.comtrade.samples import STAMP_WRAP
from pmutool.record import Segment

COMPARED_STAMPS = 4096
"""Drift adds up, so this many stamps show it wherever it arises, and memory stays flat."""
_RATE_TOLERANCE = 1e-4
"""A rate that is written with five digits may be off by this share."""


def drift_notes(kept: list[Floats], segments: Sequence[Segment], tick_s: float) -> list[str]:
    """Note where the stamps drift from the CFG's rates, since either may be the wrong one.

    Each block in `kept` has row numbers in its first row, and their stamps in its second.
    """
    rows, stamps = np.concatenate([np.empty((2, 0)), *kept], axis=1)
    starts_s, largest = [], 0.0
    for segment in segments:
        own = slice(*np.searchsorted(rows, [segment.first, segment.stop]))
        period = 1 / segment.rate_hz / tick_s
        if found := _disagreement(rows[own] - segment.first, stamps[own], period):
            starts_s.append(segment.start_s + found[0] / segment.rate_hz)
            largest = max(largest, found[1])
    if not starts_s:
        return []
    extent = f"from {starts_s[0]:.3g} s on, by up to {tick_s * largest:.3g} s"
    note = f"The time stamps disagree with the CFG's rate, which was used: {extent}."
    if len(segments) == 1 and (ticks := _even_period(rows, stamps)):
        note += f" They give {1 / (ticks * tick_s):.6g} Hz; if that is right, give --sample-rate."
    return [note]


def _even_period(rows: Floats, stamps: Floats) -> float | None:
    """Return the ticks between samples, if all stamps lie within a sample of one rising line."""
    period = float((stamps[-1] - stamps[0]) / (rows[-1] - rows[0]))
    return period if np.ptp(stamps - period * rows) < period else None


def _disagreement(counts: Floats, stamps: Floats, period: float) -> tuple[float, float] | None:
    """Return the first sample whose stamp is off, and the largest drift in ticks, if any is."""
    if len(stamps) < 5 or np.ptp(stamps - period * counts) <= period / 2:
        return None
    counts, stamps = counts[np.isfinite(stamps)], stamps[np.isfinite(stamps)]
    if len(stamps) < 5:
        return None
    stamps = np.unwrap(stamps, period=STAMP_WRAP)
    # A writer may round its stamps to a multiple of the tick, such as whole milliseconds.
    rounding = max(int(np.gcd.reduce(np.diff(stamps).astype(np.int64))), 1)
    slack = 2 * min(rounding, 10 * period) + period * (0.5 + _RATE_TOLERANCE * counts[1:-1])
    # It may also add up a period that it has cut or rounded to whole ticks.
    drifts = [_drift(stamps, counts * each) for each in (period, period // 1, (period + 0.5) // 1)]
    if any((each <= slack).all() for each in drifts):
        return None
    return counts[1:-1][drifts[0] > slack][0], drifts[0].max()


def _drift(stamps: Floats, expected: Floats) -> Floats:
    """Return how far all but the outer two stamps have drifted. A lone outlier does not count."""
    error = stamps - expected
    low, high = np.minimum(error[:-2], error[2:]), np.maximum(error[:-2], error[2:])
    medians = np.clip(error[1:-1], low, high)
    drift: Floats = np.abs(medians - medians[0])
    return drift
