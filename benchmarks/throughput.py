"""Samples to tables in memory, on one core: every method beside pqopen-lib and real time.

python -m benchmarks.throughput [METHOD...]

"binary" in place of a method times the reading of BINARY COMTRADE beside numpy.fromfile.
"""

import sys
import tempfile
from collections.abc import Callable
from functools import partial
from operator import truediv
from statistics import median

import pmutool
from benchmarks.peer import pqopen_phasors
from benchmarks.reading import best_ms, numpy_floor, read_whole, written
from pmutool.estimators.registry import METHODS, method_named
from pmutool.synth import Harmonic, Scenario, random_bus, synthesize

RATE_HZ = 6400.0
DURATION_S = 60.0
# Enough for the recursions to be compiled, as they are in any long run.
WARM_UP_RUNS = 8
BESIDE_PQOPEN = ("aclms", "zpdft", "robust")
# Their time grows with the noise, which adds to the subspace that they must search.
SUBSPACE_METHODS = ("iwls", "music", "esprit", "wls-music", "wls-esprit")


def in_memory(duration_s: float, with_bus: bool, snr_db: float = 60) -> pmutool.Record:
    scenario = Scenario(
        duration_s=duration_s,
        sample_rate_hz=RATE_HZ,
        frequency_hz=49.93,
        harmonics=(Harmonic(5, 0.03), Harmonic(7, 0.02)),
        snr_db=snr_db,
        buses=(random_bus(3, seed=1),) if with_bus else (),
    )
    made = synthesize(scenario)
    rows = dict(zip((channel.name for channel in made.channels), made.analog(), strict=True))
    return pmutool.Record.from_arrays(rows, sample_rate_hz=RATE_HZ, nominal_hz=50)


def of_three_runs(ratio: Callable[[], float], digits: int = 0) -> str:
    ratios = [ratio() for _ in range(3)]
    return f"{median(ratios):.{digits}f} ({min(ratios):.{digits}f} to {max(ratios):.{digits}f})"


def times_as_fast(ours: Callable[[], object], peer: Callable[[], object]) -> float:
    """Ours runs several times in each turn, because the peer leaves the processor's cache cold."""
    peer_ms, *ours_ms = best_ms(peer, *[ours] * 5, rounds=3)
    return peer_ms / min(ours_ms)


def times_real_time(work: Callable[[], object]) -> float:
    return 1e3 * DURATION_S / best_ms(work, rounds=1)[0]


def reading_binary() -> str:
    with tempfile.TemporaryDirectory() as folder:
        path = written(folder, "BINARY", seconds=10)
        works = partial(read_whole, path), partial(numpy_floor, path)
        ratio = of_three_runs(lambda: truediv(*best_ms(*works, rounds=20)), 2)
        return f"{ratio} times as long as numpy.fromfile"


def estimating(method: str, voltages: pmutool.Record) -> str:
    ours, what = partial(pmutool.estimate, voltages, method), "three phases"
    if method in BESIDE_PQOPEN:
        (warm_ms,) = best_ms(ours, rounds=WARM_UP_RUNS)
        peer = partial(pqopen_phasors, voltages.analog(), RATE_HZ)
        return (
            f"{of_three_runs(partial(times_as_fast, ours, peer))} times pqopen-lib; "
            f"{voltages.sample_count / warm_ms / 1e3:.1f} million samples a second"
        )
    if method_named(method).imposes_kcl:
        what = "a voltage and three feeders"
        ours = partial(pmutool.estimate, in_memory(DURATION_S, True), method, buses="f1,f2,f3")
    text = f"{of_three_runs(partial(times_real_time, ours))} times real time on {what}"
    if method in SUBSPACE_METHODS:
        noisy = partial(pmutool.estimate, in_memory(DURATION_S, False, snr_db=40), method)
        text += f", and {of_three_runs(partial(times_real_time, noisy))} at 40 dB"
    return text


def main(names: list[str]) -> None:
    voltages = in_memory(DURATION_S, with_bus=False)
    print("The median of three runs, and their range:")
    for name in names:
        print(f"{name}: {reading_binary() if name == 'binary' else estimating(name, voltages)}")


if __name__ == "__main__":
    main(sys.argv[1:] or list(METHODS))
