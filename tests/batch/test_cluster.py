"""A real Dask scheduler and its workers, each a process of its own on the loopback interface."""

import os
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest

from tests.batch.conftest import write_record
from tests.batch.test_mishaps import records_done, wait_for
from tests.cli.running import ROOT, assert_same_tables, pmutool_cli, start_pmutool, table_in

distributed = pytest.importorskip("distributed")
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
RECORDS = 80

# A worker takes its orders from files in its folder: to wait before each record, or to be blind.
PRELOAD = """
import pathlib, time
import pmutool.version
from pmutool.batch.sources import Source

def dask_setup(worker):
    content, version = Source.content, pathlib.Path("version")

    def obeying(source):
        pathlib.Path("busy").touch()
        while pathlib.Path("wait").exists():
            time.sleep(0.01)
        if pathlib.Path("blind").exists():
            object.__setattr__(source, "folder", pathlib.Path("unmounted"))
        return content(source)

    Source.content = obeying
    if version.exists():
        pmutool.version.__version__ = version.read_text()
"""


class Cluster:
    def __init__(self, folder, stack):
        self._folder, self._stack = folder, stack
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        self.address = f"tcp://127.0.0.1:{port}"
        self.scheduler = self._start(folder, "scheduler", "--port", str(port))
        self.client = stack.enter_context(distributed.Client(self.address, timeout=60))

    def _start(self, folder, *arguments):
        command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
        process = subprocess.Popen(command, cwd=folder, env=os.environ | {"PYTHONPATH": str(ROOT)})
        self._stack.callback(process.wait)
        self._stack.callback(process.kill)
        return process

    def add_worker(self, name, **orders):
        folder = self._folder / name
        folder.mkdir()
        for order, text in {**orders, "orders.py": PRELOAD}.items():
            (folder / order).write_text(text)
        options = ["--nthreads", "1", "--no-nanny", "--preload", "orders.py"]
        return self._start(folder, "worker", self.address, *options)


@pytest.fixture
def cluster(tmp_path):
    with ExitStack() as stack:
        yield Cluster(tmp_path, stack)


@pytest.fixture
def command(tmp_path):
    first = write_record(tmp_path / "archive/long.cfg", duration_s=60)
    write_record(first.with_name("00.cfg"))
    for number in range(1, RECORDS - 1):
        for ending in ("cfg", "dat"):
            shutil.copy(first.with_name(f"00.{ending}"), first.with_name(f"{number:02}.{ending}"))
    return "estimate", "-m", "dft", "--rate", "200", first.parent, "-o"


def test_workers_may_come_late_be_killed_or_be_unfit(cluster, command, tmp_path):
    def start(output, *more):
        return start_pmutool(*command, output, "--scheduler", cluster.address, *more, cwd=tmp_path)

    def errors_of(process, status):
        _, errors = process.communicate(timeout=120)
        assert process.returncode == status, errors
        assert "Traceback" not in errors
        return errors

    def tasks_under_way():
        return cluster.client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))

    assert pmutool_cli(*command, tmp_path / "clean").exit_code == 0
    process = start("out")
    wait_for((tmp_path / "out/records").exists)
    workers = [cluster.add_worker(name, wait="") for name in ("one", "two")]
    wait_for(lambda: (tmp_path / "one/busy").exists() and (tmp_path / "two/busy").exists())
    wait_for(lambda: tasks_under_way() == 8)  # It has a queue for both.
    workers[0].kill()
    (tmp_path / "two/wait").unlink()
    errors_of(process, 0)
    assert_same_tables(tmp_path / "out", tmp_path / "clean")

    (address,) = cluster.client.nthreads()
    (tmp_path / "two/blind").touch()
    assert f"the worker {address} cannot see" in errors_of(start("out", "--force"), 3)
    assert_same_tables(tmp_path / "out", tmp_path / "clean")

    (tmp_path / "two/blind").rename(tmp_path / "two/wait")
    (tmp_path / "two/busy").unlink()
    process = start("cut")
    wait_for((tmp_path / "two/busy").exists)
    cluster.scheduler.kill()
    assert "scheduler was lost" in errors_of(process, 3)
    assert records_done(tmp_path / "cut") == 0


def test_a_worker_of_another_version_is_named_before_any_work(cluster, archive, tmp_path):
    cluster.add_worker("old", version="1.0.0")
    cluster.client.wait_for_workers(1, timeout=60)
    (address,) = cluster.client.nthreads()
    process = start_pmutool("sags", archive, "-o", tmp_path / "out", "--scheduler", cluster.address)
    assert f"the worker {address} has pmutool 1.0.0" in process.communicate(timeout=60)[1]
    assert process.returncode == 3
    assert not (tmp_path / "old/busy").exists()
    assert table_in(tmp_path / "out", "records").empty
