"""How the methods fare through sags, offset fault currents, noise and solved line faults.

python -m benchmarks.robust
python -m benchmarks.robust robust dft iec-p --only rocof --trials 200
"""

import argparse
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pmutool.analysis import plan_estimates
from pmutool.errors import NothingToAnalyseError
from pmutool.estimators.base import PerformanceClass
from pmutool.estimators.settings import EstimateSettings
from pmutool.measure import measure
from pmutool.quality import DOUBTS, Quality
from pmutool.synth import (
    Bus,
    Event,
    Feeder,
    Harmonic,
    Modulation,
    Ramp,
    Sag,
    Scenario,
    Tone,
    synthesize,
    truth_at,
)
from tests.faults.circuits import plain_fault

NOMINAL_HZ = 50.0
EDGE_CYCLES = 0.25
"""A phasor is judged only further than this from an edge."""
SETTLING_S = 0.6
"""Left out at the start, so that recursive methods are judged on the event alone."""
TAIL_S = 0.15
"""Left out at the end, where a centred window leaves the record."""


@dataclass(frozen=True)
class Errors:
    """One circuit's errors at each report, with NaN for null."""

    time_s: np.ndarray
    frequency_hz: np.ndarray
    """Signed."""
    std_hz: np.ndarray
    rocof_hz_per_s: np.ndarray
    rocof_std_hz_per_s: np.ndarray
    tve_percent: np.ndarray
    """Of the worst channel."""
    quality: np.ndarray
    edge_cycles: np.ndarray
    """How far the nearest edge is."""


def errors_of(
    scenario: Scenario,
    method: str = "robust",
    circuit: str = "bus",
    performance_class: PerformanceClass = "P",
    **options: object,
) -> Errors:
    """Run a method as `estimate` does, and compare one circuit's reports with the truth."""
    settings = EstimateSettings.choose(method, performance_class=performance_class, **options)
    plan = plan_estimates(measure(synthesize(scenario)), settings)
    batches = [r for r in plan.reports() if r.group.members[0].name.startswith(f"{circuit}/")]
    time_s = np.concatenate([each.time_s for each in batches])
    truth = truth_at(scenario, time_s)
    conductors = batches[0].group.conductors
    true = np.array([truth.phasors[member.name] for member in conductors])
    phasors = np.hstack([each.phasors[: len(conductors)] for each in batches])
    stds_hz = [
        np.full(each.time_s.size, np.nan)
        if each.frequency_std_hz is None
        else each.frequency_std_hz
        for each in batches
    ]
    with np.errstate(divide="ignore", invalid="ignore"):
        tve = np.where(true == 0, 0, np.abs(phasors - true) / np.abs(true)).max(axis=0)
    edge_s = np.abs(np.subtract.outer(time_s, truth.edges_s)).min(axis=1, initial=np.inf)
    return Errors(
        time_s=time_s,
        frequency_hz=np.concatenate([each.frequency_hz for each in batches]) - truth.frequency_hz,
        std_hz=np.concatenate(stds_hz),
        rocof_hz_per_s=np.hstack([each.rocof_hz_per_s for each in batches]) - truth.rocof_hz_per_s,
        rocof_std_hz_per_s=np.hstack([each.rocof_std_hz_per_s for each in batches]),
        tve_percent=100 * tve,
        quality=np.concatenate([each.quality for each in batches]),
        edge_cycles=edge_s * scenario.nominal_hz,
    )


def _grid(rng: np.random.Generator) -> Scenario:
    follow = bool(rng.integers(2))
    return Scenario(
        duration_s=1.3,
        sample_rate_hz=float(rng.choice([4000, 4800, 6400, 10_000])),
        nominal_hz=NOMINAL_HZ,
        frequency_hz=rng.uniform(49.5, 50.5),
        angle_deg=rng.uniform(0, 360),
        harmonics=(
            Harmonic(5, 0.04, rng.uniform(0, 360), follow),
            Harmonic(7, 0.03, rng.uniform(0, 360), follow),
        ),
        snr_db=60,
        seed=int(rng.integers(1 << 30)),
    )


