"""From reports to the rows of `frequency` and `phasors`, and to a line for the summary."""

import math
from dataclasses import dataclass

import numpy as np

from pmutool.arrays import Booleans, Complexes, Integers
from pmutool.channels.groups import SEQUENCE_NAMES, Group
from pmutool.dsp.clarke import noncircularity
from pmutool.estimators.reports import Reports
from pmutool.estimators.runner import Plan
from pmutool.quality import DOUBTS, Quality
from pmutool.results.columns import Repeat
from pmutool.results.schemas.estimates import FREQUENCY, PHASORS
from pmutool.results.sink import Sink
from pmutool.results.table import Row


def _is_sound(quality: Integers) -> Booleans:
    """A lifted constraint says nothing against a value."""
    sound: Booleans = quality & DOUBTS == 0
    return sound


@dataclass
class _Digest:
    """A group's unflagged reports in a few numbers."""

    group: Group
    reports: int = 0
    unflagged: int = 0
    sum_hz: float = 0.0
    lowest_hz: float = math.inf
    highest_hz: float = -math.inf
    first_s: float | None = None
    first_magnitudes: tuple[float, ...] = ()

    def add(self, reports: Reports, sequences: Complexes) -> None:
        self.reports += reports.time_s.size
        frequency_hz = reports.frequency_hz[_is_sound(reports.frequency_quality)]
        if not frequency_hz.size:
            return
        self.unflagged += frequency_hz.size
        self.sum_hz += float(frequency_hz.sum())
        self.lowest_hz = min(self.lowest_hz, float(frequency_hz.min()))
        self.highest_hz = max(self.highest_hz, float(frequency_hz.max()))
        if self.first_s is None and (sound := np.flatnonzero(_is_sound(reports.quality))).size:
            shown = sequences if len(sequences) else reports.phasors[:1]
            self.first_s = float(reports.time_s[sound[0]])
            self.first_magnitudes = tuple(np.abs(shown[:, sound[0]]).tolist())

    def row(self) -> Row:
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


def _write(reports: Reports, sequences: Complexes, method: str, sink: Sink) -> None:
    group, count = reports.group, reports.time_s.size
    shared = {"group": Repeat([group.name]), "method": Repeat([method])}
    index = None
    if len(sequences):
        index = noncircularity(sequences[0], sequences[1])
        index[reports.phasor_quality & int(Quality.LOW_SIGNAL) != 0] = np.nan
    sink.add_columns(
        FREQUENCY,
        {
            **shared,
            "quantity": Repeat([group.quantity]),
            "time_s": reports.time_s,
            "frequency_hz": reports.frequency_hz,
            "rocof_hz_per_s": reports.rocof_hz_per_s,
            "frequency_std_hz": reports.frequency_std_hz,
            "noncircularity": index,
            "quality": reports.frequency_quality,
        },
        count,
    )
    phasors = np.vstack([reports.phasors, sequences]).T.ravel()
    flags = [reports.member_quality, *[reports.phasor_quality] * len(sequences)]
    quality = np.vstack(flags).T.ravel()
    angle_deg = np.angle(phasors, deg=True)
    angle_deg[quality & int(Quality.LOW_SIGNAL) != 0] = np.nan
    sink.add_columns(
        PHASORS,
        {
            **shared,
            "channel": Repeat([*(each.name for each in group.members), *[None] * len(sequences)]),
            "component": Repeat(
                [*(each.component for each in group.members), *SEQUENCE_NAMES[: len(sequences)]]
            ),
            "time_s": np.repeat(reports.time_s, phasors.size // count),
            "magnitude": np.abs(phasors),
            "unit": Repeat([group.unit]),
            "angle_deg": angle_deg,
            "quality": quality,
        },
        phasors.size,
    )


def write_estimates(plan: Plan, sink: Sink) -> None:
    """Run the plan into the sink."""
    sink.note(*plan.notes)
    served = {group.name for team in plan.teams for group in team}
    digests = {group.name: _Digest(group) for group in plan.survey.groups if group.name in served}
    for reports in plan.reports(sink.progress):
        sequences = reports.sequences
        _write(reports, sequences, plan.settings.label, sink)
        digests[reports.group.name].add(reports, sequences)
    sink.findings["groups"] += [digest.row() for digest in digests.values()]
