"""A file may hold several recordings, but a record has one time base. Choose which."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence

import h5py

from pmutool.formats.hdf5.series import Series
from pmutool.formats.hdf5.tree import Node
from pmutool.formats.table.time_column import has_name
from pmutool.options import ReadOptions

_Key = tuple[Hashable, ...]
"""Length, rate, start and time dataset, with None for what a series does not declare."""


def largest_set(found: Sequence[Series], file: h5py.File, options: ReadOptions) -> list[Series]:
    """Return the series of the time base with the most samples, or of the one that is named."""
    wanted = options.time_column
    named = [each for each in found if wanted and has_name(each.column, wanted)][:1]
    times = [each for each in found if each.may_be_time]
    times.sort(key=lambda each: each.node.path.count("/"))
    fingerprints: dict[tuple[Node, int], Hashable] = {}
    for time in (*named, *times):
        fingerprint = _fingerprint(time, file)
        for holder in (time.table, *list(time.node.lineage())[1:]):
            if holder:
                fingerprints.setdefault((holder, time.length), fingerprint)
    sets: dict[_Key, list[Series]] = defaultdict(list)
    for series in found:
        metadata = series.node.metadata
        nearest = _time_of(series, fingerprints)
        sets[series.length, metadata.rate_hz, metadata.start or None, nearest].append(series)

    def rank(key: _Key) -> tuple[bool, int]:
        samples = sum(each.length for each in sets[key] if not each.may_be_time)
        return any(each in sets[key] for each in named), samples

    best = max(sets, key=rank, default=())
    chosen = set[Series]()
    for key, members in sets.items():
        # A time or a flag often lacks the attributes that each waveform carries.
        if _is_compatible(key, best) or _is_compatible(best, key):
            chosen.update(members)
            best = best if _is_compatible(key, best) else key
    return [each for each in found if each in chosen]


def _fingerprint(time: Series, file: h5py.File) -> Hashable:
    """Identify a time dataset by its origin and its first and last values."""
    ends = (time.place.slab(file, k, k + 1) for k in (0, time.length - 1))
    return (time.column.origin, *(time.place.values(slab, 0).tobytes() for slab in ends))


def _time_of(series: Series, fingerprints: Mapping[tuple[Node, int], Hashable]) -> Hashable:
    """Return the fingerprint of the nearest time, unless a nearer group has a rate of its own."""
    for holder in series.node.lineage():
        if (holder, series.length) in fingerprints:
            return fingerprints[holder, series.length]
        if holder.is_group and holder.own.rate_hz:
            break
    return None


def _is_compatible(key: _Key, other: _Key) -> bool:
    return all(mine in (None, its) for mine, its in zip(key, other, strict=True))
