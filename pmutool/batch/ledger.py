"""What a results folder remembers between runs: whose name is whose, and what is done."""

import json
import os
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any

from pmutool.atomic import output_errors
from pmutool.batch.sources import Source
from pmutool.formats.registry import may_hold_many
from pmutool.results.folder import Part, ResultsFolder, file_stem
from pmutool.results.table import Row
from pmutool.version import __version__

# The end of a Parquet file holds its parameters, and the size and range of each column.
_TAIL_BYTES = 8192


def mark_of(path: Path) -> str:
    """Return a short text that tells one table file from another, or "" if there is none."""
    try:
        with path.open("rb") as file:
            size = file.seek(0, os.SEEK_END)
            file.seek(max(size - _TAIL_BYTES, 0))
            return f"{size}-{zlib.crc32(file.read()):08x}"
    except FileNotFoundError:
        return ""
    except OSError:
        return "unreadable"


def _load(path: Path) -> dict[str, Any]:
    try:
        entry = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return entry if isinstance(entry, dict) else {}


def _names_for(source: Source) -> Iterator[str]:
    """Yield the source's name, then that name under more and more of the folders above it."""
    name = source.name
    yield name
    for folder in reversed(source.absolute_path.parts[1 : -len(name.split("/"))]):
        name = f"{folder}/{name}"
        yield name
    yield from (f"{source.name} ({copy})" for copy in count(2))


def _as_in_a_table(name: str) -> str:
    """Spell out the bytes of a file name that are not Unicode."""
    return name.encode(errors="backslashreplace").decode()


def _identity(source: Source) -> list[list[int]] | None:
    try:
        return source.identity()
    except OSError:
        return None


@dataclass(frozen=True)
class Ledger:
    """Small files beside the tables. Losing them costs a rerun, and no rows."""

    folder: ResultsFolder

    def prepare(self) -> None:
        with output_errors(self.folder.root):
            for name in ("names", "paths", "parts", "done"):
                (self.folder.bookkeeping / name).mkdir(exist_ok=True)

    def parts_of(self, source: Source) -> list[str]:
        """Return the names of the records in a file, without parsing it if it is unchanged."""
        path = self.folder.bookkeeping / "parts" / file_stem(source.real_path)
        inputs, entry = [__version__, source.stamp()], _load(path)
        if entry.get("inputs") != inputs:
            entry = {"inputs": inputs, "parts": source.list_parts()}
            if may_hold_many(source.files[0]):
                self._store(path, entry)
        return list(entry["parts"])

    def _claim_path(self, name: str) -> Path:
        return self.folder.bookkeeping / "names" / file_stem(name)

    def claim(self, source: Source) -> Source:
        """Return the source under a name that no other record in this folder has.

        A record keeps its first name, by whatever way it is reached later and when its files move,
        so that it is never counted twice.
        """
        where = {"path": source.real_path, "holder": source.real_file}
        by_path = self.folder.bookkeeping / "paths" / file_stem(where["path"])
        earlier = _load(by_path).get("name")
        if earlier and _load(self._claim_path(earlier)).get("path") == where["path"]:
            return replace(source, name=earlier)
        for name in map(_as_in_a_table, _names_for(source)):
            by_name = self._claim_path(name)
            owner = _load(by_name)
            if not owner:
                entry = {"name": name, **where, "identity": _identity(source)}
                owner = self._store_first(by_name, by_path, entry)
            elif owner.get("path") != where["path"] and self._has_moved(owner, source):
                owner |= {"name": name, **where}
                self._store(by_path, owner)
                self._store(by_name, owner)
            if owner.get("path") == where["path"]:
                return replace(source, name=name)
        raise AssertionError("the names never end")

    @staticmethod
    def _has_moved(owner: Mapping[str, Any], source: Source) -> bool:
        gone = not os.path.lexists(owner.get("holder", ""))
        # Release 1.0 left out a COMTRADE record's HDR and DMF, which come last.
        known = owner.get("identity") or []
        return gone and bool(known) and known == (_identity(source) or [])[: len(known)]

    def release(self, name: str) -> None:
        """Give up the name of a file that proved to be no record."""
        with suppress(OSError):
            self._claim_path(name).unlink()

    def _store_first(self, by_name: Path, by_path: Path, entry: dict[str, Any]) -> dict[str, Any]:
        """Write an entry in both places, or return the one that another run got in first."""
        self._store(by_path, entry)
        try:
            os.link(by_path, by_name)
        except OSError:  # It is there, or this file system has no links.
            if rival := _load(by_name):
                return rival
            self._store(by_name, entry)
        return entry

    def _store(self, path: Path, entry: dict[str, Any]) -> None:
        """Write an entry whole."""
        scratch = self.folder.scratch_path()
        with output_errors(self.folder.root):
            scratch.write_text(json.dumps(entry), encoding="ascii")
            try:
                scratch.replace(path)
            except PermissionError:
                # Windows refuses while another run reads the entry. That run goes on to write it.
                if not path.exists():
                    raise

    def _done_path(self, record: str, parts: list[Part]) -> Path:
        return self.folder.bookkeeping / "done" / f"{file_stem(record)}.{parts[-1].key}"

    def note_done(
        self, record: str, parts: list[Part], inputs: Any, marks: Mapping[str, str], summary: Row
    ) -> None:
        entry = {"inputs": inputs, "marks": marks, "summary": summary}
        self._store(self._done_path(record, parts), entry)

    def summary_if_done(self, record: str, parts: list[Part], inputs: Any) -> Row | None:
        """Return the last summary, if the inputs are the same and its files are still in place."""
        entry = _load(self._done_path(record, parts))
        if entry.get("inputs") != inputs or not self._in_place(record, parts, entry["marks"]):
            return None
        summary: Row = entry["summary"]
        return summary

    def _in_place(self, record: str, parts: Iterable[Part], marks: Mapping[str, str]) -> bool:
        return all(
            mark_of(self.folder.path_of(record, part)) == marks.get(part.table.name, "")
            for part in parts
        )
