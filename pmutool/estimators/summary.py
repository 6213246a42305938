"""A group's reports in a few numbers, for the summary."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmutool.arrays import Booleans, Integers
from pmutool.channels.groups import Group
from pmutool.estimators.reports import Reports
from pmutool.quality import DOUBTS


def _is_valid(quality: Integers) -> Booleans:
    valid: Booleans = quality & DOUBTS == 0
    return valid


@dataclass
class GroupSummary:
    """A group's unflagged reports in a few numbers."""

    group: Group
    reports: int = 0
    unflagged: int = 0
    sum_hz: float = 0.0
    lowest_hz: float = math.inf
    highest_hz: float = -math.inf
    first_s: float | None = None
    first_magnitudes: tuple[float, ...] = ()

    def add(self, reports: Reports) -> None:
        self.reports += reports.time_s.size
        frequency_hz = reports.frequency_hz[_is_valid(reports.frequency_quality)]
        if not frequency_hz.size:
            return
        self.unflagged += frequency_hz.size
        self.sum_hz += float(frequency_hz.sum())
        self.lowest_hz = min(self.lowest_hz, float(frequency_hz.min()))
        self.highest_hz = max(self.highest_hz, float(frequency_hz.max()))
        if self.first_s is None and (valid := np.flatnonzero(_is_valid(reports.quality))).size:
            shown = reports.sequences if len(reports.sequences) else reports.phasors[:1]
            self.first_s = float(reports.time_s[valid[0]])
            self.first_magnitudes = tuple(np.abs(shown[:, valid[0]]).tolist())

    def row(self) -> dict[str, Any]:
        positive, negative, zero = (*self.first_magnitudes, None, None, None)[:3]
        return {
            "group": self.group.name,
            "quantity": self.group.quantity,
            "wiring": self.group.wiring,
            "unit": self.group.unit,
            "reports": self.reports,
            "unflagged": self.unflagged,
            "mean_frequency_hz": self.sum_hz / self.unflagged if self.unflagged else None,
            "lowest_frequency_hz": self.lowest_hz if self.unflagged else None,
            "highest_frequency_hz": self.highest_hz if self.unflagged else None,
            "time_s": self.first_s,
            "positive": positive,
            "negative": negative,
            "zero": zero,
            "unbalance_pu": negative / positive if positive and negative is not None else None,
        }
