"""Whatever befalls a run, the tables open and a rerun ends with the rows of a clean run."""

import json
import os
import random
import shutil
import signal
import socket
import subprocess
import sys
import time

import pytest

from pmutool.batch.job import Job, RunFolder
from pmutool.batch.run import BatchRun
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
    return len(list(folder.glob("records/*.estimate.*")))


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.001)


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


def test_kills_at_random_moments(command, clean, tmp_path):
    moments = random.Random(0)
    for _ in range(6):
        before = records_done(tmp_path)
        with start_pmutool(*command, tmp_path) as process:
            wait_for(lambda done=before: records_done(tmp_path) > done or process.poll() == 0)
            time.sleep(moments.uniform(0, 0.02))
            process.kill()
        assert all(len(table_in(tmp_path, name)) for name in TABLES)
    assert_recovers(command, tmp_path, clean)


def test_two_runs_at_once(command, clean, tmp_path):
    processes = [start_pmutool(*command, tmp_path) for _ in range(2)]
    for process in processes:
        _, errors = process.communicate()
        assert process.returncode == 0, errors
    assert_same_tables(tmp_path, clean)


@posix_only
def test_a_full_disk(command, clean, tmp_path):
    import resource

    def refuse_large_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, 40_000))

    quiet = {"env": os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}}
    process = start_pmutool(*command, tmp_path, preexec_fn=refuse_large_files, **quiet)
    summary, errors = process.communicate()
    assert "Stopped early, after 30 records" in summary
    assert process.returncode == 3
    assert "cannot be written" in errors
    assert "Traceback" not in errors
    assert records_done(tmp_path) == 30
    assert not list(tmp_path.glob(".pmutool/scratch/*"))
    assert_recovers(command, tmp_path, clean)


@posix_only
@pytest.mark.parametrize("jobs", [1, 2])
def test_ctrl_c(command, clean, tmp_path, jobs):
    process = start_pmutool(*command, tmp_path, "-j", jobs, preexec_fn=as_in_a_terminal)
    wait_for(lambda: records_done(tmp_path))
    os.killpg(process.pid, signal.SIGINT)
    _, errors = process.communicate(timeout=30)
    assert process.returncode == 130
    assert "Traceback" not in errors
    assert records_done(tmp_path) < RECORDS
    assert_recovers(command, tmp_path, clean)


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
    wait_for(lambda: any(temporary.glob("**/*.dat")) and any(output.glob(".pmutool/scratch/*")))
    process.send_signal(signal.Signals[stop])
    summary, errors = process.communicate(timeout=30)
    assert process.returncode == 128 + signal.Signals[stop]
    assert "Traceback" not in errors
    assert json.loads(summary)["complete"] is False
    assert not [*temporary.iterdir(), *output.glob(".pmutool/scratch/*")]


def test_a_worker_that_dies_costs_its_record_alone(command, tmp_path):
    run = BatchRun(Job(Deadly("sags"), RunFolder(tmp_path)), [str(command[-2] / "0*")], jobs=2)
    run.prepare()
    assert len(list(run.summaries())) == 10
    records = table_in(tmp_path, "records").set_index("record")
    assert list(records.index[records.status != "ok"]) == ["07.cfg"]
    assert "worker process died" in records.message["07.cfg"]


def test_a_cluster_gives_the_tables_of_one_process_and_may_be_lost(command, clean, tmp_path):
    distributed = pytest.importorskip("distributed")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, local = f"tcp://127.0.0.1:{port}", ["--host", "127.0.0.1", "--no-dashboard"]
    local += ["--dashboard-address", "127.0.0.1:0"]
    scheduler = ["scheduler", "--port", str(port), *local]
    worker = ["worker", address, "--nthreads", "1", "--no-nanny", *local]
    servers = [
        subprocess.Popen([sys.executable, "-m", "dask", *arguments], cwd=tmp_path)
        for arguments in (scheduler, worker, worker)
    ]
    try:
        with distributed.Client(address, timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
            process = start_pmutool(*command, "out", "--scheduler", address, cwd=tmp_path)
            _, errors = process.communicate(timeout=120)
            assert process.returncode == 0, errors
            executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
        assert sum(executed.values()) == RECORDS
        assert all(executed.values())
        process = start_pmutool(*command, "cut", "--scheduler", address, cwd=tmp_path)
        wait_for(lambda: records_done(tmp_path / "cut"))
        servers[0].kill()
        _, errors = process.communicate(timeout=120)
        assert process.returncode == 3
        assert "scheduler was lost" in errors
        assert "Traceback" not in errors
    finally:
        for server in servers:
            server.kill()
            server.wait()
    assert_same_tables(tmp_path / "out", clean)
