"""Samples to tables in memory, on one core: every method beside pqopen-lib and real time.

python -m benchmarks.throughput [METHOD...]
"""

import sys
from functools import partial

import pmutool
from benchmarks.peer import pqopen_phasors
from benchmarks.reading import best_ms
from pmutool.estimators.registry import METHODS, method_named
from pmutool.synth import Harmonic, Scenario, random_bus, synthesize

RATE_HZ = 6400.0
DURATION_S = 60.0
# Enough for the recursions to be compiled, as they are in any long run.
WARM_UP_RUNS = 8
TIMES_PQOPEN = {"aclms": 30, "zpdft": 30, "robust": 20}
TIMES_REAL_TIME = 20


def in_memory(duration_s: float, with_bus: bool) -> pmutool.Record:
    scenario = Scenario(
        duration_s=duration_s,
        sample_rate_hz=RATE_HZ,
        frequency_hz=49.93,
        harmonics=(Harmonic(5, 0.03), Harmonic(7, 0.02)),
        snr_db=60,
        buses=(random_bus(3, seed=1),) if with_bus else (),
    )
    made = synthesize(scenario)
    rows = dict(zip((channel.name for channel in made.channels), made.analog(), strict=True))
    return pmutool.Record.from_arrays(rows, sample_rate_hz=RATE_HZ, nominal_hz=50)


def main(methods: list[str]) -> None:
    voltages = in_memory(DURATION_S, with_bus=False)
    peer = partial(pqopen_phasors, voltages.analog(), RATE_HZ)
    for method in methods:
        ours = partial(pmutool.estimate, voltages, method)
        if method in TIMES_PQOPEN:
            for _ in range(WARM_UP_RUNS):
                ours()
            ours_ms, peer_ms = best_ms(ours, peer, rounds=15)
            print(
                f"{method}: {voltages.sample_count / ours_ms / 1e3:.1f} million samples "
                f"a second, {peer_ms / ours_ms:.1f} times pqopen-lib "
                f"({voltages.sample_count / peer_ms / 1e3:.2f}); target {TIMES_PQOPEN[method]}"
            )
            continue
        what = "three phases"
        if method_named(method).imposes_kcl:
            what = "a voltage and three feeders"
            ours = partial(pmutool.estimate, in_memory(DURATION_S, True), method, buses="f1,f2,f3")
        (ours_ms,) = best_ms(ours, rounds=2)
        times = 1e3 * DURATION_S / ours_ms
        print(f"{method}: {times:.0f} times real time on {what}; target {TIMES_REAL_TIME}")


if __name__ == "__main__":
    main(sys.argv[1:] or list(METHODS))
