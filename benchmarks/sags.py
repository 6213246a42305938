"""Sags: accuracy on random ones, false events in a healthy hour, speed and memory.

python -m benchmarks.sags
python -m benchmarks.sags accuracy speed
"""

import sys
import tracemalloc
from collections import Counter
from functools import partial

import numpy as np

from benchmarks.reading import best_ms
from pmutool.measure import Measurements, measure
from pmutool.sags import SagSettings, find_sags
from pmutool.sags.classify import SURE
from pmutool.synth import Event, Harmonic, Modulation, Sag, Scenario, synthesize
from tests.measure.trials import Healthy
from tests.sags import signals

SAGS, DAMAGED = 2100, 600
RATE_HZ = 6400.0


def _is_right(case: signals.Case, event: dict[str, object], prefix: str = "") -> bool:
    sag_type = event["early_type" if prefix else "sag_type"]
    return (sag_type, event[f"{prefix}special_phase"]) == (case.sag_type, case.special)


def accuracy() -> None:
    """Print the confusion matrix and the errors at 40 dB."""
    confusion: Counter[tuple[str, str | None]] = Counter()
    errors, right, early = [], 0, 0
    for case in map(signals.random_case, range(SAGS)):
        (event,) = signals.found_in(case.record).events
        confusion[case.sag_type, event["sag_type"]] += 1
        right += _is_right(case, event)
        early += _is_right(case, event, "early_")
        errors.append(list(signals.errors(case, event).values()))
    print("true", *signals.TYPES, sep="\t")
    for true in signals.TYPES:
        print(true, *(confusion[true, found] for found in signals.TYPES), sep="\t")
    print(f"type and special phase: {right} of {SAGS}; from the first quarter cycle: {early}")
    for (name, limit), values in zip(signals.LIMITS.items(), np.transpose(errors), strict=True):
        print(
            f"{name}: median {np.median(values):.2g}, worst {values.max():.2g},"
            f" {np.sum(values <= limit)} within {limit}"
        )


def early() -> None:
    """Print how often the first quarter cycle of a clean wave gives the type."""
    clean = partial(signals.random_case, snr_db=50, fewest_samples=64, distorted=False)
    right = 0
    for case in map(clean, range(SAGS)):
        (event,) = signals.found_in(case.record).events
        right += _is_right(case, event, "early_")
    print(f"first quarter cycle at 50 dB: {right} of {SAGS}")


def doubt() -> None:
    """Print what the confidence is worth on shallow sags in heavy noise."""
    counts: Counter[tuple[bool, bool]] = Counter()
    for case in map(partial(signals.random_case, snr_db=30, sizes_pu=(0.8, 0.9)), range(SAGS)):
        for event in signals.found_in(case.record).events:
            counts[(event["confidence"] or 0) >= SURE, _is_right(case, event)] += 1
    for sure, name in ((True, "sure"), (False, "unsure")):
        print(f"shallow, at 30 dB, {name}: {counts[sure, True]} right, {counts[sure, False]} wrong")


def healthy() -> None:
    """Print the number of events in an hour that has none."""
    scenario = Scenario(
        duration_s=3600,
        sample_rate_hz=3200,
        harmonics=(Harmonic(3, 0.03), Harmonic(5, 0.05), Harmonic(7, 0.04), Harmonic(11, 0.02)),
        unbalance_pu=0.02,
        changes=(Modulation(8.8, 0.02), Modulation(0.002, 0.04, angle_rad=250)),
        snr_db=40,
    )
    print(f"events in a healthy hour: {len(signals.found_in(synthesize(scenario)).events)}")


def damaged() -> None:
    """Print how many healthy records show an event after each kind of damage."""
    kinds = {
        "stuck for up to a cycle": partial(Healthy.stick, most_cycles=1),
        "stuck for up to 12 cycles": partial(Healthy.stick, most_cycles=12),
        "overload marks": Healthy.mark,
        "a sentinel": Healthy.spike,
        "lost frames": Healthy.lose_frames,
        "a gap filled with a line": Healthy.fill_gap,
        "a decaying offset": Healthy.add_offset,
    }
    for name, damage in kinds.items():
        false = 0
        for record in map(Healthy.draw, range(DAMAGED)):
            damage(record)
            false += bool(record.analyse()[0])
        print(f"{name}: an event in {false} of {DAMAGED}")


def _run(measured: Measurements) -> None:
    find_sags(measured, SagSettings())


def _surveyed(duration_s: float, sags: int = 0) -> Measurements:
    states = (signals.phasors("C", 0.5), signals.HEALTHY)
    steps = [
        (0.2 + 0.5 * (step // 2) + 0.1 * (step % 2), states[step % 2]) for step in range(2 * sags)
    ]
    samples = signals.waves(steps, duration_s, rate_hz=RATE_HZ, snr_db=50)
    return measure(signals.record_of(samples, rate_hz=RATE_HZ))


def speed() -> None:
    """Print the cost of the scan, of a short record and of an event."""
    long, short, eventful = _surveyed(200), _surveyed(0.5), _surveyed(20, 40)

    def read_and_square() -> None:
        for _, (block,) in long.blocks(long.stretches[0], long.groups):
            np.square(block.samples).sum()

    runs = (partial(_run, each) for each in (long, short, eventful))
    floor_ms, long_ms, short_ms, eventful_ms = best_ms(read_and_square, *runs, rounds=15)
    print(
        f"scan: {1e6 * long_ms / long.record.sample_count:.1f} ns a three-phase sample,"
        f" {long_ms / floor_ms:.1f} times reading and squaring it"
    )
    print(f"a healthy half second: {short_ms:.2f} ms; an event: {eventful_ms / 40:.2f} ms")


def memory() -> None:
    """Print the peak of allocated memory for a long sag and a much longer one."""
    for duration_s in (120, 3600):
        event = Event(1.0, (Sag("C", 0.5, duration_s=duration_s),))
        scenario = Scenario(duration_s=duration_s + 2, sample_rate_hz=1600, events=(event,))
        measured = measure(synthesize(scenario))
        tracemalloc.start()
        _run(measured)
        print(f"a sag of {duration_s} s: {tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB")
        tracemalloc.stop()


if __name__ == "__main__":
    parts = {
        part.__name__: part for part in (accuracy, early, doubt, healthy, damaged, speed, memory)
    }
    for name in sys.argv[1:] or parts:
        parts[name]()
