"""Run a method over a record, and hold its reports against the truth."""

from dataclasses import dataclass

import numpy as np

from pmutool.analysis import plan_estimates
from pmutool.estimators.settings import EstimateSettings
from pmutool.measure import measure
from pmutool.synth import synthesize, truth_at


@dataclass(frozen=True)
class Outcome:
    """All the reports of one group."""

    channels: list[str]
    time_s: np.ndarray
    frequency_hz: np.ndarray
    rocof_hz_per_s: np.ndarray
    phasors: np.ndarray
    quality: np.ndarray
    blocks: int

    @property
    def valid(self):
        return self.quality == 0

    def between(self, start_s, end_s):
        chosen = (self.time_s >= start_s) & (self.time_s <= end_s)
        assert chosen.any()
        return chosen

    def frequency_error_hz(self, scenario):
        return np.abs(self.frequency_hz - truth_at(scenario, self.time_s).frequency_hz)

    def vector_error(self, scenario):
        """Return the worst channel's error, as a share of the strongest channel."""
        truth = truth_at(scenario, self.time_s).phasors
        true = np.array([truth[name] for name in self.channels])
        return np.abs(self.phasors - true).max(axis=0) / np.abs(true).max(axis=0)


def plan_of(measured, method, **choices):
    return plan_estimates(measured, EstimateSettings.choose(method, **choices))


def outcomes_of(plan):
    by_group = {}
    for reports in plan.reports():
        by_group.setdefault(reports.group, []).append(reports)
    columns = ("time_s", "frequency_hz", "rocof_hz_per_s", "phasors", "quality")
    return [
        Outcome(
            [member.name for member in group.members],
            *(np.hstack([getattr(each, column) for each in pieces]) for column in columns),
            blocks=len(pieces),
        )
        for group, pieces in by_group.items()
    ]


def outcome_of(scenario, method, **choices):
    """Return the outcome for a scenario that has one group."""
    (outcome,) = outcomes_of(plan_of(measure(synthesize(scenario)), method, **choices))
    return outcome
