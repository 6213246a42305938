"""The lines of a record: the site file's over the record's own, checked against its groups."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from pmutool.channels.groups import Group, Quantity
from pmutool.errors import RecordError, UsageError
from pmutool.record import Line
from pmutool.wording import listed

_REQUIRED = ("currents", "length_km", "z1_ohm")
_SWITCHES = ("series_compensated", "currents_reversed")
_KEYS = ("currents", "voltages", "length_km", "z1_ohm", "z0_ohm", *_SWITCHES)
# Cables have about 0.07 to 0.2 Ω/km of reactance, and overhead lines 0.25 to 0.55.
_USUAL_REACTANCE_OHM_PER_KM = (0.06, 0.8)


def parse_line(name: str, table: dict[str, Any]) -> Line:
    """Read and check one `[site.lines."name"]` table."""
    try:
        if unknown := [key for key in table if key not in _KEYS]:
            raise UsageError(f"unknown key {unknown[0]!r}", remedy=f"one of {', '.join(_KEYS)}")
        if absent := [key for key in _REQUIRED if key not in table]:
            raise UsageError(f"{listed(absent)} must be given")
        for key, value in table.items():
            _check_shape(key, value)
        line = Line(
            name,
            table["currents"],
            table.get("voltages"),
            float(table["length_km"]),
            complex(*table["z1_ohm"]),
            complex(*table["z0_ohm"]) if "z0_ohm" in table else None,
            **{key: table.get(key, False) for key in _SWITCHES},
        )
        if line.flaw:
            raise UsageError(line.flaw)
    except UsageError as error:
        raise UsageError(f"in the line {name!r}: {error.cause}", remedy=error.remedy) from None
    return line


def _check_shape(key: str, value: Any) -> None:
    if key.endswith("_ohm"):
        fits = isinstance(value, list) and len(value) == 2 and all(map(_is_number, value))
        wanted = "[R, X] of the whole line in primary ohms, such as [4.0, 32.0]"
    elif key == "length_km":
        fits, wanted = _is_number(value), "a number"
    elif key in _SWITCHES:
        fits, wanted = isinstance(value, bool), "true or false"
    else:
        fits, wanted = isinstance(value, str), "the name of a group or channel, in quotes"
    if not fits:
        raise UsageError(f"{key} must be {wanted}, not {value!r}")


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e300  # NaN fails too.


@dataclass(frozen=True)
class SurveyedLines:
    lines: tuple[Line, ...]
    """At most one for each group of currents."""
    notes: list[str]
    error: RecordError | None
    """Why a line of the site file does not fit the record."""


def survey_lines(
    own: Iterable[Line], declared: Iterable[Line], groups: Sequence[Group]
) -> SurveyedLines:
    """Keep the lines that fit the groups. A later line replaces one with the same currents."""
    by_currents: dict[str, Line] = {}
    notes, errors = [], []
    for is_declared, lines in ((False, own), (True, declared)):
        for line in lines:
            try:
                currents = _group_named(line.currents, "current", groups)
                if line.voltages is not None:
                    _group_named(line.voltages, "voltage", groups)
            except RecordError as error:
                notes.append(f"The line {line.name!r} is left out: {error.cause}.")
                if is_declared:
                    cause = f"the site file's line {line.name!r} does not fit: {error.cause}"
                    errors.append(RecordError(cause, remedy=error.remedy))
            else:
                by_currents[currents.name] = line
    kept = tuple(by_currents.values())
    notes += (note for line in kept for note in _oddities(line))
    return SurveyedLines(kept, notes, errors[0] if errors else None)


def _group_named(name: str, quantity: Quantity, groups: Sequence[Group]) -> Group:
    named = [group for group in groups if group.answers_to(name)]
    # A fault's distance needs three voltages, but a lone residual current still shows the fault.
    usable = [
        group
        for group in groups
        if group.quantity == quantity and (quantity == "current" or group.wiring != "single")
    ]
    if found := next((group for group in named if group in usable), None):
        return found
    if not named:
        cause = f"the record has no {quantity} channel or group {name!r}"
    elif named[0].quantity == quantity:
        cause = f"{name!r} is a single voltage, not one of three phases"
    else:
        cause = f"{name!r} is a {named[0].quantity}, not a {quantity}"
    names = [each for g in usable for each in (g.name, *(member.name for member in g.members))]
    folded = {each.casefold(): each for each in reversed(names)}
    nearest = get_close_matches(name.casefold(), folded, n=1, cutoff=0)
    remedies = [f'{quantity}s = "{folded[each]}"' for each in nearest]
    remedies.append("a station or file pattern that keeps this record out of that site")
    raise RecordError(cause, remedy=", or ".join(remedies))


def _oddities(line: Line) -> Iterator[str]:
    lowest, highest = _USUAL_REACTANCE_OHM_PER_KM
    per_km = line.z1_ohm.imag / (line.length_km or math.nan)
    if per_km < lowest or per_km > highest:
        yield (
            f"The line {line.name!r} has a reactance of {per_km:.3g} Ω/km, where lines and cables"
            f" have {lowest} to {highest}; check its length, and that Z1 is in primary ohms for"
            " the whole line."
        )
    if line.z0_ohm is not None and abs(line.z0_ohm) < abs(line.z1_ohm):
        yield f"The line {line.name!r} has Z0 below Z1, as only some cables do; check both."
