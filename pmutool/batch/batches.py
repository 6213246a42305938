"""Gather quick, small records into batches, which run in lockstep and go to a worker whole."""

from collections.abc import Iterable, Iterator, Sequence

from pmutool.batch.job import Outcome, Task
from pmutool.results.table import Row

# Larger batches are no quicker for each record.
_MOST_RECORDS = 16
# A batch's samples are in memory together, at about four times the size of a binary file.
_MOST_BYTES = 4 << 20
# Nothing of a batch is stored or shown until it ends, and the last one leaves other workers idle.
_LONGEST_S = 0.25


class Batcher:
    """Sizes each batch by the time that the latest records of its file ending took."""

    def __init__(self) -> None:
        self._record_s: dict[str, float] = {}

    def learn(self, outcomes: Sequence[Outcome]) -> None:
        for outcome in outcomes:
            self._record_s[_ending(outcome.task)] = outcome.seconds

    def batches(self, work: Iterable[Task | Row]) -> Iterator[list[Task] | Row]:
        """Yield the work in its order, with consecutive tasks in lists."""
        batch: list[Task] = []
        filled = 0.0
        for each in work:
            share = self._share(each) if isinstance(each, Task) else 1.0
            if batch and filled + share > 1:
                yield batch
                batch, filled = [], 0.0
            if isinstance(each, Task):
                batch.append(each)
                filled += share
            else:
                yield each
        if batch:
            yield batch

    def _share(self, task: Task) -> float:
        """Return how much of a batch a task takes up."""
        if not (sizes := task.source.sizes()):
            return 1.0
        seconds = self._record_s.get(_ending(task), _LONGEST_S)
        return max(1 / _MOST_RECORDS, sum(sizes) / _MOST_BYTES, seconds / _LONGEST_S)


def _ending(task: Task) -> str:
    return task.source.files[0].rpartition(".")[2].lower()
