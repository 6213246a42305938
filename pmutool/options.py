"""What the user can say about how a file is read. Free of heavy imports, for a quick start."""

import math
import re
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo
from typing import Literal, get_args

from pmutool.errors import UsageError

Side = Literal["primary", "secondary"]
DateOrder = Literal["day-first", "month-first"]
TimeUnit = Literal["s", "ms", "us", "ns"]


@dataclass(frozen=True)
class ReadOptions:
    """Answers to what a file leaves open. None means: take it from the file."""

    sample_rate_hz: float | None = None
    """Replaces the file's own time base."""
    encoding: str | None = None
    timezone: str | None = None
    """The zone of clock times that carry none: an IANA name or an offset such as +05:30."""
    date_order: DateOrder | None = None
    time_column: str | None = None
    """The name of the column or dataset that holds the time."""
    time_unit: TimeUnit | None = None

    def __post_init__(self) -> None:
        require_positive("the sample rate", self.sample_rate_hz)
        for what, value, choices in (
            ("date order", self.date_order, get_args(DateOrder)),
            ("time unit", self.time_unit, get_args(TimeUnit)),
        ):
            if value is not None and value not in choices:
                raise UsageError(f"unknown {what} {value!r}", remedy=" or ".join(choices))
        self.zone()
        try:
            "".encode(self.encoding or "utf-8")
        except LookupError:
            raise UsageError(
                f"unknown encoding {self.encoding!r}", remedy="a name such as utf-8, gbk or cp1251"
            ) from None

    def zone(self) -> tzinfo | None:
        """Return the time zone that `timezone` names."""
        if self.timezone is None:
            return None
        if self.timezone.upper() in ("UTC", "Z"):
            return UTC
        from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

        try:
            if match := re.fullmatch(r"(?:UTC)?([+-])(\d\d?)(?:[:h]?(\d\d))?", self.timezone):
                offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
                return timezone(-offset if match[1] == "-" else offset)
            return ZoneInfo(self.timezone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise UsageError(
                f"unknown time zone {self.timezone!r}",
                remedy="a name such as Europe/Berlin, or an offset such as +05:30",
            ) from None


def require_positive(what: str, value: float | None) -> None:
    """Refuse a value that is given, but is no finite number above zero."""
    if value is not None and not 0 < value < math.inf:
        raise UsageError(f"{what} must be a number above zero, not {value}")
