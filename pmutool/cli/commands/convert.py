"""`pmutool convert`."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from pmutool.cli import options
from pmutool.cli.command import print_json
from pmutool.options import Side
from pmutool.wording import counted


@dataclass(eq=False, repr=False)
class ReadingAsStored(options.Reading):
    """The reading options without --side: values stay primary or secondary, as stored."""

    side: Side = field(default="primary", init=False)


def convert(
    path: Annotated[Path, Argument(metavar="PATH", help="The record to read.")],
    target: Annotated[
        Path,
        Argument(metavar="TARGET", help="The file to write: .cfg .cff .h5 .csv .csv.gz .parquet"),
    ],
    *,
    revision: Annotated[
        int | None, Option(metavar="1999|2013", help="The COMTRADE revision.  [default: 2013]")
    ] = None,
    data_type: Annotated[
        Literal["ascii", "binary", "binary32", "float32"] | None,
        Option(
            case_sensitive=False,
            help="The COMTRADE data type.  [default: the one that loses least]",
        ),
    ] = None,
    force: options.Overwrite = False,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
    reading: ReadingAsStored,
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

    files = [str(file) for file in files_to_write(target)]
    survey_options = reading.survey_options()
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
    samples, notes, warnings = record.sample_count, record.notes, [*record.warnings, *losses]
    if as_json:
        print_json({"files": files, "samples": samples, "notes": notes, "warnings": warnings})
    elif not quiet:
        channels = f"{len(record.channels)} analog and {len(record.status_channels)} status"
        pairs = [
            ("read", f"{record.path} ({record.format})"),
            ("wrote", ", ".join(files)),
            ("holds", f"{channels} channels, {counted(samples, 'sample')}"),
        ]
        style.show_pairs(style.stdout(), pairs)
        style.show_notes(style.stdout(), notes)
