"""Paths as users type them: with links, with `..`, and as patterns."""

import os
from collections.abc import Iterator, Sequence
from fnmatch import fnmatch
from functools import lru_cache
from pathlib import Path

# What operating systems and file servers keep for themselves, deleted records included.
_SYSTEM_FOLDERS = frozenset(
    ("$recycle.bin", "system volume information", "lost+found", "__macosx", "#recycle", "@eadir")
)


def is_hidden(name: str) -> bool:
    return name.startswith(".") or name.lower() in _SYSTEM_FOLDERS


def absolute(folder: Path) -> Path:
    """Return a folder's path without `..`, and with its links as the user knows them."""
    return real_path(folder) if ".." in folder.parts else folder.absolute()


def real_path(folder: Path) -> Path:
    """Return a folder's absolute path, free of links."""
    return Path(real_folder(folder))


# A rerun has only microseconds for each record, so these two return plain text, and remember it.
@lru_cache(maxsize=16)
def real_folder(folder: Path) -> str:
    """Return `real_path`, ready for a file's name to be appended."""
    return os.path.join(os.path.realpath(folder), "")  # noqa: PTH118


@lru_cache(maxsize=16)
def absolute_folder(folder: Path) -> str:
    return str(absolute(folder))


def forget_folders() -> None:
    """Call this when links or the working directory may have changed."""
    real_folder.cache_clear()
    absolute_folder.cache_clear()


def file_on_disk(path: str) -> Path | None:
    """Return the file at `path`, or the ZIP file that it leads into, or None if that is gone."""
    for each in (Path(path), *Path(path).parents):
        if os.path.lexists(each):
            return None if os.path.isdir(each) else each  # noqa: PTH112
    return None


def is_respelling(one: str, other: str) -> bool:
    """Tell whether two real paths differ at most in letter case, and the file system ignores it."""
    if one.casefold() != other.casefold():
        return False
    try:
        return os.path.samefile(one, other)  # noqa: PTH121
    except OSError:
        # Within a ZIP file, case counts.
        first, second = file_on_disk(one), file_on_disk(other)
        if not first or not second or one[len(str(first)) :] != other[len(str(second)) :]:
            return False
        return first.exists() and first.samefile(second)


def split_pattern(path: Path) -> tuple[Path, tuple[str, ...]]:
    """Return the fixed folder and the parts below it, or no parts if `path` is no pattern."""
    for count, part in enumerate(path.parts):
        is_wild = any(mark in part for mark in "*?[")
        # A folder may well be called "faults [2024]".
        if is_wild and not os.path.exists(Path(*path.parts[: count + 1])):  # noqa: PTH110
            return Path(*path.parts[:count]), path.parts[count:]
    return path, ()


def expand(folder: Path, pattern: Sequence[str]) -> Iterator[Path]:
    """Yield what a pattern matches, in order. As in a shell, `**` follows no links.

    `glob` does follow them, and never ends where two folders link to each other.
    """
    if not pattern or list(pattern) == ["**"]:
        if os.path.lexists(folder):
            yield folder
        return
    part, *rest = pattern
    try:
        names = sorted(os.listdir(folder))  # noqa: PTH208
    except (FileNotFoundError, NotADirectoryError):
        return
    except OSError:
        yield folder  # The search will say why it cannot be listed.
        return
    if part == "**":
        yield from expand(folder, rest)
    for name in names:
        if name != part and (is_hidden(name) or not fnmatch(name, part)):
            continue
        if part != "**":
            yield from expand(folder / name, rest)
        elif not (folder / name).is_symlink():
            yield from expand(folder / name, pattern)
