"""Rewrite a CFG as vendors write it into the form that the standard prescribes.

Lines are told by their shape and not by their position, so that blank, missing and extra lines
do no harm. What can be read in two ways is refused.
"""

import csv
import math
import re
from dataclasses import dataclass
from typing import NamedTuple

from pmutool.errors import RecordError
from pmutool.formats.comtrade.clock import ClockLines

MAX_CHANNELS = 20_000
MAX_LINES = 100_000
MAX_LINE_LENGTH = 10_000
COMMA = "\ue000"
"""Stands for a comma inside a name, at which the parser would split it."""
DATA_TYPES = ("ASCII", "BINARY", "BINARY32", "FLOAT32")

_COUNTS = re.compile(
    r'^[ \t"]*+(?P<total>\d{0,18})[ "]*+(?P<separator>[,;\t])[ \t"]*+(?P<analog>\d{1,18}) *+A[ "]*+'
    r'(?:(?P=separator)[ \t"]*+(?P<status>\d{0,18}) *+(?P<letter>D?))?[ ",;\t]*+$',
    re.IGNORECASE | re.MULTILINE | re.ASCII,
)
_COUNTS_WITHIN = 4 * MAX_LINE_LENGTH
_YEAR = re.compile(r"(?:199|20[0-4])[0-9]")
_CLOCK = re.compile(r"\d ?: ?\d|\d ?[/.-] ?\w{1,9} ?[/.-] ?\d|^/")
_SIDES = frozenset(("p", "s", "primary", "secondary"))
_REMEDY = "correct that line, or export the record again"


class _Line(NamedTuple):
    number: int
    fields: list[str]

    def error(self, problem: str) -> RecordError:
        shown = ",".join(self.fields).replace(COMMA, ",")[:60]
        return RecordError(f"line {self.number} of the CFG {problem}: {shown!r}", remedy=_REMEDY)


@dataclass(frozen=True)
class Mended:
    """A CFG in the standard's form, and beside it what the parser would lose."""

    text: str
    clock: ClockLines
    repairs: tuple[str, ...]
    """What departed from the standard, as noun phrases."""


def mend(text: str) -> Mended | None:
    """Return the mended CFG, or None for a text without channel counts, which is no CFG."""
    text = _plain(text)
    for counts in _COUNTS.finditer(text, 0, _COUNTS_WITHIN):
        analog, status = int(counts["analog"]), int(counts["status"] or 0)
        # Without this check, station 11 with device 311A would pass for the counts.
        if counts["letter"] or int(counts["total"] or 0) == analog + status:
            before, after = text[: counts.start()], text[counts.end() :]
            return _Mender().run(
                _split(before, counts["separator"], 1),
                _split(after, counts["separator"], before.count("\n") + 1),
                analog,
                status,
            )
    return None


def revision_of(year: int) -> int:
    """Return the revision whose layout a year stands for. Drafts and reissues share one."""
    return 1991 if year < 1995 else 1999 if year < 2013 else 2013


def _plain(text: str) -> str:
    for unseen in "\0\x1a\ufeff":
        text = text.replace(unseen, "")
    for old, new in (("\r\n", "\n"), ("\r", "\n"), ("\xa0", " "), ("−", "-")):
        text = text.replace(old, new)
    return text


def _number(field: str) -> float | None:
    try:
        value = float(field)
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _is_text(field: str) -> bool:
    return bool(field) and _number(field) is None


def _filled(fields: list[str]) -> list[str]:
    """Drop the empty fields at the end."""
    count = len(fields)
    while count and not fields[count - 1]:
        count -= 1
    return fields[:count]


def _split(text: str, separator: str, first_number: int) -> list[_Line]:
    if text.count("\n") > MAX_LINES:
        raise RecordError(f"the CFG has over {MAX_LINES:,} lines")
    lines = []
    for number, line in enumerate(text.split("\n"), first_number):
        if len(line) > MAX_LINE_LENGTH:
            raise RecordError(f"line {number} of the CFG has over {MAX_LINE_LENGTH:,} characters")
        if separator != ",":  # A spreadsheet saved it, perhaps with decimal commas.
            line = re.sub(r"(?<=\d),(?=\d)", ".", line).replace(",", COMMA)
        if '"' in line and line.count('"') % 2 == 0:
            quoted = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            fields = [each.strip().replace(",", COMMA) for each in quoted]
        else:
            fields = [each.strip() for each in line.split(separator)]
        if any(fields):
            lines.append(_Line(number, fields))
    return lines


