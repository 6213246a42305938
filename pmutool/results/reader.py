"""Read a table of a results folder of any version, without changing the folder."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from pmutool.errors import RecordError, UsageError
from pmutool.results.folder import MARKER, ResultsFolder
from pmutool.results.table import Table


class FolderReader:
    """The tables of a results folder. A damaged file is passed over, and named in `damaged`."""

    def __init__(self, root: Path) -> None:
        self._folder = ResultsFolder(root)
        self.damaged: list[str] = []
        """Such as "sags/000001.parquet", for the tables read so far."""
        try:
            if not (root / MARKER).is_file():
                raise UsageError(
                    "holds no results",
                    path=root,
                    remedy="the folder that `pmutool estimate ARCHIVE -o FOLDER` wrote",
                )
            self._folder.require_known_version()
        except OSError as error:
            raise RecordError(f"cannot be read: {error.strerror}", path=root) from error

    def has(self, table: Table) -> bool:
        return (self._folder.root / table.name).is_dir()

    def batches(self, table: Table, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        """Yield a table's rows, a bounded number at a time. A column that a file lacks is null."""
        schema = _schema_of(table, columns)
        for path in sorted((self._folder.root / table.name).glob("[!._]*.parquet")):
            try:
                with pa.OSFile(str(path)) as source:
                    for batch in pq.ParquetFile(source).iter_batches(use_threads=False):
                        names = batch.schema.names
                        arrays = [
                            batch[f.name] if f.name in names else pa.nulls(len(batch), f.type)
                            for f in schema
                        ]
                        yield pa.Table.from_arrays(arrays, schema=schema)
            except (OSError, pa.ArrowException):
                self.damaged.append(f"{table.name}/{path.name}")

    def read(self, table: Table, columns: Sequence[str] | None = None) -> pa.Table:
        """Return all of a table's rows at once."""
        nothing = pa.Table.from_batches([], _schema_of(table, columns))
        return pa.concat_tables([nothing, *self.batches(table, columns)])


def _schema_of(table: Table, columns: Sequence[str] | None) -> pa.Schema:
    return table.schema if columns is None else pa.schema(map(table.schema.field, columns))
