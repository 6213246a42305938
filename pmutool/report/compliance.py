"""The page of `compliance`."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

from pmutool.arguments import AnyPath, as_path, checked
from pmutool.compliance import METRICS, Compliance, Curve
from pmutool.compliance.table import run_name
from pmutool.report.page import check_target, packed, write_page
from pmutool.report.statement import Statement
from pmutool.report.wording import number
from pmutool.wording import counted, listed

_PLOTTED = {"progress": ("share of the step", ""), **{m: METRICS[m] for m in ("tve", "fe", "rfe")}}


@checked
def write_compliance_report(result: Compliance, path: AnyPath) -> None:
    """Write one HTML page with the verdict, and each test's errors against their limits.

    Parameters
    ----------
    result : Compliance
        What `check_compliance` returns.
    path : str or Path
        The page, which ends in .html.

    Examples
    --------
    >>> result = pmutool.compliance.check_compliance("iec-p", tests="ramp")
    >>> write_compliance_report(result, "compliance.html")
    """
    check_target(as_path(path))
    tests = {
        test: list(_figures(list(curves)))
        for test, curves in groupby(result.curves, key=lambda curve: curve.test)
    }
    write_page(
        as_path(path),
        "compliance",
        ("compliance",),
        {"tests": tests},
        result=result,
        name=run_name(result),
        findings=[_verdict(result)],
    )


def _verdict(result: Compliance) -> Statement:
    checks = counted(len(result.checks), "check")
    if result.failures:
        tests = listed(list(dict.fromkeys(check.test for check in result.failures)))
        headline = f"Fails {len(result.failures)} of {checks}"
        return Statement("alarm", "Verdict", headline, f"A limit is exceeded in: {tests}.")
    margins = [
        (c.margin_percent, c.test, c.name) for c in result.checks if c.margin_percent is not None
    ]
    margin, test, name = min(margins)
    text = (
        f"The smallest margin is {number(margin, 0)}\xa0% of the limit: {name}, in the {test} test."
    )
    return Statement("good", "Verdict", f"Passes all {checks}", text)


def _figures(curves: Sequence[Curve]) -> Iterator[dict[str, Any]]:
    first = curves[0]
    for metric, (name, unit) in _PLOTTED.items():
        if metric in first.limits or (metric == "progress" and metric in first.values):
            yield {
                "title": name,
                "unit": unit,
                "axis": f"{first.variable} ({first.unit})" if first.unit else first.variable,
                "limit": first.limits.get(metric),
                "is_step": "progress" in first.values,
                "is_error": metric != "progress",
                "lines": [
                    {"name": c.label, "x": packed(c.x), "y": packed(c.values[metric])}
                    for c in curves
                ],
            }
