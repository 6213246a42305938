"""Rebuild a table that has files of version 1, lacks a column, or holds a record twice.

The new table is built aside and then takes the place of the old one, so a reader finds one or the
other. If that is cut short, the next writer finishes it.
"""

import os
import shutil
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path, PurePath

import pyarrow as pa

from pmutool.atomic import patiently
from pmutool.results.files import (
    ROW_GROUP_ROWS,
    DamagedFileError,
    Origin,
    force_to_disk,
    open_file,
    write_file,
)
from pmutool.results.folder import EMPTY, HIDDEN, OwnFile, own_files, scratch_path, successor_of
from pmutool.results.reader import FolderReader
from pmutool.results.schemas.records import RECORDS
from pmutool.results.shelf import FULL_RECORDS, FULL_ROWS, Share, Shelf
from pmutool.results.table import Table

_VERSION_1_STAMP = "version 1"
_VERSION_1_BOOKKEEPING = ("names", "paths", "parts", "done", "scratch")


def outline_of(file: str, start_time_ns: int | None, samples: int) -> str:
    """Return what recognises a moved record of version 1, whose rows say nothing of its bytes."""
    # Many records without a clock are equally long, so their folder's name must agree too.
    return f"{samples} {PurePath(file).parent.name if start_time_ns is None else start_time_ns}"


def origins_in_records(root: Path) -> dict[str, Origin]:
    """Return each record's origin as far as the rows of `records` tell it."""
    origins: dict[str, Origin] = {}
    for rows in FolderReader(root).batches(RECORDS, ["record", "source", "start_time", "samples"]):
        columns = [rows[0], rows[1], rows[2].cast(pa.int64()), rows[3]]
        for record, source, start_ns, samples in zip(
            *(c.to_pylist() for c in columns), strict=True
        ):
            origin = Origin(os.path.realpath(source) if source else "")
            if samples is not None:
                outline = outline_of(origin.file, start_ns, samples)
                origin = origin._replace(stamp=_VERSION_1_STAMP, outline=outline)
            # The runs of a record that has moved name different files.
            rivals = (origin, origins.get(record, origin))
            origins[record] = max(rivals, key=lambda o: (os.path.lexists(o.file), bool(o.stamp)))
    return origins


def remove_version_1_bookkeeping(root: Path) -> None:
    for name in _VERSION_1_BOOKKEEPING:
        shutil.rmtree(root / HIDDEN / name, ignore_errors=True)


def write_empty(path: Path, table: Table) -> None:
    # Some readers fail on a file with no row group at all.
    write_file(path, table, "", [table.from_rows([])], [])


def rebuild(
    directory: Path,
    table: Table,
    scratch: Path,
    origins: Mapping[str, Origin],
    set_aside: Callable[[Path], None],
) -> None:
    """Write a table anew. `origins` serve files of version 1, and `set_aside` damaged ones."""
    new = scratch_path(scratch)
    new.mkdir()
    write_empty(new / EMPTY, table)
    files = own_files(directory)
    for key in {file.key for file in files}:
        shelf, rows = Shelf(new, table, key), 0
        waiting: dict[str, Share] = {}
        # Where a record is there twice, the later file counts.
        for file in sorted((each for each in files if each.key == key), key=lambda f: -f.number):
            try:
                shares = list(_shares_in(file, table, scratch, origins))
            except DamagedFileError:
                set_aside(file.path)
                continue
            for share in shares:
                if share.entry.record not in shelf.entries:
                    waiting.setdefault(share.entry.record, share)
                    rows += share.entry.rows
            if len(waiting) >= FULL_RECORDS or rows >= FULL_ROWS:
                shelf.publish(shelf.stage(waiting, scratch))
                waiting, rows = {}, 0
        shelf.publish(shelf.stage(waiting, scratch))
    for path in new.iterdir():
        force_to_disk(path)
    new.rename(successor_of(directory))
    finish_rebuilding(directory)


def _shares_in(
    file: OwnFile, table: Table, scratch: Path, origins: Mapping[str, Origin]
) -> Iterator[Share]:
    with open_file(file.path, verify=bool(file.number)) as reader:
        entries = reader.entries()
        is_long = len(entries) == 1 and entries[0].rows >= ROW_GROUP_ROWS
        rows = next(reader.batches(table.schema)) if is_long else reader.read(table.schema)
        if not file.number:
            if not rows.num_rows:
                return
            record = rows["record"][0].as_py()
            entries = [entries[0]._replace(record=record, origin=origins.get(record, Origin()))]
        if is_long:
            path = scratch_path(scratch)
            write_file(path, table, file.key, reader.batches(table.schema), entries)
            yield Share(entries[0], path)
            return
    start = 0
    for entry in entries:
        yield Share(entry, [rows.slice(start, entry.rows)])
        start += entry.rows


def finish_rebuilding(directory: Path) -> None:
    """Put a rebuilt table in its place. Each step can be repeated after an interruption."""
    new, old = successor_of(directory), directory.parent / HIDDEN / f"{directory.name}.replaced"
    if (new / EMPTY).exists():
        if directory.exists():
            patiently(partial(directory.rename, old))
        patiently(partial(new.rename, directory))
    if old.exists():
        ours = {old / EMPTY, *(file.path for file in own_files(old))}
        for path in set(old.iterdir()) - ours:
            path.rename(directory / path.name)
        shutil.rmtree(old)
