"""Tables whose rows are not the samples: repeated rows are dropped, variable steps resampled."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pmutool.arrays import Booleans, Floats, Integers
from pmutool.errors import RecordError
from pmutool.formats.stamps import EVEN_REMEDY
from pmutool.formats.table.chunks import HEAD_ROWS, SCAN_ROWS, Chunks, block_rows, spooled
from pmutool.formats.table.stamp_column import StampColumn
from pmutool.record import Segment

LONGEST_STEP_S = 0.0051
"""Four samples a cycle at 50 Hz. A longer step holds no waveform."""


def without_repeats(cells: Chunks, key: int, width: int) -> Chunks:
    """Drop each row that equals an earlier one, if the column `key` tells all other rows apart.

    Under coarse stamps, equal rows are the samples of a dead line, and must stay.
    """
    keys = (cells.read(max(a - 1, 0), b, [key])[0] for a, b in cells.ranges(SCAN_ROWS))
    if not any((np.diff(each) <= 0).any() for each in keys):
        return cells
    repeats = ties = 0
    for block, is_new in _new_rows(cells, key, width):
        repeats += int(np.sum(~is_new))
        ties += int(np.sum(np.diff(block[key, is_new]) == 0))
        if 100 * ties > cells.row_count:
            break
    if 100 * ties >= repeats:
        return cells
    return spooled(cells.path, (block[:, is_new] for block, is_new in _new_rows(cells, key, width)))


def _new_rows(cells: Chunks, key: int, width: int) -> Iterator[tuple[Floats, Booleans]]:
    """Yield blocks, and which of their rows differ from the `HEAD_ROWS` rows before them."""
    for start, stop in cells.ranges(block_rows(width)):
        first = max(start - HEAD_ROWS, 0)
        block = cells.read(first, stop, range(width))
        rows = np.ascontiguousarray(block.T).view(f"V{8 * width}").ravel()
        _, firsts, kinds = np.unique(rows, return_index=True, return_inverse=True)
        is_new = np.arange(len(rows)) - firsts[kinds]
        is_new = (is_new == 0) | (is_new > HEAD_ROWS) | np.isnan(block[key])
        yield block[:, start - first :], is_new[start - first :]


@dataclass(frozen=True)
class Resampled:
    cells: Chunks
    segments: tuple[Segment, ...]
    note: str


def resample(stamps: StampColumn, width: int) -> Resampled:
    """Interpolate the columns to the mean rate, rounded to two digits. Long steps stay gaps."""
    count, span_s, shortest_s, longest_s, last_s = 0, 0.0, np.inf, 0.0, np.nan
    for block in stamps.blocks():
        times_s = np.append(last_s, block[np.isfinite(block)])
        steps_s, last_s = np.diff(times_s), times_s[-1]
        if (steps_s < 0).any():
            raise RecordError("the time stamps go backwards", remedy=EVEN_REMEDY)
        steps_s = steps_s[(steps_s > 0) & (steps_s <= LONGEST_STEP_S)]
        count, span_s = count + len(steps_s), span_s + steps_s.sum()
        shortest_s, longest_s = steps_s.min(initial=shortest_s), steps_s.max(initial=longest_s)
    if 2 * count < stamps.cells.row_count:
        raise RecordError("the time stamps are too uneven to give a rate", remedy=EVEN_REMEDY)
    rate_hz = float(f"{count / span_s:.1e}")
    segments: list[Segment] = []

    def blocks() -> Iterator[Floats]:
        for grid, values in _on_grid(stamps, width, rate_hz):
            for run in np.split(grid, np.flatnonzero(np.diff(grid) > 1) + 1):
                _extend(segments, Segment(0, len(run), float(run[0]) / rate_hz, rate_hz))
            yield values

    cells = spooled(stamps.cells.path, blocks())
    note = (
        f"The time steps vary from {shortest_s * 1e6:.3g} to {longest_s * 1e6:.4g} µs, as a "
        f"solver's do; the samples were resampled at {rate_hz:g} Hz."
    )
    origin_s = segments[0].start_s
    shifted = tuple(replace(each, start_s=each.start_s - origin_s) for each in segments)
    return Resampled(cells, shifted, note)


def _extend(segments: list[Segment], run: Segment) -> None:
    if segments and (run.start_s - segments[-1].end_s) * run.rate_hz < 1.5:
        segments[-1] = replace(segments[-1], count=segments[-1].count + run.count)
    else:
        segments.append(replace(run, first=segments[-1].stop if segments else 0))


def _on_grid(stamps: StampColumn, width: int, rate_hz: float) -> Iterator[Sequence[Floats]]:
    """Yield the numbers of grid points, and the values of all columns there."""
    length, held = block_rows(width), np.empty((width + 1, 0))
    done = -np.inf
    for start, stop in stamps.cells.ranges(length):
        block = np.vstack([stamps.read(start, stop), stamps.cells.read(start, stop, range(width))])
        block = np.hstack([held, block[:, np.isfinite(block[0])]])
        # The slope at the end of the last step needs the next row, so that step waits for it.
        held, is_last = block[:, -3:], stop == stamps.cells.row_count
        positions = block[0] * rate_hz
        ends = positions if is_last else positions[:-1]
        if len(ends) < 2:
            continue
        # Step k holds the grid points from firsts[k] up to firsts[k + 1].
        firsts = np.maximum(np.ceil(ends - 1e-6), done)
        firsts[-1] = np.floor(ends[-1] + 1e-6) + 1 if is_last else firsts[-1]
        is_bridged = np.diff(ends) <= LONGEST_STEP_S * rate_hz
        totals = np.cumsum(np.append(0, np.diff(firsts) * is_bridged))
        done = firsts[-1]
        for first in range(0, int(totals[-1]), length):
            numbers = np.arange(first, min(first + length, totals[-1]))
            steps = np.searchsorted(totals, numbers, side="right").astype(np.int64) - 1
            grid = firsts[steps] + numbers - totals[steps]
            yield grid, _cubic(block[0], block[1:], steps, grid / rate_hz)


def _cubic(times: Floats, values: Floats, k: Integers, at: Floats) -> Floats:
    """Interpolate within the steps `k` by cubic Hermite polynomials. A state of 0 or 1 is held."""
    with np.errstate(all="ignore"):
        lengths = np.diff(times)
        secants = np.where(lengths > LONGEST_STEP_S, np.nan, np.diff(values) / lengths)
        before, after = secants[:, :-1], secants[:, 1:]
        slopes = (lengths[1:] * before + lengths[:-1] * after) / (lengths[1:] + lengths[:-1])
        # A much shorter step next door would magnify the rounding of its two values.
        slopes[:, np.abs(np.log2(lengths[1:] / lengths[:-1])) > 3] = np.nan
        # Hyman's limit of three times the smaller secant keeps a switching edge from overshooting.
        limit = 3 * np.minimum(np.abs(before), np.abs(after))
        slopes = np.pad(np.clip(slopes, -limit, limit), ((0, 0), (1, 1)), constant_values=np.nan)
        left, right, length = values[:, k], values[:, k + 1], lengths[k]
        u = np.nan_to_num(np.clip((at - times[k]) / length, 0, 1))
        # Without a slope, as at an end, a gap or a missing sample, the secant stands in.
        bends = [np.nan_to_num(slopes[:, j] * length - (right - left)) for j in (k, k + 1)]
        result = left + u * (right - left) + u * (1 - u) * ((1 - u) * bends[0] - u * bends[1])
    is_state = np.isin(left, (0, 1)) & np.isin(right, (0, 1))
    return np.where(is_state, np.where(u > 1 - 1e-6, right, left), result)
