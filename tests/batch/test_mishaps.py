"""Whatever befalls a run, the tables open and a rerun ends with the rows of a clean run."""

import json
import os
import shutil
import signal
import time
from types import SimpleNamespace

import h5py
import numpy as np
import pytest

from pmutool.analysis import Analysis
from pmutool.batch import commits
from pmutool.batch.run import open_run
from pmutool.results.reader import FolderReader
from pmutool.results.schemas.records import RECORDS as RECORDS_TABLE
from pmutool.results.schemas.sags import SAGS
from pmutool.results.writer import open_folder
from tests.batch.conftest import write_record
from tests.batch.deadly import Deadly
from tests.cli.running import assert_same_tables, pmutool_cli, start_pmutool, table_in

RECORDS = 60
TABLES = ("frequency", "phasors", "sags", "sag_stages", "records")
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")


@pytest.fixture(scope="module")
def command(tmp_path_factory):
    folder = tmp_path_factory.mktemp("archive")
    for number in range(RECORDS):
        write_record(folder / f"{number:02}.cfg", 49.7 + 0.01 * number, 0.3 + 20 * (number == 30))
    return "estimate", "-m", "dft", "--rate", "200", folder, "-o"


@pytest.fixture(scope="module")
def clean(command, tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    assert pmutool_cli(*command, folder).exit_code == 0
    return folder


def records_done(folder):
    has_begun = (folder / "records").exists()
    return FolderReader(folder).read(RECORDS_TABLE, ["record"]).num_rows if has_begun else 0


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def as_in_a_terminal():
    os.setsid()
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def assert_recovers(command, folder, clean):
    for name in TABLES:
        table_in(folder, name)
    assert pmutool_cli(*command, folder).exit_code == 0
    assert_same_tables(folder, clean)


def test_two_workers_give_the_tables_of_one(command, clean, tmp_path):
    assert pmutool_cli(*command, tmp_path, "-j", 2).exit_code == 0
    assert_same_tables(tmp_path, clean)


def test_a_second_run_waits_for_the_first_and_says_so(command, clean, tmp_path):
    with open_folder(tmp_path, []):
        process = start_pmutool(*command, tmp_path)
        assert "Another run is writing here" in process.stderr.readline()
        assert not (tmp_path / "records").exists()
    process.communicate(timeout=60)
    assert process.returncode == 0
    assert_same_tables(tmp_path, clean)


@posix_only
def test_a_full_disk(command, clean, tmp_path):
    import resource

    def refuse_large_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (150_000, 150_000))

    assert pmutool_cli(*command[:-2], command[-2] / "0*", "-o", tmp_path).exit_code == 0
    quiet = {"env": os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}}
    process = start_pmutool(*command, tmp_path, preexec_fn=refuse_large_files, **quiet)
    summary, errors = process.communicate()
    assert 10 <= records_done(tmp_path) <= 30
    assert f"Stopped early, after {records_done(tmp_path)} records" in summary
    assert process.returncode == 3
    assert "cannot be written" in errors
    assert "Traceback" not in errors
    assert not list(tmp_path.glob(".pmutool/scratch/*"))
    assert_recovers(command, tmp_path, clean)


@pytest.mark.parametrize("stop", [KeyboardInterrupt, SystemExit])
def test_a_run_that_is_stopped_keeps_and_tells_what_it_finished(command, tmp_path, stop):
    def stop_after_five(done):
        if done == 5:
            raise stop

    told = []
    with open_run(Analysis("sags"), tmp_path) as run:
        run.find([str(command[-2])])
        with pytest.raises(stop):
            told.extend(each["record"] for each in run.summaries(on_progress=stop_after_five))
    assert told == list(table_in(tmp_path, "records").record) == [f"0{n}.cfg" for n in range(5)]


