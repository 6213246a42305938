"""The CFG of a record that is to be written, and the time stamps that go with it."""

import math
import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pmutool.arrays import Floats
from pmutool.formats.comtrade.coding import Coding
from pmutool.formats.comtrade.timing import SAME_RATE
from pmutool.record import Channel, Record, Segment, StatusChannel

_MOST_RATES = 999
_MOST_TICKS = 4e9
"""A stamp has 32 bits."""
_FORBIDDEN = re.compile(r'[,"\x00-\x1f\x7f\x85\u2028\u2029]')
_REPLACEMENTS = {",": ";", '"': "'"}


@dataclass(frozen=True)
class Stamps:
    """How the times of a record's samples are written."""

    record: Record
    lists_rates: bool
    """Otherwise the stamps alone give the time, as they must where there are gaps."""
    tick_s: float
    pauses: list[int]
    """The first sample after each pause."""
    pause_s: float

    @classmethod
    def of(cls, record: Record) -> "Stamps":
        segments = record.segments
        lists_rates = len(segments) <= _MOST_RATES and all(
            _follows(before, after) for before, after in pairwise(segments)
        )
        pauses = [each.first for each in segments if each.after_pause and lists_rates]
        periods_s = [1 / each.rate_hz for each in segments]
        pause_s = math.ceil(4 * max(periods_s))
        wanted = min(-6, math.floor(math.log10(min(periods_s))) - 1) if lists_rates else -9
        span_s = max(record.duration_s + len(pauses) * pause_s, min(periods_s))
        exponent = max(wanted, math.ceil(math.log10(span_s / _MOST_TICKS)))
        return cls(record, lists_rates, 10.0**exponent, pauses, pause_s)

    def ticks(self, start: int, stop: int) -> Floats:
        """Return the stamps of a range of samples."""
        paused = np.searchsorted(self.pauses, np.arange(start, stop), side="right")
        return np.rint((self.record.time_s(start, stop) + paused * self.pause_s) / self.tick_s)


def _follows(before: Segment, after: Segment) -> bool:
    """Tell whether a reader finds the start of a segment from the rates."""
    shows_in_stamps = abs(after.rate_hz / before.rate_hz - 1) > SAME_RATE and after.count > 1
    rates_hz = [before.rate_hz, after.rate_hz] if shows_in_stamps else [before.rate_hz]
    return any(abs(before.end_s + 1 / each - after.start_s) < 1e-9 for each in rates_hz)


def cfg_text(record: Record, revision: int, coding: Coding, stamps: Stamps) -> str:
    """Return the CFG, with the line ends that the standard asks for."""
    analog, status = len(record.channels), len(record.status_channels)
    offset_min = _offset_min(record)
    start_ns = (record.start_time_ns or 0) + (offset_min or 0) * 60 * 10**9 * (revision == 2013)
    dates_ns = (start_ns, start_ns + round((record.trigger_s or 0) * 1e9))
    in_nanoseconds = revision == 2013 and any(each % 1000 for each in dates_ns)
    rates = [f"{_real(each.rate_hz)},{each.stop}" for each in record.segments]
    lines = [
        f"{_field(record.station)},{_field(record.device)},{revision}",
        f"{analog + status},{analog}A,{status}D",
        *(_analog_line(at, each, coding) for at, each in enumerate(record.channels)),
        *(
            f"{n},{_field(each.name)},{_field(each.phase)},{_field(each.circuit)},{each.normal:d}"
            for n, each in enumerate(record.status_channels, 1)
        ),
        _real(record.nominal_hz or 0),
        *([str(len(rates)), *rates] if stamps.lists_rates else ["0", f"0,{record.sample_count}"]),
        *(_date_line(each, in_nanoseconds) for each in dates_ns),
        coding.data_type,
        f"{stamps.tick_s / (1e-9 if in_nanoseconds else 1e-6):g}",
        *(_clock_lines(offset_min, record.time_quality) if revision == 2013 else []),
    ]
    return "".join(f"{line}\r\n" for line in lines)


