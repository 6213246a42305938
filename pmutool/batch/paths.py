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
    return _real_path(folder.absolute())


@lru_cache(maxsize=16)
def _real_path(folder: Path) -> Path:
    return Path(os.path.realpath(folder))


def forget_links() -> None:
    _real_path.cache_clear()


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
