"""A comparison as the table `comparison` of a results folder."""

from dataclasses import asdict, fields
from pathlib import Path

from pmutool.compare.results import Comparison, Errors, Score
from pmutool.results.folder import FolderSink, Part, ResultsFolder
from pmutool.results.table import BIG_COUNT, NUMBER, RECORD, TEXT, Column, Row, Table

_DISTANCES = {"disagreement": "From the group's first method", "error": "From the truth"}

COMPARISON = Table(
    "comparison",
    "group and method",
    (
        RECORD,
        Column("group", TEXT, "The group of channels"),
        Column("method", TEXT, "The estimator"),
        Column("reports", BIG_COUNT, "How many it gave"),
        Column("unflagged", BIG_COUNT, "How many of them carry no flag"),
        Column("mean_frequency_hz", NUMBER, "Of the unflagged reports"),
        Column("spread_hz", NUMBER, "Their standard deviation"),
        Column("run_time_s", NUMBER, "Of the method, over all groups"),
        *(
            Column(f"{distance}_{figure.name}", NUMBER, meaning)
            for distance, meaning in _DISTANCES.items()
            for figure in fields(Errors)
        ),
    ),
)


def _figures(score: Score) -> Row:
    names = ("method", "reports", "unflagged", "mean_frequency_hz", "spread_hz")
    row = {name: getattr(score, name) for name in names}
    for distance, errors in zip(_DISTANCES, (score.disagreement, score.errors), strict=True):
        if errors:
            row |= {f"{distance}_{figure}": value for figure, value in asdict(errors).items()}
    return row


def write_table(result: Comparison, output: Path) -> None:
    """Add a comparison to a results folder, in place of the last one of its record."""
    run_times_s = {run.method: run.run_time_s for run in result.methods}
    rows = [
        {"group": group.group, **_figures(score), "run_time_s": run_times_s[score.method]}
        for group in result.groups
        for score in group.scores
    ]
    folder = ResultsFolder(output)
    folder.prepare([COMPARISON])
    part = Part(COMPARISON, "", {"methods": list(run_times_s)})
    with FolderSink(folder, result.record, [part]) as sink:
        sink.add_rows(COMPARISON, rows)
        sink.publish(str)