def _offset_min(record: Record) -> int | None:
    """Return the zone to write the dates in: the recorder's, if a time code can express it."""
    offset_s = record.utc_offset_s
    if offset_s is None or record.start_time_ns is None:
        return None
    return 0 if offset_s % 60 or abs(offset_s) > 14 * 3600 else offset_s // 60


def _clock_lines(offset_min: int | None, quality: int | None) -> list[str]:
    """Return the zone and quality lines. The standard has no code for either being unknown."""
    if offset_min is None and quality is None:
        return []
    code = "x" if offset_min is None else "0"
    if offset_min:
        hours, minutes = divmod(abs(offset_min), 60)
        code = f"{'-' if offset_min < 0 else '+'}{hours}" + (f"h{minutes:02}" if minutes else "")
    # The `comtrade` package reads both lines or neither, so an unknown quality is a blank field.
    return [f"{code},x", ",0" if quality is None else f"{quality:X},0"]


def losses(record: Record, revision: int, coding: Coding, stamps: Stamps) -> list[str]:
    """Return a note on each thing that the file will not hold as the record has it."""
    everything: list[Channel | StatusChannel] = [*record.channels, *record.status_channels]
    texts = [record.station, record.device, *(each.unit for each in record.channels)]
    texts += [text for each in everything for text in (each.name, each.phase, each.circuit)]
    rounded = ~coding.is_exact
    precision = "7 digits"
    if coding.data_type != "FLOAT32" and rounded.any():
        precision = f"1 part in {2 * coding.limit.max():,.0f} of each channel's range"
    has_pauses = any(each.after_pause for each in record.segments)
    clock_ns, is_1999 = record.start_time_ns, revision == 1999
    has_zone = clock_ns and record.utc_offset_s is not None
    conditions = {
        f"Values were rounded to {precision}.": rounded.any(),
        "Commas, quotes and control characters in names were replaced.": _FORBIDDEN.search(
            "".join(texts)
        ),
        "Channels of unknown side were marked as primary, with a ratio of 1.": any(
            each.side is None and each.primary is None for each in record.channels
        ),
        "The record has no clock, so its start is given as 1970.": clock_ns is None,
        "COMTRADE 1999 has no time zone; the times are in UTC.": is_1999 and has_zone,
        "COMTRADE 1999 cannot hold the time quality.": is_1999 and record.time_quality is not None,
        "The start time was cut to microseconds.": is_1999 and (clock_ns or 0) % 1000,
        f"Times are kept as stamps of {stamps.tick_s:g} s, without a rate.": not stamps.lists_rates,
        f"Each pause is marked by a jump of {stamps.pause_s} s in the stamps.": stamps.pauses,
        "Pauses without a gap in time are not kept.": has_pauses and not stamps.pauses,
        "COMTRADE cannot declare buses; name them with --bus or a site file.": record.buses,
        "Line data are not written; give them in a site file.": record.lines,
        "The device's own fault type and location are not written.": record.device_finding,
        "COMTRADE cannot say that the samples are filtered.": record.is_filtered,
    }
    return [note for note, applies in conditions.items() if applies]


def _analog_line(at: int, channel: Channel, coding: Coding) -> str:
    limit = coding.limit[at]
    numbers = [coding.gain[at], coding.offset[at], round(channel.skew_s * 1e6, 9), -limit, limit]
    if channel.side is None and channel.primary is None:
        ratio = ["1", "1", "P"]
    else:  # A ratio of 0 is how recorders say that it is unknown.
        side = (channel.side or "")[:1].upper()
        ratio = [_real(channel.primary or 0), _real(channel.secondary or 0), side]
    texts = map(_field, (channel.name, channel.phase, channel.circuit, channel.unit))
    return ",".join([str(at + 1), *texts, *map(_real, numbers), *ratio])


def _field(text: str) -> str:
    return _FORBIDDEN.sub(lambda match: _REPLACEMENTS.get(match[0], " "), text)


def _real(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def _date_line(time_ns: int, in_nanoseconds: bool) -> str:
    date, time = str(np.datetime64(time_ns, "ns")).split("T")
    return f"{'/'.join(reversed(date.split('-')))},{time if in_nanoseconds else time[:-3]}"
