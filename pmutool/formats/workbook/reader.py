"""Find the sheets of a workbook that hold a waveform."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from pmutool.errors import NotARecordError, RecordError
from pmutool.formats.base import Contents, RecordReader
from pmutool.formats.csv import reader as csv_reader
from pmutool.formats.csv.text_file import TextFile
from pmutool.formats.isolated import Converted
from pmutool.formats.table.rewrite import LONGEST_STEP_S
from pmutool.formats.table.timebase import NoTimeBaseError
from pmutool.options import ReadOptions
from pmutool.record import Record
from pmutool.wording import counted, some_of

_NO_TABLE, _OTHER_TABLE, _WAVEFORM = range(3)


def contents(path: Path) -> Contents:
    """List the sheets with a waveform. If there is none, list those that an option may open."""
    with path.open("rb") as file:
        title = "XLSX" if file.read(2) == b"PK" else "XLS"
    text = Converted("pmutool.formats.workbook.to_csv", path, "a workbook")

    def read(start: int, stop: int, options: ReadOptions) -> Record:
        file = TextFile(path, "utf-8", partial(text.blocks, start, stop))
        return replace(csv_reader.read_text(file, options), format=title)

    sheets = {name: partial(read, start, stop) for name, start, stop in text.result}
    ranks = {name: _rank(each) if len(sheets) > 1 else _WAVEFORM for name, each in sheets.items()}
    best = max([_OTHER_TABLE, *ranks.values()])
    others = [name for name, rank in ranks.items() if rank < best]
    phrase = f"{counted(len(others), 'sheet')} without a timed waveform ({some_of(others)})"
    records = [(name, each) for name, each in sheets.items() if ranks[name] == best]
    return Contents(records, [phrase] if others else [])


def _rank(read: RecordReader) -> int:
    try:
        segments = read(ReadOptions()).segments
    except NotARecordError:
        return _NO_TABLE
    except NoTimeBaseError:
        return _OTHER_TABLE
    except RecordError:  # The sheet is listed, so that its error is shown.
        return _WAVEFORM
    is_fast = any(each.rate_hz * LONGEST_STEP_S > 1 for each in segments)
    return _WAVEFORM if is_fast else _OTHER_TABLE
