"""Dates and times of day as people write them, to the nanosecond."""

import math
import re
from collections.abc import Iterable
from datetime import date, datetime, timedelta, tzinfo
from functools import lru_cache
from typing import Literal, NamedTuple, Self

import numpy as np

from pmutool.arrays import Floats
from pmutool.errors import RecordError
from pmutool.options import DateOrder, ReadOptions
from pmutool.record import Record

_NS_PER_DAY = 86_400 * 10**9
_ORDERS: tuple[DateOrder, ...] = ("day-first", "month-first")
_CODE_OF_100_US = 6
_CLOCK_ERRORS = ("100 µs", "1 ms", "10 ms", "100 ms", "1 s", "10 s")
_LONGEST_TEXT = 64
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = (
    r"(?P<a>\d{1,4}|[a-z]{3,9})(?P<mark>[-/. 年])(?P<b>\d\d?|[a-z]{3,9}),?[-/. 月]"
    r"(?P<c>\d{4}|\d\d?)日?|(?P<packed>(?:19|20)\d{6})(?=[ t_])|(?P<days>\d{1,4}) days?"
)
_TIME = (
    r"(?:(?P<hour>\d\d?):(?P<minute>\d\d?)(?::(?P<second>\d\d?))?)"
    r" ?(?P<half>[ap]m)? ?(?P<zone>z|(?:utc|gmt)?(?:[+-]\d\d?(?::?\d\d)?)?)"
)
_TIMESTAMP = re.compile(rf"(?:{_DATE})?(?:(?:^|[ t_,/-]+){_TIME})?", re.ASCII)
_FRACTION = re.compile(r"(?<=:\d\d)[.,](\d+)|(?<=:\d\d:\d\d):(\d+)|(?<=:\d)[.,](\d+)", re.ASCII)


class Timestamp(NamedTuple):
    ns: int
    """Since 1970, or since midnight for a time of day."""
    clock: Literal["utc", "local", "time of day"]

    def later(self, seconds: float) -> "Timestamp":
        return Timestamp(self.ns + round(seconds * 1e9), self.clock)

    @property
    def has_date(self) -> bool:
        return self.clock != "time of day"

    @property
    def is_in_range(self) -> bool:
        """Whether 64 bits can count its nanoseconds, with a year to spare."""
        return abs(self.ns) <= 2**63 - 366 * _NS_PER_DAY

    def in_zone(self, zone: tzinfo) -> int:
        """Return nanoseconds since 1970 UTC, if this is what a clock in `zone` shows."""
        wall = datetime(1970, 1, 1, tzinfo=zone) + timedelta(seconds=self.ns // 10**9)
        return self.ns - (wall.utcoffset() or timedelta()) // timedelta(seconds=1) * 10**9


def is_timestamp(text: str) -> bool:
    return any(parse_timestamp(text, order) for order in _ORDERS)


def parse_timestamp(text: str, order: DateOrder) -> Timestamp | None:
    """Return the date, time of day or both in `text`. `order` settles a date such as 1/2/2024."""
    if len(text) > _LONGEST_TEXT:
        return None
    fraction = _FRACTION.search(text)
    if fraction is None:
        return _whole_seconds(text, order, has_fraction=False)
    whole = _whole_seconds(text[: fraction.start()] + text[fraction.end() :], order, True)
    return whole and Timestamp(whole.ns + int(fraction[0][1:10].ljust(9, "0")), whole.clock)


@lru_cache(maxsize=256)  # Thousands of rows in a run share one second.
def _whole_seconds(text: str, order: DateOrder, has_fraction: bool) -> Timestamp | None:
    match = _TIMESTAMP.fullmatch(" ".join(text.lower().split()))
    if not match or not match[0]:
        return None
    try:
        seconds = _seconds_of_day(match, has_fraction) if match["hour"] else 0
        if not (match["a"] or match["packed"]):
            return Timestamp((int(match["days"] or 0) * 86_400 + seconds) * 10**9, "time of day")
        days = (_date(match, order) - date(1970, 1, 1)).days
    except ValueError:
        return None
    offset = re.search(r"([+-])(\d\d?):?(\d\d)?$", match["zone"] or "")
    if offset:
        seconds -= int(f"{offset[1]}1") * (int(offset[2]) * 3600 + int(offset[3] or 0) * 60)
    return Timestamp(days * _NS_PER_DAY + seconds * 10**9, "utc" if match["zone"] else "local")


def _seconds_of_day(match: re.Match[str], has_fraction: bool) -> int:
    hour, minute, second = (int(match[part] or 0) for part in ("hour", "minute", "second"))
    if has_fraction and not match["second"]:  # Spreadsheets shorten a time to 05:07.3.
        hour, minute, second = 0, hour, minute
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "pm")
    if hour > 24 or minute > 59 or second > 60:
        raise ValueError(match[0])
    return hour * 3600 + minute * 60 + second


