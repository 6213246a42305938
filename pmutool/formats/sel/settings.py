"""The line and the fault location in an SEL relay's settings and event summary."""

import cmath
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Self

from pmutool.errors import RecordError
from pmutool.formats.findings import fault_type_of, finding_of
from pmutool.record import Channel, DeviceFinding, Line, Record

# The most exact method comes first: travelling waves, then both ends, then one end.
_LOCATIONS = (
    *("DE_TW_LOCATION", "TW_LOCATION", "DE_Z_BASED_LOCATION", "Z_BASED_LOCATION"),
    *("SE_Z_BASED_LOCATION", "L1_FAULT_LOCATION", "LOCATION"),
)
_KEY = "(?P<key>{}|{})".format(
    r"Z[01](?:MAG|ANG)|LL(?:R|UNIT)?|CTR[1WX]?|PTRY?|LINEI|ESS|ESERCMP|EFLOC|E21\w{1,3}|[RST]ID"
    r"|FNOM|NFREQ|EVENT|SAM/CYC_A|I[ABC](?:\(A\))?",
    "|".join(_LOCATIONS).replace("_", "[_ -]"),
)
_DIALECTS = (
    # NAME := value, NAME =value or Name: value, with several to a line
    rf'(?<![^\s"]){_KEY} {{0,40}}(?::?=|:) {{0,40}}+"?'
    r'(?=(?P<value>[^"\r\n]{0,80}?)(?:["\r\n]|  |(?<= )\w{1,12} {0,12}:?=|\Z))',
    # "NAME",value or NAME,"value"
    rf'(?<![^\r\n])"?{_KEY}"?,"?(?P<value>[^"\r\n]{{0,80}})',
    # JSON
    rf'"Name": ?"{_KEY}",\s{{0,40}}"Value": ?"(?P<value>[^"]{{0,80}})',
)
_PAIRS = [re.compile(each, re.IGNORECASE) for each in _DIALECTS]
# These bound the time spent on a damaged file. A relay writes a few dozen of those names.
_LONGEST_TEXT, _MOST_PAIRS = 1 << 20, 10_000
_KM_PER_UNIT = {"km": 1.0, "mi": 1.609344}
_UNIT_OF_LENGTH = {1.0: "pu", 100.0: "%"}


def bare_name(channel: Channel) -> str:
    """Return VA for VA(kV)."""
    return channel.name.partition("(")[0].strip().upper()


@dataclass(frozen=True)
class RelaySettings:
    """The values of each name, in the order of the file."""

    values: dict[str, list[str]]

    @classmethod
    def of(cls, text: str, summary: Iterable[tuple[str, str]] = ()) -> Self:
        matches = (match for each in _PAIRS for match in each.finditer(text, 0, _LONGEST_TEXT))
        found = ((match["key"], match["value"]) for match in islice(matches, _MOST_PAIRS))
        values: dict[str, list[str]] = {}
        for key, value in (*summary, *found):
            name = re.sub("[ -]", "_", key.upper()).removesuffix("(A)")
            values.setdefault(name, []).append(value.strip())
        return cls(values)

    def text(self, *names: str) -> str:
        return next((self.values[name][0] for name in names if name in self.values), "")

    def number(self, *names: str) -> float:
        """Return NaN for a name that is absent, or holds no finite number."""
        try:
            value = float(self.text(*names))
        except ValueError:
            return math.nan
        return value if math.isfinite(value) else math.nan

    def added_to(self, record: Record) -> Record:
        """Return the record with the relay's line and finding, or a note on unusable settings."""
        record = replace(record, device_finding=self._finding())
        try:
            return replace(record, lines=self._lines(record.channels))
        except RecordError as error:
            note = f"The relay's line settings were not used: {error.cause}."
            return replace(record, notes=(*record.notes, note))

    @property
    def _length_unit(self) -> str | None:
        return next((u for u in _KM_PER_UNIT if self.text("LLUNIT").lower().startswith(u)), None)

    def _finding(self) -> DeviceFinding | None:
        fault_type = fault_type_of(self.text("EVENT").partition(" ")[0])
        unit = self._length_unit or _UNIT_OF_LENGTH.get(self.number("LL", "LLR"))
        findings = (finding_of(fault_type, self.text(name), unit) for name in _LOCATIONS)
        located = (each for each in findings if each and each.location is not None)
        return next(located, finding_of(fault_type, ""))

    def _lines(self, channels: Sequence[Channel]) -> tuple[Line, ...]:
        if "Z1MAG" not in self.values:
            return ()
        zones = (each[0] for name, each in self.values.items() if name.startswith("E21"))
        if self.text("EFLOC") == "N" and all(each in ("N", "OFF") for each in zones):
            raise RecordError("its fault locator is off, so they may be the factory's")
        if len(set(self.values["Z1MAG"])) > 1:
            raise RecordError("there are several groups of them, which differ")
        inputs, ct_ratio = self._line_current()
        names = {bare_name(each): each.name for each in reversed(channels)}
        currents = next((names[each] for each in inputs if each in names), None)
        if currents is None:
            raise RecordError(f"the line's current is in no channel named {' or '.join(inputs)}")
        vt_ratio = self.number("PTR", "PTRY")
        if not (ct_ratio > 0 and vt_ratio > 0):
            raise RecordError("the CT or VT ratio is missing")
        # Impedances are set in secondary ohms.
        z1_ohm, z0_ohm = (self._impedance(each) * (vt_ratio / ct_ratio) for each in ("Z1", "Z0"))
        if cmath.isnan(z1_ohm):
            raise RecordError("Z1MAG or Z1ANG is not a number")
        length_km = self.number("LL", "LLR") * _KM_PER_UNIT.get(self._length_unit or "", math.nan)
        line = Line(
            name=f"{self.text('TID', 'SID')} {self.text('RID')}".strip() or "line",
            currents=currents,
            voltages=next((names[each] for each in ("VA", "VAY", "VAB") if each in names), None),
            length_km=None if math.isnan(length_km) else length_km,
            z1_ohm=z1_ohm,
            z0_ohm=None if cmath.isnan(z0_ohm) else z0_ohm,
            series_compensated=self.text("ESERCMP") == "Y",
        )
        if line.flaw:
            raise RecordError(line.flaw)
        return (line,)

    def _line_current(self) -> tuple[tuple[str, ...], float]:
        """Return the names that the line's phase a current may have, and its CT ratio."""
        # Source selections 3 and 4 are for two breakers, whose currents add up to the line's.
        source = self.text("LINEI") or ("COMB" if self.text("ESS") in ("3", "4") else "IW")
        if source == "IX":
            return ("IA", "IAX"), self.number("CTRX")
        if source != "COMB":
            return ("IA", "IAW"), self.number("CTR", "CTRW", "CTR1")
        if self.number("CTRW") != self.number("CTRX"):
            raise RecordError("the line's current is the sum of two CTs with different ratios")
        return ("IA", "IAL"), self.number("CTRW")

    def _impedance(self, name: str) -> complex:
        magnitude, angle_deg = self.number(f"{name}MAG"), self.number(f"{name}ANG")
        return magnitude * cmath.exp(1j * math.radians(angle_deg))
