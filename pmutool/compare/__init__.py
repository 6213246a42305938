"""Several methods side by side on one record."""

from pmutool.compare.results import Comparison, Errors, GroupScores, MethodRun, Score, Track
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
