"""From what the user typed to records: files, folders, patterns and ZIP files."""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from pmutool import formats
from pmutool.batch.paths import (
    expand,
    forget_folders,
    is_hidden,
    is_respelling,
    real_path,
    split_pattern,
)
from pmutool.batch.sources import Source, ZippedSource, open_zip
from pmutool.errors import RecordError
from pmutool.formats.registry import may_hold_many, split_part
from pmutool.results.folder import MARKER, is_results_part

# They belong to a COMTRADE record, and naming one names that record.
_COMPANIONS = (".hdr", ".inf", ".dmf")


class Unreachable(NamedTuple):
    """A path that leads to nothing that can be listed."""

    name: str
    error: RecordError


Found = Source | Unreachable


@dataclass(eq=False, repr=False)
class Discovery:
    """One pass over the inputs, in a fixed order. It finds each record once."""

    encoding: str | None = None
    """That of the names in ZIP files."""
    parts_of: Callable[[Source], list[str]] = Source.list_parts
    passed_over: int = 0
    """Files that are no part of a record, by their names."""
    _seen: set[int] = field(default_factory=set)
    _spellings: dict[int, str] = field(default_factory=dict)
    _listings: dict[Path, frozenset[str]] = field(default_factory=dict)

    def find(self, paths: Iterable[str], listed: Iterable[str] = ()) -> Iterator[Found]:
        """Yield the records of `paths`, then of `listed`, which may hold other files too."""
        forget_folders()
        for texts, named in ((paths, True), (listed, False)):
            for text in texts:
                for found in self._find(text, named):
                    if isinstance(found, Unreachable):
                        yield found
                    else:
                        yield from self._new_records_in(found)

    def _new_records_in(self, source: Source) -> list[Source]:
        file = source.real_file()
        return [each for each in self._records_in(source) if self._is_new(file, each.part)]

    def _records_in(self, source: Source) -> list[Source]:
        """Return a source for each record of a file, or only for the part that was asked for."""
        if not (source.named or may_hold_many(source.files[0])):
            return [source]
        try:
            parts = tuple(self.parts_of(source))
        except Exception:  # Opening the file meets the same error, and reports it.
            parts = ()
        if not parts and not source.part:
            return [source]
        if len(parts) == 1 and source.part in ("", *parts):
            return [replace(source, part="", parts=("",))]
        if source.part:
            return [replace(source, name=f"{source.name}/{source.part}", parts=parts)]
        return [
            replace(source, name=f"{source.name}/{p}", part=p, parts=parts, named=False)
            for p in parts
        ]

    def _is_new(self, real: str | Path, part: str = "") -> bool:
        """Tell whether a record or folder is met for the first time, in any letter case."""
        path = str(real)
        first = self._spellings.setdefault(hash(path.casefold()), path)
        key = hash((first if first != path and is_respelling(first, path) else path, part))
        is_new = key not in self._seen
        self._seen.add(key)
        return is_new

    def _find(self, text: str, named: bool) -> Iterator[Found]:
        # Path's own methods raise for "~$notes.xlsx" and for "*" on Windows, and take "" for ".".
        whole = os.path.expanduser(text)  # noqa: PTH111
        path = Path(whole)
        if os.path.exists(whole):  # noqa: PTH110
            yield from self._in_path(path, "" if path.is_dir() else path.name, named)
            return
        file, part = split_part(path)
        if part and not _is_zip(file.name):
            for found in self._in_path(file, file.name, named):
                yield replace(found, part=part) if isinstance(found, Source) else found
            return
        fixed, pattern = split_pattern(path)
        match = None
        for match in expand(fixed, pattern) if pattern else ():
            name = match.relative_to(fixed).as_posix()
            yield from self._in_path(match, "" if name == "." else name, named=False)
        if match is None:
            cause = "matches no file" if pattern else "no such file or folder"
            yield Unreachable(text, RecordError(cause, path=text or '""', remedy="check the path"))

    def _in_path(self, path: Path, name: str, named: bool) -> Iterator[Found]:
        try:
            if path.is_dir():
                yield from self._in_folder(path, f"{name}/" if name else "")
            elif not named and not path.is_file() and not path.is_symlink():
                return  # Reading a pipe or a device might never end.
            elif _is_zip(path.name):
                yield from self._in_zip(path, f"{name}/")
            elif named or not is_results_part(path.parent):
                yield from self._at_file(path, name.removesuffix(path.name), named)
        except OSError as error:
            cause = f"cannot be listed: {(error.strerror or str(error)).lower()}"
            yield Unreachable(name or str(path), RecordError(cause, path=path))
        except RecordError as error:
            yield Unreachable(name, error)

    def _at_file(self, path: Path, prefix: str, named: bool) -> Iterator[Source]:
        if not named and hash((str(real_path(path.parent)), "")) in self._seen:
            return  # Its whole folder was searched, as when the list comes from `find`.
        if path.parent not in self._listings:
            # Listed paths come folder by folder, so one listing at a time is enough.
            self._listings = {path.parent: _names_in(path.parent)}
        siblings = self._listings[path.parent]
        files = formats.record_files(path.name, siblings)
        if owner := _owner_of_companion(path.name, siblings):
            files = formats.record_files(owner, siblings)
        if named or formats.is_candidate(files[0], siblings):
            yield Source(prefix + files[0], path.parent, tuple(files), named)
        else:
            self.passed_over += 1

    def _records_among(self, names: frozenset[str]) -> Iterator[list[str]]:
        """Yield the files of each record in one folder, and count the others."""
        others = {name for name in names if not _owner_of_companion(name, names)} - {MARKER}
        for name in sorted(names):
            if not is_hidden(name) and formats.is_candidate(name, names):
                files = formats.record_files(name, names)
                others.difference_update(files)
                yield files
        self.passed_over += sum(not _is_zip(name) for name in others)

    def _in_folder(self, folder: Path, prefix: str) -> Iterator[Found]:
        real = real_path(folder)
        if not self._is_new(real) or is_results_part(folder):
            return
        names, folders = set(), []
        with os.scandir(folder) as entries:
            for entry in entries:
                if os.path.isdir(entry) if entry.is_symlink() else entry.is_dir():  # noqa: PTH112
                    folders.append(entry.name)
                elif entry.is_symlink() or entry.is_file():
                    names.add(entry.name)
        for files in self._records_among(frozenset(names)):
            yield Source(prefix + files[0], folder, tuple(files))
        for name in sorted((*folders, *filter(_is_zip, names))):
            # A link to a folder above would lead out of the archive.
            if not is_hidden(name) and not real.is_relative_to(real_path(folder / name)):
                yield from self._in_path(folder / name, prefix + name, named=False)

    def _in_zip(self, path: Path, prefix: str) -> Iterator[Source]:
        from pmutool.formats.zipped import folders_of

        if not self._is_new(real_path(path)):
            return
        for folder, members in folders_of(open_zip(path), self.encoding).items():
            if any(map(is_hidden, folder.split("/"))):
                continue
            self.passed_over += sum(map(_is_zip, members))
            for files in self._records_among(frozenset(members)):
                main, stored = folder + files[0], tuple(members[each] for each in files)
                yield ZippedSource(prefix + main, path, stored, member=main)


def _names_in(folder: Path) -> frozenset[str]:
    return frozenset(os.listdir(folder))  # noqa: PTH208  (no Path for each of 200,000 names)


def _is_zip(name: str) -> bool:
    return name.lower().endswith(".zip")


def _owner_of_companion(name: str, siblings: frozenset[str]) -> str | None:
    if not name.lower().endswith(_COMPANIONS):
        return None
    owners = (name[:-4] + ending for ending in (".cfg", ".CFG", ".cff", ".CFF"))
    return next((owner for owner in owners if owner in siblings), None)
