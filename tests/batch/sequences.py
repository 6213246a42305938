"""Random sequences of what befalls an archive and its results. `benchmarks.folder` runs many."""

import itertools
import multiprocessing
import os
import random
import shutil
import signal
import sys
from collections import Counter

import pandas as pd
import pyarrow.parquet as pq

from pmutool.analysis import Analysis
from pmutool.batch import commits
from pmutool.batch.run import open_run
from pmutool.estimators.settings import EstimateSettings
from pmutool.results import migration, shelf, sink
from tests.batch.conftest import write_record
from tests.cli.running import table_in

ANALYSES = [
    Analysis("estimate", settings=EstimateSettings.choose("dft")),
    Analysis("estimate", settings=EstimateSettings.choose("iec-p")),
    Analysis("sags"),
]
MANY_ROWS = Analysis("estimate", settings=EstimateSettings.choose("dft", rate=400))
KEYS = {
    "records": ["command", "method"],
    "sags": ["group", "event"],
    "sag_stages": ["group", "event", "stage"],
    "frequency": ["method", "group", "time_s"],
    "phasors": ["method", "group", "component", "time_s"],
}
STATIONS = ("north", "south")


def run(analysis, path, results, fatal_step=None, records_per_commit=2):
    """Run in a process of its own, with files so small that a few records fill several."""
    shelf.FULL_RECORDS = migration.FULL_RECORDS = 3
    shelf.FULL_ROWS, sink.ROW_GROUP_ROWS, migration.ROW_GROUP_ROWS = 200, 500, 500
    commits.FULL_RECORDS = records_per_commit
    commits._FIRST_INTERVAL_S = commits._INTERVAL_S = 1e6  # No step depends on the clock.
    steps = itertools.count()

    def kill_before_a_step(event, arguments):
        if event in ("os.rename", "os.remove") and next(steps) == fatal_step:
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))

    sys.addaudithook(kill_before_a_step)
    with open_run(analysis, results) as batch:
        batch.find([str(path)])
        assert {summary["status"] for summary in batch.summaries()} == {"ok"}


def start(*arguments):
    can_fork = "forkserver" in multiprocessing.get_all_start_methods()
    context = multiprocessing.get_context("forkserver" if can_fork else "spawn")
    context.set_forkserver_preload([__name__])
    process = context.Process(target=run, args=arguments)
    process.start()
    return process


def finish(*processes):
    for process in processes:
        process.join(120)
    assert [process.exitcode for process in processes] == [0] * len(processes)


def write_as_version_1(results):
    """Rewrite a folder as release 1.0 kept it: a file for each record, table and key."""
    shutil.rmtree(results / "_summaries")
    for path in list(results.glob("*/rows-*.parquet")):
        rows, key = pq.read_table(path), path.name.partition(".")[2]
        rows = rows.replace_schema_metadata({"pmutool.version": "1.0.0"})
        for record in set(rows["record"].to_pylist()):
            name = f"record-{random.Random(record).getrandbits(64):016x}.{key}"
            own = [each == record for each in rows["record"].to_pylist()]
            pq.write_table(rows.filter(own), path.with_name(name))
        path.unlink()
    (results / "pmutool-results.json").write_text('{"version": 1}')


def rows_by_source(results, name):
    """Return a table with each record's path for its name, which depends on what ran first."""
    records = table_in(results, "records")
    rows = table_in(results, name)
    rows["record"] = rows.record.map(dict(zip(records.record, records.source, strict=True)))
    return rows.sort_values(["record", *KEYS[name]], ignore_index=True)


class Sequence:
    def __init__(self, folder, seed):
        self.folder, self.random, self.names = folder, random.Random(seed), itertools.count()
        self.archive, self.results = folder / "archive", folder / "results"
        self.is_damaged = False
        self.happened = Counter()
        for station, number in itertools.product(STATIONS, range(3)):
            self._write(station, number)

    def _write(self, station, number):
        path = self.archive / station / f"{number}.cfg"
        write_record(path, self.random.uniform(49.5, 50.5), depth=self.random.choice([0.5, 1]))

    def _start(self, fatal_step=None):
        analysis = self.random.choice([*ANALYSES, MANY_ROWS])
        path = self.archive / self.random.choice(["", "", *STATIONS])
        return start(analysis, path, self.results, fatal_step, self.random.randint(1, 4))

    def run(self):
        finish(self._start())
        self.is_damaged = False

    def two_runs(self):
        finish(self._start(), self._start())
        self.is_damaged = False

    def kill(self):
        process = self._start(self.random.randrange(25))
        process.join(120)
        assert process.exitcode != 1
        self.happened["kills that hit"] += process.exitcode != 0

    def change(self):
        # Record 0 stays as it is. A folder in which every record is new is another folder.
        self._write(self.random.choice(STATIONS), self.random.randint(1, 4))

    def move(self):
        self.archive = self.archive.rename(self.folder / f"archive {next(self.names)}")

    def copy(self):
        if self.results.exists():
            copy, hidden = self.folder / f"copy {next(self.names)}", shutil.ignore_patterns(".*")
            self.results = shutil.copytree(self.results, copy, ignore=hidden)

    def damage(self):
        files = sorted(
            p for p in self.results.rglob("*") if p.is_file() and ".pmutool" not in p.parts
        )
        if files:
            path = self.random.choice(files)
            data = bytearray(path.read_bytes() or b"?")
            spot = self.random.randrange(len(data))
            data[spot] ^= 0xFF
            path.write_bytes(self.random.choice([b"", data[:spot], data]))
            if self.random.random() < 0.25:
                path.unlink()
            self.is_damaged = True

    def assert_no_row_is_there_twice(self):
        for name, key in KEYS.items():
            if not self.is_damaged and (self.results / name).exists():
                assert not table_in(self.results, name).duplicated(["record", *key]).any()

    def play(self, length):
        if self.random.random() < 0.3:
            finish(start(ANALYSES[0], self.archive, self.results))
            write_as_version_1(self.results)
            self.happened["began as version 1"] += 1
        steps = [self.run, self.two_runs, self.change, self.move, self.copy, self.damage]
        for step in self.random.choices([*steps, self.kill, self.kill], k=length):
            step()
            self.happened[step.__name__] += 1
            self.assert_no_row_is_there_twice()
        clean = self.folder / "clean"
        for analysis in ANALYSES:
            finish(
                start(analysis, self.archive, self.results), start(analysis, self.archive, clean)
            )
        for name in KEYS:
            pd.testing.assert_frame_equal(
                rows_by_source(self.results, name), rows_by_source(clean, name), check_exact=True
            )
        return self.happened
