"""`pmutool compliance`."""

from typing import Annotated

from typer import Option

from pmutool.cli import options
from pmutool.cli.command import Exit, print_json
from pmutool.estimators.registry import DEFAULT_METHOD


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
    nominal_frequency: Annotated[float, Option(metavar="HZ", help="50 or 60.")] = 50,
    sample_rate: Annotated[
        float | None, Option(metavar="HZ", help="Samples a second.  [default: 128 a cycle]")
    ] = None,
    snr: Annotated[
        float | None, Option(metavar="DB", help="Add white noise; the standard has none.")
    ] = None,
    single_phase: Annotated[
        bool, Option("--single-phase", help="Give the method phase a alone.")
    ] = False,
    output: options.Output = options.DEFAULT_OUTPUT,
    report: options.Report = None,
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
    from pmutool.cli.views.compliance import show_compliance
    from pmutool.cli.views.style import stderr, stdout, warner
    from pmutool.compliance import Conditions, check_compliance
    from pmutool.compliance.table import check_row, run_row, write_table

    if report:
        from pmutool.report.page import check_target

        check_target(report)
    conditions = Conditions(
        nominal_hz=nominal_frequency,
        sample_rate_hz=sample_rate,
        snr_db=snr,
        single_phase=single_phase,
    )
    console = stderr()
    console.quiet = quiet
    with console.status("") as status:
        result = check_compliance(
            method,
            performance_class=performance_class,
            rate=rate,
            window_cycles=window,
            params=options.parse_params(param),
            conditions=conditions,
            tests=test or (),
            on_test=status.update,
        )
    write_table(result, output, warner(output))
    if report:
        from pmutool.report import write_compliance_report

        write_compliance_report(result, report)
    if as_json:
        verdict = "pass" if result.passed else "fail"
        checks = [check_row(check) for check in result.checks]
        print_json({**run_row(result), "verdict": verdict, "checks": checks, "notes": result.notes})
    elif not quiet:
        show_compliance(stdout(), result, output)
    return Exit.DONE if result.passed else Exit.CHECK_FAILED
