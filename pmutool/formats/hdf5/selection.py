"""A file may hold several recordings, but a record has one time base. Choose which."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence

import h5py

from pmutool.formats.hdf5.series import Series
from pmutool.formats.hdf5.tree import Node
from pmutool.formats.table.time_column import answers_to
from pmutool.options import ReadOptions

_Key = tuple[Hashable, ...]
"""Length, rate, start and time dataset, with None for what a series does not say."""


def largest_set(found: Sequence[Series], file: h5py.File, options: ReadOptions) -> list[Series]:
    """Return the series of the time base with the most samples, or of the one that is named."""
    wanted = options.time_column
    named = [each for each in found if wanted and answers_to(each.column, wanted)][:1]
    times = sorted((each for each in found if each.may_be_time), key=_depth)
    marks: dict[tuple[Node, int], Hashable] = {}
    for time in (*named, *times):
        mark = _mark(time, file)
        for holder in (time.table, *list(time.node.lineage())[1:]):
            if holder:
                marks.setdefault((holder, time.length), mark)
    sets: dict[_Key, list[Series]] = defaultdict(list)
    for series in found:
        facts = series.node.facts
        key: _Key = (series.length, facts.rate_hz, facts.start or None, _time_of(series, marks))
        sets[key].append(series)

    def merit(key: _Key) -> tuple[bool, int]:
        samples = sum(each.length for each in sets[key] if not each.may_be_time)
        return any(each in sets[key] for each in named), samples

    best = max(sets, key=merit, default=())
    chosen = set[Series]()
    for key, members in sets.items():
        # A time or a flag often lacks the attributes that each waveform carries.
        if _says_no_more(key, best) or _says_no_more(best, key):
            chosen.update(members)
            best = best if _says_no_more(key, best) else key
    return [each for each in found if each in chosen]


def _depth(series: Series) -> int:
    return series.node.path.count("/")


def _mark(time: Series, file: h5py.File) -> Hashable:
    """Return what tells one time dataset from another, without reading either."""
    ends = (time.place.slab(file, k, k + 1) for k in (0, time.length - 1))
    return (time.column.origin, *(time.place.values(slab).tobytes() for slab in ends))


def _time_of(series: Series, marks: Mapping[tuple[Node, int], Hashable]) -> Hashable:
    """Return the mark of the nearest time, unless a nearer group has a rate of its own."""
    for holder in series.node.lineage():
        if (holder, series.length) in marks:
            return marks[holder, series.length]
        if holder.is_group and holder.own.rate_hz:
            break
    return None


def _says_no_more(key: _Key, other: _Key) -> bool:
    return all(mine in (None, its) for mine, its in zip(key, other, strict=True))
