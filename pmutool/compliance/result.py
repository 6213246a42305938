"""The results of the compliance tests."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from pmutool.arrays import Floats
from pmutool.compliance.bench import Conditions
from pmutool.compliance.limits import METRICS
from pmutool.estimators.settings import EstimateSettings


@dataclass(frozen=True)
class Check:
    """The worst value of one metric in one test, against its limit."""

    test: str
    metric: str
    """A name in `METRICS`."""
    worst: float
    """Infinite where the method gave no value, or never settled."""
    limit: float
    at: str
    """The signal that gave the worst value, in words."""

    @property
    def passed(self) -> bool:
        return self.worst <= self.limit

    @property
    def name(self) -> str:
        """The metric in words."""
        return METRICS[self.metric][0]

    @property
    def unit(self) -> str:
        return METRICS[self.metric][1]

    @property
    def margin_percent(self) -> float | None:
        """How much of the limit is left; negative for a failure."""
        if not self.limit or math.isinf(self.worst):
            return None
        return 100 * (1 - self.worst / self.limit)


@dataclass(frozen=True, eq=False)
class Curve:
    """Errors against a test's variable: the worst of each signal, or each report of one."""

    test: str
    label: str
    """What distinguishes it from the test's other curves, if there are any."""
    variable: str
    unit: str
    x: Floats
    values: Mapping[str, Floats]
    """`tve`, `fe`, `rfe` and `flagged`, in the units of `METRICS` and with NaN for null. A step
    has `progress` too: the estimate as a share of the step."""
    limits: Mapping[str, float]
    """The limit of each of `values` that has one."""


@dataclass(frozen=True, eq=False)
class Compliance:
    """One method's results in one class."""

    settings: EstimateSettings
    conditions: Conditions
    rate: float
    """Reports a second."""
    look_ahead_s: float
    latency_limit_s: float
    """The standard's latency limit for a device. It is shown beside the look-ahead, not judged."""
    checks: tuple[Check, ...]
    curves: tuple[Curve, ...]
    notes: tuple[str, ...]

    @property
    def failures(self) -> list[Check]:
        return [check for check in self.checks if not check.passed]

    @property
    def passed(self) -> bool:
        return not self.failures

    def check(self, test: str, metric: str) -> Check:
        return {(each.test, each.metric): each for each in self.checks}[test, metric]
