"""Choqueuse, Belouchrani and Benbouzid, Figures 2 and 3: unbalance under modulation."""

from collections.abc import Iterator

import numpy as np

from benchmarks.papers import Result, decibels, figure
from pmutool.arrays import Complexes, Floats
from pmutool.estimators.choqueuse import published
from pmutool.estimators.choqueuse.bounds import conditional_crb

RATIOS = np.array([1.2, 0.2])
ANGLES_RAD = np.array([2.29, 4.68])
PHASORS = published.phasors(RATIOS, ANGLES_RAD)
NAMES = ("d1", "d2", "φ1", "φ2")
SNRS_DB = np.arange(-20, 55, 5)
COUNTS = np.array([20, 50, 100, 200, 500, 1000])


def modulation(count: int) -> Complexes:
    """Return (27): 50 Hz, modulated in size and angle at 5 Hz, sampled at 1 kHz."""
    time_s = np.arange(count) / 1000
    swing = 0.1 * np.cos(2 * np.pi * 5 * time_s)
    return (1 + swing) * np.exp(1j * (2 * np.pi * 50 * time_s - swing))


def errors(
    rng: np.random.Generator, snr_db: float, count: int = 200, trials: int = 10_000
) -> tuple[Floats, Floats]:
    """Return the MSE of each of `NAMES`, and its bound."""
    z = modulation(count)
    clean = np.outer(PHASORS, z).real
    variance = np.mean(clean**2) / 10 ** (snr_db / 10)  # (28)
    g = published.normal(rng.normal(clean, np.sqrt(variance), (trials, *clean.shape)))
    estimates = np.hstack([published.amplitudes(g, ANGLES_RAD), published.angles(g, RATIOS)[0]])
    mse = np.mean((estimates - np.append(RATIOS, ANGLES_RAD)) ** 2, axis=0)
    bounds = [conditional_crb(PHASORS, z, variance, kind) for kind in ("amplitudes", "angles")]
    return mse, np.concatenate([np.diag(bound) for bound in bounds])


def run(rng: np.random.Generator) -> Iterator[Result]:
    by_snr = {snr: errors(rng, snr) for snr in SNRS_DB}
    by_count = {count: errors(rng, 10, count) for count in COUNTS}
    for number, columns in ((2, (0, 1)), (3, (2, 3))):
        title = f"Choqueuse, Belouchrani and Benbouzid, Figure {number}"
        with figure(f"choqueuse-{number}", title, columns=2) as (left, right):
            for axes, sweep in ((left, by_snr), (right, by_count)):
                mse, bound = np.moveaxis(list(sweep.values()), 0, -1)
                for column, colour in zip(columns, ("C0", "C1"), strict=True):
                    name = NAMES[column]
                    axes.semilogy(list(sweep), mse[column], f"{colour}o", label=f"MSE of {name}")
                    axes.semilogy(list(sweep), bound[column], f"{colour}-", label=f"CRB of {name}")
            left.set(title="N = 200", xlabel="SNR (dB)", ylabel="MSE")
            right.set(title="SNR = 10 dB", xlabel="N", xscale="log")

    def above_bound(mse: Floats, bound: Floats) -> str:
        excess = decibels(mse / bound)
        return f"{excess.min():.2f} to {excess.max():.2f} dB"

    d1, d2, first, second = by_snr[30][0]
    yield Result("Figure 2a: MSE of d1 and d2 at 30 dB", "d2's is lower", f"{d1:.2e} and {d2:.2e}")
    yield Result(
        "Figure 3a: MSE of φ1 and φ2 at 30 dB", "φ1's is lower", f"{first:.2e} and {second:.2e}"
    )
    yield Result(
        "Figures 2a and 3a: above the bound at 50 dB", "reaches it", above_bound(*by_snr[50])
    )
    yield Result(
        "Figures 2b and 3b: above the bound at 10 dB, N = 1000",
        "does not reach it",
        above_bound(*by_count[1000]),
    )
