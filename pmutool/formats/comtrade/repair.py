"""Rewrite a CFG as vendors write it into the form that the standard prescribes.

Lines are recognised by their shape and not by their position, so blank, missing and extra lines
do no harm. What can be read in two ways is refused.
"""

import re
from typing import NamedTuple

from pmutool.errors import RecordError
from pmutool.formats.comtrade.channel_lines import repair_analog, repair_status
from pmutool.formats.comtrade.clock import ClockLines
from pmutool.formats.comtrade.lines import (
    COMMA,
    DASH_AS_MINUS,
    MAX_LINE_LENGTH,
    CfgLine,
    filled,
    is_text,
    number,
    plain,
    split,
)

MAX_CHANNELS = 20_000
DATA_TYPES = ("ASCII", "BINARY", "BINARY32", "FLOAT32")

_COUNTS = re.compile(
    r'^[ \t"]*+(?P<total>\d{0,18})A?[ "]*+(?P<separator>[,;\t])'
    r'[ \t"]*+(?P<analog>\d{1,18}) *+A[ "]*+'
    r'(?:(?P=separator)[ \t"]*+(?P<status>\d{0,18}) *+(?P<letter>D?))?[ ",;\t]*+$',
    re.IGNORECASE | re.MULTILINE | re.ASCII,
)
_COUNTS_WITHIN = 4 * MAX_LINE_LENGTH
_YEAR = re.compile(r"(?:199|20[0-4])[0-9]")
_CLOCK = re.compile(r"\d ?: ?\d|\d ?[/.-] ?\w{1,9} ?[/.-] ?\d|^/")


class RepairedCfg(NamedTuple):
    """A CFG in the standard's form, and beside it what the parser would lose."""

    text: str
    clock: ClockLines
    repairs: tuple[str, ...]
    """What departed from the standard, as noun phrases."""


def repair(text: str) -> RepairedCfg | None:
    """Return the repaired CFG, or None for a text without channel counts, which is no CFG."""
    text, dashes = plain(text), 0
    if not text.isascii():
        text, dashes = re.subn(DASH_AS_MINUS, "-", text)
    for counts in _COUNTS.finditer(text, 0, _COUNTS_WITHIN):
        analog, status = int(counts["analog"]), int(counts["status"] or 0)
        # Without this check, station 11 with device 311A would pass for the counts.
        if counts["letter"] or int(counts["total"] or 0) == analog + status:
            before, after = text[: counts.start()], text[counts.end() :]
            return _Repairer(["dashes as minus signs"] if dashes else []).run(
                split(before, counts["separator"], 1),
                split(after, counts["separator"], before.count("\n") + 1),
                analog,
                status,
            )
    return None


def revision_of(year: int) -> int:
    """Return the revision whose layout a year stands for. Drafts and reissues share one."""
    return 1991 if year < 1995 else 1999 if year < 2013 else 2013


class _Repairer:
    def __init__(self, repairs: list[str]) -> None:
        self._repairs = repairs

    def run(
        self, first: list[CfgLine], others: list[CfgLine], analog: int, status: int
    ) -> RepairedCfg:
        """Repair the lines before and after the channel counts."""
        if not 0 < analog + status <= MAX_CHANNELS:
            raise RecordError(
                f"the CFG declares {analog + status:,} channels; 1 to {MAX_CHANNELS:,} are read"
            )
        names, revision = self._identity(first)
        channels, rest = self._channel_lines(others, analog + status)
        described = [*map(repair_analog, channels[:analog]), *map(repair_status, channels[analog:])]
        self._repairs += [repair for each in described for repair in each.repairs]
        timing, clocks, data_type, ending = self._divide(rest)
        multiplier, time_code, clock_quality = self._ending(ending, revision)
        lines = [
            f"{names},1999",
            f"{analog + status},{analog}A,{status}D",
            *(each.text for each in described),
            *self._rates(timing),
            "",  # We parse the dates ourselves: the package drops nanoseconds and many forms.
            "",
            data_type,
            multiplier,
        ]
        start, trigger = [*clocks, "", ""][:2]
        clock = ClockLines(revision, start, trigger, time_code, clock_quality)
        return RepairedCfg("\n".join(lines), clock, tuple(dict.fromkeys(self._repairs)))

    def _identity(self, lines: list[CfgLine]) -> tuple[str, int]:
        """Return "station,device" and the revision."""
        if len(lines) != 1:
            self._repairs.append("extra lines" if lines else "no station line")
        fields = filled(lines[-1].fields) if lines else []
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

    def _channel_lines(
        self, lines: list[CfgLine], count: int
    ) -> tuple[list[CfgLine], list[CfgLine]]:
        """Return the lines of the channels, and those after them."""
        channels: list[CfgLine] = []
        for at, line in enumerate(lines):
            index = line.fields[0]
            if len(line.fields) > 1 and (index.isdecimal() or not index):
                channels.append(line)
                if len(channels) == count:
                    return channels, lines[at + 1 :]
            elif number(index) is not None:  # The nominal frequency.
                break
            else:
                self._repairs.append("extra lines")
        raise RecordError(
            f"the CFG declares {count} channels but describes {len(channels)}",
            remedy="check that it is complete, and its second line",
        )

    def _divide(self, lines: list[CfgLine]) -> tuple[list[CfgLine], list[str], str, list[CfgLine]]:
        """Return the lines of the rates, the dates, the data type, and the lines after it."""
        timing: list[CfgLine] = []
        clocks: list[str] = []
        for at, line in enumerate(lines):
            fields = filled(line.fields)
            word = re.sub(r"[ _-]|16$", "", fields[0].upper())
            if word in DATA_TYPES:
                return timing, clocks, word, lines[at + 1 :]
            if not clocks and not any(map(is_text, fields)):
                timing.append(CfgLine(line.position, tuple(fields)))
            elif timing and fields[0][:1] != "#" and _CLOCK.search(",".join(fields)):
                clocks.append(",".join(fields))
            elif not timing and len(fields) > 2 and fields[0].isdecimal():
                raise line.error("describes more channels than line 2 declares")
            elif not timing and (hertz := re.fullmatch(r"(?i)([0-9.]+) *Hz", fields[0])):
                timing.append(CfgLine(line.position, (hertz[1],)))
            else:
                self._repairs.append("extra lines")
        raise RecordError(
            f"the CFG names no data type ({', '.join(DATA_TYPES)})",
            remedy="check that it is complete",
        )

    def _rates(self, lines: list[CfgLine]) -> list[str]:
        """Return the lines of the nominal frequency, the number of rates, and each rate."""
        # A decimal comma makes the frequency two fields, but the number of rates follows it.
        singles = [at for at, line in enumerate(lines[:2]) if len(line.fields) == 1]
        first = singles[-1] + 1 if singles else 0
        leading = [number(".".join(line.fields)) or 0.0 for line in lines[:first]]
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

    def _rate(self, line: CfgLine) -> str:
        rate_hz, last = (float(each or 0) for each in [*line.fields, ""][:2])
        if len(line.fields) > 2 or last < 0 or not (rate_hz == 0 or 1e-6 <= rate_hz <= 1e12):
            raise line.error("does not give a sample rate and last sample")
        return f"{rate_hz},{int(min(last, 1e18))}"

    def _ending(self, lines: list[CfgLine], revision: int) -> tuple[str, str, str]:
        """Return the time multiplier, the time code and the clock's quality code."""
        rows = [filled(line.fields) for line in lines]
        multiplier = number(rows[0][0]) if rows and len(rows[0]) == 1 else None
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
