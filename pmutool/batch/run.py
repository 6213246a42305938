"""Run an analysis over many records: skip what is done, and let no record take another down."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import chain
from pathlib import Path

from pmutool.analysis import Analysis
from pmutool.batch.batches import Batcher
from pmutool.batch.catalogue import Catalogue
from pmutool.batch.commits import PASSED_OVER, Committer
from pmutool.batch.discover import Discovery, Found, Unreachable
from pmutool.batch.job import Job, Outcome, StoredSummary, Task
from pmutool.batch.paths import forget_folders
from pmutool.batch.sources import Source, release_files
from pmutool.errors import RecordError, UsageError
from pmutool.progress import Progress
from pmutool.results.gaps import run_name
from pmutool.results.lock import Notify
from pmutool.results.schemas.records import SUMMARIES
from pmutool.results.table import Row
from pmutool.results.writer import FolderWriter, open_folder, say_nothing
from pmutool.wording import counted, some_of

# The stored summaries of so many records are in memory at once, at about 5 kB each.
_SUMMARIES_AT_ONCE = 5000


@contextmanager
def open_run(analysis: Analysis, root: Path, notify: Notify = say_nothing) -> Iterator["BatchRun"]:
    """Yield a run that has the results folder to itself."""
    tables = [*(part.table for part in analysis.parts()), SUMMARIES]
    with open_folder(root, tables, notify) as writer:
        try:
            yield BatchRun(analysis, writer)
        finally:
            forget_folders()
            release_files()


def require_job_count(jobs: int) -> None:
    if jobs < 0:
        raise UsageError(f"jobs cannot be {jobs}", remedy="0 for all cores, or a count")


class BatchRun:
    """An analysis of the records that some paths lead to. Call `find`, then `summaries`."""

    def __init__(self, analysis: Analysis, writer: FolderWriter) -> None:
        self.analysis, self._writer = analysis, writer
        self._job = Job(analysis, writer.scratch)
        self._catalogue = Catalogue(writer, self._job)
        self.found: list[Found] = []
        self.passed_over = 0
        """Files that were no records, once `summaries` has ended."""

    def find(self, paths: Sequence[str], listed: Sequence[str] = ()) -> None:
        """Find and name the records. Among `listed`, files that are no records are passed over."""
        search = Discovery(self.analysis.reading.encoding, self._catalogue.parts_of)
        found = list(search.find(paths, listed))
        self.passed_over = search.passed_over
        del search
        named = iter(self._catalogue.name([each for each in found if isinstance(each, Source)]))
        found = [next(named) if isinstance(each, Source) else each for each in found]
        self.found = self._catalogue.in_stored_order(found)

    def summaries(
        self,
        jobs: int = 1,
        scheduler: str | None = None,
        force: bool = False,
        on_progress: Callable[[float], None] = lambda done: None,
    ) -> Generator[Row, None, None]:
        """Yield each record's summary once it is stored. `on_progress` hears how many are done."""
        committer, done = Committer(self._writer, self._job, self._catalogue), 0

        def tick(share: float = 0) -> None:
            committer.commit_if_due()
            on_progress(done + share)

        work = self._work(force)
        if scheduler or (jobs != 1 and len(self.found) > 1):
            results = self._on_workers(work, jobs, scheduler, tick)
        else:
            results = self._here(work, tick)
        try:
            with closing(results):
                for result in results:
                    committer.add(result)
                    done += 1
                    on_progress(done)
                    yield from self._records_among(committer.stored())
        except GeneratorExit:
            committer.commit()
            raise
        except BaseException:  # What was finished is kept and told, whatever stops the run.
            yield from self._finish(committer)
            raise
        yield from self._finish(committer)

    def _finish(self, committer: Committer) -> Iterator[Row]:
        committer.commit()
        yield from self._records_among(committer.stored())
        self._advise(committer)

    def _records_among(self, summaries: Iterator[Row]) -> Iterator[Row]:
        for summary in summaries:
            if summary["status"] == PASSED_OVER:
                self.passed_over += 1
            else:
                yield summary

    def _work(self, force: bool) -> Iterator[Task | Row]:
        """Yield a task for each record, or its summary if no work is needed."""
        for start in range(0, len(self.found), _SUMMARIES_AT_ONCE):
            some = self.found[start : start + _SUMMARIES_AT_ONCE]
            sources = [] if force else [each for each in some if isinstance(each, Source)]
            texts = self._summaries_of({s.name for s in sources if self._catalogue.is_done(s)})
            for each in some:
                if isinstance(each, Unreachable):
                    yield _failure(each.name, each.error)
                elif each.name in texts:
                    yield StoredSummary(texts.pop(each.name))
                else:
                    yield Task(each, self._catalogue.origin_of(each))

    def _summaries_of(self, records: set[str]) -> dict[str, str]:
        shelf = self._catalogue.own[SUMMARIES.name]
        texts: dict[str, str] = {}
        for number in {shelf.entries[record].file for record in records}:
            rows = self._writer.read(shelf, number)
            pairs = zip(rows["record"].to_pylist(), rows["json"].to_pylist(), strict=True)
            texts |= {record: text for record, text in pairs if record in records}
        return texts

    def _here(
        self, work: Iterator[Task | Row], tick: Progress
    ) -> Generator[Outcome | Row, None, None]:
        batcher = Batcher()
        for each in batcher.batches(work):
            if not isinstance(each, list):
                yield each
                continue
            batcher.learn(outcomes := self._job.run(each, tick))
            yield from outcomes
            for task in each[len(outcomes) :]:
                yield from self._job.run([task], tick)

    def _on_workers(
        self, work: Iterator[Task | Row], jobs: int, scheduler: str | None, tick: Callable[[], None]
    ) -> Generator[Outcome | Row, None, None]:
        for each in work:  # A run with nothing to do starts no workers.
            if isinstance(each, Task):
                from pmutool.batch.dispatch import Dispatcher
                from pmutool.batch.executors import start_workers

                with closing(start_workers(jobs, scheduler)) as workers:
                    yield from Dispatcher(self._job, workers, tick).run(chain([each], work))
            else:
                yield each

    def _advise(self, committer: Committer) -> None:
        """Tell which commands the user should run again."""
        advice = (
            (committer.removed, "are removed for {}, because the files have changed"),
            (committer.outdated, "come from another release for {} of this run"),
        )
        for counts, words in advice:
            for key, count in sorted((+counts).items()):
                run, how = run_name(key), words.format(counted(count, "record"))
                self._writer.notify(f"The rows of {run} {how}. Run it again to renew them.")
        for key, lost in sorted(self._catalogue.gaps().items()):
            if lost:
                self._writer.notify(
                    f"The rows of {run_name(key)} are missing from a table for"
                    f" {counted(len(lost), 'record')}: {some_of(sorted(lost))}. Run it again on"
                    " those to renew them."
                )


def _failure(name: str, error: RecordError) -> Row:
    why = {"message": error.cause, "cause": error.cause, "remedy": error.remedy}
    return {"record": name, "status": "failed", **why, "file": error.path}
