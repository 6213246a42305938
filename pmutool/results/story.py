"""A fault in an engineer's words, for the summary and the report alike."""

import math
from collections.abc import Iterator, Sequence

from pmutool.results.table import Row
from pmutool.wording import listed, prefixed

SURE_FAULT = 0.75
"""A fault with a lower confidence is called a possible one."""


def fault_name(row: Row) -> str:
    """Return a name such as "B-G fault", "Three-phase fault" or "Possible ground fault"."""
    kind = row["fault_type"]
    name = "ground fault" if row["ground"] else "fault"
    if kind:
        name = "three-phase fault" if kind == "ABC" else f"{'-'.join(kind)} fault"
    return f"Possible {name}" if row["confidence"] < SURE_FAULT else name[0].upper() + name[1:]


def by_fault(rows: Sequence[Row]) -> list[list[Row]]:
    """Return the rows of each fault, with its main group's first."""
    numbers = dict.fromkeys(row["fault"] for row in rows)
    return [[row for row in rows if row["fault"] == number] for number in numbers]


def tell_fault(row: Row, *, name_group: bool) -> str:
    """Return one sentence on what happened, from the inception to the distance."""
    where = f" on {row['group']}" if name_group and row["group"] else ""
    when = "already there at" if row["open_start"] else "at"
    clauses = [f"{fault_name(row)}{where} {when} {row['start_s']:.3f} s", *_clauses(row)]
    return f"{', '.join(clauses)}."


def fault_asides(main: Row, others: Sequence[Row]) -> Iterator[str]:
    """Yield sentences on the fault's remarks, and on the other groups that saw it."""
    if remark := main["remark"]:
        yield f"{remark[0].upper()}{remark[1:]}."
    if others:
        fed = [_with_current(row) for row in others]
        yield f"Also seen by {listed(fed[:3] + [f'{len(fed) - 3} more'] * (len(fed) > 3))}."


def _with_current(row: Row) -> str:
    current_a = row["current_a"]
    return f"{row['group']}" + (f" ({_rounded(current_a, row['unit'])})" if current_a else "")


def _clauses(row: Row) -> Iterator[str]:
    if row["current_a"] is not None:
        yield _rounded(row["current_a"], row["unit"])
    if row["direction"]:
        yield row["direction"]
    if row["relay_time_s"] is not None:
        yield f"trip after {_lasting(row['relay_time_s'])}"
    elif row["trip_s"] is not None:
        yield f"trip at {row['trip_s']:.3f} s"
    yield _clearing(row)
    if row["reclose_s"] is not None:
        yield f"reclosed at {row['reclose_s']:.2f} s"
    if location := _location(row):
        yield location


def _clearing(row: Row) -> str:
    if row["open_end"]:
        return f"still there {_lasting(row['duration_s'])} later"
    end_s = row["start_s"] + row["duration_s"]
    when = f"at {end_s:.3f} s" if row["open_start"] else f"after {_lasting(row['duration_s'])}"
    poles = (row["opened_phases"] or "").upper()
    if len(poles) == 3:
        return f"cleared {when} by all three poles"
    if poles:
        return f"cleared {when} by pole{'s' * (len(poles) > 1)} {listed(poles)}"
    return f"ended {when}"


def _location(row: Row) -> str | None:
    said = [row["device_fault_type"]]
    if row["device_location"] is not None:
        said.append(f"{row['device_location']:g} {row['device_location_unit'] or ''}".strip())
    device = f"the device says {' at '.join(filter(None, said))}" if any(said) else None
    interval = None
    if row["distance_km"] is not None:
        low_km, high_km = row["distance_low_km"], row["distance_high_km"]
        digits = 1 if high_km - low_km < 5 else 0
        step = 10**-digits
        ends = math.floor(low_km / step) * step, math.ceil(high_km / step) * step
        interval = f"{ends[0]:.{digits}f} to {ends[1]:.{digits}f}"
        place = f"at {row['distance_km']:.{digits}f} km"
    elif row["distance_pu"] is not None:
        place = f"at {row['distance_pu']:.2f} of the line"
    elif row["reactance_ohm"] is not None and row["direction"] == "forward":
        resistance, reactance = row["resistance_ohm"], row["reactance_ohm"]
        place = f"loop {resistance:.3g} {'−' if reactance < 0 else '+'} j{abs(reactance):.3g} Ω"
    else:
        return device
    aside = "; ".join(filter(None, (interval, device)))
    return f"{place} ({aside})" if aside else place


def _rounded(value: float, unit: str) -> str:
    value, unit = prefixed(value, unit, 3)
    return f"{value:g} {unit}"


def _lasting(duration_s: float) -> str:
    return f"{1e3 * duration_s:.0f} ms" if duration_s < 1 else f"{duration_s:.2f} s"
