"""The results of a comparison. A figure that no report can give is None.

A report counts as unflagged if it has no flag but `KCL_LIFTED`, which casts no doubt on it.
"""

from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from pmutool.arrays import Floats, Integers
from pmutool.notebook import html_table, html_text
from pmutool.wording import counted, some_of


class PlottedReports(NamedTuple):
    """One method's reports of one group, for a plot. NaN stands for null."""

    time_s: Floats
    frequency_hz: Floats
    magnitude: Floats
    """The RMS of the positive sequence or of a single channel."""
    quality: Integers


@dataclass(frozen=True)
class Errors:
    """How far a method's reports lie from those of a reference."""

    rms_hz: float | None
    worst_hz: float | None
    worst_with_flagged_hz: float | None
    """Flagged reports count here, and only here."""
    rms_vector_pu: float | None
    worst_vector_pu: float | None
    """The largest error of a conductor's phasor, over the reference's strongest conductor."""


@dataclass(frozen=True)
class Score:
    """One method on one group."""

    method: str
    reports: int
    unflagged: int
    mean_frequency_hz: float | None
    spread_hz: float | None
    """The standard deviation of the unflagged frequencies."""
    disagreement: Errors | None
    """The distance from the group's first method. For that method it is None."""
    errors: Errors | None
    """The distance from the truth, where that is known."""
    track: PlottedReports = field(repr=False)


@dataclass(frozen=True)
class GroupScores:
    group: str
    quantity: str
    unit: str
    scores: tuple[Score, ...]
    """One for each method that can use the group, in the order given."""
    truth: PlottedReports | None = field(repr=False)


@dataclass(frozen=True)
class MethodRun:
    method: str
    run_time_s: float | None
    """Wall-clock time, with the reading of the samples. None for a method that declined."""
    declined: str | None
    """Why it can use none of the groups."""


@dataclass(frozen=True)
class Comparison:
    record: str
    duration_s: float
    methods: tuple[MethodRun, ...]
    groups: tuple[GroupScores, ...]
    """Voltages first."""
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        methods = some_of([run.method for run in self.methods], 8)
        return f"<Comparison of {methods} on {self.record!r}: {counted(len(self.groups), 'group')}>"

    def _repr_html_(self) -> str:
        figures = ("method", "reports", "unflagged", "mean_frequency_hz", "spread_hz")
        header = ("group", *figures, "disagreement.worst_hz", "errors.worst_hz")
        rows = [
            [group.group, *(getattr(score, name) for name in figures)]
            + [each and each.worst_hz for each in (score.disagreement, score.errors)]
            for group in self.groups
            for score in group.scores
        ]
        declined = [f"Declined: {run.declined}." for run in self.methods if run.declined]
        notes = "".join(map(html_text, [*declined, *self.notes]))
        return html_text(self.record) + html_table(header, rows) + notes

    def as_dict(self) -> dict[str, Any]:
        """Return all but the tracks, ready for JSON."""
        return asdict(
            self, dict_factory=lambda pairs: {k: v for k, v in pairs if k not in ("track", "truth")}
        )
