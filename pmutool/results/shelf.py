"""The files of one table and key, and which of them each record's rows go to.

All rows of a record lie in one file, and stay in it when they are replaced. So a replacement is one
rename, and not even a slow reader meets a row twice. Only rows that outgrow their file move, and
they leave it before they show in the next.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from pmutool.atomic import patiently
from pmutool.results.files import Entry, force_to_disk, open_file, write_file
from pmutool.results.folder import file_name, scratch_path
from pmutool.results.table import Piece, Table

# A file is rewritten whenever it gains or changes a record. These limits keep that to about a tenth
# of a second, while opening the file still costs a reader less than its rows do.
FULL_RECORDS = 2000
FULL_ROWS = 200_000


class Share(NamedTuple):
    """The new rows of one record in one table."""

    entry: Entry
    rows: Sequence[Piece] | Path
    """A long record has a finished file of its own, in the scratch folder."""


Changes = Mapping[str, Share | None]
"""By record. None removes the record."""


@dataclass(eq=False, repr=False)
class Draft:
    """What one file will hold."""

    number: int
    kept: dict[str, Entry]
    rows: int
    added: list[Share] = field(default_factory=list)
    scratch: Path | None = None
    """The new file, once it is written. It stays None if no record is left."""

    @cached_property
    def entries(self) -> list[Entry]:
        """These are kept, so they may be read only once the draft is complete."""
        added = [share.entry._replace(file=self.number) for share in self.added]
        return [*self.kept.values(), *added]

    def has_room(self, share: Share, most_rows: int) -> bool:
        records = len(self.kept) + len(self.added)
        if isinstance(share.rows, Path) or (self.added and isinstance(self.added[0].rows, Path)):
            return not records
        return not records or (records < FULL_RECORDS and self.rows + share.entry.rows <= most_rows)


class Shelf:
    """The files of a table that share a key, such as those of one method in `frequency`."""

    def __init__(self, directory: Path, table: Table, key: str) -> None:
        self.directory, self.table, self.key = directory, table, key
        self.entries: dict[str, Entry] = {}
        """By record."""
        self._files: dict[int, list[Entry]] = {}

    @property
    def last(self) -> int:
        """The number of the latest file."""
        return max(self._files, default=1)

    def path_of(self, number: int) -> Path:
        return self.directory / file_name(number, self.key)

    def hold(self, number: int, entries: list[Entry]) -> None:
        """Take note of what a file holds."""
        for entry in self._files.pop(number, ()):
            del self.entries[entry.record]
        if entries:
            self._files[number] = entries
            self.entries.update((entry.record, entry) for entry in entries)

    def read(self, number: int) -> pa.Table:
        with open_file(self.path_of(number), verify=True) as file:
            return file.read(self.table.schema)

    def stage(self, changes: Changes, scratch: Path) -> list[Draft]:
        """Write the files that the changes call for. Nothing shows before `publish`."""
        drafts = self._arrange(changes)
        for draft in drafts:
            if draft.added and isinstance(draft.added[0].rows, Path):
                draft.scratch = draft.added[0].rows
            elif entries := draft.entries:
                draft.scratch = scratch_path(scratch)
                write_file(draft.scratch, self.table, self.key, [self._rows_for(draft)], entries)
            if draft.scratch and draft.number in self._files:
                force_to_disk(draft.scratch)  # A power cut must not cost the rows of earlier runs.
        return drafts

    def publish(self, drafts: Iterable[Draft]) -> None:
        for draft in drafts:
            target = self.path_of(draft.number)
            patiently(partial(draft.scratch.replace, target) if draft.scratch else target.unlink)
            self.hold(draft.number, draft.entries)

    def _arrange(self, changes: Changes) -> list[Draft]:
        """Return the files that change, in rising order. A record only moves to a higher number."""
        drafts: dict[int, Draft] = {}

        def draft_of(number: int) -> Draft:
            if number not in drafts:
                kept = {entry.record: entry for entry in self._files.get(number, ())}
                drafts[number] = Draft(number, kept, sum(entry.rows for entry in kept.values()))
            return drafts[number]

        last = self.last
        # A file that is a quarter full is left alone, so most rows of a series are written once.
        last += draft_of(last).rows >= FULL_ROWS // 4
        for record, share in changes.items():
            home = None
            if old := self.entries.get(record):
                home = draft_of(old.file)
                home.rows -= home.kept.pop(record).rows
            if share:
                if not (home and home.has_room(share, 2 * FULL_ROWS)):
                    last += not draft_of(last).has_room(share, FULL_ROWS)
                    home = draft_of(last)
                home.added.append(share)
                home.rows += share.entry.rows
        return [
            draft
            for number, draft in sorted(drafts.items())
            if draft.added or len(draft.kept) < len(self._files.get(number, ()))
        ]

    def _rows_for(self, draft: Draft) -> pa.Table:
        slices = []
        if draft.kept:
            old, start = self.read(draft.number), 0
            for is_kept, run in groupby(
                self._files[draft.number], lambda e: e.record in draft.kept
            ):
                count = sum(entry.rows for entry in run)
                if is_kept:
                    slices.append(old.slice(start, count))
                start += count
        pieces = [
            p for share in draft.added if not isinstance(share.rows, Path) for p in share.rows
        ]
        return pa.concat_tables([*slices, self.table.from_pieces(pieces)])
