"""Put channels that have times of their own on one time base, that of the fastest."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pmutool.arrays import Floats
from pmutool.dsp.resample import interpolate
from pmutool.record import Segment

Segments = tuple[Segment, ...]

_ON_SAMPLE = 1e-3
"""A position within this share of a step is on a sample. Float32 times are no better."""
_BLOCK = 1 << 14


def common_segments(own: Sequence[Segments]) -> Segments:
    """Return the fastest channel's segments, extended to where any channel starts and ends."""
    segments = list(max(own, key=lambda each: (max(s.rate_hz for s in each), each[-1].stop)))
    head, tail = segments[0], segments[-1]
    before = math.floor((head.start_s - min(s[0].start_s for s in own)) * head.rate_hz + _ON_SAMPLE)
    after = math.floor((max(s[-1].end_s for s in own) - tail.end_s) * tail.rate_hz + _ON_SAMPLE)
    segments[-1] = replace(tail, count=tail.count + after)
    start_s, count = head.start_s - before / head.rate_hz, segments[0].count + before
    later = (replace(each, first=each.first + before) for each in segments[1:])
    return replace(head, start_s=start_s, count=count), *later


def place(row: Floats, values: Floats, own: Segments, common: Segments) -> tuple[bool, int]:
    """Write a channel into a row on the common time base, where the channel has samples.

    Return whether that took interpolation, and how many of its samples lie in gaps of the base.
    """
    is_interpolated, covered = False, 0.0
    starts_s, ends_s = np.array([(each.start_s, each.end_s) for each in common]).T
    for at, source in enumerate(own):
        stop_s = source.end_s + 1 / source.rate_hz  # A sample stands for the step after it.
        # The next segment's first sample closes this one's last step, unless a gap lies between.
        stop_s = min([stop_s, *(each.start_s for each in own[at + 1 : at + 2])])
        samples = values[source.first : source.stop]
        for target in common[
            np.searchsorted(ends_s, source.start_s - 1e-9) : np.searchsorted(starts_s, stop_s)
        ]:
            first, stop = (
                min(
                    max(math.ceil((s - target.start_s) * target.rate_hz - _ON_SAMPLE), 0),
                    target.count,
                )
                for s in (source.start_s, stop_s)
            )
            covered += (stop - first) * source.rate_hz / target.rate_hz
            for start in range(first, stop, _BLOCK):
                index = np.arange(start, min(start + _BLOCK, stop))
                times_s = target.start_s - source.start_s + index / target.rate_hz
                positions = times_s * source.rate_hz
                nearest = np.rint(positions)
                is_between = (np.abs(positions - nearest) > _ON_SAMPLE) | (nearest >= source.count)
                block = samples[np.clip(nearest, 0, source.count - 1).astype(np.int64)]
                block[is_between] = _between(samples, positions[is_between])
                row[target.first + index] = block
                is_interpolated |= bool(is_between.any())
    return is_interpolated, max(math.floor(own[-1].stop - covered - len(own)), 0)


def _between(samples: Floats, positions: Floats) -> Floats:
    """Interpolate. Within the last step a cubic is continued, which amplifies noise far less."""
    values = interpolate(samples, positions)
    beyond = positions > len(samples) - 1
    if beyond.any() and len(samples) >= 4:
        # This is Newton's backward formula.
        x = positions[beyond] - (len(samples) - 1)
        d0, d1, d2, d3 = (np.diff(samples[-4:], order)[-1] for order in range(4))
        values[beyond] = d0 + x * (d1 + (x + 1) / 2 * (d2 + (x + 2) / 3 * d3))
    return values
