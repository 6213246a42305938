"""A group's reports in a few numbers, for the summary."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmutool.channels.groups import Group
from pmutool.estimators.reports import Reports
from pmutool.measure.prefault import Prefault
from pmutool.quality import DOUBTS


@dataclass
class GroupSummary:
    """A group's prefault magnitudes, and its unflagged frequencies."""

    group: Group
    prefault: Prefault | None
    reports: int = 0
    unflagged: int = 0
    sum_hz: float = 0.0
    lowest_hz: float = math.inf
    highest_hz: float = -math.inf

    def add(self, reports: Reports) -> None:
        self.reports += reports.time_s.size
        frequency_hz = reports.frequency_hz[reports.frequency_quality & DOUBTS == 0]
        if not frequency_hz.size:
            return
        self.unflagged += frequency_hz.size
        self.sum_hz += float(frequency_hz.sum())
        self.lowest_hz = min(self.lowest_hz, float(frequency_hz.min()))
        self.highest_hz = max(self.highest_hz, float(frequency_hz.max()))

    def row(self) -> dict[str, Any]:
        magnitudes: list[float | None] = []
        if self.prefault:
            sequences = self.group.to_sequences @ self.prefault.phasors
            magnitudes += np.abs(sequences if sequences.size else self.prefault.phasors).tolist()
        if magnitudes and (magnitudes[0] or 0.0) < self.group.signal_floor:
            del magnitudes[1:]  # The unbalance of a dead group is noise.
        positive, negative, zero = (*magnitudes, None, None, None)[:3]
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
            "time_s": self.prefault.time_s if self.prefault else None,
            "positive": positive,
            "negative": negative,
            "zero": zero,
            "unbalance_pu": negative / positive if positive and negative is not None else None,
        }
