"""The summary of a run over many records."""

from collections import Counter
from collections.abc import Mapping, Sequence

from rich.console import Console
from rich.text import Text

from pmutool.batch.tally import LISTED, worst_of_each_bus
from pmutool.cli.views import style
from pmutool.cli.views.harmonics import harmonics_in_brief
from pmutool.incidents.ranking import count_events, recording_of
from pmutool.results.story import SURE_FAULT, by_fault, fault_name
from pmutool.results.table import Row
from pmutool.sags.explanation import UNEARTHED_FAULT
from pmutool.wording import counted, listed

_STATUS_STYLES = {"ok": "green", "skipped": "yellow", "failed": "bold red"}
_NOTHING = {"sags": "no event", "faults": "no fault"}


def _verdicts(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {verdict}" for verdict, count in counts.items())


def _findings(summary: Row) -> str:
    if summary["status"] != "ok":
        return style.plain(summary["message"].split("; try: ")[0])
    if summary["command"] == "kcl-check":
        return _verdicts(Counter(row["verdict"] for row in worst_of_each_bus(summary)))
    measured = [group for group in summary.get("groups", ()) if group["unflagged"]]
    first = min(measured, key=lambda group: group["quantity"] != "voltage", default=None)
    found = [f"{first['mean_frequency_hz']:.3f} Hz"] if first else []
    found += [fault_name(main) for main, *_ in by_fault(summary.get("faults", ()))[:2]]
    if recording := recording_of(summary):
        counts = count_events(summary, recording)
        found += [counted(counts[f"{k}s"], k) for k in ("sag", "swell") if counts[f"{k}s"]]
        found += ["voltage switched off"] * counts["switched_off"]
        # A ground fault in an unearthed network is no sag, but `sags` must not call it nothing.
        causes = (row["cause"] for row in summary.get("sags", ()))
        found += ["neutral shift"] * (not recording.shots and UNEARTHED_FAULT in causes)
    found += harmonics_in_brief(summary.get("distortion", ()))
    return ", ".join(found) or _NOTHING.get(summary["command"], "all flagged")


def _show_records(console: Console, summaries: Sequence[Row], command: str) -> None:
    table = style.new_table("record", "status", "buses" if command == "kcl-check" else "findings")
    table.columns[1].no_wrap = True
    for summary in summaries:
        status = Text(summary["status"], _STATUS_STYLES[summary["status"]])
        table.add_row(style.plain(summary["record"]), status, _findings(summary))
    console.print(table)


def _show_causes(console: Console, causes: Sequence[Row]) -> None:
    style.heading(console, "Not analysed", "by cause, each with an example")
    pairs = [
        (f"{cause['records']:>6,} {cause['status']},", f"as {cause['example']}: {cause['message']}")
        for cause in causes[:LISTED]
    ]
    style.show_pairs(console, pairs)
    if len(causes) > LISTED:
        console.print(f"and {len(causes) - LISTED} more causes, in the records table", style="dim")


def _show_faults(console: Console, totals: Row) -> None:
    style.heading(console, "Largest faults", _one_for_each(totals))
    table = style.new_table("record", ">at s", ">lasts", "type", ">current", ">one-ended km")
    for fault in totals["worst_faults"]:
        table.add_row(
            style.plain(fault["record"]),
            style.number(fault["start_s"]),
            style.with_unit(fault["duration_s"], "s", 3),
            (fault["fault_type"] or style.NULL) + "?" * (fault["confidence"] < SURE_FAULT),
            style.with_unit(fault["current_a"], fault["unit"], 3),
            style.number(fault["distance_km"], 1),
        )
    console.print(table)


def _one_for_each(totals: Row) -> str:
    return "one per record" if totals["disturbances"]["incidents"] is None else "one per incident"


def _disturbances(totals: Row) -> str:
    counts = totals["disturbances"]
    seen = [counted(counts[f"{k}s"], k) for k in ("fault", "sag", "swell") if counts[f"{k}s"]]
    text = f"The records show {listed(seen)}" if seen else "The records show no fault and no sag"
    if counts["incidents"]:
        text += f", in {counted(counts['incidents'], 'incident')}"
    if counts["switched_off"]:
        text += f". A voltage was switched off in {counted(counts['switched_off'], 'record')}"
    if counts["incidents"] != 0:
        text += f". To match and locate them, run `pmutool incidents {totals['output']}`"
    return style.plain(f"{text}.")


def _show_worst(console: Console, totals: Row) -> None:
    style.heading(console, "Worst events", f"{_one_for_each(totals)}, without dead lines")
    table = style.new_table("record", ">at s", ">lasts", "kind", ">pu", "type", "phases")
    for event in totals["worst_events"]:
        table.add_row(
            style.plain(event["record"]),
            style.number(event["start_s"]),
            style.with_unit(event["duration_s"], "s", 3),
            "interr." if event["kind"] == "interruption" else event["kind"],
            style.number(event["residual_pu"]),
            event.get("sag_type") or style.NULL,
            event.get("phases") or style.NULL,
        )
    console.print(table)


def _show_buses(console: Console, totals: Row) -> None:
    style.heading(console, "Buses", _verdicts(totals["verdicts"]))
    if totals["failed_buses"]:
        table = style.new_table("record", "failed bus", "phase", "cause", "suspect")
        for row in totals["failed_buses"]:
            cells = (row.get(key) or style.NULL for key in ("bus", "phase", "cause", "suspect"))
            table.add_row(style.plain(row["record"]), *map(style.plain, cells))
        console.print(table)
    if (unlisted := totals["verdicts"].get("fail", 0) - LISTED) > 0:
        console.print(f"and {unlisted:,} more that failed, in the kcl table", style="dim")


def _counts(counts: Row) -> str:
    total = counts["ok"] + counts["skipped"] + counts["failed"]
    text = counted(total, "record")
    if total:
        text += ": " + ", ".join(f"{counts[s]:,} {s}" for s in _STATUS_STYLES if counts[s])
    remarks = {
        "unchanged": "{:,} unchanged since the last run",
        "with_warnings": "{:,} with warnings",
        "passed_over": "other files passed over: {:,}",
    }
    return "; ".join(
        [text, *(words.format(counts[k]) for k, words in remarks.items() if counts[k])]
    )


def show_archive(console: Console, summaries: Sequence[Row], totals: Row) -> None:
    if summaries:
        _show_records(console, summaries, totals["command"])
    elif totals["causes"]:
        _show_causes(console, totals["causes"])
    if totals["worst_faults"]:
        _show_faults(console, totals)
    if totals["worst_events"]:
        _show_worst(console, totals)
    if totals["verdicts"]:
        _show_buses(console, totals)
    stopped = "" if totals["complete"] else "Stopped early, after "
    style.heading(console, stopped + _counts(totals["counts"]))
    if totals["disturbances"]:
        console.print(_disturbances(totals))
    if rows := [f"{count:,} in {name}" for name, count in totals["rows"].items() if count]:
        console.print(f"Rows: {', '.join(rows)}", style="dim")
