"""`pmutool convert`."""

import json
import os
import sys
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from pmutool.cli import options
from pmutool.errors import OutputError, UsageError
from pmutool.options import Side

if TYPE_CHECKING:
    from pmutool.channels.survey import SurveyOptions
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
    from pmutool.formats import WriteOptions, write
    from pmutool.formats.registry import files_to_write, format_to_write

    kind, files = format_to_write(target), files_to_write(target)
    if kind != "comtrade" and (revision or data_type):
        raise UsageError("--revision and --data-type are for COMTRADE", remedy="a .cfg or .cff")
    survey_options = reading.survey_options()
    record = reading.open(path)
    _check_free(files, record.path or path, force=force)
    record = replace(record, nominal_hz=reading.nominal_frequency or record.nominal_hz)
    datasets = _datasets(record, survey_options) if kind == "hdf5" else {}
    losses = write(record, target, WriteOptions(revision, data_type, datasets))
    style.show_warnings(style.stderr(), str(target), losses)
    if as_json:
        summary = {
            "files": [str(file) for file in files],
            "samples": record.sample_count,
            "notes": record.notes,
            "warnings": [*record.warnings, *losses],
        }
        sys.stdout.write(json.dumps(summary, indent=2) + "\n")
    elif not quiet:
        _show(record, files)


def _check_free(files: list[Path], source: Path, *, force: bool) -> None:
    from pmutool.formats import record_files

    siblings = frozenset(each.name for each in source.parent.iterdir())
    inputs = [source.with_name(name) for name in record_files(source.name, siblings)]
    for file in files:
        if any(_is_same(file, each) for each in inputs):
            raise OutputError(
                "is part of the record that is read", path=file, remedy="another name"
            )
    if not force and (present := next(filter(os.path.lexists, files), None)):
        raise OutputError("exists already", path=present, remedy="another name, or --force")


def _is_same(file: Path, source: Path) -> bool:
    """Names that differ only in case count as one, since a CFG would then find two DAT files."""
    alike = file.name.casefold() == source.name.casefold()
    return (alike and file.parent.resolve() == source.parent.resolve()) or (
        os.path.exists(file) and file.samefile(source)  # noqa: PTH110 - it never raises
    )


def _datasets(record: "Record", survey_options: "SurveyOptions") -> dict[str, str]:
    """Return the place of each grouped channel in our HDF5 layout, such as bus1/va."""
    from pmutool.channels.groups import SINGLE
    from pmutool.channels.survey import survey

    # Such names give their places already, and declared buses refer to them.
    if all("/" in channel.name for channel in record.channels) or record.buses:
        return {}
    found = survey(record, survey_options)
    places: dict[str, str] = {}
    for group in (*found.groups, *found.idle_groups):
        stem = f"{group.name.replace('/', '_')}/{'v' if group.quantity == 'voltage' else 'i'}"
        places |= {each.name: stem + each.component.replace(SINGLE, "") for each in group.members}
    return places


def _show(record: "Record", files: list[Path]) -> None:
    from pmutool.cli.views import style

    console = style.stdout()
    channels = f"{len(record.channels)} analog and {len(record.status_channels)} status channels"
    style.show_pairs(
        console,
        [
            ("read", f"{record.path} ({record.format})"),
            ("wrote", ", ".join(map(str, files))),
            ("holds", f"{channels}, {style.counted(record.sample_count, 'sample')}"),
        ],
    )
    style.show_notes(console, record.notes)
