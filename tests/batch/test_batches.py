"""Small records run in batches, and each gives what it gives alone."""

from contextlib import closing
from types import SimpleNamespace

import pytest

from pmutool import lockstep
from pmutool.analysis import Analysis
from pmutool.batch.batches import Batcher
from pmutool.batch.job import Job, Outcome, Task
from pmutool.batch.run import open_run
from pmutool.batch.sources import Source
from pmutool.lockstep import in_lockstep
from pmutool.results.files import Origin
from pmutool.results.registry import TABLES
from tests.batch.conftest import write_record
from tests.batch.deadly import Slow
from tests.cli.running import table_in


def task_of(path):
    files = (path.name, path.with_suffix(".dat").name) if path.suffix == ".cfg" else (path.name,)
    return Task(Source(str(path), path.parent, files), Origin())


def test_works_take_each_step_in_turn_and_may_differ_in_length():
    taken = []

    def work(name, steps):
        for step in range(steps):
            taken.append(f"{name}{step}")
            yield
        return name

    assert in_lockstep([work("a", 3), work("b", 0), work("c", 2)]) == ["a", "b", "c"]
    assert taken == ["a0", "c0", "a1", "c1", "a2"]


def test_works_that_outlast_the_patience_leave_only_the_first_to_finish(monkeypatch):
    clock = SimpleNamespace(now_s=0.0, monotonic=lambda: clock.now_s)
    monkeypatch.setattr(lockstep, "time", clock)

    def work(name, steps):
        for _ in range(steps):
            clock.now_s += 1
            yield
        return name

    assert in_lockstep([work("a", 3), work("b", 0), work("c", 9), work("d", 0)], 2.5) == ["a", "b"]
    assert clock.now_s == 4


def test_an_interruption_closes_what_the_other_works_have_open(tmp_path):
    file = (tmp_path / "open").open("w")

    def holding():
        with closing(file):
            yield
            yield

    def interrupted():
        yield
        raise KeyboardInterrupt

    works = [holding(), interrupted()]
    with pytest.raises(KeyboardInterrupt):
        in_lockstep(works)
    assert file.closed


def test_a_batch_with_a_damaged_record_gives_the_rows_of_single_runs(
    archive, tmp_path, monkeypatch
):
    monkeypatch.setattr("pmutool.batch.job._PATIENCE_S", 600)
    (archive / "bad.csv").write_text("no record")
    paths = sorted(p for p in archive.rglob("*.*") if p.suffix != ".dat")
    job, tasks = Job(Analysis("estimate"), tmp_path), [*map(task_of, paths)]
    together = job.run(tasks)
    assert [each.summary["status"] for each in together] == ["failed", *["ok"] * 5]
    for task, outcome in zip(tasks, together, strict=True):
        (single,) = job.run([task])
        assert outcome.summary == single.summary
        for table in (table for table in TABLES if table.name in single.shares):
            rows = [table.from_pieces(each.shares[table.name].rows) for each in (outcome, single)]
            assert rows[0].equals(rows[1])


@pytest.mark.parametrize(
    ("seconds", "size", "lengths"),
    [
        (None, 1000, [1] * 20),
        (0.01, 1000, [16, 4]),
        (0.06, 1000, [4] * 5),
        (3.0, 1000, [1] * 20),
        (0.01, 1_000_000, [4] * 5),
    ],
)
def test_only_records_that_proved_quick_and_are_small_share_a_batch(
    tmp_path, seconds, size, lengths
):
    (tmp_path / "a.csv").write_bytes(bytes(size))
    batcher, task = Batcher(), task_of(tmp_path / "a.csv")
    if seconds:
        batcher.learn([Outcome(task, {}, {}, seconds=seconds)])
    assert [len(batch) for batch in batcher.batches([task] * 20)] == lengths


def test_batches_keep_the_order_of_the_work(tmp_path):
    for name in ("a.csv", "b.xlsx"):
        (tmp_path / name).touch()
    quick, untried, missing = (task_of(tmp_path / n) for n in ("a.csv", "b.xlsx", "c.csv"))
    batcher, done = Batcher(), {"record": "done"}
    batcher.learn([Outcome(quick, {}, {}, seconds=0.01)])
    work = [quick, quick, done, quick, untried, missing, quick]
    expected = [[quick, quick], done, [quick], [untried], [missing], [quick]]
    assert list(batcher.batches(work)) == expected


@pytest.mark.parametrize("jobs", [1, 2])
def test_the_records_that_share_a_batch_with_a_slow_one_are_all_stored(tmp_path, jobs):
    names = [f"{number:02}.cfg" for number in range(40)]
    for name in names:
        write_record(tmp_path / "archive" / name)
    with open_run(Slow("sags"), tmp_path / "out") as run:
        run.find([str(tmp_path / "archive")])
        assert sorted(each["record"] for each in run.summaries(jobs=jobs)) == names
    assert sorted(table_in(tmp_path / "out", "sags").record) == names
