"""The `compliance` table."""

import math
from dataclasses import asdict
from itertools import groupby
from pathlib import Path

from pmutool.compliance.result import Check, Compliance
from pmutool.results.folder import Part
from pmutool.results.lock import Notify
from pmutool.results.schemas.methods import COMPLIANCE
from pmutool.results.table import Row
from pmutool.results.writer import replace_rows


def run_name(result: Compliance) -> str:
    """Return the name of a run: its method, changed parameters, class and conditions."""
    settings, conditions = result.settings, result.conditions
    defaults = asdict(settings.estimator.defaults)
    changed = [f"{k}={v}" for k, v in asdict(settings.parameters).items() if v != defaults[k]]
    parts = [
        " ".join([settings.label, *changed]),
        f"class {settings.performance_class}",
        f"{conditions.nominal_hz:g} Hz",
        f"{result.rate:g} reports/s",
        f"{conditions.sampling_hz:g} samples/s",
        "" if conditions.snr_db is None else f"SNR {conditions.snr_db:g} dB",
        "single phase" if conditions.single_phase else "",
    ]
    return ", ".join(filter(None, parts))


def run_row(result: Compliance) -> Row:
    """Return the columns that all checks of a run share."""
    return {
        "method": result.settings.label,
        "performance_class": result.settings.performance_class,
        "nominal_hz": result.conditions.nominal_hz,
        "report_rate_hz": result.rate,
        "sample_rate_hz": result.conditions.sampling_hz,
        "snr_db": result.conditions.snr_db,
        "single_phase": result.conditions.single_phase,
        "look_ahead_s": result.look_ahead_s,
    }


def check_row(check: Check) -> Row:
    return {
        "test": check.test,
        "metric": check.metric,
        "unit": check.unit,
        "worst": check.worst if math.isfinite(check.worst) else None,
        "limit": check.limit,
        "margin_percent": check.margin_percent,
        "verdict": "pass" if check.passed else "fail",
        "worst_at": check.at or None,
    }


def write_table(result: Compliance, output: Path, notify: Notify) -> None:
    """Add a run to a results folder. It replaces the same tests of an equal run."""
    parameters = {"settings": asdict(result.settings), "conditions": asdict(result.conditions)}
    name, parts = run_name(result), []
    for test, checks in groupby(result.checks, key=lambda check: check.test):
        rows = [{"record": name, **run_row(result), **check_row(each)} for each in checks]
        parts.append((Part(COMPLIANCE, test, parameters), COMPLIANCE.from_rows(rows)))
    replace_rows(output, name, parts, notify)
