"""Rewrite the line of an analog or a status channel with the fields that the standard lists."""

import math
import re
from functools import lru_cache
from typing import NamedTuple

from pmutool.formats.comtrade.lines import COMMA, LINES_KEPT, CfgLine, filled, is_text, number

_SIDES = frozenset(("p", "s", "primary", "secondary"))
_SKEW_FIELD = 7
"""From here on a number may be unknown. The multiplier and the offset come before."""
_UNKNOWN = re.compile(r"[+-]?(?:inf(?:inity)?|nan|1\.#\w+)|n/?a|none|null|-", re.IGNORECASE)


class ChannelLine(NamedTuple):
    text: str
    repairs: tuple[str, ...]


@lru_cache(maxsize=LINES_KEPT)
def repair_analog(line: CfgLine) -> ChannelLine:
    if _is_standard(line.fields):
        return ChannelLine(",".join(("0", *line.fields[1:])), ())
    given = filled(line.fields)
    fields = given[:_SKEW_FIELD] + ["" if _UNKNOWN.fullmatch(e) else e for e in given[_SKEW_FIELD:]]
    repairs = ["words for unknown numbers"] if fields != given else []
    at, stop = _numeric_fields(line, fields)
    side = fields[stop][0] if stop < len(fields) and fields[stop].lower() in _SIDES else ""
    numbers = fields[at:stop]
    if len(numbers) in (4, 6) and numbers[2].startswith("-") and numbers[2][1:2] > "0":
        numbers.insert(2, "")  # The minimum stands where the skew should.
    *name, phase, circuit = fields[1 : at - 1] + [""] * (5 - at)
    if at > 5:
        repairs.append("a comma in a name")
    elif at < 5 or len(line.fields) not in (10, 13):
        repairs.append("missing or extra fields")
    if not numbers[0]:
        repairs.append("a blank multiplier, taken as 1")
    numbers += [""] * (7 - len(numbers))
    defaults = ("1", "0", "0", "-inf", "inf", "0", "0")
    values = [each or default for each, default in zip(numbers, defaults, strict=True)]
    text = ",".join(["0", COMMA.join(name), phase, circuit, fields[at - 1], *values, side])
    return ChannelLine(text, tuple(repairs))


@lru_cache(maxsize=LINES_KEPT)
def repair_status(line: CfgLine) -> ChannelLine:
    fields = filled(line.fields)[1:] or [""]
    if len(fields) > 8 and all(number(each) is not None for each in fields[4:6]):
        raise line.error("describes an analog channel, where a status channel is expected")
    normal = "0"
    if len(fields) > 4 and fields[3] in ("0", "1"):
        normal, fields = fields[3], fields[:3]
    elif len(fields) > 1 and fields[-1] in ("0", "1"):
        normal = fields.pop()
    *name, phase, circuit = fields + [""] * (3 - len(fields))
    repairs = () if len(line.fields) in (3, 5) else ("missing or extra fields",)
    return ChannelLine(f"0,{COMMA.join(name)},{phase},{circuit},{normal}", repairs)


def _is_standard(fields: tuple[str, ...]) -> bool:
    """Tell whether an analog channel's line has every field of the 1999 form."""
    try:
        has_side = len(fields) == 13 and fields[12] in ("P", "S", "p", "s")
        return has_side and math.isfinite(sum(map(float, fields[5:12])))
    except ValueError:
        return False


def _numeric_fields(line: CfgLine, fields: list[str]) -> tuple[int, int]:
    """Return where the numbers of an analog channel start and stop, multiplier to secondary."""
    stop = next((at for at in range(5, len(fields)) if is_text(fields[at])), len(fields))
    has_side = stop < len(fields) and fields[stop].lower() in _SIDES
    has_unit = stop > 5 and number(fields[4]) is None
    if (stop == 12 and has_side) or stop == len(fields) == 10:
        return 5, stop
    if has_unit and fields[5] and (has_side or stop in (10, 12, len(fields))):
        low, high = (float(each or 0) for each in [*fields[8:stop], "", ""][:2])
        if stop > 12 or (stop > 10 and low >= 0 > high):
            raise line.error("has too many numbers, as with decimal commas")
        return 5, stop
    # A comma in the name, or an absent phase, shifts the numbers. Then all of them must be there.
    at, stop = (-8, -1) if fields[-1].lower() in _SIDES else (-5, 0)
    at, stop = at + len(fields), stop + len(fields)
    is_shifted = at >= 3 and fields[at] and number(fields[at - 1]) is None
    if is_shifted and not any(map(is_text, fields[at:stop])) and (at < 5 or not has_unit):
        return at, stop
    raise line.error("is not an analog channel with a readable multiplier and offset")
