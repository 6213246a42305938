"""Write to a results folder."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pyarrow as pa

from pmutool.atomic import atomic_path
from pmutool.results.folder import Part, ResultsFolder
from pmutool.results.lock import Notify, locked
from pmutool.results.table import Table


def replace_table(
    root: Path,
    table: Table,
    rows: pa.Table,
    parameters: Mapping[str, Any],
    notify: Notify = lambda sentence: None,
) -> None:
    """Replace, in one step, all rows of a table that is derived from the others."""
    folder = ResultsFolder(root)
    with locked(folder.bookkeeping / "lock", notify):
        folder.prepare([table])
        with atomic_path(root / table.name / "all.parquet") as scratch:
            writer = Part(table, "", parameters).open_writer(scratch)
            writer.write_table(rows)
            writer.close()
            writer.where.close()