def test_rows_are_stored_every_five_seconds(command, tmp_path, monkeypatch):
    clock = SimpleNamespace(now_s=0.0, monotonic=lambda: clock.now_s)
    monkeypatch.setattr(commits, "time", clock)
    ended_s = []

    def pass_half_a_second(done):
        overdue = sum(each < clock.now_s - 5.5 for each in ended_s)
        assert records_done(tmp_path) >= overdue
        ended_s.extend([clock.now_s] * (int(done) - len(ended_s)))
        clock.now_s += 0.5

    with open_run(Analysis("sags"), tmp_path) as run:
        run.find([str(command[-2] / "[23]*")])
        statuses = [each["status"] for each in run.summaries(on_progress=pass_half_a_second)]
    assert statuses == ["ok"] * 20
    assert clock.now_s > 15


def test_a_value_that_no_column_can_hold_costs_its_record_alone(command, tmp_path, monkeypatch):
    class Overflowing(Analysis):
        def steps(self, record, sink, progress):
            if record.name == "03.cfg":
                sink.add_rows(SAGS, [{"event": 1 << 40}])
            return super().steps(record, sink, progress)

    monkeypatch.delenv("PMUTOOL_DEBUG", raising=False)
    with open_run(Overflowing("sags"), tmp_path) as run:
        run.find([str(command[-2] / "0*")])
        assert [s["record"] for s in run.summaries() if s["status"] != "ok"] == ["03.cfg"]
    assert len(table_in(tmp_path, "sags")) == 9


@posix_only
@pytest.mark.parametrize(("jobs", "stop"), [(1, "SIGTERM"), (2, "SIGTERM"), (2, "SIGINT")])
def test_a_run_that_is_stopped_leaves_no_litter_and_whole_json(tmp_path, jobs, stop):
    for name in ("a.cfg", "b.cfg"):
        write_record(tmp_path / "long" / name, duration_s=60)
    zipped = shutil.make_archive(str(tmp_path / "long"), "zip", tmp_path / "long")
    output, temporary = tmp_path / "out", tmp_path / "temporary"
    temporary.mkdir()
    process = start_pmutool(
        *("estimate", "-m", "dft", "--rate", "sample", zipped, "-o", output, "-j", jobs, "--json"),
        preexec_fn=as_in_a_terminal,
        env=os.environ | {"TMPDIR": str(temporary)},
    )
    wait_for(lambda: any(temporary.glob("**/*.dat")) and any(output.glob(".pmutool/scratch/*/*")))
    # A terminal sends Ctrl-C to the workers too.
    (os.killpg if stop == "SIGINT" else os.kill)(process.pid, signal.Signals[stop])
    summary, errors = process.communicate(timeout=30)
    assert process.returncode == 128 + signal.Signals[stop]
    assert "Traceback" not in errors
    assert json.loads(summary)["complete"] is False
    assert not [*temporary.iterdir(), *output.glob(".pmutool/scratch/*")]


def test_a_worker_that_dies_costs_its_record_alone(command, tmp_path):
    with open_run(Deadly("sags"), tmp_path) as run:
        run.find([str(command[-2] / "0*")])
        assert len(list(run.summaries(jobs=2))) == 10
    records = table_in(tmp_path, "records").set_index("record")
    assert list(records.index[records.status != "ok"]) == ["07.cfg"]
    assert "worker process died" in records.message["07.cfg"]


def test_times_that_leave_the_clocks_range_give_rows_without_a_clock_time(tmp_path):
    time_s = np.arange(1600) / 1600
    with h5py.File(tmp_path / "jump.h5", "w") as file:
        file.attrs.update(sample_rate_hz=1600, nominal_hz=50, start_time="2024-01-01T00:00:00Z")
        file["time_s"] = time_s + 1e10 * (time_s >= 0.5)
        file["bus/va"] = 325 * np.cos(2 * np.pi * 50 * time_s)
    assert pmutool_cli("estimate", tmp_path / "jump.h5", "-o", tmp_path / "out").exit_code == 0
    assert set(table_in(tmp_path / "out", "frequency").time.isna()) == {True}
    assert "no clock time" in " ".join(table_in(tmp_path / "out", "records").notes[0])
