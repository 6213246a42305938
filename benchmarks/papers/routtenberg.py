"""Routtenberg and Tong, Figure 2: four branches and a voltage, 5 Hz off 60 Hz, one cycle."""

from collections.abc import Iterator

import numpy as np

from benchmarks.papers import Result, complex_noise, decibels, figure
from pmutool.arrays import Floats
from pmutool.estimators.routtenberg import bounds, published

COUNT = 48
SAMPLING_ANGLE_RAD = 2 * np.pi / COUNT
DEVIATION_RAD = SAMPLING_ANGLE_RAD * 5 / 60
# The paper gives no angles. These currents are of equal size, and add up to zero.
PHASORS = np.exp(1j * np.radians([20, 110, 200, 290, 0]))
ESTIMATORS = {
    "ML": published.ml,
    "CML": published.constrained_ml,
    "WLS": published.phase_wls,
    "CWLS": published.constrained_wls,
}
BOUNDS = {"CRB": bounds.crb, "CCRB": bounds.constrained_crb}
MARKS = {"ML": "o", "CML": "s", "WLS": "+", "CWLS": "x", "CRB": "k-", "CCRB": "k--"}
QUANTITIES = ("|X1|", "angle of X1", "frequency")
# Branch 1's noise variance over the others'.
CASES = {"as printed, branch 1 quieter": 0.1, "branch 1 noisier": 10.0}
SNRS_DB = np.arange(0, 45, 5)


def errors_db(
    rng: np.random.Generator, snr_db: float, noise_ratio: float, trials: int = 5000
) -> dict[str, Floats]:
    """Return each estimator's MSE of `QUANTITIES`, and each bound, at the other branches' SNR."""
    variances = 10 ** (-snr_db / 10) * np.array([noise_ratio, 1, 1, 1, 1])
    turns = np.exp(1j * (SAMPLING_ANGLE_RAD + DEVIATION_RAD) * np.arange(COUNT))
    noise = np.sqrt(variances)[:, None] * complex_noise(rng, (trials, PHASORS.size, COUNT), 1.0)
    samples = np.outer(PHASORS / np.sqrt(2), turns) + noise
    found = {}
    for name, estimator in ESTIMATORS.items():
        deviation_rad, phasors = estimator(samples, variances, SAMPLING_ANGLE_RAD)
        ratio = phasors[:, 0] / PHASORS[0]
        errors = [np.abs(ratio) - 1, np.angle(ratio), deviation_rad - DEVIATION_RAD]
        found[name] = decibels(np.mean(np.square(errors), axis=1))
    for name, bound in BOUNDS.items():
        found[name] = decibels(np.diag(bound(PHASORS, variances, COUNT))[[0, PHASORS.size, -1]])
    return found


def run(rng: np.random.Generator) -> Iterator[Result]:
    sweeps = {
        case: [errors_db(rng, snr, ratio) for snr in SNRS_DB] for case, ratio in CASES.items()
    }
    with figure("routtenberg-2", "Routtenberg and Tong, Figure 2", rows=2, columns=3) as axes:
        for place, each in enumerate(axes):
            case, column = list(CASES)[place // 3], place % 3
            for name, mark in MARKS.items():
                curve = [point[name][column] for point in sweeps[case]]
                each.plot(SNRS_DB, curve, mark, label=name, fillstyle="none", linewidth=1)
            each.set(title=f"{QUANTITIES[column]}: {case}", ylabel="MSE (dB)")
            each.set_xlabel("SNR of the other channels (dB)")

    for case, sweep in sweeps.items():
        high = sweep[-1]
        gain, bound = high["ML"] - high["CML"], high["CRB"] - high["CCRB"]
        yield Result(
            f"Figure 2a and b, {case}: CML's gain in magnitude and angle at 40 dB",
            "called significant" if CASES[case] < 1 else "not run",
            f"{gain[0]:.2f} and {gain[1]:.2f} dB (bounds: {bound[0]:.2f} and {bound[1]:.2f} dB)",
        )
    high, low = (sweeps["branch 1 noisier"][list(SNRS_DB).index(snr)] for snr in (40, 15))
    yield Result(
        "Figure 2c, branch 1 noisier: CML's gain in frequency at 40 dB",
        "small; equal bounds",
        f"{high['ML'][2] - high['CML'][2]:.2f} dB",
    )
    yield Result(
        "Figure 2c, branch 1 noisier: CWLS's gain in frequency at 15 and 40 dB",
        "called significant",
        f"{low['WLS'][2] - low['CWLS'][2]:.1f} and {high['WLS'][2] - high['CWLS'][2]:.2f} dB",
    )
    distance = max(
        np.abs(sweep[-1][name] - sweep[-1]["CCRB" if name.startswith("C") else "CRB"]).max()
        for sweep in sweeps.values()
        for name in ESTIMATORS
    )
    yield Result("Figure 2: furthest estimator from its bound at 40 dB", "-", f"{distance:.2f} dB")
