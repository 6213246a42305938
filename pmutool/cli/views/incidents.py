"""The summary of `pmutool incidents`."""

from collections.abc import Sequence

from rich.console import Console
from rich.text import Text

from pmutool.cli.views import style
from pmutool.results.table import Row
from pmutool.wording import counted, some_of

_MOST_SITES = 15
_SARFI = ("sarfi_90", "sarfi_70", "sarfi_50", "sarfi_10", "sarfi_itic")


def show_incidents(console: Console, summary: Row) -> None:
    counts = summary["counts"]
    if summary["worst_incidents"]:
        style.heading(console, "Worst incidents", "by the deepest sag, then by the fault current")
        _show_worst(console, summary["worst_incidents"])
    if located := summary["located_incidents"]:
        shown = f"the worst {len(located)}" * (counts["located"] > len(located))
        style.heading(console, "Located from both ends", shown)
        style.show_pairs(console, [(f"{e['incident']}.", _location(e["records"])) for e in located])
    if summary["sites"]:
        style.heading(console, "Sites", "SARFI: sags below each level, at most one a minute")
        _show_sites(console, summary["sites"])
    style.show_notes(console, summary["notes"])
    total = f"{counted(counts['incidents'], 'incident')} in {counted(counts['records'], 'record')}"
    style.heading(console, total)
    words = {
        "in_several_records": "Seen in several records",
        "located": "Located from both ends",
        "doubtful": "With a doubtful match (see `remark`)",
        "without_incident": "Records with no fault and no sag",
        "without_clock": "Records left unmatched because they have no clock",
    }
    for key, text in words.items():
        if counts[key]:
            console.print(f"{text}: {counts[key]:,}")
    console.print(f"\nTables in {style.plain(summary['output'])}: incidents, sites", style="dim")


def _show_worst(console: Console, incidents: Sequence[Row]) -> None:
    table = style.new_table(">no.", ">time", "type", ">pu", ">current", ">records", "stations")
    for incident in incidents:
        rows = sorted(incident["records"], key=lambda row: -(row["current_a"] or 0.0))
        residuals_pu = [row["residual_pu"] for row in rows if row["residual_pu"] is not None]
        kind = next((row["fault_type"] for row in rows if row["fault_type"]), None)
        table.add_row(
            str(incident["incident"]),
            rows[0]["time"][:19].replace("T", " ") if rows[0]["time"] else "no clock",
            kind or ("sag" if residuals_pu else "fault"),
            style.number(min(residuals_pu, default=None)),
            style.with_unit(rows[0]["current_a"], "A", 3),
            f"{len(rows)}{'?' * any(row['doubtful'] for row in rows)}",
            style.plain(some_of(list(dict.fromkeys(row["station"] for row in rows)), 3)),
        )
    console.print(table)


def _location(rows: Sequence[Row]) -> Text:
    near, *others = (row for row in rows if row["distance_pu"] is not None)
    far = min(others, key=lambda row: row["station"] == near["station"], default=None)
    name = f"{'-'.join(near['fault_type'])} fault" if near["fault_type"] else "Fault"
    place = f"{near['distance_pu']:.3f} of the line from {near['station']}"
    if near["distance_km"] is not None:
        interval = f"{near['distance_low_km']:.1f} to {near['distance_high_km']:.1f}"
        place = f"{near['distance_km']:.1f} km from {near['station']} ({interval})"
    sentence = f"{name.replace('A-B-C', 'Three-phase')} on {near['line']}, {place}."
    if far and abs(ahead_s := far["clock_offset_s"] - near["clock_offset_s"]) >= 0.05:
        way = "ahead" if ahead_s > 0 else "behind"
        sentence += f" The clock at {far['station']} is {_span(abs(ahead_s))} {way}."
    text = Text(style.plain(sentence))
    if remark := near["remark"]:
        text.append(f"\n{style.plain(remark[0].upper() + remark[1:])}.", "dim")
    return text


def _span(span_s: float) -> str:
    if not (hours := round(span_s / 1800) / 2):
        return f"{span_s:.2f} s"
    rest_s = span_s - 3600 * hours
    return f"{hours:g} h {'less' if rest_s < 0 else 'and'} {abs(rest_s):.2f} s"


def _show_sites(console: Console, sites: Sequence[Row]) -> None:
    table = style.new_table(
        "station", ">records", ">incidents", ">90 %", ">70 %", ">50 %", ">10 %", ">ITIC"
    )
    ranked = sorted(sites, key=lambda site: (-(site["sarfi_90"] or 0), -site["incidents"]))
    for site in ranked[:_MOST_SITES]:
        counts = (style.number(site[key], 0) for key in ("records", "incidents", *_SARFI))
        table.add_row(style.plain(site["station"]), *counts)
    console.print(table)
    if left := len(ranked[_MOST_SITES:]):
        console.print(f"and {left:,} more, in the sites table", style="dim")