class _Mender:
    def __init__(self) -> None:
        self._repairs: list[str] = []

    def run(self, first: list[_Line], others: list[_Line], analog: int, status: int) -> Mended:
        """Mend the lines before and after the channel counts."""
        if not 0 < analog + status <= MAX_CHANNELS:
            raise RecordError(
                f"the CFG declares {analog + status:,} channels; 1 to {MAX_CHANNELS:,} are read"
            )
        names, revision = self._identity(first)
        channels, rest = self._channel_lines(others, analog + status)
        timing, clocks, data_type, ending = self._divide(rest)
        multiplier, time_code, clock_quality = self._ending(ending, revision)
        lines = [
            f"{names},1999",
            f"{analog + status},{analog}A,{status}D",
            *(self._analog(each) for each in channels[:analog]),
            *(self._status(each) for each in channels[analog:]),
            *self._rates(timing),
            "",  # The dates are read apart: the parser drops nanoseconds and refuses many forms.
            "",
            data_type,
            multiplier,
        ]
        start, trigger = [*clocks, "", ""][:2]
        clock = ClockLines(revision, start, trigger, time_code, clock_quality)
        return Mended("\n".join(lines), clock, tuple(dict.fromkeys(self._repairs)))

    def _identity(self, lines: list[_Line]) -> tuple[str, int]:
        """Return "station,device" and the revision."""
        if len(lines) != 1:
            self._repairs.append("extra lines" if lines else "no station line")
        fields = _filled(lines[-1].fields) if lines else []
        years = [at for at in range(2, len(fields)) if _YEAR.fullmatch(fields[at])]
        year = int(fields[years[-1]]) if years else 1991
        if year not in (1991, 1999, 2001, 2013):
            self._repairs.append(f"revision year {year}")
        *station, device = (
            fields[: years[-1]] if years else [*fields, "", ""][: max(len(fields), 2)]
        )
        if len(station) > 1:
            self._repairs.append("a comma in a name")
        return f"{COMMA.join(station)},{device}", revision_of(year)

    def _channel_lines(self, lines: list[_Line], count: int) -> tuple[list[_Line], list[_Line]]:
        """Return the lines of the channels, and those after them."""
        channels: list[_Line] = []
        for at, line in enumerate(lines):
            index = line.fields[0]
            if len(line.fields) > 1 and (index.isdecimal() or not index):
                channels.append(line)
                if len(channels) == count:
                    return channels, lines[at + 1 :]
            elif _number(index) is not None:  # The nominal frequency.
                break
            else:
                self._repairs.append("extra lines")
        raise RecordError(
            f"the CFG declares {count} channels but describes {len(channels)}",
            remedy="check that it is complete, and its second line",
        )

    def _analog(self, line: _Line) -> str:
        fields = _filled(line.fields)
        at, stop = _numeric_fields(line, fields)
        side = fields[stop][0] if stop < len(fields) and fields[stop].lower() in _SIDES else ""
        numbers = fields[at:stop]
        if len(numbers) in (4, 6) and numbers[2].startswith("-") and numbers[2][1:2] > "0":
            numbers.insert(2, "")  # The minimum stands where the skew should.
        *name, phase, circuit = fields[1 : at - 1] + [""] * (5 - at)
        if at > 5:
            self._repairs.append("a comma in a name")
        elif at < 5 or len(line.fields) not in (10, 13):
            self._repairs.append("missing or extra fields")
        if not numbers[0]:
            self._repairs.append("a blank multiplier, taken as 1")
        numbers += [""] * (7 - len(numbers))
        defaults = ("1", "0", "0", "-inf", "inf", "0", "0")
        values = [given or default for given, default in zip(numbers, defaults, strict=True)]
        return ",".join(["0", COMMA.join(name), phase, circuit, fields[at - 1], *values, side])

    def _status(self, line: _Line) -> str:
        fields = _filled(line.fields)[1:] or [""]
        if len(fields) > 8 and all(_number(each) is not None for each in fields[4:6]):
            raise line.error("describes an analog channel, where a status channel is due")
        if len(line.fields) not in (3, 5):
            self._repairs.append("missing or extra fields")
        normal = "0"
        if len(fields) > 4 and fields[3] in ("0", "1"):
            normal, fields = fields[3], fields[:3]
        elif len(fields) > 1 and fields[-1] in ("0", "1"):
            normal = fields.pop()
        *name, phase, circuit = fields + [""] * (3 - len(fields))
        return f"0,{COMMA.join(name)},{phase},{circuit},{normal}"

    def _divide(self, lines: list[_Line]) -> tuple[list[_Line], list[str], str, list[_Line]]:
        """Return the lines of the rates, the dates, the data type, and the lines after it."""
        timing: list[_Line] = []
        clocks: list[str] = []
        for at, line in enumerate(lines):
            fields = _filled(line.fields)
            word = re.sub(r"[ _-]|16$", "", fields[0].upper())
            if word in DATA_TYPES:
                return timing, clocks, word, lines[at + 1 :]
            if not clocks and not any(map(_is_text, fields)):
                timing.append(_Line(line.number, fields))
            elif timing and fields[0][:1] != "#" and _CLOCK.search(",".join(fields)):
                clocks.append(",".join(fields))
            elif not timing and len(fields) > 2 and fields[0].isdecimal():
                raise line.error("describes more channels than line 2 declares")
            elif not timing and (hertz := re.fullmatch(r"(?i)([0-9.]+) *Hz", fields[0])):
                timing.append(_Line(line.number, [hertz[1]]))
            else:
                self._repairs.append("extra lines")
        raise RecordError(
            f"the CFG names no data type ({', '.join(DATA_TYPES)})",
            remedy="check that it is complete",
        )

    def _rates(self, lines: list[_Line]) -> list[str]:
        """Return the lines of the nominal frequency, the number of rates, and each rate."""
        # A decimal comma makes the frequency two fields, but the number of rates follows it.
        singles = [at for at, line in enumerate(lines[:2]) if len(line.fields) == 1]
        first = singles[-1] + 1 if singles else 0
        leading = [_number(".".join(line.fields)) or 0.0 for line in lines[:first]]
        rates = [self._rate(line) for line in lines[first:]]
        if len(leading) == 1 and leading[0] in (0, len(rates)):
            leading.insert(0, 0.0)
        frequency, declared = [*leading, len(rates), len(rates)][:2] if leading else (0, len(rates))
        if declared > len(rates) or not (rates or leading[1:]):
            raise RecordError(
                f"the CFG declares {declared or 1:g} sample rates but lists {len(rates)}",
                remedy="check that it is complete",
            )
        if not declared and len(rates) < 2:
            return [str(frequency), "0", *(rates or ["0,0"])]
        return [str(frequency), str(len(rates)), *rates]

    def _rate(self, line: _Line) -> str:
        rate_hz, last = (float(each or 0) for each in [*line.fields, ""][:2])
        if len(line.fields) > 2 or last < 0 or not (rate_hz == 0 or 1e-6 <= rate_hz <= 1e12):
            raise line.error("is no sample rate and last sample")
        return f"{rate_hz},{int(min(last, 1e18))}"

    def _ending(self, lines: list[_Line], revision: int) -> tuple[str, str, str]:
        """Return the time multiplier, the time code and the clock's quality code."""
        rows = [_filled(line.fields) for line in lines]
        multiplier = _number(rows[0][0]) if rows and len(rows[0]) == 1 else None
        if multiplier is not None:
            rows = rows[1:]
        if not 1e-12 <= (multiplier or 0) <= 1e12:
            if revision > 1991:
                self._repairs.append("no time multiplier")
            multiplier = 1.0
        codes = [row[0] for row in rows[:2] if len(row) <= 2] if revision == 2013 else []
        if len(rows) > len(codes):
            self._repairs.append("extra lines")
        time_code, clock_quality = [*codes, "", ""][:2]
        return str(multiplier), time_code, clock_quality


def _numeric_fields(line: _Line, fields: list[str]) -> tuple[int, int]:
    """Return where the numbers of an analog channel start and stop, multiplier to secondary."""
    stop = next((at for at in range(5, len(fields)) if _is_text(fields[at])), len(fields))
    has_side = stop < len(fields) and fields[stop].lower() in _SIDES
    has_unit = stop > 5 and _number(fields[4]) is None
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
    is_shifted = at >= 3 and fields[at] and _number(fields[at - 1]) is None
    if is_shifted and not any(map(_is_text, fields[at:stop])) and (at < 5 or not has_unit):
        return at, stop
    raise line.error("is no analog channel with a readable multiplier and offset")
