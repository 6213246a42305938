"""The layout of a results folder: a folder of Parquet files for each table, and a version."""

import json
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from pmutool.errors import OutputError
from pmutool.results.schemas import SCHEMA_VERSION
from pmutool.results.table import Table
from pmutool.version import __version__

MARKER = "pmutool-results.json"
"""The file that makes a folder a results folder, and holds its version."""
EMPTY = "empty.parquet"
"""Each table has this file of no rows, so that it always opens."""
HIDDEN = ".pmutool"
"""The folder of the lock and the scratch files. Nothing in it is needed between runs."""

# Version 2 numbers its files. Version 1 named each after its one record.
_FILE_NAME = re.compile(r"(?:rows-(?P<number>\d{6,})|.*-[0-9a-f]{16})(?:\.(?P<key>.+))?\.parquet")


class Settings(NamedTuple):
    """What rows were made with."""

    version: str
    parameters: str
    """As JSON."""


@dataclass(frozen=True)
class Part:
    """One run's share of a table. A later run with the same `key` replaces a record's rows."""

    table: Table
    key: str
    parameters: Mapping[str, Any]

    @cached_property
    def settings(self) -> Settings:
        return Settings(__version__, json.dumps(self.parameters, sort_keys=True))


class OwnFile(NamedTuple):
    """A file of rows that pmutool wrote, as its name tells."""

    number: int
    """0 for a file of version 1."""
    key: str
    path: Path


def file_name(number: int, key: str) -> str:
    return f"rows-{number:06}{key and '.'}{key}.parquet"


def is_named_for(path: Path, key: str) -> bool:
    name = _FILE_NAME.fullmatch(path.name)
    return bool(name and name["number"] and (name["key"] or "") == key)


def own_files(directory: Path) -> list[OwnFile]:
    """Return pmutool's files of rows in a table's folder, the oldest first."""
    names = ((_FILE_NAME.fullmatch(path.name), path) for path in visible_files(directory))
    return sorted(OwnFile(int(n["number"] or 0), n["key"] or "", path) for n, path in names if n)


def visible_files(directory: Path) -> list[Path]:
    """Return the files that make up a table for other programs."""
    return sorted(directory.glob("[!._]*.parquet"))


def successor_of(directory: Path) -> Path:
    """Return where a table that was rebuilt stands whole, until it has taken its old place."""
    return directory.with_name(f"{directory.name}.rebuilt")


def scratch_path(scratch: Path) -> Path:
    """Return a new path in a run's scratch folder."""
    return scratch / os.urandom(12).hex()


def is_results_part(folder: Path) -> bool:
    """Tell whether a folder is a table of some results, and so holds no records."""
    return (folder / EMPTY).is_file() and (folder.absolute().parent / MARKER).is_file()


def require_ours(directory: Path) -> None:
    """Refuse to make a table of a folder such as the user's own `records`."""
    if not directory.is_dir() or (directory / EMPTY).exists():
        return
    if not all(p.name.startswith(".") or _FILE_NAME.fullmatch(p.name) for p in directory.iterdir()):
        raise OutputError(
            "holds other files, and a table of that name would go there",
            path=directory,
            remedy="another output folder",
        )


def read_version(root: Path) -> int | None:
    """Return a folder's version, or None if its marker is absent or damaged. Refuse a later one."""
    try:
        version = json.loads((root / MARKER).read_bytes())["version"]
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None
    if version not in range(1, SCHEMA_VERSION + 1):
        raise from_later_release(root, f"holds results of version {version}")
    return int(version)


def from_later_release(path: Path, sign: str) -> OutputError:
    return OutputError(
        f"{sign}, which pmutool {__version__} does not know",
        path=path,
        remedy="upgrade pmutool, or choose another folder",
    )
