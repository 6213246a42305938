"""The bus check on seeded buses: false alarms, causes, discovery and cost.

python -m benchmarks.kcl healthy saturated inrush planted steady discovery cost
python -m benchmarks.kcl field      (needs PMUTOOL_RECORDS)
"""

import os
import sys
import time
import tracemalloc
from collections import Counter
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from pmutool import formats
from pmutool.kcl.check import check_buses
from pmutool.kcl.settings import KclSettings
from pmutool.measure import measure
from pmutool.synth import Scenario, random_bus, synthesize
from tests.kcl import by_hand, field, trials

# Other seeds than those of the tests.
FIRST_SEED = 10_000
HEALTHY_BUSES = 1000
PER_ERROR, PER_STEADY_ERROR, PER_DISCOVERY, PER_UNRELATED = 100, 30, 30, 1000


def seeds(count: int) -> range:
    return range(FIRST_SEED, FIRST_SEED + count)


def show(label: str, counts: Counter[str]) -> None:
    print(f"{label:44}", ", ".join(f"{n} {what}" for what, n in counts.most_common()), flush=True)


def healthy() -> None:
    counts: Counter[str] = Counter()
    for seed in seeds(HEALTHY_BUSES):
        rows = trials.bus_rows(trials.recorded(trials.healthy(seed)))
        counts[" and ".join(sorted({row["verdict"] for row in rows}))] += 1
    show("healthy, with a through-fault", counts)


def saturated(count: int = 1000) -> None:
    counts: Counter[str] = Counter()
    for seed in seeds(count):
        rows = trials.bus_rows(trials.recorded(trials.planted("saturation", seed).scenario))
        counts[causes(rows)] += 1
    show("a saturating CT", counts)


def causes(rows) -> str:
    return " and ".join(sorted({row["cause"] for row in rows} - {None})) or "pass"


def inrush(count: int = 300) -> None:
    rows = (trials.bus_rows(by_hand.transformer(seed), ["f1", "f2"]) for seed in seeds(count))
    show("a transformer with inrush", Counter(map(causes, rows)))
    records = (trials.recorded(trials.saturated_infeed(seed)) for seed in seeds(count))
    show(
        "a fault inside, fed through a saturating CT",
        Counter(causes(trials.bus_rows(r)) for r in records),
    )


def planted(count: int = PER_ERROR, through_fault: bool = True) -> None:
    totals: dict[bool, Counter[str]] = {True: Counter(), False: Counter()}
    for error in trials.ERRORS:
        if not through_fault and error in ("saturation", "internal fault"):
            continue
        counts: Counter[str] = Counter()
        for seed in seeds(count):
            case = trials.planted(error, seed, through_fault=through_fault)
            record = trials.recorded(case.scenario)
            outcome = trials.outcome(case, trials.bus_rows(record))
            exceeds = trials.exceeds_tolerance(record)
            totals[exceeds][outcome] += 1
            counts[outcome] += exceeds
        show(error, +counts)
    show("all beyond the tolerance", totals[True])
    show("all within it", totals[False])


def steady() -> None:
    planted(PER_STEADY_ERROR, through_fault=False)


def discovered(record, truth: set[frozenset[str]]) -> str:
    found = trials.found_names(trials.bus_rows(record))
    return "right" if found == truth else "missed" if found < truth else "wrong"


def discovery() -> None:
    for error, through_fault in product(("reversed phase", "ratio of a group"), (True, False)):
        counts: Counter[str] = Counter()
        for seed in seeds(PER_DISCOVERY):
            case = trials.planted(error, seed, declared=False, through_fault=through_fault)
            names = frozenset(each.name for each in case.scenario.buses[0].feeders)
            counts[discovered(trials.recorded(case.scenario), {names})] += 1
        show(f"{error}, through-fault {through_fault}", counts)
    for kind in ("wandering", "steady", "proportional"):
        records = (by_hand.unrelated(seed, kind) for seed in seeds(PER_UNRELATED))
        show(f"2 to 16 unrelated, {kind}", Counter(discovered(r, set()) for r in records))
    buses = (by_hand.several_sources(seed) for seed in seeds(PER_ERROR))
    found = (discovered(r, {frozenset(f"f{k + 1}" for k in range(n))}) for r, n in buses)
    show("a steady bus with several sources", Counter(found))
    started = time.process_time()
    show("3 buses in 32 groups", Counter(discovered(*by_hand.station(seed)) for seed in seeds(10)))
    print(f"{(time.process_time() - started) / 10:.1f} s each")


def cost() -> None:
    """Time the check against the reading of the same samples, and watch its memory."""
    scenario = Scenario(buses=(random_bus(8),), sample_rate_hz=3200.0, snr_db=50)
    for duration_s in (30, 300):
        record = synthesize(replace(scenario, duration_s=duration_s))
        measured = measure(record)
        started = time.process_time()
        for start, stop in record.blocks():
            np.sum(record.analog(start, stop))
        reading_s = time.process_time() - started
        tracemalloc.start()
        check_buses(measured, KclSettings())
        check_s = time.process_time() - started - reading_s
        peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"{duration_s} s: {check_s / reading_s:.2f} times making it, {peak_mb:.0f} MB")


def planted_in_field() -> None:
    record = formats.read(Path(os.environ["PMUTOOL_RECORDS"]) / field.XTZ)
    counts = Counter(
        field.outcome(record, bus, position, error, phase)
        for bus in field.XTZ_BUSES
        for position in map(abs, bus)
        for error in field.ERRORS
        for phase in ((0,) if error.endswith("group") else range(3))
    )
    show(f"planted in {field.XTZ}", counts)


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (healthy, saturated, inrush, planted, steady, discovery, cost)
    }
    for name in sys.argv[1:] or parts:
        print(f"\n{name}")
        (parts | {"field": planted_in_field})[name]()
