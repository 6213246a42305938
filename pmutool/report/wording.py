"""Numbers, events and settings in words."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from pmutool.quality import Quality, flag_names
from pmutool.results.table import Row
from pmutool.wording import counted, listed, prefixed

NULL = "–"

FLAGS = {int(flag): flag_names(flag)[0] for flag in Quality.__members__.values()}


def number(value: float | None, decimals: int = 2, factor: float = 1.0) -> str:
    if value is None or not math.isfinite(value):
        return NULL
    return f"{value * factor:z,.{decimals}f}".replace("-", "−")


def significant(value: float | None, factor: float = 1.0, digits: int = 3) -> str:
    """Return so many digits, but all of the whole part and no more than four decimals."""
    if not value or not math.isfinite(value):
        return number(value, 0)
    magnitude = math.floor(math.log10(abs(float(f"{value * factor:.{digits}g}"))))
    return number(value, min(max(digits - 1 - magnitude, 0), 4), factor)


def with_unit(value: float | None, unit: str, digits: int = 3) -> str:
    """Return a value such as 127 kV or 53.2 ms, which no line break parts."""
    if value is None or not math.isfinite(value):
        return NULL
    value, unit = prefixed(value, unit, digits)
    return f"{significant(value, digits=digits)}\xa0{unit}"


def tally(nouns: Iterable[str]) -> str:
    """Return words such as "3 sags and 1 swell"."""
    return listed([counted(count, noun) for noun, count in Counter(nouns).most_common()])


def sentence(clause: str) -> str:
    return f"{clause[:1].upper()}{clause[1:].removesuffix('.')}."


def clock(time_ns: int) -> str:
    """Return a time in UTC to the millisecond."""
    return str(np.datetime64(time_ns // 10**6, "ms")).replace("T", " ")


def phases(letters: str) -> str:
    """Return "phase a" for a, "phases b and c" for bc, "ab and ca" for ab+ca."""
    if letters == "abc":
        return "all three phases"
    if "+" in letters:
        return listed(letters.split("+"))
    return f"phase {letters}" if len(letters) == 1 else f"phases {' and '.join(letters)}"


def cause(row: Row) -> str:
    """Return what the voltages of an event or a stage suggest."""
    on_some = row["cause"] and row["fault_phases"] not in (None, "abc")
    return f"{row['cause']} on {phases(row['fault_phases'])}" if on_some else row["cause"] or ""


def duration(event: Row) -> str:
    is_open = event["open_start"] or event["open_end"]
    return "at least " * bool(is_open) + with_unit(event["duration_s"], "s")


def settings(values: Mapping[str, Any]) -> str:
    """Return the settings that have a value, as `--param` and the Python API name them."""
    return ", ".join(
        f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in values.items()
        if value not in (None, (), [])
    )