def _date(match: re.Match[str], order: DateOrder) -> date:
    if match["packed"]:
        return date.fromisoformat(match["packed"])
    a, b, c = match["a"], match["b"], match["c"]
    if a.isdigit() and len(a) == 4:
        year, month, day = a, b, c
    elif a.isalpha() or (b.isdigit() and order == "month-first"):
        month, day, year = a, b, c
    else:
        day, month, year = a, b, c
    if len(year) == 1:
        raise ValueError(year)
    century = 0 if len(year) == 4 else 1900 if int(year) >= 70 else 2000
    number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
    return date(century + int(year), number, int(day))


def date_order_of(text: str, options: ReadOptions) -> DateOrder:
    """Return the order in which to read dates like this one, or refuse to guess."""
    day_first, month_first = (parse_timestamp(text, order) for order in _ORDERS)
    if day_first is None or month_first is None:
        return "day-first" if month_first is None else "month-first"
    if options.date_order:
        return options.date_order
    # Nobody who writes a date with points puts the month first.
    if day_first == month_first or re.match(r"\s*\d\d?\.\d\d?\.", text):
        return "day-first"
    raise RecordError(
        f"the date in {text!r} could have the day or the month first",
        remedy="--date-order day-first, or --date-order month-first",
    )


class TextClock(NamedTuple):
    """Turns a column of dates and times into seconds since its first one."""

    origin: Timestamp
    order: DateOrder

    @classmethod
    def starting_at(cls, text: str, options: ReadOptions) -> Self | None:
        order = date_order_of(text, options)
        origin = parse_timestamp(text, order)
        return cls(origin, order) if origin else None

    def seconds(self, text: str) -> float:
        """Return NaN for text that is no time."""
        timestamp = parse_timestamp(text, self.order)
        if timestamp is None or timestamp.has_date != self.origin.has_date:
            return math.nan
        elapsed_ns = timestamp.ns - self.origin.ns
        past_midnight = not timestamp.has_date and elapsed_ns < -_NS_PER_DAY // 2
        return (elapsed_ns + past_midnight * _NS_PER_DAY) / 1e9

    def column(self, texts: Iterable[str | None]) -> Floats:
        return np.array([self.seconds(text or "") for text in texts], dtype=np.float64)


def utc_ns(timestamp: Timestamp | None, options: ReadOptions) -> tuple[int | None, list[str]]:
    """Return nanoseconds since 1970 UTC, if the timestamp has a date, and what was assumed."""
    if timestamp is None or not timestamp.has_date:
        return None, []
    if not timestamp.is_in_range:
        return None, ["The date is out of range, so the record has no clock."]
    zone = options.zone()
    if timestamp.clock == "utc":
        return timestamp.ns, []
    if zone is None:
        return timestamp.ns, ["The clock has no time zone and was read as UTC (see --timezone)."]
    return timestamp.in_zone(zone), []


def utc_offset_s(timestamp: Timestamp | None, options: ReadOptions) -> int | None:
    """Return the zone in which `utc_ns` reads a timestamp, or None if it has to assume UTC."""
    if timestamp is None or timestamp.clock != "local" or not timestamp.is_in_range:
        return 0
    zone = options.zone()
    return None if zone is None else (timestamp.ns - timestamp.in_zone(zone)) // 10**9


def written_start(record: Record) -> str | None:
    """Return the start as ISO 8601 text, which claims UTC only if the zone is known."""
    start = record.start_time
    return start.removesuffix("Z") if start and record.utc_offset_s is None else start


def time_quality_notes(code: int | None) -> list[str]:
    """Note a clock that may be off by 100 µs or more, which is 1.8° at 50 Hz."""
    if code is None or code < _CODE_OF_100_US:
        return []
    error = _CLOCK_ERRORS[code - _CODE_OF_100_US :]
    state = f"may be off by {error[0]}" if error else "has failed"
    return [f"The recorder's clock was not synchronised, and {state} (time quality {code:X})."]
