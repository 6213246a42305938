"""The one writer of a results folder. It takes the lock, and first brings every table in order."""

import json
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from pmutool.atomic import atomic_path, output_errors, patiently
from pmutool.errors import OutputError
from pmutool.results import migration
from pmutool.results.columns import storable
from pmutool.results.files import DamagedFileError, Entry, FileReader, Origin, open_file
from pmutool.results.folder import (
    EMPTY,
    HIDDEN,
    MARKER,
    Part,
    from_later_release,
    own_files,
    read_version,
    require_ours,
    scratch_path,
    visible_files,
)
from pmutool.results.lock import Notify, locked
from pmutool.results.registry import TABLES
from pmutool.results.schemas import SCHEMA_VERSION
from pmutool.results.schemas.records import SUMMARIES
from pmutool.results.shelf import Changes, Share, Shelf
from pmutool.results.table import Table


def say_nothing(sentence: str) -> None:
    pass


@contextmanager
def open_folder(
    root: Path, tables: Iterable[Table], notify: Notify = say_nothing
) -> Iterator["FolderWriter"]:
    """Yield the writer of a folder that has at least these tables, once no other run writes."""
    tables = list(tables)
    with output_errors(root):  # A folder that is refused is left as it is.
        read_version(root)
        for table in tables:
            require_ours(root / table.name)
    with locked(root / HIDDEN / "lock", notify):
        writer = FolderWriter(root, notify)
        try:
            with output_errors(root):
                writer.prepare(tables)
            yield writer
        finally:
            shutil.rmtree(writer.scratch, ignore_errors=True)


def replace_rows(
    root: Path, record: str, rows: Iterable[tuple[Part, pa.Table]], notify: Notify = say_nothing
) -> None:
    """Replace the rows that stand under one name in some parts, and come from no input file."""
    rows, record = list(rows), storable(record)
    with open_folder(root, (part.table for part, _ in rows), notify) as writer:
        for part, new in rows:
            share = Share(Entry(record, new.num_rows, part.settings, Origin()), [new])
            writer.commit({writer.shelf(part.table, part.key): {record: share}})


def replace_table(
    root: Path,
    table: Table,
    rows: pa.Table,
    parameters: Mapping[str, Any],
    notify: Notify = say_nothing,
) -> None:
    """Replace, in one step, all rows of a table that is derived from the others."""
    replace_rows(root, "", [(Part(table, "", parameters), rows)], notify)


