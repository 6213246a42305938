"""Values between samples, for skewed channels and sample rates that wander."""

import math

import numpy as np

from pmutool.arrays import Floats

STENCIL = 8
"""Points of the Lagrange polynomial. At 8 samples a cycle the fundamental errs by under 0.02 %."""

_NODES = np.arange(STENCIL)
_OTHER_NODES = np.array([np.delete(_NODES, node) for node in _NODES])
_DENOMINATORS = (_NODES[:, None] - _OTHER_NODES).prod(axis=1)
_BEFORE = STENCIL // 2 - 1


def _weights(offsets: Floats) -> Floats:
    """Return the Lagrange weights, shape (STENCIL, len(offsets)), at offsets from node 0."""
    products = (offsets - _NODES[:, None])[_OTHER_NODES].prod(axis=1)
    weights: Floats = products / _DENOMINATORS[:, None]
    return weights


def interpolate(samples: Floats, positions: Floats) -> Floats:
    """Return the values at fractional positions. Near an end the stencil moves inwards."""
    count = samples.shape[-1]
    if count < STENCIL:
        return samples[..., np.clip(np.rint(positions).astype(np.int64), 0, count - 1)]
    starts = np.clip(np.floor(positions).astype(np.int64) - _BEFORE, 0, count - STENCIL)
    values = np.zeros((*samples.shape[:-1], positions.size))
    for node, weight in enumerate(_weights(positions - starts)):
        values += weight * samples.take(starts + node, axis=-1)
    return values


def interpolate_evenly(row: Floats, first_position: float, count: int) -> Floats:
    """Return `interpolate(row, first_position + arange(count))`, as one convolution."""
    start = math.floor(first_position) - _BEFORE
    head, tail = max(-start, 0), min(count, row.size - STENCIL + 1 - start)
    if head >= tail:
        return interpolate(row, first_position + np.arange(count, dtype=np.float64))
    values = np.empty(count)
    taps = _weights(np.array([first_position - start]))[:, 0]
    values[head:tail] = np.correlate(row[start + head : start + tail + STENCIL - 1], taps)
    ends = np.concatenate([np.arange(head), np.arange(tail, count)])
    if ends.size:
        values[ends] = interpolate(row, first_position + ends)
    return values


def interpolation_gain(position: float, cycles_per_sample: Floats) -> Floats:
    """Return the share of a tone's amplitude that `interpolate_evenly` keeps."""
    taps = _weights(np.array([position % 1 + _BEFORE]))[:, 0]
    return np.asarray(abs(np.polyval(taps, np.exp(2j * np.pi * cycles_per_sample))))


def bridge_gaps(samples: Floats, longest: int) -> Floats:
    """Return the rows with a straight line across each gap of up to `longest` missing samples."""
    bridged = samples.copy()
    for row, missing in zip(bridged, np.isnan(samples), strict=True):
        if not missing.any():
            continue
        known, wanted = np.flatnonzero(~missing), np.flatnonzero(missing)
        lengths = np.diff(known, prepend=-np.inf, append=np.inf) - 1
        if (wanted := wanted[lengths[np.searchsorted(known, wanted)] <= longest]).size:
            row[wanted] = np.interp(wanted, known, row[known])
    return bridged
