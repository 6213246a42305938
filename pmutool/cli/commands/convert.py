"""`pmutool convert`."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from pmutool.cli import options
from pmutool.cli.command import print_json
from pmutool.options import Side
from pmutool.wording import counted

if TYPE_CHECKING:
    from pmutool.record import Record


@dataclass(frozen=True)
class Reading(options.Reading):
    """There is no --side here: values stay on the side that the file has them."""

    side: Side = field(default="primary", init=False)


def convert(
    path: Annotated[Path, Argument(metavar="PATH", help="The record to read.")],
    target: Annotated[
        Path,
        Argument(metavar="TARGET", help="The file to write: .cfg .cff .h5 .csv .csv.gz .parquet"),
    ],
    *,
    revision: Annotated[
        int | None, Option(metavar="1999|2013", help="Of COMTRADE.  [default: 2013]")
    ] = None,
    data_type: Annotated[
        Literal["ascii", "binary", "binary32", "float32"] | None,
        Option(case_sensitive=False, help="Of COMTRADE.  [default: the one that loses least]"),
    ] = None,
    force: Annotated[bool, Option("--force", help="Replace files that exist.")] = False,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
    reading: Reading,
) -> None:
    """Write a record in the format that TARGET's ending names.

    All that the target can hold is kept, and a warning names what it cannot.

    \b
    Examples:
      pmutool convert record.cfg record.h5
      pmutool convert record.cfg record.csv
      pmutool convert scope.csv scope.cfg --revision 1999 --data-type ascii
    """
    from pmutool.cli.views import style
    from pmutool.conversion import convert_record
    from pmutool.formats.registry import files_to_write

    files, survey_options = files_to_write(target), reading.survey_options()
    record = reading.open(path)
    record = replace(record, nominal_hz=reading.nominal_frequency or record.nominal_hz)
    losses = convert_record(
        record,
        target,
        revision=revision,
        data_type=data_type,
        force=force,
        survey_options=survey_options,
    )
    style.show_warnings(style.stderr(), str(target), losses)
    if as_json:
        summary = {
            "files": [str(file) for file in files],
            "samples": record.sample_count,
            "notes": record.notes,
            "warnings": [*record.warnings, *losses],
        }
        print_json(summary)
    elif not quiet:
        _show(record, files)


def _show(record: "Record", files: list[Path]) -> None:
    from pmutool.cli.views import style

    console = style.stdout()
    channels = f"{len(record.channels)} analog and {len(record.status_channels)} status channels"
    style.show_pairs(
        console,
        [
            ("read", f"{record.path} ({record.format})"),
            ("wrote", ", ".join(map(str, files))),
            ("holds", f"{channels}, {counted(record.sample_count, 'sample')}"),
        ],
    )
    style.show_notes(console, record.notes)
