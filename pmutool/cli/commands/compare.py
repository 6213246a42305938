"""`pmutool compare`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pmutool.cli import options
from pmutool.cli.command import print_json


def compare(
    path: Annotated[Path, Argument(metavar="PATH", help="One record.")],
    *,
    method: Annotated[
        list[str] | None,
        Option(
            "--method",
            "-m",
            metavar="NAME",
            help="A method, NAME+kcl, or all. Repeatable; the first is the reference."
            "  [default: robust, dft and one of each paper]",
        ),
    ] = None,
    group: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Only this group, or that of this channel. Repeatable."),
    ] = None,
    rate: options.ReportRate = None,
    window: options.Window = None,
    performance_class: options.Class = "P",
    param: options.Params = None,
    output: Annotated[
        Path | None,
        Option("-o", "--output", metavar="FOLDER", help="Also write the table comparison there."),
    ] = None,
    report: options.Report = None,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
    reading: options.Reading,
    buses: options.Buses,
) -> None:
    """Run several methods on one record, side by side.

    Shows spread, disagreement and run time and, for a record from `pmutool synth`, the errors.
    --window and --param go to the methods that have such a parameter.

    \b
    Examples:
      pmutool compare record.cfg
      pmutool compare record.cfg -m robust -m aclms -m zpdft --report compare.html
      pmutool compare bus.h5 -m ml -m kcl-ml -m dft+kcl --group f2
    """
    from pmutool.cli.views import style
    from pmutool.cli.views.comparison import show_comparison
    from pmutool.cli.views.progress import progress
    from pmutool.compare import DEFAULT_METHODS
    from pmutool.compare import compare as compare_methods
    from pmutool.compare.table import write_table

    names = [name.strip() for each in method or () for name in each.split(",")]
    if report:
        from pmutool.report.page import check_target

        check_target(report, path)
    record = reading.open(path)
    with progress(style.stderr(), 1, quiet) as advance:
        result = compare_methods(
            record,
            names or DEFAULT_METHODS,
            groups=group or (),
            rate=options.parse_rate(rate),
            window_cycles=window,
            performance_class=performance_class,
            params=options.parse_params(param),
            buses=buses.bus or (),
            tolerance_pu=buses.settings().tolerance_pu,
            config=reading.config,
            nominal_hz=reading.nominal_frequency,
            side=reading.side,
            on_progress=advance,
        )
    if output:
        write_table(result, output, style.warner(output))
    if report:
        from pmutool.report import write_comparison_report

        write_comparison_report(result, report)
    if as_json:
        print_json(result.as_dict())
    elif not quiet:
        show_comparison(style.stdout(), result, all_tables=bool(group))
