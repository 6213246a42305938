"""The page of one record."""

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

from pmutool.analysis import Analysis
from pmutool.progress import Progress, ignore
from pmutool.record import Record
from pmutool.report import wording
from pmutool.report.buses import cause_of
from pmutool.report.diagrams import Diagram, draw_stage
from pmutool.report.disturbances import frame_of
from pmutool.report.findings import tell
from pmutool.report.gather import Gathered
from pmutool.report.impedance import drawn_faults
from pmutool.report.page import check_target, write_page
from pmutool.report.statement import Statement
from pmutool.report.timeline import MOST_SHADED_STAGES, MOST_STATUS_ROWS, SCRIPTS, timeline_data
from pmutool.report.wording import with_unit
from pmutool.results.table import Row
from pmutool.sags.explanation import DEAD_LINE
from pmutool.wording import some_of

# So many stages of the deepest disturbances are listed, and so many drawn.
_MOST_LISTED = 100
_MOST_DIAGRAMS = 24


def write_record_report(
    record: Record,
    path: Path,
    analysis: Analysis,
    on_progress: Progress = ignore,
    index_link: str | None = None,
) -> list[Statement]:
    """Analyse a record, write its page, and return the findings that head it."""
    check_target(path, record.path)
    gathered = Gathered(record, analysis, on_progress)
    surveyed, findings = gathered.survey, tell(gathered)
    staged = [
        (d, e, stage) for d in gathered.disturbances for e in d.distinct for stage in e.stages
    ]
    listed = {each.number: each for each, _, _ in staged[:_MOST_LISTED]}
    # A dead line rings down at a frequency of its own, so it has no phasors.
    live = [each for each in staged if each[2]["cause"] != DEAD_LINE]
    drawn = sorted(live[:_MOST_DIAGRAMS], key=lambda each: each[0].number)
    diagrams = [(d.number, e, stage, _diagram(gathered, stage)) for d, e, stage in drawn]
    buses: dict[str, list[Row]] = {}
    for row in gathered.rows("kcl"):
        if row["kind"] != "neutral" and row["members"]:
            buses.setdefault(row["bus"], []).append(row)
    write_page(
        path,
        "record",
        SCRIPTS,
        timeline_data(gathered),
        record=record,
        survey=surveyed,
        findings=findings,
        index_link=index_link,
        faults=gathered.faults[:_MOST_LISTED],
        paths=drawn_faults(gathered.faults),
        changes_left_out=gathered.changes.counts.total() - len(gathered.changes.kept),
        frame_of=frame_of,
        has_timeline=bool(gathered.layout.spans or any(each.changes for each in gathered.status)),
        disturbances=[listed[number] for number in sorted(listed)],
        disturbance_count=len(gathered.disturbances),
        diagrams=[each for each in diagrams if each[-1]],
        stages_not_drawn=len(live) - len(drawn),
        buses=buses,
        plotted_buses=list(gathered.residuals),
        neutrals=[row for row in gathered.rows("kcl") if row["kind"] == "neutral"],
        cause_of=cause_of,
        summaries={row["group"]: row for row in gathered.groups},
        status=gathered.status,
        notes=gathered.study.notes,
        omissions=list(_omissions(gathered)),
        method=_method(analysis),
    )
    return findings


def _diagram(gathered: Gathered, stage: Row) -> Diagram | None:
    key = stage["group"], stage["event"]
    event = next(each for each in gathered.study.sags if (each.group, each.event) == key)
    return draw_stage(gathered.measured, event, event.stages[stage["stage"] - 1])


def _omissions(gathered: Gathered) -> Iterator[str]:
    """Yield what the plots leave out."""
    layout = gathered.layout
    if layout.cell_s:
        yield (
            f"The record is too long to show every sample. {with_unit(layout.whole_s, 's')} of it,"
            " around the events, are kept in full. Elsewhere a shaded band gives the lowest and"
            f" highest value in each {with_unit(layout.cell_s, 's')}, so no peak is lost."
            + " Smaller events lie within those bands."
            * (layout.moments_left_out > 1)
        )
    if len(gathered.rows("sag_stages")) > MOST_SHADED_STAGES:
        yield f"Only the {MOST_SHADED_STAGES:,} stages of the deepest events are shaded."
    changing = [each for each in gathered.status if each.changes]
    if len(gathered.status) > MOST_STATUS_ROWS:
        yield f"Only {MOST_STATUS_ROWS:,} status channels can be drawn: those that change first."
    if joined := [each.name for each in changing if each.on.joined_s]:
        yield f"Where a channel chatters, short off times are drawn as on: {some_of(joined)}."


def _method(analysis: Analysis) -> dict[str, str]:
    settings = analysis.settings
    rate = "one for every sample" if settings.rate else "one a nominal cycle"
    if isinstance(settings.rate, int | float):
        rate = f"{settings.rate:g} a second"
    return {
        "Estimator": f"{settings.label}: {settings.estimator.about.summary}",
        "Parameters": wording.settings(asdict(settings.parameters)),
        "Reports": f"class {settings.performance_class}, {rate}",
        "Events": wording.settings(asdict(analysis.sag_settings)),
        "Buses": wording.settings({"tolerance_pu": analysis.kcl_settings.tolerance_pu}),
        "Magnitudes": f"{analysis.options.side} side, where the file gives the ratio",
        "Reading": wording.settings(asdict(analysis.reading)),
    }