def _sag(rng: np.random.Generator, sag_type: str) -> Event:
    sag = Sag(
        sag_type,
        rng.uniform(0.3, 0.8),
        str(rng.choice(list("abc"))),
        rng.uniform(-20, 20),
        duration_s=rng.uniform(4, 10) / NOMINAL_HZ,
    )
    return Event(rng.uniform(0.7, 0.72), (sag,))


def sags(trials: int, seed: int = 0) -> Iterator[Scenario]:
    """Yield sags of types A to G in turn, on a grid with harmonics and noise."""
    rng = np.random.default_rng(seed)
    for trial in range(trials):
        yield replace(_grid(rng), events=(_sag(rng, "ABCDEFG"[trial % 7]),))


def offset_faults(trials: int, seed: int = 0) -> Iterator[Scenario]:
    """Yield faults on feeder f1 whose currents are fully offset, for 20 to 200 ms."""
    rng = np.random.default_rng(seed)
    bus = Bus("bus1", (Feeder("f1", 400.0), Feeder("f2", None)))
    for trial in range(trials):
        event = replace(
            _sag(rng, "ABCE"[trial % 4]),
            location="f1",
            time_constant_s=0.02 * 10 ** rng.uniform(),
            offset_pu=1.0,
        )
        yield replace(_grid(rng), events=(event,), buses=(bus,))


def steady_noise(trials: int, seed: int = 0) -> Iterator[Scenario]:
    """Yield steady grids at 40 to 70 dB."""
    rng = np.random.default_rng(seed)
    for _ in range(trials):
        yield replace(_grid(rng), snr_db=rng.uniform(40, 70))


def disturbed(trials: int, seed: int = 0) -> Iterator[Scenario]:
    """Yield one or three phases at 30 to 70 dB, each steady or with one disturbance."""
    rng = np.random.default_rng(seed)
    for trial in range(trials):
        tone_hz = NOMINAL_HZ + rng.choice([-rng.uniform(10, 40), rng.uniform(10, 100)])
        kinds = (
            {},
            {"changes": (Ramp(rng.uniform(-3, 3)),)},
            {
                "changes": (
                    Modulation(rng.uniform(0.2, 5), rng.uniform(0, 0.1), rng.uniform(0, 0.1)),
                )
            },
            {"tones": (Tone(tone_hz, 10 ** rng.uniform(-3, -1.3)),)},
            {"events": (_sag(rng, "ABCDEFG"[trial % 7]),)},
        )
        yield replace(
            _grid(rng),
            sample_rate_hz=float(rng.choice([1000, 1600, 4000, 6400])),
            snr_db=rng.uniform(30, 70),
            voltage_channels=("a", "b", "c") if rng.random() < 0.5 else ("a",),
            **kinds[trial % len(kinds)],
        )


def pooled(scenarios: Iterator[Scenario], method: str, circuit: str = "bus") -> Errors:
    """Return the errors of all scenarios, without each record's start and end."""
    runs = []
    for scenario in scenarios:
        if EstimateSettings.choose(method).needs_buses and not scenario.buses:
            bus = Bus("bus1", (Feeder("f1"), Feeder("f2", None)))
            scenario = replace(scenario, buses=(bus,))
        try:
            errors = errors_of(scenario, method, circuit)
        except NothingToAnalyseError:  # The method needs three phases.
            continue
        judged = (errors.time_s >= SETTLING_S) & (errors.time_s <= scenario.duration_s - TAIL_S)
        runs.append([column[judged] for column in vars(errors).values()])
    return Errors(*map(np.concatenate, zip(*runs, strict=True)))


