"""The start and trigger times of a CFG, to the nanosecond."""

import re
from datetime import timedelta, timezone, tzinfo
from typing import NamedTuple

from pmutool.formats.dates import Timestamp, parse_timestamp, time_quality_notes
from pmutool.options import DateOrder, ReadOptions

_TIMESTAMP = re.compile(
    r"(\d{1,4})[ /.-]+(\d\d?|[a-z]{3,9})[ /.-]+(\d{1,4})[ ,t]+"
    r"(\d\d?) ?[:.] ?(\d\d?)(?: ?[:.] ?(\d\d?)(?: ?[.,:] ?(\d*))?)? ?([ap]m)?",
    re.ASCII,
)
_TIME_CODE = re.compile(r"(?:utc|gmt)?([+-]?)(\d\d?)(?:[h:]?([0-5]\d)|h0?)?t?", re.ASCII)
_QUALITY_CODES = {code: int(code, 16) for code in "0123456789ABF"}
_LONG_YEAR = re.compile(r"[^:]*\d{4}")
_NANOSECONDS = re.compile(r":\d\d?[.,]\d{7}")
_TRIGGER_WITHIN_S = 86_400
"""A trigger further from the start than this is a placeholder, such as 1970."""


class ClockLines(NamedTuple):
    """What a CFG says about the time, as text."""

    revision: int
    start: str
    trigger: str
    time_code: str = ""
    quality: str = ""


class Clock(NamedTuple):
    """When a record was taken, and the unit of its time stamps before the multiplier."""

    start_time_ns: int | None
    trigger_s: float | None
    stamp_unit_s: float
    notes: tuple[str, ...]
    utc_offset_s: int | None = 0
    time_quality: int | None = None


def read_clock(lines: ClockLines, options: ReadOptions) -> Clock:
    """Read the two dates in the order that makes sense of them, and in their zone."""
    nanoseconds = _NANOSECONDS.search(f"{lines.start} {lines.trigger}")
    unit_s = 1e-9 if nanoseconds else 1e-6
    start, trigger_s, notes = _settle_order(lines, options.date_order)
    if start is None:
        return Clock(None, None, unit_s, ("The CFG gives no readable start time.",))
    if start.ns == 0:  # Writers, ours too, put 1970 where there is no clock.
        return Clock(None, trigger_s, unit_s, ())
    zone = (lines.time_code and _zone_of(lines.time_code)) or options.zone()
    if zone is None:
        notes.append("The record names no time zone and was read as UTC; see --timezone.")
    quality = _QUALITY_CODES.get(lines.quality.upper())
    start_ns = start.in_zone(zone) if zone else start.ns
    offset_s = None if zone is None else (start.ns - start_ns) // 10**9
    notes += time_quality_notes(quality)
    return Clock(start_ns, trigger_s, unit_s, tuple(notes), offset_s, quality)


def _zone_of(time_code: str) -> tzinfo | None:
    """Return the zone of a time code such as 0, -4 or +10h30, or None if it names none."""
    code = time_code.lower().replace(" ", "")
    match = _TIME_CODE.fullmatch("0" if code in ("utc", "gmt", "z") else code)
    if match is None or int(match[2]) > 14:
        return None
    offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
    return timezone(-offset if match[1] == "-" else offset)


def _settle_order(
    lines: ClockLines, chosen: DateOrder | None
) -> tuple[Timestamp | None, float | None, list[str]]:
    standard: DateOrder = "month-first" if lines.revision == 1991 else "day-first"
    preferred = chosen or standard
    other: DateOrder = "day-first" if preferred == "month-first" else "month-first"
    texts = _normalised(lines.start), _normalised(lines.trigger)
    start, trigger_s = _both(*texts, preferred)
    # Writers of the 1991 form, and of its short years, use both orders.
    doubtful = not chosen and (lines.revision == 1991 or not _LONG_YEAR.match(lines.start))
    if trigger_s is not None and not doubtful:
        return start, trigger_s, []
    swapped, swapped_trigger_s = _both(*texts, other)
    # A record that passes midnight shows its order by the trigger's date.
    if swapped and (start is None or (trigger_s is None and swapped_trigger_s is not None)):
        return swapped, swapped_trigger_s, [f"The date was read {other}, as only that fits."]
    if start and swapped and start != swapped and doubtful:
        return start, trigger_s, [f"The date was read {preferred}; see --date-order."]
    return start, trigger_s, []


def _both(
    start_text: str, trigger_text: str, order: DateOrder
) -> tuple[Timestamp | None, float | None]:
    start, trigger = parse_timestamp(start_text, order), parse_timestamp(trigger_text, order)
    if start and not start.is_in_range:
        return None, None
    if start and trigger and abs(trigger.ns - start.ns) < _TRIGGER_WITHIN_S * 10**9:
        return start, (trigger.ns - start.ns) / 1e9
    return start, None


def _normalised(line: str) -> str:
    """Rewrite a date line in one form. It is known to hold a date, so loose forms are safe."""
    match = _TIMESTAMP.fullmatch(" ".join(line.lower().split()))
    if match is None:
        return ""
    first, middle, last, hour, minute, second, fraction, half_day = match.groups("")
    time = f"{hour}:{minute:0>2}:{second:0>2}.{fraction[:9] or 0}{half_day}"
    return f"{first}/{middle}/{last:0>2} {time}"
