"""Read a text file once from start to end, to count its rows and note where they are."""

from contextlib import closing
from itertools import chain
from pathlib import Path

import numpy as np

from pmutool.errors import RecordError
from pmutool.formats.csv.layout import HEAD_LINES, find_layout
from pmutool.formats.csv.rows import RowDecoder
from pmutool.formats.csv.text_file import TextFile
from pmutool.formats.table.assemble import assemble
from pmutool.formats.table.chunks import Chunks
from pmutool.formats.table.columns import SampleTable
from pmutool.options import ReadOptions
from pmutool.record import Record


def read(path: Path, options: ReadOptions) -> Record:
    return read_text(TextFile(path, options.encoding), options)


def read_text(file: TextFile, options: ReadOptions) -> Record:
    with closing(file.pieces()) as pieces:
        _, head = next(pieces, (0, b""))
        lines = head.splitlines(keepends=True)[:HEAD_LINES]
        layout = find_layout([file.decode(line).rstrip("\r\n") for line in lines], options)
        skipped = sum(map(len, lines[: layout.first_line]))
        rows = RowDecoder(file, layout)
        cells = Chunks(file.path, rows)
        blanks = np.zeros(len(layout.fields), dtype=np.int64)
        for offset, data in chain([(skipped, head[skipped:])], pieces):
            values = rows.add(offset, data)
            blanks += np.count_nonzero(~np.isfinite(values), axis=1)
            cells.append(values)
            if rows.defects.counts["table"]:
                break
    defects = rows.defects
    if 2 * defects.counts["width"] > cells.row_count:
        raise RecordError(
            f"its rows differ in their number of fields ({defects.firsts['width']})",
            remedy="if numbers hold commas, separate them with semicolons",
        )
    warnings = [*file.warnings, *layout.header.warnings]
    warnings += defects.sentences("table", "cut", "width", "cell")
    notes = [*file.notes, *defects.sentences("words")]
    if not any(field.column.channel.name for field in layout.fields):
        notes.append("No row names the columns, so they are numbered and have no units.")
    if not warnings and (count := int(blanks[blanks < cells.row_count].sum())):
        notes.append(f"Blank and NaN cells are missing samples ({count:,} of them).")
    table = SampleTable(
        format="CSV (gzip)" if file.is_packed else "CSV",
        columns=[field.column for field in layout.fields],
        cells=cells,
        metadata=layout.header.metadata,
        is_text=True,
        line_of=rows.line_of,
        text_labels=layout.text_labels,
        starts_with_text=layout.starts_with_text,
        notes=notes,
        warnings=warnings,
    )
    return assemble(table, options)
