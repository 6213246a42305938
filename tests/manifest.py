"""The public files that `public_records.toml` lists, each by its name under PMUTOOL_RECORDS."""

import hashlib
import tomllib
from fnmatch import fnmatchcase
from pathlib import Path

_FOLDERS = tomllib.loads(Path(__file__).with_name("public_records.toml").read_text("utf-8"))
FILES = {
    f"{folder}/{name}": {"repository": source["repository"], **entry}
    for folder, source in _FOLDERS.items()
    for name, entry in source["files"].items()
}


def listed(key):
    """Return the value of `key` for each file that has one."""
    return {name: entry[key] for name, entry in FILES.items() if key in entry}


def matching(pattern):
    """Return the listed names that match. A glob of the folder would find other files too."""
    names = [name for name in FILES if fnmatchcase(name, pattern)]
    assert names, f"no listed file matches {pattern}"
    return names


def mismatches(folder, files=FILES):
    """Return a line for each listed file that is absent from `folder`, or has another hash."""
    lines = []
    for name, entry in files.items():
        path = folder / name
        source = f"{entry.get('path', path.name)} from {entry['repository']} on GitHub"
        if not path.is_file():
            lines.append(f"{name} is absent: get {source}")
        elif (found := hashlib.sha256(path.read_bytes()).hexdigest()) != entry["sha256"]:
            lines.append(f"{name} has SHA-256 {found}, not {entry['sha256']}: get {source}")
    return lines
