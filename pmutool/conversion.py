"""Write a record in another format, for `pmutool convert` and `pmutool.write` alike."""

import os
from pathlib import Path

from pmutool.atomic import require_absent
from pmutool.channels.groups import SINGLE
from pmutool.channels.survey import SurveyOptions, survey
from pmutool.errors import OutputError, UsageError
from pmutool.formats import WriteOptions, record_files, write
from pmutool.formats.registry import files_to_write, format_to_write, split_part
from pmutool.record import Record


def convert_record(
    record: Record,
    target: Path,
    *,
    revision: int | None = None,
    data_type: str | None = None,
    force: bool = False,
    survey_options: SurveyOptions | None = None,
) -> list[str]:
    """Write a record in the format that the ending names, and return notes on what was lost.

    `force` replaces files that exist, but never those that the record is read from.
    `survey_options` help to find the groups, by which an HDF5 file is laid out.
    """
    kind, files = format_to_write(target), files_to_write(target)
    if kind != "comtrade" and (revision or data_type):
        raise UsageError("a revision and a data type are for COMTRADE", remedy="a .cfg or .cff")
    inputs = _input_files(record)
    for file in files:
        if any(_is_same(file, each) for each in inputs):
            raise OutputError(
                "is part of the record that is read", path=file, remedy="another name"
            )
    if not force:
        require_absent(files)
    datasets = _datasets(record, survey_options) if kind == "hdf5" else {}
    return list(write(record, target, WriteOptions(revision, data_type, datasets)))


def _input_files(record: Record) -> list[Path]:
    """Return the files of a record. It has none if it was made from arrays or they are deleted."""
    source = record.path and split_part(record.path)[0]
    if source is None or not source.parent.is_dir():
        return []
    siblings = frozenset(each.name for each in source.parent.iterdir())
    files = (source.with_name(name) for name in record_files(source.name, siblings))
    return [each for each in files if each.exists()]


def _is_same(file: Path, source: Path) -> bool:
    """Names that differ only in case count as one, since a CFG would then find two DAT files."""
    alike = file.name.casefold() == source.name.casefold()
    return (alike and file.parent.resolve() == source.parent.resolve()) or (
        os.path.exists(file) and file.samefile(source)  # noqa: PTH110 - it never raises
    )


def _datasets(record: Record, survey_options: SurveyOptions | None) -> dict[str, str]:
    """Return the place of each grouped channel in our HDF5 layout, such as bus1/va."""
    # Names with a slash are dataset paths already, and declared buses refer to them.
    if all("/" in channel.name for channel in record.channels) or record.buses:
        return {}
    found = survey(record, survey_options)
    places: dict[str, str] = {}
    for group in (*found.groups, *found.idle_groups):
        stem = f"{group.name.replace('/', '_')}/{'v' if group.quantity == 'voltage' else 'i'}"
        members = [member for member in group.members if member.recorded]
        places |= {each.name: stem + each.component.replace(SINGLE, "") for each in members}
    return places
