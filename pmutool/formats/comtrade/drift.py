"""Compare the time stamps of a DAT with the rates of its CFG."""

from collections.abc import Sequence

import numpy as np

from pmutool.arrays import Floats
from pmutool.formats.comtrade.samples import NO_STAMP, STAMP_WRAP
from pmutool.record import Segment

COMPARED_STAMPS = 4096
"""Drift adds up, so this many stamps show it wherever it arises, and memory stays flat."""
_RATE_TOLERANCE = 1e-4
"""A rate that is written with five digits may be off by this share."""
_SHORTEST_PERIOD_S = 1e-7
"""Even travelling-wave recorders sample no faster than 10 MHz."""


def drift_notes(
    kept: list[Floats], stride: int, segments: Sequence[Segment], tick_s: float
) -> list[str]:
    """Note where the stamps drift from the CFG's rates, since either may be the wrong one.

    The blocks in `kept` have the stored stamps of every `stride`-th row.
    """
    if not kept:
        return []
    stamps = np.concatenate(kept)
    stamps[stamps == NO_STAMP] = np.nan
    rows = np.arange(0.0, stride * len(stamps), stride)
    starts_s, largest = [], 0.0
    for segment in segments:
        own = slice(-(-segment.first // stride), -(-segment.stop // stride))
        period = 1 / segment.rate_hz / tick_s
        if found := _disagreement(rows[own] - segment.first, stamps[own], period):
            starts_s.append(segment.start_s + found[0] / segment.rate_hz)
            largest = max(largest, found[1])
    if not starts_s:
        return []
    extent = f"from {starts_s[0]:.3g} s on, by up to {tick_s * largest:.3g} s"
    note = f"The time stamps disagree with the CFG's rate, which was used: {extent}."
    ticks = _even_period(rows, stamps) if len(segments) == 1 else None
    if ticks and ticks * tick_s >= _SHORTEST_PERIOD_S:
        note += f" They give {1 / (ticks * tick_s):.6g} Hz; if that is right, give --sample-rate."
    return [note]


def _even_period(rows: Floats, stamps: Floats) -> float | None:
    """Return the ticks between samples, if all stamps lie within a sample of one rising line."""
    period = float((stamps[-1] - stamps[0]) / (rows[-1] - rows[0]))
    return period if np.ptp(stamps - period * rows) < period else None


def _disagreement(counts: Floats, stamps: Floats, period: float) -> tuple[float, float] | None:
    """Return the first sample whose stamp is off, and the largest drift in ticks, if any is."""
    errors = stamps - period * counts
    if len(stamps) < 5 or errors.max() - errors.min() <= period / 2:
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
