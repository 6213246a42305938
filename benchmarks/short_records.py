"""The papers' methods on records of real length: the figures of docs/methods.md.

python -m benchmarks.short_records [METHOD...]

The public records need PMUTOOL_RECORDS, and are left out without it.
"""

import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

import pmutool
from benchmarks.robust import NOMINAL_HZ, Errors, errors_of, sags
from pmutool.analysis import plan_estimates
from pmutool.errors import NothingToAnalyseError
from pmutool.estimators.settings import EstimateSettings
from pmutool.measure import Measurements, measure
from pmutool.synth import Event, Ramp, Sag
from tests import manifest

METHODS = ("aclms", "wlar", "zpdft", "ml", "iwls", "cond-ml")
NEAR_HZ = 0.05
SAG_S = 6 / NOMINAL_HZ


class Agreement(NamedTuple):
    """A method on the voltage rows that `robust` leaves unflagged."""

    shares: np.ndarray
    """For each record that has such rows, the share that the method leaves unflagged too."""
    near: float
    """The share of all those that are within `NEAR_HZ` of `robust`."""


def valid_frequencies_hz(measured: Measurements, method: str) -> dict[str, np.ndarray]:
    """Return each voltage group's frequencies, with NaN in the flagged rows."""
    try:
        plan = plan_estimates(measured, EstimateSettings.choose(method))
    except NothingToAnalyseError:
        return {}
    joint = [each for each in plan.joint_groups if any(g.quantity == "voltage" for g in each)]
    found: dict[str, list[np.ndarray]] = {}
    for reports in replace(plan, joint_groups=joint).reports() if joint else ():
        if reports.group.quantity == "voltage":
            valid_hz = np.where(reports.frequency_quality == 0, reports.frequency_hz, np.nan)
            found.setdefault(reports.group.name, []).append(valid_hz)
    return {name: np.concatenate(pieces) for name, pieces in found.items()}


def public_references(folder: Path) -> list[tuple[Measurements, dict[str, np.ndarray]]]:
    """Return the public records in which `robust` has unflagged voltage rows, with those."""
    names = [name for name, expect in manifest.listed("expect").items() if expect == "ok"]
    records = [measure(pmutool.read(folder / name)) for name in names]
    pairs = [(each, valid_frequencies_hz(each, "robust")) for each in records]
    return [pair for pair in pairs if any(np.isfinite(hz).any() for hz in pair[1].values())]


def agreement(references: list, method: str) -> Agreement:
    shares, misses_hz = [], []
    for measured, robust in references:
        own = valid_frequencies_hz(measured, method)
        miss_hz = np.concatenate(
            [(own.get(name, np.nan) - hz)[np.isfinite(hz)] for name, hz in robust.items()]
        )
        shares.append(np.isfinite(miss_hz).mean())
        misses_hz.extend(miss_hz[np.isfinite(miss_hz)])
    return Agreement(np.array(shares), float(np.mean(np.abs(misses_hz) <= NEAR_HZ)))


def _pooled(runs: list[tuple[Errors, np.ndarray]]) -> Errors:
    picked = [[column[rows] for column in vars(errors).values()] for errors, rows in runs]
    return Errors(*map(np.concatenate, zip(*picked, strict=True)))


def type_c_sags(method: str, trials: int) -> tuple[Errors, Errors]:
    """Return the errors during and after a six-cycle type C sag to 0.5, four times a cycle.

    They run from two cycles after each edge to one cycle before the next, or the record's end.
    """
    during, after = [], []
    for scenario in sags(trials):
        start_s = scenario.events[0].start_s - 0.6
        event = Event(start_s, (Sag("C", 0.5, duration_s=SAG_S),))
        scenario = replace(scenario, duration_s=start_s + 2 * SAG_S, events=(event,))
        errors = errors_of(scenario, method, rate=4 * NOMINAL_HZ)
        cycles = (errors.time_s - start_s) * NOMINAL_HZ
        during.append((errors, (cycles >= 2) & (cycles <= 5)))
        after.append((errors, (cycles >= 8) & (cycles <= 11)))
    return _pooled(during), _pooled(after)


def relay_records(method: str, trials: int) -> Errors:
    """Return the errors in a third of a second, with a sag of any type and a ramp to 1 Hz/s."""
    rng, runs = np.random.default_rng(0), []
    for scenario in sags(trials):
        (event,) = scenario.events
        sag = replace(event.stages[0], duration_s=rng.uniform(3, 8) / NOMINAL_HZ)
        events = (Event(rng.uniform(3, 6) / NOMINAL_HZ, (sag,)),)
        changes = (Ramp(rng.uniform(-1, 1)),)
        errors = errors_of(
            replace(scenario, duration_s=1 / 3, events=events, changes=changes), method
        )
        runs.append((errors, slice(None)))
    return _pooled(runs)


def main(methods: list[str]) -> None:
    folder = os.environ.get("PMUTOOL_RECORDS")
    references = public_references(Path(folder)) if folder else []
    for method in methods:
        print(method)
        if references:
            shares, near = agreement(references, method)
            print(
                f"  {shares.size} public records: median {np.median(shares):.0%} unflagged, "
                f"{np.sum(shares == 0)} with none; {near:.1%} within 50 mHz of robust"
            )
        errors = relay_records(method, 140)
        valid = errors.quality == 0
        print(
            f"  1/3 s: {valid.mean():.0%} unflagged, at worst "
            f"{1e3 * np.abs(errors.frequency_hz[valid]).max():.0f} mHz and "
            f"{errors.tve_percent[valid].max():.2f} % off"
        )
    for method in ("aclms", "clms"):
        for when, errors in zip(("during", "after"), type_c_sags(method, 100), strict=True):
            print(
                f"{method} {when} a type C sag: {np.mean(errors.quality == 0):.1%} unflagged, "
                f"bias {1e3 * errors.frequency_hz.mean():.1f} mHz, "
                f"worst {1e3 * np.abs(errors.frequency_hz).max():.1f} mHz"
            )


if __name__ == "__main__":
    main(sys.argv[1:] or list(METHODS))