def circuit_errors(seeds: range, method: str = "robust") -> dict[str, np.ndarray]:
    """Return the errors of the live voltage rows of line faults solved as circuits."""
    runs = []
    for seed in seeds:
        drawn = plain_fault(seed)
        (near,) = drawn.solve()
        start_s, end_s = near.fault.inception_s, near.fault.clearing_s
        for each in plan_estimates(measure(near.record), EstimateSettings.choose(method)).reports():
            if each.group.quantity == "voltage":
                live = each.frequency_quality & Quality.LOW_SIGNAL == 0
                in_fault = (each.time_s > start_s) & (each.time_s < end_s)
                error_hz = each.frequency_hz - drawn.case.grid_hz
                columns = (error_hz, each.rocof_hz_per_s, each.frequency_quality != 0, in_fault)
                runs.append([column[live] for column in columns])
    names = ("frequency_hz", "rocof_hz_per_s", "flagged", "in_fault")
    return dict(zip(names, map(np.concatenate, zip(*runs, strict=True)), strict=True))


def _worst(values: np.ndarray) -> float:
    return float(np.fmax.reduce(np.abs(values), initial=math.nan))


def figures(method: str, trials: int, seed: int = 0) -> dict[str, float]:
    """Return a method's figures by their headings. The worst of no value is NaN."""
    sag = pooled(sags(trials, seed), method)
    fault = pooled(offset_faults(trials, seed), method, "f1")
    noise = pooled(steady_noise(math.ceil(trials / 4), seed), method)
    stated = np.isfinite(noise.std_hz)
    covered = np.abs(noise.frequency_hz[stated]) <= 2 * noise.std_hz[stated]
    return {
        "sags: worst FE, mHz": 1e3 * _worst(sag.frequency_hz),
        "sags: worst unflagged FE, mHz": 1e3 * _worst(sag.frequency_hz[sag.quality == 0]),
        "sags: worst TVE, %": _worst(sag.tve_percent[sag.edge_cycles > EDGE_CYCLES]),
        "sags: flagged, %": 100 * np.mean(sag.quality != 0),
        "sags: null, %": 100 * np.mean(np.isnan(sag.frequency_hz)),
        "offset: worst TVE, %": _worst(fault.tve_percent[fault.edge_cycles > EDGE_CYCLES]),
        "offset: worst unflagged TVE, %": _worst(fault.tve_percent[fault.quality == 0]),
        "noise: within 2σ, %": 100 * covered.mean() if covered.size else math.nan,
    }


def rocof_figures(method: str, trials: int, seed: int = 0) -> dict[str, float]:
    errors = pooled(disturbed(trials, seed), method)
    valid = errors.quality & DOUBTS == 0
    given = valid & np.isfinite(errors.rocof_hz_per_s)
    sizes = np.abs(errors.rocof_hz_per_s[given])
    return {
        "ROCOF: worst unflagged, Hz/s": _worst(sizes),
        "ROCOF: given if unflagged, %": 100 * given.sum() / valid.sum(),
        "ROCOF: within 2σ, %": 100 * np.mean(sizes <= 2 * errors.rocof_std_hz_per_s[given]),
    }


def circuit_figures(method: str, trials: int, seed: int = 0) -> dict[str, float]:
    errors = circuit_errors(range(seed * trials, (seed + 1) * trials), method)
    flagged = errors["flagged"]
    return {
        "lines: worst unflagged FE, mHz": 1e3 * _worst(errors["frequency_hz"][~flagged]),
        "lines: worst unflagged RFE, Hz/s": _worst(errors["rocof_hz_per_s"][~flagged]),
        "lines: flagged, %": 100 * flagged.mean(),
        "lines: flagged in the fault, %": 100 * flagged[errors["in_fault"]].mean(),
    }


EXPERIMENTS = {
    "sags": (figures, 1400),
    "rocof": (rocof_figures, 1000),
    "lines": (circuit_figures, 1000),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("methods", nargs="*", default=["robust"])
    parser.add_argument("--only", choices=EXPERIMENTS)
    parser.add_argument("--trials", type=int)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for method in arguments.methods:
        print(method)
        for name in [arguments.only] if arguments.only else EXPERIMENTS:
            run, trials = EXPERIMENTS[name]
            for heading, value in run(method, arguments.trials or trials, arguments.seed).items():
                print(f"  {heading:34}{value:10.3g}")


if __name__ == "__main__":
    main()
