"""Recognise known records at new paths, so that none is counted twice.

Each function takes the origins, by record, of known records that a run did not find where they
were, and the addresses that it found and the folder does not know. It returns its matches.
"""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Container, Iterator, Mapping
from typing import NamedTuple

from pmutool.batch.paths import file_on_disk, is_respelling
from pmutool.results.files import Origin


class Address(NamedTuple):
    """Where a record is."""

    file: str
    part: str


Origins = Mapping[str, Origin]
Moves = dict[str, Address]
Steps = tuple[str, ...]
"""The names in a path."""


def respelled(missing: Origins, new: Collection[Address]) -> Moves:
    """Match records whose old path still leads to them, through a link or in another case."""
    spellings = {(address.file.casefold(), address.part): address for address in new}
    moves = {}
    for record, origin in _namesakes(missing, new).items():
        real = os.path.realpath(origin.file)
        key = real.casefold(), origin.part
        if key in spellings and is_respelling(real, spellings[key].file):
            moves[record] = spellings.pop(key)
    return moves


def moved_unchanged(
    missing: Origins, new: Collection[Address], mark_of: Callable[[Address, bool], str]
) -> Moves:
    """Match records that are gone with new files of the same name and content.

    `mark_of` reads a new record's `Origin.content`, or if asked its `Origin.outline`.
    """
    gone = {
        record: origin
        for record, origin in _namesakes(missing, new).items()
        if (origin.content or origin.outline) and not file_on_disk(origin.file)
    }
    asked = {(_file_name(origin.file), not origin.content) for origin in gone.values()}
    arrivals = [
        (address, mark_of(address, by_outline), _steps(address.file.casefold()))
        for address in new
        for by_outline in (False, True)
        if (_file_name(address.file), by_outline) in asked
    ]
    departures = {record: _steps(origin.file.casefold()) for record, origin in gone.items()}
    matched: dict[Address, str] = {}
    # Among twins, the paths with the longest common end belong together.
    for depth in range(max((len(steps) for _, _, steps in arrivals), default=0), 0, -1):
        waiting = defaultdict(list)
        for record, steps in departures.items():
            origin = gone[record]
            waiting[origin.content or origin.outline, origin.part, steps[-depth:]].append(record)
        for address, mark, steps in arrivals:
            twins = waiting.get((mark, address.part, steps[-depth:]))
            if twins and address not in matched:
                matched[address] = twins.pop()
                del departures[matched[address]]
    return {record: address for address, record in matched.items()}


def renamed(
    missing: Origins, sizes: Mapping[Address, tuple[int, ...]], content_of: Callable[[Address], str]
) -> Moves:
    """Match records that are gone with new files of the same content, whatever their names.

    `sizes` are those of the new records' files. They spare reading those that cannot match.
    """
    arrived, wanted = set(sizes.values()), set()
    gone = defaultdict(list)
    for record, origin in missing.items():
        own = tuple(int(word.partition("-")[0]) for word in origin.content.split())
        if own and own in arrived and not file_on_disk(origin.file):
            gone[origin.content, origin.part].append(record)
            wanted.add(own)
    return {
        twins.pop(0): address
        for address, own in sizes.items()
        if own in wanted and (twins := gone.get((content_of(address), address.part)))
    }


def moved_along(
    missing: Origins, new: Container[Address], taken: Container[Address], paths: Mapping[str, str]
) -> Moves:
    """Match records that are gone with the files at their place in a folder that has moved.

    `paths` are the old and new paths of files that moved unchanged, which show those folders. A
    match may lie outside this run, but never at an address that is `taken`.
    """
    folders: defaultdict[Steps, set[Steps]] = defaultdict(set)
    for old, now in paths.items():
        before, after = _steps(old), _steps(now)
        while before and after and before[-1].casefold() == after[-1].casefold():
            before, after = before[:-1], after[:-1]
        folders[before].add(after)
    matched: dict[Address, str] = {}
    for record, origin in missing.items() if folders else ():
        for address in _addresses_under(folders, origin):
            is_free = address not in taken and address not in matched
            is_there = address in new or os.path.lexists(address.file)
            if is_free and is_there and not file_on_disk(origin.file):
                matched[address] = record
                break
    return {record: address for address, record in matched.items()}


def _addresses_under(folders: Mapping[Steps, set[Steps]], origin: Origin) -> Iterator[Address]:
    """Yield where a record would be if it had moved with a folder above it, the nearest first."""
    steps = _steps(origin.file)
    for depth in reversed(range(len(steps))):
        for after in sorted(folders.get(steps[:depth], ())):
            yield Address(os.sep.join((*after, *steps[depth:])), origin.part)  # noqa: PTH118


def _namesakes(missing: Origins, new: Collection[Address]) -> Origins:
    """Keep those that share a file name with a new record. It spares looking at all the others."""
    names = {_file_name(address.file) for address in new}
    return {record: each for record, each in missing.items() if _file_name(each.file) in names}


def _steps(path: str) -> Steps:
    """Split a path, which may have been stored on another operating system."""
    return tuple(re.split(r"[/\\]", path))


def _file_name(path: str) -> str:
    return _steps(path)[-1].casefold()