class FolderWriter:
    """What a folder's tables hold, and the only way to change it. `open_folder` makes one."""

    def __init__(self, root: Path, notify: Notify) -> None:
        self.root, self.notify = root, notify
        self.scratch = scratch_path(root / HIDDEN / "scratch")
        """This run's folder for files that are not yet in a table."""
        self.shelves: dict[tuple[str, str], Shelf] = {}
        """By the table's name and the key."""
        self._verified = _VerifiedFiles(root / HIDDEN / "verified")

    def shelf(self, table: Table, key: str) -> Shelf:
        if (table.name, key) not in self.shelves:
            self.shelves[table.name, key] = Shelf(self.root / table.name, table, key)
        return self.shelves[table.name, key]

    def commit(self, changes: Mapping[Shelf, Changes]) -> None:
        """Change the shelves in the order given. All files are written before the first shows."""
        with self._guarded():
            staged = {shelf: shelf.stage(each, self.scratch) for shelf, each in changes.items()}
            for shelf, drafts in staged.items():
                shelf.publish(drafts)

    def read(self, shelf: Shelf, number: int) -> pa.Table:
        with self._guarded():
            return shelf.read(number)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        with output_errors(self.root):
            try:
                yield
            except DamagedFileError:
                self._verified.forget()
                cause = "has a file that was damaged unnoticed, or during this run"
                raise OutputError(cause, path=self.root, remedy="run again to mend it") from None

    def prepare(self, tables: list[Table]) -> None:
        version = read_version(self.root)
        if version == 1:
            migration.remove_version_1_bookkeeping(self.root)
        for left in self.scratch.parent.glob("*"):  # By runs that were killed.
            shutil.rmtree(left, ignore_errors=True)
        self.scratch.mkdir(parents=True)
        # From here on, release 1.0 refuses the folder.
        if version != SCHEMA_VERSION:
            with atomic_path(self.root / MARKER) as scratch:
                scratch.write_text(json.dumps({"version": SCHEMA_VERSION}) + "\n")
        shared: dict[Any, Any] = {}
        for table in {each.name: each for each in (*TABLES, SUMMARIES, *tables)}.values():
            directory = self.root / table.name
            migration.finish_rebuilding(directory)
            if (
                table in tables
                or (directory / EMPTY).exists()
                or any(f.number for f in own_files(directory))
            ):
                self._open_table(table, shared)
        self._verified.save()

    def _open_table(self, table: Table, shared: dict[Any, Any]) -> None:
        directory = self.root / table.name
        for path in filter(_is_stray, visible_files(directory)):
            self._move_out(path, "is a copy of another file, and would double its rows")
        if not self._load(table, shared):
            has_version_1 = any(not file.number for file in own_files(directory))
            origins = self._version_1_origins if has_version_1 else {}
            migration.rebuild(directory, table, self.scratch, origins, self._set_aside)
            self._load(table, shared)
        if not self._has_empty_file(table):
            new = scratch_path(self.scratch)
            new.mkdir()
            migration.write_empty(new / EMPTY, table)
            if directory.exists():
                patiently(partial((new / EMPTY).replace, directory / EMPTY))
            else:
                new.rename(directory)

    @cached_property
    def _version_1_origins(self) -> dict[str, Origin]:
        self.notify("The folder is converted to version 2, which release 1.0 cannot add to.")
        return migration.origins_in_records(self.root)

    def _load(self, table: Table, shared: dict[Any, Any]) -> bool:
        """Note what a table's files hold. Return False if the table must be rebuilt first."""
        self.shelves = {at: shelf for at, shelf in self.shelves.items() if at[0] != table.name}
        is_in_order = True
        for number, key, path in own_files(self.root / table.name):
            if not number:
                is_in_order = False
                continue
            try:
                with self._verified.open(path) as file:
                    columns, entries = file.columns, file.entries(number, shared)
            except DamagedFileError:
                self._set_aside(path)
                continue
            if unknown := set(columns).difference(table.schema.names):
                raise from_later_release(path, f"has the column {min(unknown)}")
            shelf = self.shelf(table, key)
            expected = len(shelf.entries) + len(entries)
            shelf.hold(number, entries)
            is_in_order &= columns == table.schema.names and len(shelf.entries) == expected
        return is_in_order

    def _has_empty_file(self, table: Table) -> bool:
        try:
            with self._verified.open(self.root / table.name / EMPTY) as file:
                return bool(file.columns == table.schema.names)
        except (FileNotFoundError, DamagedFileError):
            return False

    def _set_aside(self, path: Path) -> None:
        mending = ", and its rows come back as their records are run again"
        self._move_out(path, "is damaged, or another program changed it", mending)

    def _move_out(self, path: Path, fault: str, mending: str = "") -> None:
        """Take a file out of its table, so that the table reads rightly. It is never deleted."""
        folder = scratch_path(self.root / HIDDEN / "damaged")
        folder.mkdir(parents=True)
        patiently(partial(path.rename, folder / path.name))
        self.notify(
            f"{path.parent.name}/{path.name} {fault}. It is moved to {HIDDEN}/damaged{mending}."
        )


def _is_stray(path: Path) -> bool:
    with suppress(OSError, DamagedFileError), open_file(path, verify=False) as file:
        return file.is_stray(path)
    return False


class _VerifiedFiles:
    """Spares a run from reading every byte of the folder: only files that changed are verified."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._before: set[str] = set()
        self._now: list[str] = []
        with suppress(OSError, ValueError):
            self._before = set(path.read_text(encoding="utf-8").splitlines())

    @contextmanager
    def open(self, path: Path) -> Iterator[FileReader]:
        stat = path.stat()
        mark = (
            f"{path.parent.name}/{path.name} {stat.st_size} {stat.st_mtime_ns} {stat.st_ctime_ns}"
        )
        with open_file(path, verify=mark not in self._before) as file:
            yield file
        self._now.append(mark)

    def save(self) -> None:
        self._path.write_text("\n".join(self._now), encoding="utf-8")

    def forget(self) -> None:
        self._path.unlink(missing_ok=True)
