"""A comparison as the table `comparison` of a results folder."""

from dataclasses import asdict
from pathlib import Path

from pmutool.compare.results import Comparison, Score
from pmutool.results.folder import Part
from pmutool.results.lock import Notify
from pmutool.results.schemas.methods import COMPARISON
from pmutool.results.table import Row
from pmutool.results.writer import replace_rows


def _figures(score: Score) -> Row:
    names = ("method", "reports", "unflagged", "mean_frequency_hz", "spread_hz")
    row = {name: getattr(score, name) for name in names}
    for distance, errors in (("disagreement", score.disagreement), ("error", score.errors)):
        if errors:
            row |= {f"{distance}_{figure}": value for figure, value in asdict(errors).items()}
    return row


def write_table(result: Comparison, output: Path, notify: Notify) -> None:
    """Add a comparison to a results folder, in place of the last one of its record."""
    run_times_s = {run.method: run.run_time_s for run in result.methods}
    rows = [
        {
            "record": result.record,
            "group": group.group,
            **_figures(score),
            "run_time_s": run_times_s[score.method],
        }
        for group in result.groups
        for score in group.scores
    ]
    part = Part(COMPARISON, "", {"methods": list(run_times_s)})
    replace_rows(output, result.record, [(part, COMPARISON.from_rows(rows))], notify)
