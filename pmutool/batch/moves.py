"""Recognise known records at new paths, so that none is counted twice."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from pmutool.batch.paths import file_on_disk, is_respelling
from pmutool.results.files import Origin


class Address(NamedTuple):
    """Where a record is."""

    file: str
    part: str


Steps = tuple[str, ...]
"""The names in a path."""
Marks = Callable[[Address, bool], str]
"""Reads a new record's `Origin.content`, or if asked its `Origin.outline`. It is "" on failure."""


def find_moves(
    unmatched: Mapping[str, Origin], new: list[Address], marks: Marks, known: Mapping[Address, str]
) -> dict[str, Address]:
    """Return the new place of each record that has one, by the record's name.

    `unmatched` are the known records that this run did not find where they were. `new` are the
    places that it found and that are not `known`.
    """
    names = {_file_name(place.file) for place in new}
    moves, gone = {}, {}
    spelled = {(place.file.casefold(), place.part): place for place in new}
    for record, origin in unmatched.items():
        if _file_name(origin.file) not in names:
            continue
        real = os.path.realpath(origin.file)
        place = spelled.get((real.casefold(), origin.part))
        if place and is_respelling(real, place.file):  # A link leads there, or only case differs.
            moves[record] = spelled.pop((real.casefold(), origin.part))
        elif not file_on_disk(origin.file):
            gone[record] = origin
    taken = set(moves.values())
    moved = _by_content(gone, [place for place in new if place not in taken], marks)
    moves |= moved

    # The others of a folder that moved have gone with it, even if they changed on the way.
    folders: defaultdict[Steps, set[Steps]] = defaultdict(set)
    for record, place in moved.items():
        before, after = _differing_heads(gone[record].file, place.file)
        folders[before].add(after)
    taken, found = set(moves.values()), set(new)
    for record, origin in unmatched.items() if folders else ():
        for place in _carried_along(origin, folders) if record not in moves else ():
            is_there = place in found or os.path.lexists(place.file)
            if is_there and place not in taken and place not in known:
                if not file_on_disk(origin.file):
                    moves[record] = place
                    taken.add(place)
                break
    return moves


def _by_content(gone: Mapping[str, Origin], new: list[Address], marks: Marks) -> dict[str, Address]:
    """Match files of one name and content. Among twins, the longest common end of path wins."""
    kinds: defaultdict[str, set[bool]] = defaultdict(set)
    for origin in gone.values():
        if origin.content or origin.outline:
            kinds[_file_name(origin.file)].add(not origin.content)
    arrivals = [
        (place, mark, _steps(place.file.casefold()))
        for place in new
        for by_outline in sorted(kinds.get(_file_name(place.file), ()))
        if (mark := marks(place, by_outline))
    ]
    departures = {record: _steps(origin.file.casefold()) for record, origin in gone.items()}
    matched: dict[Address, str] = {}
    for depth in range(max((len(steps) for _, _, steps in arrivals), default=0), 0, -1):
        waiting = defaultdict(list)
        for record, steps in departures.items():
            origin = gone[record]
            waiting[origin.content or origin.outline, origin.part, steps[-depth:]].append(record)
        for place, mark, steps in arrivals:
            if place not in matched and (
                records := waiting.get((mark, place.part, steps[-depth:]))
            ):
                matched[place] = records.pop()
                del departures[matched[place]]
    return {record: place for place, record in matched.items()}


def _steps(path: str) -> Steps:
    """Split a path, which may have been stored on another operating system."""
    return tuple(re.split(r"[/\\]", path))


def _file_name(path: str) -> str:
    return path[max(path.rfind("/"), path.rfind("\\")) + 1 :].casefold()


def _differing_heads(old: str, new: str) -> tuple[Steps, Steps]:
    """Return both paths without their common end: the folder that moved, and where to."""
    before, after = _steps(old), _steps(new)
    while before and after and before[-1].casefold() == after[-1].casefold():
        before, after = before[:-1], after[:-1]
    return before, after


def _carried_along(origin: Origin, folders: Mapping[Steps, set[Steps]]) -> Iterator[Address]:
    """Yield where a record would be if it had moved with a folder above it, the nearest first."""
    steps = _steps(origin.file)
    for depth in reversed(range(len(steps))):
        for after in sorted(folders.get(steps[:depth], ())):
            yield Address(os.sep.join((*after, *steps[depth:])), origin.part)  # noqa: PTH118
