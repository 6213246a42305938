"""The size and cost of the pages of a one-hour record and of a large archive.

python -m benchmarks.report hour index     (minutes, and 1 GB of disk)

The pages stay in benchmarks/out/. Where there is a browser, it is timed on them too.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import pmutool
from benchmarks.commands import PMUTOOL, cost_of
from benchmarks.reading import OUT
from pmutool.synth import Event, Harmonic, Sag, Scenario, random_bus, synthesize
from tests.report.browser import chromium, find_programs, open_page
from tests.report.pages import event_row, results_of, run_row

EVENT_EVERY_S = 12
RECORDS = 100_000


def long_record(path: Path, minutes: int) -> Path:
    """Write a voltage and a bus of three feeders, with a fault every few seconds."""
    events = [
        Event(
            EVENT_EVERY_S * (number + 0.5),
            (Sag("ABCDEFG"[number % 7], 0.2 + number * 0.037 % 0.6, duration_s=0.1),),
            location="f2",
            fault_current_a=4000,
        )
        for number in range(60 * minutes // EVENT_EVERY_S)
    ]
    scenario = Scenario(
        duration_s=60.0 * minutes,
        sample_rate_hz=3200,
        frequency_hz=49.98,
        harmonics=(Harmonic(5, 0.03),),
        snr_db=60,
        buses=(random_bus(3, seed=1),),
        events=tuple(events),
    )
    pmutool.write(synthesize(scenario), path)
    return path


def time_in_browser(page: Path, actions: dict[str, str]) -> None:
    if not find_programs():
        return
    with chromium() as browser:
        started_s = time.perf_counter()
        open_page(browser, page)
        print(f"  opens in {time.perf_counter() - started_s:.1f} s")
        for name, script in actions.items():
            timed = f"const t = performance.now(); {script}; return performance.now() - t"
            print(f"  {name}: {min(browser.execute_script(timed) for _ in range(3)):.0f} ms")


def hour(scratch: Path) -> None:
    page, costs = OUT / "hour.html", []
    for minutes in (6, 60):
        record = long_record(scratch / f"{minutes}.h5", minutes)
        costs.append(cost := cost_of(*PMUTOOL, "report", "-q", record, "-o", page))
        estimate = cost_of(*PMUTOOL, "estimate", "-q", record, "-o", scratch / "results")
        print(
            f"{minutes} minutes: a page of {page.stat().st_size / 1e6:.1f} MB (target 15), "
            f"in {cost.seconds:.0f} s, {cost.seconds / estimate.seconds:.1f} times `estimate`, "
            f"and {cost.megabytes:.0f} MB of memory"
        )
    print(f"ten times the length: {costs[1].megabytes / costs[0].megabytes:.2f} times the memory")
    time_in_browser(page, {"all of it": "zoomTo(0, 3600)", "an event": "showNextEvent()"})


def index(scratch: Path) -> None:
    """Time the page alone: the rows are in one file a table, and not in one for each record."""
    random = np.random.default_rng(1)
    names = [f"station {k % 300}/2024/fault_{k:06}.cfg" for k in range(RECORDS)]
    times_ns = ((1_700_000_000 + 300 * np.arange(RECORDS)) * 10**9).tolist()
    runs = [
        run_row(name, station=name.partition("/")[0], start_time=time_ns)
        for name, time_ns in zip(names, times_ns, strict=True)
    ]
    events = [
        event_row(
            names[k],
            0.9 * random.beta(3, 1.5),
            time=times_ns[k],
            duration_s=random.lognormal(-2, 0.9),
            sag_type="ABCDEFG"[k % 7],
        )
        for k in random.integers(RECORDS, size=3 * RECORDS // 2).tolist()
    ]
    page = OUT / "index.html"
    cost = cost_of(*PMUTOOL, "report", "-q", results_of(scratch, runs, events), "-o", page)
    print(
        f"{RECORDS:,} records and {len(events):,} events: a page of "
        f"{page.stat().st_size / 1e6:.1f} MB, in {cost.seconds:.0f} s and {cost.megabytes:.0f} MB"
    )
    search = "const s = document.querySelector('#events input'); s.value = 'fault_01'; s.oninput()"
    sort = "document.querySelector('#events th button').click()"
    time_in_browser(page, {"a sort": sort, "a search": search})


if __name__ == "__main__":
    OUT.mkdir(exist_ok=True)
    parts = {part.__name__: part for part in (hour, index)}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory(dir=OUT) as temporary:
            parts[name](Path(temporary))
