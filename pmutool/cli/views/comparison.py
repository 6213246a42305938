"""Methods side by side."""

from collections.abc import Sequence

from rich.console import Console

from pmutool.cli.views import style
from pmutool.compare import Comparison, Errors, GroupScores, Score

# With more groups than this, only the first gets a table of its own.
_MOST_TABLES = 3
_UNKNOWN = Errors(None, None, None, None, None)
_KEY = (
    "\nOnly good (unflagged) reports count. Spread is the frequency's standard deviation."
    " Apart is the largest difference in frequency and phasors from the first method."
)
_TRUTH_KEY = " FE and TVE are the worst errors against the truth; any FE counts flagged reports."


def show_comparison(console: Console, comparison: Comparison, all_tables: bool) -> None:
    console.print(style.plain(comparison.record), style="bold")
    groups = comparison.groups
    shown = len(groups) if all_tables or len(groups) <= _MOST_TABLES else 1
    for group in groups[:shown]:
        _show_group(console, group)
    if groups:
        console.print(_KEY if groups[0].truth is None else _KEY + _TRUTH_KEY, style="dim")
    if groups[shown:]:
        _show_overview(console, groups[shown:])
    _show_runs(console, comparison)
    style.show_notes(console, comparison.notes)


def _scaled(value: float | None, factor: float) -> str:
    """Return at most three significant digits, unless the whole part has more."""
    if value is None:
        return style.NULL
    value *= factor
    return f"{value:.{2 if value < 10 else 1 if value < 100 else 0}f}"


def _unflagged_percent(score: Score) -> str:
    return str(100 * score.unflagged // max(score.reports, 1))


def _show_group(console: Console, group: GroupScores) -> None:
    style.heading(console, style.plain(group.group), group.quantity)
    headers = [">good\n%", ">mean\nHz", ">spread\nmHz", ">apart\nmHz", ">apart\n%"]
    if group.truth is not None:
        headers += [">FE\nmHz", ">any FE\nmHz", ">TVE\n%"]
    table = style.new_table("method", *headers)
    for score in group.scores:
        apart, errors = score.disagreement or _UNKNOWN, score.errors
        cells = [
            _unflagged_percent(score),
            style.number(score.mean_frequency_hz, 3),
            _scaled(score.spread_hz, 1e3),
            _scaled(apart.worst_hz, 1e3),
            _scaled(apart.worst_vector_pu, 100),
        ]
        if errors is not None:
            cells += [
                _scaled(errors.worst_hz, 1e3),
                _scaled(errors.worst_with_flagged_hz, 1e3),
                _scaled(errors.worst_vector_pu, 100),
            ]
        table.add_row(score.method, *cells)
    console.print(table)


def _show_overview(console: Console, groups: Sequence[GroupScores]) -> None:
    style.heading(console, "Other groups", "--group NAME shows one in full")
    table = style.new_table("group", ">good\n%", ">mean\nHz", ">apart\nmHz", "furthest\nmethod")
    for group in groups:
        first, *others = group.scores
        apart_hz = {s.method: (s.disagreement or _UNKNOWN).worst_hz for s in others}
        known_hz = {method: value for method, value in apart_hz.items() if value is not None}
        furthest = max(known_hz, key=known_hz.__getitem__, default=style.NULL)
        table.add_row(
            style.plain(group.group),
            _unflagged_percent(first),
            style.number(first.mean_frequency_hz, 3),
            _scaled(known_hz.get(furthest), 1e3),
            furthest,
        )
    console.print(table)


def _show_runs(console: Console, comparison: Comparison) -> None:
    times_s = {run.method: run.run_time_s for run in comparison.methods if run.run_time_s}
    if times_s:
        style.heading(console, "Run time", "reading the samples included")
        table = style.new_table("method", ">groups", ">time", ">× real time")
        for method, time_s in times_s.items():
            served = sum(s.method == method for g in comparison.groups for s in g.scores)
            speed = _scaled(comparison.duration_s / time_s, 1)
            table.add_row(method, str(served), style.with_unit(time_s, "s", 3), speed)
        console.print(table)
    methods_by_reason: dict[str, list[str]] = {}
    for run in comparison.methods:
        if run.declined:
            methods_by_reason.setdefault(run.declined, []).append(run.method)
    if methods_by_reason:
        style.heading(console, "Declined")
        lines = [
            why if why.startswith(methods[0]) else f"{', '.join(methods)}: {why}"
            for why, methods in methods_by_reason.items()
        ]
        style.show_pairs(console, [("-", line) for line in lines])
