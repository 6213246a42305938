"""What a results folder remembers between runs: whose name is whose, and what is done."""

import json
import os
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any

from pmutool.atomic import output_errors
from pmutool.batch.sources import Source
from pmutool.results.folder import Part, ResultsFolder, file_stem
from pmutool.results.table import Row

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
    for folder in reversed(source.path.absolute().parts[1 : -len(name.split("/"))]):
        name = f"{folder}/{name}"
        yield name
    yield from (f"{source.name} ({copy})" for copy in count(2))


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
            for name in ("names", "done"):
                (self.folder.bookkeeping / name).mkdir(exist_ok=True)

    def _claim_path(self, name: str) -> Path:
        return self.folder.bookkeeping / "names" / file_stem(name)

    def claim(self, source: Source) -> Source:
        """Return the source under a name that no other record in this folder has.

        A record keeps its name when its files move, so an archive that moved is not counted twice.
        """
        where = {"path": source.real_path, "holder": source.real_file}
        for name in _names_for(source):
            path = self._claim_path(name)
            owner = _load(path)
            if not owner:
                owner = self._store(path, {**where, "identity": _identity(source)}, first_only=True)
            elif owner.get("path") != where["path"] and self._has_moved(owner, source):
                owner = self._store(path, {**where, "identity": owner["identity"]})
            if owner.get("path") == where["path"]:
                return replace(source, name=name)
        raise AssertionError("the names never end")

    @staticmethod
    def _has_moved(owner: Mapping[str, Any], source: Source) -> bool:
        gone = not Path(owner.get("holder", "")).exists()
        return gone and owner.get("identity") == _identity(source)

    def release(self, name: str) -> None:
        """Give up the name of a file that proved to be no record."""
        self._claim_path(name).unlink(missing_ok=True)

    def _store(self, path: Path, entry: dict[str, Any], first_only: bool = False) -> dict[str, Any]:
        """Write an entry whole. With `first_only`, return the one that another run got in first."""
        scratch = self.folder.scratch_path()
        try:
            with output_errors(self.folder.root):
                scratch.write_text(json.dumps(entry), encoding="ascii")
                if first_only:
                    try:
                        os.link(scratch, path)
                    except OSError:  # It is there, or this file system has no links.
                        if rival := _load(path):
                            return rival
                    else:
                        return entry
                scratch.replace(path)
                return entry
        finally:
            scratch.unlink(missing_ok=True)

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
