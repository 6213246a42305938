"""Choose the tables of a results folder, check the target, and write it whole or not at all."""

import codecs
import math
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import pyarrow as pa
from pyarrow import csv

from pmutool.atomic import atomic_path, output_errors, require_absent
from pmutool.errors import OutputError, UsageError
from pmutool.formats.table.labels import escape
from pmutool.results.folder import is_results_part
from pmutool.results.reader import FolderReader
from pmutool.results.registry import TABLES
from pmutool.results.schemas.incidents import INCIDENTS, SITES
from pmutool.results.schemas.records import RECORDS
from pmutool.results.table import TEXT, TIME, Table
from pmutool.spreadsheets import xlsx
from pmutool.spreadsheets.columns import as_text, iso_times, shown_arrays, shown_columns
from pmutool.spreadsheets.ordered import OrderedRows
from pmutool.wording import listed


class Exported(NamedTuple):
    rows: dict[str, int]
    """By table."""
    warnings: list[str]


def export_tables(root: Path, target: Path, names: Sequence[str], force: bool) -> Exported:
    """Write the named tables, or else those of findings, in the format of the target's ending."""
    if (ending := target.suffix.lower()) not in (".xlsx", ".csv"):
        raise UsageError(
            "is not a workbook or CSV file", path=target, remedy="NAME.xlsx or NAME.csv"
        )
    reader = FolderReader(root)
    tables = _named(reader, root, names) if names else _of_findings(reader, root)
    if ending == ".csv" and len(set(names)) != 1:
        remedy = f"--table {listed([table.name for table in tables], 'or')}; or a .xlsx"
        raise UsageError("a CSV file holds one table", path=target, remedy=remedy)
    with output_errors(target):
        _check_target(target, root, force)

    most = xlsx.MOST_ROWS if ending == ".xlsx" else math.inf
    # The system's folder for temporary files may be small, or in memory.
    with (
        atomic_path(target) as path,
        TemporaryDirectory(".part", ".", path.parent, ignore_cleanup_errors=True) as scratch,
    ):
        ordered = []
        for table in tables:
            ordered.append(OrderedRows(reader, table, Path(scratch), most))
            if ordered[-1].count > most:
                raise _too_long(root, table, tables)
        # A table of findings may have been lost whole.
        warnings = reader.losses(tables if names else (t for t in TABLES if not t.on_request))
        if {INCIDENTS, SITES} & set(tables) and reader.has_old_incidents():
            warnings.append(
                "The tables incidents and sites are older than the faults and sags."
                f" Run `pmutool incidents {root}`, and export again."
            )
        if ending == ".xlsx":
            warnings += xlsx.write_workbook(ordered, path, Path(scratch), warnings)
        else:
            _write_csv(ordered[0], path)
    return Exported({each.table.name: each.count for each in ordered}, warnings)


def _named(reader: FolderReader, root: Path, names: Sequence[str]) -> list[Table]:
    known = {table.name: table for table in TABLES}
    for name in names:
        if name not in known:
            raise UsageError(f"unknown table {name!r}", remedy=listed([*known], "or"))
        if not reader.has(known[name]):
            remedy = f"`{_command_for(known[name], root)}` first"
            raise UsageError(f"has no table {name}", path=root, remedy=remedy)
    return [known[name] for name in dict.fromkeys(names)]


def _command_for(table: Table, root: Path) -> str:
    if table in (INCIDENTS, SITES):
        return f"pmutool incidents {root}"
    if table.name == "compliance":
        return f"pmutool compliance -o {root}"
    return f"pmutool {(table.commands or ('estimate',))[-1]} ARCHIVE -o {root}"


def _of_findings(reader: FolderReader, root: Path) -> list[Table]:
    tables = [table for table in TABLES if not table.on_request and reader.has(table)]
    if tables in ([], [RECORDS]):
        remedy = f"`pmutool estimate ARCHIVE -o {root}` first"
        raise UsageError("has no table of findings", path=root, remedy=remedy)
    return sorted(tables, key=lambda table: table is RECORDS)


def _too_long(root: Path, table: Table, tables: Sequence[Table]) -> UsageError:
    remedy = f"`pmutool export {root} {table.name}.csv --table {table.name}`"
    if others := [f"--table {each.name}" for each in tables if each is not table]:
        remedy += f", and the workbook with `{' '.join(others)}`"
    cause = f"the table {table.name} has more than the {xlsx.MOST_ROWS:,} rows that a sheet holds"
    return UsageError(cause, path=root, remedy=remedy)


def _check_target(target: Path, root: Path, force: bool) -> None:
    if is_results_part(target.parent):
        raise OutputError("would lie inside a table", path=target, remedy="another folder")
    if target.is_dir():
        raise OutputError("is a folder", path=target, remedy="another name")
    if target.exists():
        if _is_source(target, root):
            remedy = "another name"
            raise OutputError("is a record that the results came from", path=target, remedy=remedy)
        if force and _is_open(target):
            remedy = "close it in Excel or wherever it is open, or another name"
            raise OutputError("is open in a program, or read-only", path=target, remedy=remedy)
    if not force:
        require_absent([target])


def _is_source(target: Path, root: Path) -> bool:
    """Tell whether the target is a record's file. A workbook's record is like book.xlsx/Sheet1."""
    name = target.resolve().name.casefold()
    for rows in FolderReader(root).batches(RECORDS, ["source"]):
        for source in map(Path, rows["source"].drop_null().to_pylist()):
            files = (file for file in (source, source.parent) if file.name.casefold() == name)
            if any(file.exists() and file.samefile(target) for file in files):
                return True
    return False


def _is_open(target: Path) -> bool:
    """Windows locks an open file. Elsewhere, Excel and LibreOffice put a marker beside it."""
    try:
        target.open("r+b").close()
    except PermissionError:
        return True
    markers = (f"~${target.name}", f".~lock.{target.name}#")
    return any(target.with_name(marker).exists() for marker in markers)


def _write_csv(ordered: OrderedRows, path: Path) -> None:
    columns = shown_columns(ordered.table)
    schema = pa.schema([(each.name, TEXT if each.kind == TIME else each.kind) for each in columns])
    inert = lru_cache(maxsize=4096)(escape)
    with path.open("wb") as file:
        # Without this mark, Excel reads UTF-8 in the system's code page.
        file.write(codecs.BOM_UTF8)
        with csv.CSVWriter(file, schema) as writer:
            for rows in ordered:
                arrays = [as_text(a, inert) if a.type == TEXT else a for a in shown_arrays(rows)]
                arrays = [iso_times(array) if array.type == TIME else array for array in arrays]
                writer.write_table(pa.Table.from_arrays(arrays, schema=schema))
