"""How fast COMTRADE is read, beside its peers and floors, and whether memory stays flat.

python -m benchmarks.reading
python -m benchmarks.reading --long BINARY ASCII .h5 .parquet .csv
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from pmutool.formats.registry import WriteOptions, read, write
from pmutool.record import Channel, Record, Segment, StatusChannel

OUT = Path(__file__).parent / "out"
RATE_HZ = 6400.0
ANALOG, STATUS = 12, 32
STEP, OFFSET = 0.01, 0.003


class Waves:
    """Noisy 16-bit sines and slow square waves, made on demand so that any length fits."""

    def __init__(self, status_count: int) -> None:
        self._status_count = status_count
        angle = 2 * np.pi * (50 * np.arange(RATE_HZ) / RATE_HZ - np.arange(ANALOG)[:, None] / 3)
        noise = np.random.default_rng(0).normal(0, 20, angle.shape)
        self._second = OFFSET + STEP * np.rint(25_000 * np.cos(angle) + noise)

    def analog(self, start: int, stop: int, channels: Sequence[int]) -> np.ndarray:
        return self._second[list(channels)].take(np.arange(start, stop) % int(RATE_HZ), axis=1)

    def status(self, start: int, stop: int) -> np.ndarray:
        return np.arange(start, stop) // (1000 + np.arange(self._status_count)[:, None]) % 2 == 1


def written(folder: str, kind: str, seconds: int, status_count: int = STATUS) -> Path:
    """Write a record as a COMTRADE data type, or in the format of an ending such as .h5."""
    record = Record(
        name="waves",
        channels=tuple(
            Channel(f"V{'abc'[n % 3]} bus{n // 3}", "V", resolution=STEP) for n in range(ANALOG)
        ),
        status_channels=tuple(StatusChannel(f"trip{n}") for n in range(status_count)),
        segments=(Segment(0, round(seconds * RATE_HZ), 0.0, RATE_HZ),),
        source=Waves(status_count),
        start_time_ns=1_700_000_000 * 10**9,
        nominal_hz=50.0,
    )
    is_ending = kind.startswith(".")
    path = Path(folder, f"waves{kind if is_ending else '.cfg'}")
    write(record, path, WriteOptions() if is_ending else WriteOptions(1999, kind))
    return path


def best_ms(*works: Callable[[], object], rounds: int) -> list[float]:
    """Return the least processor time of each work, over all threads. They take turns."""
    best = [np.inf] * len(works)
    for _ in range(rounds):
        for at, work in enumerate(works):
            started = time.process_time()
            work()
            best[at] = min(best[at], 1e3 * (time.process_time() - started))
    return best


def read_whole(path: Path) -> object:
    record = read(path)
    return record.analog(), record.status()


def numpy_floor(path: Path) -> object:
    """Scale the analog channels, and leave the status words packed."""
    row = np.dtype([("counters", "<u4", 2), ("analog", "<i2", ANALOG), ("status", "<u2", 2)])
    rows = np.fromfile(path.with_suffix(".dat"), row)
    return rows["analog"] * np.full(ANALOG, STEP) + np.full(ANALOG, OFFSET)


def arrow_floor(path: Path) -> object:
    """Parse the text, with neither scaling nor a copy to numpy."""
    from pyarrow import csv

    return csv.read_csv(path.with_suffix(".dat"), csv.ReadOptions(autogenerate_column_names=True))


def compare(kind: str, floor_name: str, floor: Callable[[Path], object]) -> None:
    import comtrade

    with tempfile.TemporaryDirectory(dir=OUT) as folder:
        path = written(folder, kind, seconds=10)
        ours, lowest, peer = best_ms(
            lambda: read_whole(path),
            lambda: floor(path),
            lambda: comtrade.load(str(path), use_numpy_arrays=True),
            rounds=20,
        )
    print(
        f"{kind}, 10 s: {ours:.1f} ms; {ours / lowest:.2f} times {floor_name} ({lowest:.1f} ms); "
        f"{peer / ours:.1f} times faster than comtrade ({peer:.0f} ms)"
    )


def fixed_cost() -> None:
    with tempfile.TemporaryDirectory(dir=OUT) as folder:
        path = written(folder, "BINARY", seconds=1, status_count=0)
        (ours,) = best_ms(lambda: [read_whole(path) for _ in range(100)], rounds=5)
    print(f"BINARY, 1 s, no status channels: {ours / 100:.2f} ms a record")


def stream(path: Path) -> None:
    """Read every block, and print the processor time and the peak of resident memory."""
    import psutil

    process, peak, started = psutil.Process(), 0, time.process_time()
    record = read(path)
    for start, stop in record.blocks():
        block = record.analog(start, stop), record.status(start, stop)
        peak = max(peak, process.memory_info().rss)
        del block
    print(time.process_time() - started, peak / 1e6)


def growth(kind: str) -> None:
    """Stream 6 and 60 minutes, each in a process of its own."""
    results = []
    for minutes in (6, 60):
        with tempfile.TemporaryDirectory(dir=OUT) as folder:
            path = written(folder, kind, 60 * minutes, status_count=0)
            command = [sys.executable, "-m", "benchmarks.reading", "--stream", str(path)]
            results.append([float(each) for each in subprocess.check_output(command).split()])
    (short_s, short_mb), (long_s, long_mb) = results
    print(
        f"{kind}, 6 to 60 minutes: {short_s:.1f} to {long_s:.1f} s ({long_s / short_s:.1f} times); "
        f"{short_mb:.0f} to {long_mb:.0f} MB ({long_mb / short_mb:.2f} times)",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--long", nargs="+", metavar="KIND", help="needs up to 4 GB of disk")
    parser.add_argument("--stream", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    OUT.mkdir(exist_ok=True)
    if arguments.stream:
        stream(arguments.stream)
    elif arguments.long:
        for kind in arguments.long:
            growth(kind)
    else:
        compare("BINARY", "numpy.fromfile", numpy_floor)
        compare("ASCII", "pyarrow.csv", arrow_floor)
        fixed_cost()


if __name__ == "__main__":
    main()
