"""Find the records that a run analysed, and that a table has lost since."""

from collections.abc import Callable, Iterable, Mapping

from pmutool.results.files import Entry
from pmutool.results.schemas.records import RECORDS, SUMMARIES
from pmutool.results.table import Table
from pmutool.version import __version__


def lost_records(
    key: str, tables: Iterable[Table], entries_in: Callable[[Table, str], Mapping[str, Entry]]
) -> set[str]:
    """Return the records of the run `key`, such as "estimate.dft", that one of the tables lacks.

    A record has an entry in each table of its run, even where it has no rows.
    """
    command, _, method = key.partition(".")
    runs = entries_in(RECORDS, key)
    done = {
        record
        for entries in (runs, entries_in(SUMMARIES, key))
        for record, entry in entries.items()
        if entry.origin.stamp and entry.settings.version == __version__
    }
    lost = done - runs.keys()
    for table in tables:
        if command in table.commands:
            lost |= done - entries_in(table, method if table.by_method else "").keys()
    return lost


def run_name(key: str) -> str:
    return key.replace(".", " with ", 1)
