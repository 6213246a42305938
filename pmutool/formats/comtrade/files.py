"""Which files make up a COMTRADE record, told from their names. Free of heavy imports."""

import re
from collections import defaultdict
from collections.abc import Callable
from functools import lru_cache

MAX_COMPANION_BYTES = 4 << 20
"""For an HDR or a DMF. The largest that we have met has 0.2 MB."""
_ENDING = re.compile(r"cf[gf]|dat|d\d\d")


def split_name(name: str) -> tuple[str, str]:
    """Return the stem, and the ending in lower case if it is one of COMTRADE's, else ""."""
    stem, dot, ending = name.rpartition(".")
    return (stem, ending.lower()) if dot and _ENDING.fullmatch(ending.lower()) else (name, "")


def record_files(name: str, siblings: frozenset[str]) -> list[str]:
    """Return the files of the record that `name` belongs to: its CFG or CFF, data, companions.

    The list is empty if `name` is no COMTRADE file, or a DAT without a CFG.
    """
    names = needed_files(name, siblings)
    return names and [*names, *companion_files(names[0], siblings.__contains__).values()]


def companion_files(main: str, exists: Callable[[str], bool]) -> dict[str, str]:
    """Return the HDR and DMF of a CFG or CFF, by kind. Trying four names needs no listing."""
    stem, ending = split_name(main)
    found = {}
    for kind in ("hdr", "dmf") if ending == "cfg" else ("dmf",):  # A CFF holds its own HDR.
        if name := next(filter(exists, (f"{stem}.{kind}", f"{stem}.{kind.upper()}")), None):
            found[kind] = name
    return found


def is_companion(name: str) -> bool:
    return name.lower().endswith((".hdr", ".dmf"))


def needed_files(name: str, siblings: frozenset[str]) -> list[str]:
    """Return the files of a record without its companions."""
    stem, ending = split_name(name)
    if ending in ("", "cff"):
        return [name] if ending else []
    family = _families(siblings).get(stem.casefold(), [])
    if ending == "cfg":
        return [name, *_data_files(name, family)]
    headers = _closest(stem, [each for each in family if split_name(each)[1] == "cfg"])
    if not headers:
        return []
    return [headers[0], *([name] if ending == "dat" else _parts(stem, family))]


def data_name(cfg_name: str) -> str:
    """Return the name of a CFG's DAT, in the same letter case."""
    return cfg_name[:-3] + ("DAT" if cfg_name.endswith("CFG") else "dat")


def _data_files(cfg_name: str, family: list[str]) -> list[str]:
    if data_name(cfg_name) in family:
        return [data_name(cfg_name)]
    stem, _ = split_name(cfg_name)
    whole = _closest(stem, [each for each in family if split_name(each)[1] == "dat"])
    return whole[:1] or _parts(stem, family)


def _parts(stem: str, family: list[str]) -> list[str]:
    parts = [each for each in family if split_name(each)[1][1:].isdigit()]
    return sorted(_closest(stem, parts), key=str.lower)


def _closest(stem: str, names: list[str]) -> list[str]:
    """Prefer the stem's own letter case: two records may differ in nothing else."""
    return [each for each in names if split_name(each)[0] == stem] or names


@lru_cache(maxsize=4)
def _families(siblings: frozenset[str]) -> dict[str, list[str]]:
    families = defaultdict(list)
    for name in sorted(siblings):
        stem, ending = split_name(name)
        if ending:
            families[stem.casefold()].append(name)
    return families
