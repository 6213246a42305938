"""Run the command line in this process or in its own, and read what it wrote."""

import subprocess
import sys
from pathlib import Path

import pandas as pd
import pyarrow.dataset as ds
from typer.testing import CliRunner

from pmutool.cli.app import make_app

ROOT = Path(__file__).parents[2]
SAMPLES = ROOT / "samples"


def pmutool_cli(*arguments, stdin=None):
    runner = CliRunner(env={"COLUMNS": "80"})
    return runner.invoke(make_app(), list(map(str, arguments)), input=stdin, catch_exceptions=False)


def start_pmutool(*arguments, **options):
    command = [sys.executable, "-m", "pmutool", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    return subprocess.Popen(command, **pipes | options)


def table_in(folder, name):
    return ds.dataset(Path(folder) / name).to_table().to_pandas()


def assert_same_tables(one, other):
    names = sorted(path.name for path in Path(one).iterdir() if (path / "empty.parquet").exists())
    assert names
    for name in names:
        # Records are stored in the order in which they end.
        rows = [
            table_in(f, name).sort_values("record", kind="stable", ignore_index=True)
            for f in (one, other)
        ]
        pd.testing.assert_frame_equal(*rows, check_exact=True)
