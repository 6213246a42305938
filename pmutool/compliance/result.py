"""The results of the compliance tests."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from pmutool.arrays import Floats
from pmutool.compliance.bench import Conditions
from pmutool.compliance.limits import METRICS
from pmutool.estimators.settings import EstimateSettings
from pmutool.notebook import html_table, html_text
from pmutool.wording import counted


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
        checks = {(each.test, each.metric): each for each in self.checks}
        if (test, metric) not in checks:
            known = [m for t, m in checks if t == test] or dict.fromkeys(t for t, _ in checks)
            raise KeyError(f"there is no check {metric!r} of {test!r}, only {', '.join(known)}")
        return checks[test, metric]

    def __repr__(self) -> str:
        return f"<Compliance of {self._verdict}>"

    def _repr_html_(self) -> str:
        header = ("test", "metric", "worst", "limit", "unit", "passed", "at")
        rows = [[getattr(check, name) for name in header] for check in self.checks]
        notes = "".join(map(html_text, self.notes))
        return html_text(self._verdict) + html_table(header, rows) + notes

    @property
    def _verdict(self) -> str:
        outcome = f"fails {len(self.failures)} of" if self.failures else "passes"
        run = f"{self.settings.label} in class {self.settings.performance_class}"
        return f"{run}: {outcome} {counted(len(self.checks), 'check')}"
