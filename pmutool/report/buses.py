"""Whether the currents of a record add up, in plain words."""

from collections.abc import Iterator, Sequence

from pmutool.channels.groups import SINGLE
from pmutool.report import wording
from pmutool.report.gather import Gathered
from pmutool.report.statement import Statement
from pmutool.report.wording import number, sentence
from pmutool.results.table import Row
from pmutool.wording import counted, listed, some_of

_MOST_FAULTY_BUSES = 4
_DISCOVERED = " The members were found from the currents, not declared."


def tell_buses(gathered: Gathered) -> Iterator[Statement]:
    rows = gathered.rows("kcl")
    faulty: dict[tuple[str, str, str], list[Row]] = {}
    for row in sorted(rows, key=lambda row: row["verdict"]):
        if row["verdict"] in ("fail", "warn"):
            faulty.setdefault((row["bus"], row["verdict"], row["cause"]), []).append(row)
    yield from map(_faulty_bus, list(faulty.values())[:_MOST_FAULTY_BUSES])
    if left := list(faulty)[_MOST_FAULTY_BUSES:]:
        names = some_of(list(dict.fromkeys(bus for bus, *_ in left)))
        yield Statement("caution", "Buses", counted(len(left), "more finding"), f"On {names}.")

    failing = {bus for bus, *_ in faulty}
    yield from _other_buses([r for r in rows if r["kind"] != "neutral" and r["bus"] not in failing])


def _other_buses(rows: Sequence[Row]) -> Iterator[Statement]:
    def names(chosen: Sequence[Row]) -> str:
        return listed(list(dict.fromkeys(row["bus"] for row in chosen)))

    unsure = [r for r in rows if r["verdict"] == "inconclusive" and r["kind"] != "candidate"]
    if passed := [row for row in rows if row["verdict"] == "pass"]:
        share = number(max(row["residual_pu"] or 0.0 for row in passed), 1, 100)
        text = f"The differential current is at most {share}\xa0% of the restraint current."
        text += _DISCOVERED * any(row["kind"] == "discovered" for row in passed)
        where = " where they can be judged" if unsure else ""
        yield Statement("good", "Buses", f"The currents of {names(passed)} add up{where}", text)
    if unsure:
        headline = f"{names(unsure)} cannot be judged on every phase"
        detail = unsure[0]["detail"] or ""
        yield Statement("plain", "Buses", headline, detail and sentence(detail))
    if any(row["kind"] == "candidate" and row["members"] for row in rows):
        text = "No set of currents could be shown to add up. Declare a bus with --bus."
        yield Statement("plain", "Buses", "No bus found", text)


def _faulty_bus(rows: Sequence[Row]) -> Statement:
    first = rows[0]
    letters = "".join(sorted({row["phase"] for row in rows} - {"n", SINGLE}))
    where = f" on {wording.phases(letters)}" if letters else ""
    failed = first["verdict"] == "fail"
    headline = (
        f"The currents of {first['bus']} do not add up{'' if failed else ' as recorded'}{where}"
    )
    if first["kind"] == "neutral":
        headline = f"The current of {first['bus']} does not match the sum of the phases"
    if first["cause"] not in (None, "unknown"):
        headline += f": {cause_of(first)}"
    details = list(dict.fromkeys(row["detail"] for row in rows if row["detail"]))[:3]
    text = " ".join(
        f"{each}." if _opens_with_name(each, first) else sentence(each) for each in details
    )
    text += _DISCOVERED * (first["kind"] == "discovered")
    window = None if first["start_s"] is None else (first["start_s"], first["end_s"])
    return Statement("alarm" if failed else "caution", "Buses", headline, text, window)


def _opens_with_name(detail: str, row: Row) -> bool:
    """Tell whether a capital letter would change the name of a channel."""
    return detail.startswith((row["suspect"] or "\0", *(name[1:] for name in row["members"])))


def cause_of(row: Row) -> str:
    """Return the cause of a row of the table `kcl` in words."""
    return str(row["cause"] or "").replace("ct_", "CT_").replace("_", " ")
