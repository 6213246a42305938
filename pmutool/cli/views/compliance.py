"""What `compliance` prints."""

from itertools import groupby
from pathlib import Path

from rich.console import Console
from rich.text import Text

from pmutool.cli.views import style
from pmutool.compliance import Check, Compliance
from pmutool.compliance.table import run_name
from pmutool.results.schemas.methods import COMPLIANCE
from pmutool.wording import counted

# The unit in which a metric is easiest to read, and its factor.
_SHOWN_UNITS = {"Hz": ("mHz", 1e3), "s": ("ms", 1e3)}


def show_compliance(console: Console, result: Compliance, output: Path) -> None:
    console.print(run_name(result), style="bold")
    console.print()
    table = style.new_table("test", "metric", ">worst", ">limit", "unit", ">margin", "")
    for test, checks in groupby(result.checks, key=lambda check: check.test):
        shown = [check for check in checks if check.metric != "flagged" or not check.passed]
        for index, check in enumerate(shown):
            verdict = Text("pass", "green") if check.passed else Text("FAIL", "bold red")
            table.add_row("" if index else test, *_cells(check), verdict)
    console.print(table)
    if result.failures:
        style.heading(console, "Worst signal of each failure")
        style.show_pairs(console, [(f"{c.test}, {c.name}:", c.at) for c in result.failures])
    style.show_notes(console, result.notes)
    console.print()
    checks_in_all = counted(len(result.checks), "check")
    failure = Text(f"FAIL: {len(result.failures)} of {checks_in_all}", "bold red")
    look_ahead = (
        f"{1e3 * result.look_ahead_s:.1f} ms"
        f" (a device's whole latency may be {1e3 * result.latency_limit_s:.1f} ms)"
    )
    style.show_pairs(
        console,
        [
            ("verdict", Text(f"pass: {checks_in_all}", "bold green") if result.passed else failure),
            ("look-ahead", look_ahead),
            ("table", str(output / COMPLIANCE.name)),
        ],
    )


def _cells(check: Check) -> tuple[str, ...]:
    unit, factor = _SHOWN_UNITS.get(check.unit, (check.unit, 1.0))
    decimals = {"%": 3, "Hz/s": 3, "mHz": 2, "ms": 1}.get(unit, 0)
    worst = "none" if check.worst == float("inf") else f"{factor * check.worst:.{decimals}f}"
    margin = "" if check.margin_percent is None else f"{check.margin_percent:.0f} %"
    return check.name, worst, f"{factor * check.limit:.4g}", unit, margin
