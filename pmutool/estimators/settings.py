"""The user's choice of method, checked once for any number of records."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

from pmutool.errors import UsageError
from pmutool.estimators.base import Estimator, PerformanceClass
from pmutool.estimators.parameters import Parameters, with_values
from pmutool.estimators.registry import DEFAULT_METHOD, method_named
from pmutool.options import require_positive

Rate = float | Literal["sample"] | None
"""Reports a second, a report for every sample, or None for one a nominal cycle."""
MAX_RATE_HZ = 100_000


@dataclass(frozen=True)
class EstimateSettings:
    method: str
    parameters: Parameters
    rate: Rate
    performance_class: PerformanceClass
    kcl: bool
    fingerprint: str | None = None
    """Of a user's function. A run is resumed only if its settings are the same."""

    @classmethod
    def choose(
        cls,
        method: str = DEFAULT_METHOD,
        *,
        rate: Rate = None,
        window_cycles: float | str | None = None,
        performance_class: PerformanceClass = "P",
        params: Mapping[str, object] | None = None,
        kcl: bool = False,
    ) -> Self:
        estimator = method_named(method)
        method = estimator.own_name or method
        if isinstance(rate, str) and rate != "sample":
            raise UsageError(f"unknown rate {rate!r}", remedy="reports a second, or `sample`")
        require_positive("the rate", None if isinstance(rate, str) else rate)
        if isinstance(rate, float | int) and rate > MAX_RATE_HZ:
            raise UsageError(
                f"the rate is {rate:g} reports a second, and the limit is {MAX_RATE_HZ:,}",
                remedy="--rate sample, for a report at every sample",
            )
        if performance_class not in ("P", "M"):
            raise UsageError(f"unknown class {performance_class!r}", remedy="P or M")
        given = dict(params or {})
        if window_cycles is not None:
            if not hasattr(estimator.defaults, "window_cycles"):
                raise UsageError(f"{method} sets its own window", remedy="leave out --window")
            given["window_cycles"] = window_cycles
        parameters = with_values(estimator.defaults, given, method)
        kcl = kcl or estimator.imposes_kcl
        return cls(method, parameters, rate, performance_class, kcl, estimator.fingerprint())

    @property
    def estimator(self) -> type[Estimator[Any]]:
        """A user's method comes with its parameters, since a worker does not know its name."""
        return getattr(self.parameters, "bound_estimator", None) or method_named(self.method)

    @property
    def label(self) -> str:
        """What the `method` column says."""
        return f"{self.method}+kcl" if self.kcl and not self.estimator.imposes_kcl else self.method

    @property
    def needs_buses(self) -> bool:
        return self.kcl or self.estimator.uses_buses
