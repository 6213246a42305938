"""Gather the outcomes of many records, and store them together."""

import time
from collections import Counter, deque
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa

from pmutool.batch.catalogue import Catalogue
from pmutool.batch.job import Job, Outcome, as_failure
from pmutool.results.files import Origin
from pmutool.results.schemas.records import RECORDS, SUMMARIES
from pmutool.results.shelf import FULL_RECORDS, FULL_ROWS, Share, Shelf
from pmutool.results.table import Row
from pmutool.results.writer import FolderWriter
from pmutool.version import __version__

PASSED_OVER = "passed_over"
"""The status of a file that a search took up, and that holds no record. It gets no row."""

# A kill costs the work since the last commit. The first commit comes sooner, so that a run soon
# shows its first rows and errors.
_FIRST_INTERVAL_S = 1.0
_INTERVAL_S = 5.0
_MOST_WAITING_ROWS = 2 * FULL_ROWS
_BAD_VALUE = (pa.ArrowException, LookupError, OverflowError, TypeError, ValueError)


class Committer:
    """Stores outcomes, and hands their summaries on, in order, once their rows are in place."""

    def __init__(self, writer: FolderWriter, job: Job, catalogue: Catalogue) -> None:
        self._writer, self._job, self._catalogue = writer, job, catalogue
        self._waiting: list[Outcome | Row] = []
        self._waiting_rows = 0
        self._stored: deque[Row] = deque()
        self._due_s = time.monotonic() + _FIRST_INTERVAL_S
        self.removed: Counter[str] = Counter()
        """For each other command and method, the records that lost its rows as they changed."""
        self.outdated: Counter[str] = Counter()
        """The same for records that were redone and keep such rows of an earlier release."""

    def add(self, result: Outcome | Row) -> None:
        """Take an outcome, or a summary that has no rows to store."""
        if isinstance(result, Outcome):
            self._waiting_rows += sum(share.entry.rows for share in result.shares.values())
        elif not self._waiting:
            self._stored.append(result)
            return
        self._waiting.append(result)
        if len(self._waiting) >= FULL_RECORDS or self._waiting_rows >= _MOST_WAITING_ROWS:
            self.commit()
        self.commit_if_due()

    def stored(self) -> Iterator[Row]:
        while self._stored:
            yield self._stored.popleft()

    def commit_if_due(self) -> None:
        if self._waiting and time.monotonic() >= self._due_s:
            self.commit()

    def commit(self) -> None:
        # They are taken first, so that a commit that was interrupted is never tried again.
        results, self._waiting, self._waiting_rows = self._waiting, [], 0
        try:
            self._store(results)
        except _BAD_VALUE:
            self._store([self._checked(r) if isinstance(r, Outcome) else r for r in results])
        self._due_s = time.monotonic() + _INTERVAL_S

    def _checked(self, outcome: Outcome) -> Outcome:
        """Turn the outcome into a failure if it has a value that its column cannot hold."""
        try:
            for name, share in outcome.shares.items():
                if not isinstance(share.rows, Path):
                    self._catalogue.own[name].table.from_pieces(share.rows)
        except _BAD_VALUE as error:
            return self._job.fail(outcome.task, as_failure(error, outcome.task.source))
        return outcome

    def _store(self, results: list[Outcome | Row]) -> None:
        # The summaries come last. A record is done only when it has one, so whatever a kill
        # interrupts is redone.
        *own, summaries = self._catalogue.own.values()
        changes: dict[Shelf, dict[str, Share | None]] = {
            shelf: {} for shelf in (*own, *self._catalogue.others, summaries)
        }
        told = [self._settle(r, changes) if isinstance(r, Outcome) else r for r in results]
        self._writer.commit(changes)
        self._stored += told
        for shelf in self._catalogue.others:
            if shelf.table is RECORDS:
                kept = filter(None, map(shelf.entries.get, changes[summaries]))
                self.outdated[shelf.key] += sum(e.settings.version != __version__ for e in kept)
                self.removed[shelf.key] += len(changes[shelf])

    def _settle(self, outcome: Outcome, changes: dict[Shelf, dict[str, Share | None]]) -> Row:
        """Note what an outcome changes on each shelf, and return its summary."""
        (source, origin), own = outcome.task, self._catalogue.own
        record, has_failed = source.name, SUMMARIES.name not in outcome.shares
        earlier = {shelf: shelf.entries[record] for shelf in changes if record in shelf.entries}
        if outcome.is_no_record and not source.named and not earlier:
            return {"record": record, "status": PASSED_OVER}
        stale = [s for s, entry in earlier.items() if _has_changed(entry.origin, origin)]
        last_run = own[RECORDS.name].entries.get(record)
        if has_failed and last_run and last_run.origin.stamp and own[RECORDS.name] not in stale:
            kept = "It keeps the rows of its last run."
            return {**outcome.summary, "warnings": [kept]}
        if not has_failed and self._catalogue.moved in earlier:
            stale.append(self._catalogue.moved)
        for shelf in stale:
            changes[shelf][record] = None
        for name, share in outcome.shares.items():
            changes[own[name]][record] = share
        if has_failed and last_run and last_run.origin.stamp:
            removed = "Its files have changed, so the rows of its last run are removed."
            return {**outcome.summary, "warnings": [removed]}
        return outcome.summary


def _has_changed(old: Origin, new: Origin) -> bool:
    """Tell whether the files are known to differ from those that some rows were made from."""
    # A file that is missing or cannot be read for now has not changed.
    return bool(old.content) and not set(new.content.split()) <= set(old.content.split())
