"""The tests of IEC/IEEE 60255-118-1:2018, for any registered method.

::

    settings = EstimateSettings.choose("iec-m", performance_class="M", rate=25)
    result = run_compliance(settings, Conditions(nominal_hz=50), tests=["ramp", "phase-step"])
    result.passed, result.failures
    result.check("ramp", "fe").worst
    result.curves  # errors against the swept variable, and step responses
"""

from pmutool.compliance.bench import Conditions
from pmutool.compliance.limits import METRICS
from pmutool.compliance.result import Check, Compliance, Curve
from pmutool.compliance.suite import TESTS, run_compliance

__all__ = ["METRICS", "TESTS", "Check", "Compliance", "Conditions", "Curve", "run_compliance"]
