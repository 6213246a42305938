"""Tell 20.000 from 20.0 in a table that a spreadsheet saved."""

import re
from collections.abc import Iterable, Sequence

_NUMBER = re.compile(r"[-+]?\d[-+\d.,eE]*")
_FOUR_DIGITS = re.compile(r"[-+]?\d{4}")


def marks_thousands(mark: str, columns: Iterable[Sequence[str]]) -> bool:
    """A thousands mark precedes every group of three digits, so only values below 1000 lack it."""
    grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[^\d{mark}]\d+)?")
    is_shown = False
    for cells in columns:
        numbers = set(filter(_NUMBER.fullmatch, cells))
        marked = {each for each in numbers if mark in each}
        if not all(map(grouped.fullmatch, marked)):
            return False
        bare = numbers - marked
        is_shown |= bool(marked and bare) and not any(map(_FOUR_DIGITS.match, bare))
    return is_shown
