"""The results folder: its files, its growth, reruns, and sequences of mishaps. Times are CPU times.

python -m benchmarks.folder growth 100000
python -m benchmarks.folder opening 20000
python -m benchmarks.folder sequences 200
"""

import shutil
import statistics
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import psutil
import pyarrow.dataset as ds
import pyarrow.parquet as pq

from benchmarks.commands import PMUTOOL, make_archive
from benchmarks.reading import OUT
from pmutool.synth import Event, Sag, Scenario
from tests.batch.sequences import Sequence

STEPS_PER_SEQUENCE = 20


class Usage(NamedTuple):
    cpu_s: float
    megabytes: float
    cpu_by_records: list[tuple[float, int]]
    """The CPU time so far, and how many summaries had been printed by then."""


def usage_of(*arguments: object, printed: Path) -> Usage:
    """Run a command with `--json`, which prints a line for each record as it is stored."""
    before, peak, lines, course = psutil.Process().cpu_times(), 0, 0, []
    with printed.open("wb") as output, printed.open("rb") as tail:
        process = psutil.Popen([*PMUTOOL, *map(str, arguments), "--json", "-q"], stdout=output)
        while process.poll() is None:
            peak = max(peak, process.memory_info().rss)
            if added := tail.read().count(b"\n"):
                lines += added
                course.append((sum(process.cpu_times()[:2]), lines))
            time.sleep(0.05)
    if process.returncode:
        raise SystemExit(f"{arguments} ended with {process.returncode}")
    cpu_s = sum(psutil.Process().cpu_times()[2:4]) - sum(before[2:4])
    return Usage(cpu_s, peak / 1e6, course)


def small_sag(number: int) -> Scenario:
    """Return 0.3 s of three voltages at 1600 Hz, with a sag."""
    sag = Sag("ABCDEFG"[number % 7], 0.3 + number / 200, "abc"[number % 3], duration_s=0.08)
    return Scenario(
        duration_s=0.3,
        sample_rate_hz=1600,
        snr_db=60,
        seed=number,
        events=(Event(0.12, (sag,)),),
        start_time_ns=(1_700_000_000 + number) * 10**9,
    )


def growth(scratch: Path, count: int) -> None:
    """Run `estimate`, run it again, and then with ten more records."""
    archive, results, printed = scratch / "archive", scratch / "results", scratch / "printed"
    make_archive(archive, range(count), small_sag)
    command = ("estimate", archive, "-o", results)
    first = usage_of(*command, printed=printed)
    files = sum(path.is_file() for path in results.rglob("*"))
    print(f"{count:,} records: {first.cpu_s:.0f} s, {first.megabytes:.0f} MB, {files} files")
    marks = [next(m for m in first.cpu_by_records if m[1] >= count * k / 5) for k in range(1, 6)]
    fifths = zip([(0.0, 0), *marks], marks, strict=False)
    paces = [1e3 * (to[0] - at[0]) / (to[1] - at[1]) for at, to in fifths if to[1] > at[1]]
    print("ms a record, by fifths of the run:", *(f"{each:.1f}" for each in paces))
    for what, added in (("rerun", 0), ("with ten more", 10)):
        make_archive(archive, range(count, count + added), small_sag)
        again = usage_of(*command, printed=printed)
        share = f"{again.cpu_s / first.cpu_s:.1%} of the first run"
        print(f"{what}: {again.cpu_s:.1f} s, {share}, {again.megabytes:.0f} MB")
    show_opening(results, scratch)


def opening(scratch: Path, count: int) -> None:
    make_archive(scratch / "archive", range(count), small_sag)
    usage_of("sags", scratch / "archive", "-o", scratch / "results", printed=scratch / "printed")
    show_opening(scratch / "results", scratch)


def show_opening(results: Path, scratch: Path) -> None:
    def cpu_s_of(path: Path) -> float:
        started_s = time.process_time()
        pd.read_parquet(path)
        return time.process_time() - started_s

    rows, one = ds.dataset(results / "sags").to_table(), scratch / "one.parquet"
    pq.write_table(rows.replace_schema_metadata(), one)
    rounds = [(cpu_s_of(results / "sags"), cpu_s_of(one)) for _ in range(4)][1:]
    folder_s, one_s = map(statistics.median, zip(*rounds, strict=True))
    print(f"opening {len(rows):,} sags: {folder_s:.3f} s, {folder_s / one_s:.1f} times one file")


def sequences(scratch: Path, count: int) -> None:
    happened: Counter[str] = Counter()
    for seed in range(count):
        try:
            happened += Sequence(scratch / f"{seed}", seed).play(STEPS_PER_SEQUENCE)
        except AssertionError as error:
            happened["sequences that failed"] += 1
            print(f"seed {seed} failed: {error}")
        shutil.rmtree(scratch / f"{seed}")
    print(f"{count} sequences:", dict(happened))


if __name__ == "__main__":
    OUT.mkdir(exist_ok=True)
    parts = {part.__name__: part for part in (growth, opening, sequences)}
    with tempfile.TemporaryDirectory(dir=OUT) as temporary:
        parts[sys.argv[1]](Path(temporary), int(sys.argv[2]))
