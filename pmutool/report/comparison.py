"""The page of `compare`."""

from typing import Any

import numpy as np

from pmutool.arguments import AnyPath, as_path, checked
from pmutool.compare.results import Comparison, GroupScores, PlottedReports
from pmutool.quality import DOUBTS
from pmutool.report.page import check_target, packed, write_page

# The points of a thinned track may lie up to this share of its length apart.
_UNSEEN_SHARE = 0.005


@checked
def write_comparison_report(comparison: Comparison, path: AnyPath) -> None:
    """Write one HTML page with each group's frequency and magnitude by every method.

    Parameters
    ----------
    comparison : Comparison
        What `compare` returns.
    path : str or Path
        The page, which ends in .html.

    Examples
    --------
    >>> result = pmutool.compare.compare(pmutool.read("samples/record.cfg"), ["dft", "zpdft"])
    >>> write_comparison_report(result, "comparison.html")
    """
    check_target(as_path(path))
    methods = [run.method for run in comparison.methods]
    data = {"groups": [_group(group, methods) for group in comparison.groups]}
    write_page(as_path(path), "comparison", ("comparison",), data, comparison=comparison)


def _group(group: GroupScores, methods: list[str]) -> dict[str, Any]:
    lines = [
        {"name": score.method, "place": methods.index(score.method), **_track(score.track)}
        for score in group.scores
    ]
    if group.truth is not None:
        lines.append({"name": "truth", "place": None, **_track(group.truth)})
    return {"unit": group.unit, "lines": lines}


def _track(track: PlottedReports) -> dict[str, Any]:
    flagged = track.quality & DOUBTS != 0
    # Where no report comes for much longer than usual, the record has a gap: no line crosses it.
    steps_s = np.diff(track.time_s)
    usual_s = float(np.median(steps_s)) if steps_s.size else 0.0
    gaps = np.flatnonzero(steps_s > max(2 * usual_s, _UNSEEN_SHARE * steps_s.sum())) + 1
    return {
        "time_s": packed(np.insert(track.time_s, gaps, track.time_s[gaps]), "f8"),
        "frequency_hz": packed(np.insert(track.frequency_hz, gaps, np.nan)),
        "magnitude": packed(np.insert(track.magnitude, gaps, np.nan)),
        "flagged": packed(np.insert(flagged, gaps, False), "i2"),
    }
