"""`pmutool export`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pmutool.cli import options
from pmutool.cli.command import print_json
from pmutool.wording import counted


def export(
    results: Annotated[Path, Argument(metavar="RESULTS", help="A folder of results.")],
    target: Annotated[Path, Argument(metavar="TARGET", help="The file to write: .xlsx or .csv")],
    *,
    table: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A table to write. Repeatable.  [default: those of findings]"),
    ] = None,
    force: options.Overwrite = False,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
) -> None:
    """Write results as an Excel workbook, or one table as CSV.

    \b
    Examples:
      pmutool export results findings.xlsx
      pmutool export results sags.csv --table sags
    """
    from pmutool.cli.views import style
    from pmutool.spreadsheets.export import export_tables

    rows, warnings = export_tables(results, target, table or (), force)
    style.show_warnings(style.stderr(), str(target), warnings)
    if as_json:
        print_json({"file": str(target), "rows": rows, "warnings": warnings})
    elif not quiet:
        sizes = ", ".join(f"{name} ({counted(count, 'row')})" for name, count in rows.items())
        style.stdout().print(style.plain(f"Wrote {target}: {sizes}"), soft_wrap=True)
