"""The faults, incidents and sites of a results folder, for its index."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from pmutool.report.statement import Statement
from pmutool.report.wording import with_unit
from pmutool.results.reader import FolderReader
from pmutool.results.schemas.faults import FAULTS
from pmutool.results.schemas.incidents import INCIDENTS, SITES
from pmutool.results.story import SURE_FAULT
from pmutool.results.table import Row
from pmutool.wording import counted, listed

MOST_ROWS = 30_000
"""Of each of the index's tables. The counts cover all."""

_FAULT_COLUMNS = (
    "record group fault main time fault_type current_a unit direction relay_time_s duration_s"
    " open_start open_end opened_phases reclose_s line distance_pu distance_km distance_low_km"
    " distance_high_km confidence"
)


class Listings:
    """Three tables, with the latest faults and incidents first."""

    def __init__(self, root: Path) -> None:
        reader = FolderReader(root)
        faults = reader.read(FAULTS, _FAULT_COLUMNS.split())
        faults = faults.filter(faults["main"]).drop_columns("main")
        self.faults = faults.sort_by([("time", "descending"), ("record", "ascending")])
        order = [("time", "descending"), ("incident", "ascending"), ("record", "ascending")]
        self.incidents = reader.read(INCIDENTS).sort_by(order)
        self.sites = reader.read(SITES).sort_by(
            [("sarfi_90", "descending"), ("station", "ascending")]
        )
        self.most_rows = MOST_ROWS

    def as_columns(self) -> dict[str, dict[str, list[Any]]]:
        """Return what listings.js reads: times in milliseconds, and "" for no text."""
        tables = {"faults": self.faults, "incidents": self.incidents, "sites": self.sites}
        return {
            name: {column: _values(table[column][:MOST_ROWS]) for column in table.column_names}
            for name, table in tables.items()
        }

    def rows_of(self, incident: int) -> list[Row]:
        """Return an incident's rows, with their time in nanoseconds."""
        rows = self.incidents.filter(pc.equal(self.incidents["incident"], incident))
        place = rows.column_names.index("time")
        found: list[Row] = rows.set_column(place, "time", rows["time"].cast(pa.int64())).to_pylist()
        return found

    def shared_incidents(self) -> list[int]:
        """Return the incidents that several records saw, with the located ones first."""
        numbers = self.incidents["incident"]
        located = set(numbers.filter(self.incidents["distance_pu"].is_valid()).to_pylist())
        shared = [number for number, count in Counter(numbers.to_pylist()).items() if count > 1]
        return sorted(shared, key=lambda number: number not in located)

    def statements(self) -> Iterator[Statement]:
        if self.incidents.num_rows:
            numbers = self.incidents["incident"]
            located = numbers.filter(self.incidents["distance_pu"].is_valid()).unique()
            text = (
                f"Seen in several records: {len(self.shared_incidents()):,}."
                f" Located from both ends of a line: {len(located):,}."
            )
            yield Statement("plain", "Incidents", counted(len(numbers.unique()), "incident"), text)
        if self.faults.num_rows:
            yield self._on_faults()

    def _on_faults(self) -> Statement:
        faults = self.faults
        records = counted(len(faults["record"].unique()), "record")
        types = Counter(each or "untyped" for each in faults["fault_type"].to_pylist())
        text = f"By type: {listed([f'{count:,} {name}' for name, count in types.most_common()])}."
        text += " A fault counts once in each record that saw it."
        if unsure := pc.sum(pc.less(faults["confidence"], SURE_FAULT)).as_py():
            text += f" Only possibly a fault: {unsure:,}."
        counts = pc.and_(
            pc.equal(faults["unit"], "A"), pc.greater_equal(faults["confidence"], SURE_FAULT)
        )
        in_amperes = faults.select(["record", "current_a"]).filter(counts)
        for row in in_amperes.drop_null().sort_by([("current_a", "descending")])[:1].to_pylist():
            text += (
                f" The highest current is {with_unit(row['current_a'], 'A')}, in {row['record']}."
            )
        return Statement(
            "caution", "Faults", f"{counted(faults.num_rows, 'fault')} in {records}", text
        )


def _values(column: pa.ChunkedArray) -> list[Any]:
    if pa.types.is_timestamp(column.type):
        return [each and each // 10**6 for each in column.cast(pa.int64()).to_pylist()]
    values: list[Any] = column.to_pylist()
    return [each or "" for each in values] if pa.types.is_string(column.type) else values
