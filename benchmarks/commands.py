"""Whole commands, by the clock on the wall: start-up, archives, and growth with size.

python -m benchmarks.commands start
python -m benchmarks.commands archive    (five minutes)
python -m benchmarks.commands longer     (minutes, and 3 GB of disk)
"""

import compileall
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import psutil
import pyarrow as pa
import pyarrow.dataset as ds

import pmutool
from benchmarks.reading import OUT, written
from pmutool.synth import Event, Feeder, Harmonic, Sag, Scenario, synthesize

PMUTOOL = (sys.executable, "-m", "pmutool")
IMPORTS = (sys.executable, "-c", "import numpy, pyarrow.parquet, typer, rich.table")
SAMPLE = Path(__file__).parents[1] / "samples" / "record.cfg"
RECORDS = 1000
DISTINCT_RECORDS = 100


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def seconds_of(*command: object) -> float:
    started = time.perf_counter()
    subprocess.run(list(map(str, command)), check=True, capture_output=True)
    return time.perf_counter() - started


def cost_of(*command: object) -> Cost:
    started, peak = time.perf_counter(), 0
    process = psutil.Popen(list(map(str, command)))
    while process.poll() is None:
        peak = max(peak, process.memory_info().rss)
        time.sleep(0.01)
    if process.returncode:
        raise SystemExit(f"{command} ended with {process.returncode}")
    return Cost(time.perf_counter() - started, peak / 1e6)


def feeder_fault(number: int) -> Scenario:
    """Return 1 s of a voltage and three feeders, with a fault."""
    sag = Sag("ABCDEFG"[number % 7], 0.3 + number / 200, "abc"[number % 3], duration_s=0.1)
    return Scenario(
        frequency_hz=49.9 + number / 500,
        harmonics=(Harmonic(5, 0.03), Harmonic(7, 0.02)),
        snr_db=60,
        seed=number,
        feeders=tuple(Feeder(f"f{k}") for k in (1, 2, 3)),
        events=(Event(0.4 + number / 3000, (sag,), location="f1", fault_current_a=3000),),
        start_time_ns=(1_700_000_000 + number) * 10**9,
    )


def make_archive(
    folder: Path, numbers: range, scenario: Callable[[int], Scenario] = feeder_fault
) -> Path:
    """Write a folder of records for each station. Later stations get copies of the first's."""
    for number in numbers:
        path = folder / f"station {number // DISTINCT_RECORDS}" / f"{number}.cfg"
        path.parent.mkdir(parents=True, exist_ok=True)
        if number < DISTINCT_RECORDS:
            pmutool.write(synthesize(scenario(number)), path, revision=1999, data_type="BINARY")
            continue
        for ending in (".cfg", ".dat"):
            twin = folder / "station 0" / f"{number % DISTINCT_RECORDS}{ending}"
            shutil.copyfile(twin, path.with_suffix(ending))
    return folder


def start(scratch: Path) -> None:
    compileall.compile_dir(Path(pmutool.__file__).parent, quiet=1)  # As pip does.
    commands = {
        "imports": IMPORTS,
        "the main command": (*PMUTOOL, "estimate", SAMPLE, "-o", scratch, "--force"),
        "--help": (*PMUTOOL, "--help"),
    }
    rounds = [{name: seconds_of(*each) for name, each in commands.items()} for _ in range(15)]
    best = {name: min(times[name] for times in rounds) for name in commands}
    for name, target in (("the main command", 2), ("--help", 1)):
        ratio = best[name] / best["imports"]
        print(f"{name}: {best[name]:.2f} s, {ratio:.2f} times the imports; target {target}")


def rows_of(table: Path) -> pa.Table:
    return ds.dataset(table).to_table().sort_by("record")


def archive_seconds(records: Path, output: Path) -> dict[str, float]:
    estimate = (*PMUTOOL, "estimate", records, "-o")
    return {
        "estimate": seconds_of(*estimate, output / "one"),
        "peers": seconds_of(sys.executable, "-m", "benchmarks.peer", records, output / "peer"),
        "kcl-check": seconds_of(*PMUTOOL, "kcl-check", records, "-o", output / "kcl"),
        "-j 1": seconds_of(*estimate, output / "again"),
        "-j 2": seconds_of(*estimate, output / "two", "-j", 2),
        "rerun": seconds_of(*estimate, output / "one"),
    }


def archive(scratch: Path) -> None:
    """Print each ratio as the median and range of three runs."""
    records = make_archive(scratch / "archive", range(RECORDS))
    runs = [archive_seconds(records, scratch / f"run {run}") for run in range(3)]
    for ours, other, target in (
        ("estimate", "peers", 5),
        ("kcl-check", "peers", 5),
        ("-j 2", "-j 1", 1.7),
        ("rerun", "estimate", 20),
    ):
        lowest, ratio, highest = sorted(run[other] / run[ours] for run in runs)
        print(
            f"{ours}: {statistics.median(run[ours] for run in runs):.1f} s, {ratio:.2f} times as "
            f"fast as {other} ({lowest:.2f} to {highest:.2f}); target {target}"
        )
    one, two = scratch / "run 0" / "one", scratch / "run 0" / "two"
    tables = [path.name for path in one.iterdir() if any(path.glob("*.parquet"))]
    equal = [name for name in tables if rows_of(one / name).equals(rows_of(two / name))]
    print(f"tables that -j 2 gives exactly alike: {len(equal)} of {len(tables)}")
    print(f"files: {sum(path.is_file() for path in one.rglob('*'))}; target 100")


def show_growth(what: str, small: Cost, large: Cost) -> None:
    print(
        f"{what}: {large.seconds / small.seconds:.1f} times the time ({large.seconds:.0f} s), "
        f"{large.megabytes / small.megabytes:.2f} times the memory ({large.megabytes:.0f} MB); "
        "targets 11 and 1.2"
    )


def longer(scratch: Path) -> None:
    for kind in ("BINARY", "ASCII", ".h5", ".parquet", ".csv"):
        costs = []
        for minutes in (6, 60):
            with tempfile.TemporaryDirectory(dir=scratch) as folder:
                path = written(folder, kind, 60 * minutes, status_count=0)
                costs.append(cost_of(*PMUTOOL, "estimate", "-q", path, "-o", Path(folder, "out")))
        show_growth(f"{kind}, 6 to 60 minutes", *costs)


if __name__ == "__main__":
    OUT.mkdir(exist_ok=True)
    parts = {part.__name__: part for part in (start, archive, longer)}
    for name in sys.argv[1:] or ("start", "archive"):
        with tempfile.TemporaryDirectory(dir=OUT) as temporary:
            parts[name](Path(temporary))
