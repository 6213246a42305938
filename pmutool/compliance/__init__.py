"""The tests of IEC/IEEE 60255-118-1:2018, for any registered method.

::

    result = check_compliance("iec-m", performance_class="M", rate=25, tests=["ramp"])
    result.passed, result.failures
    result.check("ramp", "fe").worst
    result.curves  # errors against the swept variable, and step responses
"""

from pmutool.compliance.bench import Conditions
from pmutool.compliance.limits import METRICS
from pmutool.compliance.result import Check, Compliance, Curve
from pmutool.compliance.suite import TESTS, check_compliance, run_compliance

__all__ = [
    "METRICS",
    "TESTS",
    "Check",
    "Compliance",
    "Conditions",
    "Curve",
    "check_compliance",
    "run_compliance",
]
