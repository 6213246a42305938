"""Several methods side by side on one record."""

from pmutool.compare.results import Comparison, Errors, GroupScores, MethodRun, Score
from pmutool.compare.results import PlottedReports as Track  # Its name in release 1.0.
from pmutool.compare.run import DEFAULT_METHODS, compare

__all__ = [
    "DEFAULT_METHODS",
    "Comparison",
    "Errors",
    "GroupScores",
    "MethodRun",
    "Score",
    "Track",
    "compare",
]
