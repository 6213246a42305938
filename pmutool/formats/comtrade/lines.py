"""The lines of a CFG as fields, however they were saved."""

import csv
import math
import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import count, repeat
from typing import NamedTuple

from pmutool.errors import RecordError

MAX_LINES = 100_000
MAX_LINE_LENGTH = 10_000
LINES_KEPT = 2048
"""The records of one station repeat their channel lines, so the work on each is remembered."""
COMMA = "\ue000"
"""Stands for a comma inside a name, at which the parser would split it."""
DASHES = "\u2010\u2011\u2012\u2013\u2014\u2015\u2212\ufe58\ufe63\uff0d"
"""A word processor or a PDF puts one of these in place of a minus sign."""
DASH_AS_MINUS = rf'(?:(?<=[,;\t\n"]) *|(?<=\d[eE]))[{DASHES}](?=[\d.])'
_REMEDY = "correct that line, or export the record again"


class CfgLine(NamedTuple):
    position: int
    fields: tuple[str, ...]

    def error(self, problem: str) -> RecordError:
        shown = ",".join(self.fields).replace(COMMA, ",")[:60]
        return RecordError(f"line {self.position} of the CFG {problem}: {shown!r}", remedy=_REMEDY)


def plain(text: str) -> str:
    for unseen in "\0\x1a\ufeff":
        text = text.replace(unseen, "")
    for old, new in (("\r\n", "\n"), ("\r", "\n"), ("\xa0", " "), ("−", "-")):
        text = text.replace(old, new)
    return text


def number(field: str) -> float | None:
    try:
        value = float(field)
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def is_text(field: str) -> bool:
    return bool(field) and number(field) is None


def filled(fields: Sequence[str]) -> list[str]:
    """Drop the empty fields at the end."""
    kept = list(fields)
    while kept and not kept[-1]:
        kept.pop()
    return kept


def split(text: str, separator: str, first_position: int) -> list[CfgLine]:
    """Return the lines that are not blank."""
    if text.count("\n") > MAX_LINES:
        raise RecordError(f"the CFG has over {MAX_LINES:,} lines")
    lines = map(_line, count(first_position), text.split("\n"), repeat(separator))
    return [line for line in lines if any(line.fields)]


@lru_cache(maxsize=LINES_KEPT)
def _line(position: int, text: str, separator: str) -> CfgLine:
    if len(text) > MAX_LINE_LENGTH:
        raise RecordError(f"line {position} of the CFG has over {MAX_LINE_LENGTH:,} characters")
    if separator != ",":  # A spreadsheet saved it, perhaps with decimal commas.
        text = re.sub(r"(?<=\d),(?=\d)", ".", text).replace(",", COMMA)
    if '"' in text and text.count('"') % 2 == 0:
        quoted = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        return CfgLine(position, tuple(each.strip().replace(",", COMMA) for each in quoted))
    return CfgLine(position, tuple(map(str.strip, text.split(separator))))
