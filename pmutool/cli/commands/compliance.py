"""`pmutool compliance`."""

import json
import sys
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from pmutool.cli import options
from pmutool.cli.command import Exit
from pmutool.estimators.registry import DEFAULT_METHOD

if TYPE_CHECKING:
    from pmutool.compliance import Check, Compliance, Conditions

# The unit in which a metric is easiest to read, and its factor.
_SHOWN_UNITS = {"Hz": ("mHz", 1e3), "s": ("ms", 1e3)}


@dataclass(frozen=True)
class Signals:
    """What all test signals share."""

    nominal_frequency: Annotated[float, Option(metavar="HZ", help="50 or 60.")] = 50
    sample_rate: Annotated[
        float | None, Option(metavar="HZ", help="Of the signals.  [default: 128 a cycle]")
    ] = None
    snr: Annotated[
        float | None, Option(metavar="DB", help="Add white noise, which the standard does not.")
    ] = None
    single_phase: Annotated[
        bool, Option("--single-phase", help="Give the method phase a alone.")
    ] = False

    def conditions(self) -> "Conditions":
        from pmutool.compliance import Conditions

        return Conditions(
            nominal_hz=self.nominal_frequency,
            sample_rate_hz=self.sample_rate,
            snr_db=self.snr,
            single_phase=self.single_phase,
        )


def compliance(
    *,
    method: options.Method = DEFAULT_METHOD,
    performance_class: options.Class = "P",
    rate: Annotated[
        float | None,
        Option(metavar="N", help="A standard reporting rate.  [default: the nominal frequency]"),
    ] = None,
    window: options.Window = None,
    param: options.Params = None,
    test: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Only this test, such as ramp or phase-step. Repeatable."),
    ] = None,
    signals: Signals,
    output: options.Output = options.DEFAULT_OUTPUT,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
) -> Exit:
    """Run the synchrophasor standard's tests on a method.

    The tests are those of IEC/IEEE 60255-118-1. They test an algorithm and certify no device.
    Writes the table compliance, and exits with 1 if a limit is exceeded.

    \b
    Examples:
      pmutool compliance
      pmutool compliance --method iec-m --class M --nominal-frequency 60 --rate 30
      pmutool compliance --method dft --single-phase --test frequency
    """
    from pmutool.cli.views.style import stderr
    from pmutool.compliance import run_compliance
    from pmutool.compliance.table import check_row, run_row, write_table
    from pmutool.estimators.settings import EstimateSettings

    settings = EstimateSettings.choose(
        method,
        rate=rate,
        window_cycles=window,
        performance_class=performance_class,
        params=options.parse_params(param),
    )
    console = stderr()
    console.quiet = quiet
    with console.status("") as status:
        result = run_compliance(settings, signals.conditions(), test or (), status.update)
    write_table(result, output)
    if as_json:
        summary = {
            **run_row(result),
            "verdict": "pass" if result.passed else "fail",
            "checks": [check_row(check) for check in result.checks],
            "notes": result.notes,
        }
        sys.stdout.write(json.dumps(summary, indent=2) + "\n")
    elif not quiet:
        _show(result, output)
    return Exit.DONE if result.passed else Exit.CHECK_FAILED


def _show(result: "Compliance", output: Path) -> None:
    from rich.text import Text

    from pmutool.cli.views import style
    from pmutool.compliance.table import COMPLIANCE, run_name

    console = style.stdout()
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
    checks_in_all = style.counted(len(result.checks), "check")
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


def _cells(check: "Check") -> tuple[str, ...]:
    unit, factor = _SHOWN_UNITS.get(check.unit, (check.unit, 1.0))
    decimals = {"%": 3, "Hz/s": 3, "mHz": 2, "ms": 1}.get(unit, 0)
    worst = "none" if check.worst == float("inf") else f"{factor * check.worst:.{decimals}f}"
    margin = "" if check.margin_percent is None else f"{check.margin_percent:.0f} %"
    return check.name, worst, f"{factor * check.limit:.4g}", unit, margin
