"""From what the user typed to records: files, folders, patterns and ZIP files."""

import glob
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from pmutool import formats
from pmutool.batch.sources import Source, ZippedSource, member_parts, open_zip, real_path
from pmutool.errors import RecordError
from pmutool.results.folder import MARKER, is_results_part

# They belong to a COMTRADE record, but are not needed to read it.
_COMPANIONS = (".hdr", ".inf")


@dataclass(frozen=True)
class Unreachable:
    """A path that leads to nothing that can be listed."""

    name: str
    error: RecordError


Found = Source | Unreachable


@dataclass
class Search:
    """One pass over the inputs, in a fixed order. It finds each record once."""

    passed_over: int = 0
    """Files that are no part of a record, by their names."""
    _seen: set[int] = field(default_factory=set)
    _listings: dict[Path, frozenset[str]] = field(default_factory=dict)

    def find(self, paths: Iterable[str], listed: Iterable[str] = ()) -> Iterator[Found]:
        """Yield the records of `paths`, then of `listed`, which may hold other files too."""
        for texts, named in ((paths, True), (listed, False)):
            for text in texts:
                for found in self._find(text, named):
                    if isinstance(found, Unreachable) or self._is_new(found):
                        yield found

    def _is_new(self, source: Source) -> bool:
        key = hash(source.real_path)
        is_new = key not in self._seen
        self._seen.add(key)
        return is_new

    def _find(self, text: str, named: bool) -> Iterator[Found]:
        path = Path(text).expanduser()
        if os.path.exists(path):  # noqa: PTH110  (Path.exists raises for names that Windows forbids)
            yield from self._in_path(path, "" if path.is_dir() else path.name, named)
            return
        fixed = next((p for p in path.parents if not _is_pattern(str(p))), Path())
        matches = sorted(glob.glob(str(path), recursive=True)) if _is_pattern(text) else []  # noqa: PTH207
        if not matches:
            cause = "matches no file" if _is_pattern(text) else "no such file or folder"
            yield Unreachable(text, RecordError(cause, path=text, remedy="check the path"))
        for match in map(Path, matches):
            name = match.relative_to(fixed).as_posix()
            yield from self._in_path(match, "" if name == "." else name, named=False)

    def _in_path(self, path: Path, name: str, named: bool) -> Iterator[Found]:
        try:
            if path.is_dir():
                yield from self._in_folder(path, f"{name}/" if name else "")
            elif path.suffix.lower() == ".zip":
                yield from self._in_zip(path, f"{name}/")
            elif named or not is_results_part(path.parent):
                yield from self._at_file(path, name.removesuffix(path.name), named)
        except OSError as error:
            cause = f"cannot be listed: {(error.strerror or str(error)).lower()}"
            yield Unreachable(name or str(path), RecordError(cause, path=path))
        except RecordError as error:
            yield Unreachable(name, error)

    def _at_file(self, path: Path, prefix: str, named: bool) -> Iterator[Source]:
        if path.parent not in self._listings:
            # Listed paths come folder by folder, so one listing at a time is enough.
            self._listings = {path.parent: _names_in(path.parent)}
        siblings = self._listings[path.parent]
        files = formats.record_files(path.name, siblings) or [path.name]
        if formats.is_candidate(files[0], siblings):
            yield Source(prefix + files[0], path.parent, tuple(files), named)
        elif _is_companion(path.name, siblings) and (self._seen or not named):
            return
        elif named:
            yield Source(path.name, path.parent, (path.name,), named)
        else:
            self.passed_over += 1

    def _records_among(self, names: frozenset[str]) -> Iterator[list[str]]:
        """Yield the files of each record in one folder, and count the others."""
        others = {name for name in names if not _is_companion(name, names)} - {MARKER}
        for name in sorted(names):
            if not name.startswith(".") and formats.is_candidate(name, names):
                files = formats.record_files(name, names)
                others.difference_update(files)
                yield files
        self.passed_over += sum(not _is_zip(name) for name in others)

    def _in_folder(self, folder: Path, prefix: str) -> Iterator[Found]:
        if is_results_part(folder):
            return
        names, folders = set(), []
        with os.scandir(folder) as entries:
            for entry in entries:
                if entry.is_dir():
                    folders.append(entry.name)
                elif entry.is_file() or entry.is_symlink():
                    names.add(entry.name)
        for files in self._records_among(frozenset(names)):
            yield Source(prefix + files[0], folder, tuple(files))
        inner = [n for n in (*folders, *filter(_is_zip, names)) if not n.startswith(".")]
        for name in sorted(inner):
            # A link back to a folder above would never end.
            if not real_path(folder).is_relative_to(real_path(folder / name)):
                yield from self._in_path(folder / name, prefix + name, named=False)

    def _in_zip(self, path: Path, prefix: str) -> Iterator[Source]:
        members: defaultdict[str, dict[str, str]] = defaultdict(dict)
        for info in open_zip(path).infolist():
            if not info.is_dir():
                *folders, name = member_parts(info.filename)
                members["".join(f"{each}/" for each in folders)][name] = info.filename
        for folder, whole_names in sorted(members.items()):
            self.passed_over += sum(map(_is_zip, whole_names))
            for files in self._records_among(frozenset(whole_names)):
                name = prefix + folder + files[0]
                yield ZippedSource(name, path, tuple(whole_names[each] for each in files))


def _names_in(folder: Path) -> frozenset[str]:
    return frozenset(os.listdir(folder))  # noqa: PTH208  (no Path for each of 200,000 names)


def _is_pattern(text: str) -> bool:
    return any(mark in text for mark in "*?[")


def _is_zip(name: str) -> bool:
    return name.lower().endswith(".zip")


def _is_companion(name: str, siblings: frozenset[str]) -> bool:
    return name.lower().endswith(_COMPANIONS) and any(
        name[:-4] + ending in siblings for ending in (".cfg", ".CFG", ".cff", ".CFF")
    )
