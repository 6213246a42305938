"""Write the pages that an index links to: its records', and its incidents'."""

import hashlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

from pmutool.errors import OutputError, PmutoolError
from pmutool.progress import Progress
from pmutool.report.incident import write_incident_report
from pmutool.report.listings import Listings
from pmutool.report.record import write_record_report
from pmutool.report.sources import RecordSources
from pmutool.report.statement import Statement
from pmutool.wording import counted

_LONGEST_STEM, _MOST_ERRORS = 40, 5


@dataclass
class LinkedPages:
    """The names of the files that were written, in a folder beside the index."""

    folder: str = ""
    records: dict[str, str] = field(default_factory=dict)
    incidents: dict[int, str] = field(default_factory=dict)
    errors: list[str] = field(default_factory=list)
    left_out: int = 0

    def as_data(self) -> dict[str, Any]:
        return {
            name: [(key, f"{quote(self.folder)}/{file}") for key, file in files.items()]
            for name, files in (("records", self.records), ("incidents", self.incidents))
        }

    def statements(self) -> Iterator[Statement]:
        if count := len(self.records) + len(self.incidents):
            text = "Keep that folder beside this page."
            if self.left_out:
                text += (
                    f" {self.left_out:,} more were left out, as records with faults and deep sags"
                    " come first; --max-pages raises the limit."
                )
            yield Statement("plain", "Pages", f"{counted(count, 'page')} in {self.folder}", text)
        if self.errors:
            headline = f"{counted(len(self.errors), 'page')} could not be written"
            reasons = tuple(dict.fromkeys(self.errors))[:_MOST_ERRORS]
            yield Statement("caution", "Pages", headline, stages=reasons)


def write_pages(
    root: Path,
    index: Path,
    records: Sequence[str],
    listings: Listings,
    most: int,
    on_progress: Progress,
) -> LinkedPages:
    """Write the pages of the first records, and of the incidents that several records saw."""
    sources, folder = RecordSources.of(root), index.with_name(f"{index.stem}-pages")
    names, incidents = [n for n in records if n in sources.runs], listings.shared_incidents()
    pages = LinkedPages(folder.name, left_out=len(names[most:]) + len(incidents[most:]))
    back = f"../{quote(index.name)}"

    def write_record(name: str) -> None:
        with sources.open(name) as (record, analysis):
            write_record_report(record, folder / _file_name(name), analysis, index_link=back)
        pages.records[name] = _file_name(name)

    def write_incident(number: int) -> None:
        file = f"incident-{number}.html"
        write_incident_report(listings.rows_of(number), sources, folder / file, pages.records, back)
        pages.incidents[number] = file

    work = [partial(write_record, name) for name in names[:most]]
    work += [partial(write_incident, number) for number in incidents[:most]]
    for done, write in enumerate(work, 1):
        try:
            write()
        except OutputError:
            raise
        except PmutoolError as error:
            pages.errors.append(str(error))
        on_progress(done / len(work))
    return pages


def _file_name(record: str) -> str:
    """Return a name that every file system takes, and that no two records share."""
    digest = hashlib.blake2b(record.encode(errors="backslashreplace"), digest_size=6).hexdigest()
    stem = re.sub(r"[^A-Za-z0-9]+", "-", record)[-_LONGEST_STEM:].strip("-")
    return f"{stem or 'record'}-{digest}.html"
