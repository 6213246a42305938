"""A table's rows in the order of their records, in memory that does not grow with the rows."""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from pmutool.results.reader import FolderReader
from pmutool.results.schemas.records import RECORDS
from pmutool.results.table import Table

_BATCH_ROWS = 2048


class OrderedRows:
    """Copies a table to a scratch file, and reads it back by record, command and method.

    A folder's order depends on which worker finished first. The rows of one record and run lie
    together, in the order in which the analysis made them, and keep it.
    """

    def __init__(self, reader: FolderReader, table: Table, scratch: Path, most: float) -> None:
        """Copying stops once `count` has passed `most`."""
        self.table, self.count, self._path = table, 0, scratch / f"{table.name}.arrow"
        self._keys: list[str] = []
        with pa.ipc.new_file(str(self._path), table.schema) as file:
            for rows in reader.batches(table):
                self.count += rows.num_rows
                if self.count > most:
                    return
                for key, run in _runs(table, rows):
                    for batch in run.to_batches(_BATCH_ROWS):
                        file.write_batch(batch)
                        self._keys.append(key)

    def __iter__(self) -> Iterator[pa.Table]:
        with pa.OSFile(str(self._path)) as source:
            file, batches, count = pa.ipc.open_file(source), [], 0
            for index in sorted(range(len(self._keys)), key=self._keys.__getitem__):
                batches.append(file.get_batch(index))
                if (count := count + batches[-1].num_rows) >= _BATCH_ROWS:
                    yield pa.Table.from_batches(batches).combine_chunks()
                    batches, count = [], 0
            if batches:
                yield pa.Table.from_batches(batches).combine_chunks()


def _runs(table: Table, rows: pa.Table) -> Iterator[tuple[str, pa.Table]]:
    """Yield the runs of rows that share a sort key. A table that is written whole has one key."""
    if not (table.commands or table is RECORDS):
        yield "", rows
        return
    names = [name for name in ("record", "command", "method") if name in rows.column_names]
    keys = pc.binary_join_element_wise(*rows.select(names).columns, "\0", null_handling="replace")
    runs = pc.run_end_encode(keys.combine_chunks())
    bounds = pairwise([0, *runs.run_ends.to_pylist()])
    for key, (start, stop) in zip(runs.values.to_pylist(), bounds, strict=True):
        yield key, rows[start:stop]
