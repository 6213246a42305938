"""Run the tests of one class."""

from collections.abc import Callable, Collection, Mapping

from pmutool.arguments import as_list, checked
from pmutool.compliance import steps, sweeps
from pmutool.compliance.bench import Bench, Conditions
from pmutool.compliance.result import Check, Compliance, Curve
from pmutool.errors import UsageError
from pmutool.estimators.base import PerformanceClass
from pmutool.estimators.registry import DEFAULT_METHOD
from pmutool.estimators.settings import EstimateSettings

_STEP_TESTS = {"amplitude-step": steps.amplitude_step, "phase-step": steps.phase_step}

TESTS = {
    "frequency": sweeps.frequency,
    "voltage-magnitude": sweeps.voltage_magnitude,
    "current-magnitude": sweeps.current_magnitude,
    "harmonics": sweeps.harmonics,
    "out-of-band": sweeps.out_of_band,
    "amplitude-modulation": sweeps.amplitude_modulation,
    "phase-modulation": sweeps.phase_modulation,
    "ramp": sweeps.ramp,
    **_STEP_TESTS,
}


@checked
def check_compliance(
    method: str = DEFAULT_METHOD,
    *,
    performance_class: PerformanceClass = "P",
    rate: float | None = None,
    window_cycles: float | str | None = None,
    params: Mapping[str, object] | None = None,
    conditions: Conditions | None = None,
    tests: Collection[str] = (),
    on_test: Callable[[str], None] | None = None,
) -> Compliance:
    """Run the tests of IEC/IEEE 60255-118-1:2018 on a method.

    Parameters
    ----------
    method, window_cycles, params
        As in `estimate`.
    performance_class : {"P", "M"}
        The class whose limits apply.
    rate : float, optional
        The default is the nominal frequency. [reports/s]
    conditions : Conditions, optional
        What all test signals share.
    tests : str or list of str
        Names in `TESTS`. The default is all tests of the class.
    on_test : callable, optional
        It is called with each test's name as the test begins.

    Returns
    -------
    Compliance
        With `passed`, `failures`, `checks` and `curves`. `check(test, metric)` picks one check.

    Examples
    --------
    >>> check_compliance("iec-p", tests="ramp")
    <Compliance of iec-p in class P: passes 4 checks>
    """
    settings = EstimateSettings.choose(
        method,
        rate=rate,
        window_cycles=window_cycles,
        performance_class=performance_class,
        params=params,
    )
    return run_compliance(settings, conditions, tests, on_test)


def run_compliance(
    settings: EstimateSettings,
    conditions: Conditions | None = None,
    tests: Collection[str] = (),
    on_test: Callable[[str], None] | None = None,
) -> Compliance:
    """Test a method in the class and at the rate of its settings: with `tests`, or with all."""
    bench = Bench(settings, conditions or Conditions())
    tests = as_list(tests)
    offered = [name for name in TESTS if name != "out-of-band" or bench.required.out_of_band]
    if unknown := [name for name in tests if name not in offered]:
        raise UsageError(
            f"class {settings.performance_class} has no test {unknown[0]!r}",
            remedy=f"one of {', '.join(offered)}",
        )
    chosen = [name for name in offered if name in tests or not tests]
    checks: list[Check] = []
    curves: list[Curve] = []
    for name in chosen:
        if on_test:
            on_test(name)
        own = list(TESTS[name](bench))
        curves += own
        is_step = name in _STEP_TESTS
        checks += steps.checks(own, bench.required.step) if is_step else sweeps.checks(own)
    notes = []
    if len(chosen) < len(offered):
        notes.append(f"Only {len(chosen)} of the class's {len(offered)} tests were run.")
    highest = sweeps.highest_harmonic(bench)
    if "harmonics" in chosen and highest < sweeps.HIGHEST_HARMONIC:
        notes.append(f"Harmonics above order {highest} do not fit the sample rate: not tested.")
    return Compliance(
        settings=settings,
        conditions=bench.conditions,
        rate=bench.rate,
        look_ahead_s=bench.look_ahead_s,
        latency_limit_s=bench.required.latency_s,
        checks=tuple(checks),
        curves=tuple(curves),
        notes=tuple(notes),
    )
