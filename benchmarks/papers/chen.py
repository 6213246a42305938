"""Chen, Sahinoglu and Li (2013): Figures 3 and 4."""

import numpy as np

from benchmarks.papers import Result, complex_noise, decibels, figure
from pmutool.estimators.chen import bounds, likelihood, published
from pmutool.estimators.chen.published import ORDERS

RATE_HZ, CYCLE, QUARTER = 4000.0, 80, 20
RADIANS, PHASE_RAD = 2 * np.pi / CYCLE, np.radians(10)
AMPLITUDES = (1, 0.06, 0.05, 0.035, 0.03, 0.02)
NOISE_VARIANCE = 1e-4  # 40 dB
LENGTHS = (20, 25, 30, 35, 40, 50, 60, 70, 80)


def voltage(length, phase_rad=PHASE_RAD):
    """Return (4) without noise: one window, or a row for each of several phases."""
    angles = np.add.outer(phase_rad, RADIANS * np.arange(1, length + 1))
    return np.exp(1j * angles[..., None] * np.array(ORDERS)) @ np.array(AMPLITUDES)


def estimates(windows):
    length = windows.shape[1]
    backward = length >= CYCLE / 3
    music = published.music(windows, len(ORDERS), backward=backward)
    esprit = published.esprit(windows, len(ORDERS), backward=backward)
    plain = published.fundamental(music, RADIANS)
    return {
        "MUSIC": plain,
        "ESPRIT": published.fundamental(esprit, RADIANS),
        "WLS on MUSIC": published.wls(music, RADIANS, length),
        "WLS on ESPRIT": published.wls(esprit, RADIANS, length),
        "IWLS": published.iwls(windows, RADIANS, backward=backward),
        "harmonic ML": likelihood.harmonic_ml(windows, plain),
    }


def _phase_errors(estimate, phase_rad):
    return np.angle(np.exp(1j * (estimate.phase_rad - phase_rad)))


def errors_db(rng, length, trials, noise_variance=NOISE_VARIANCE):
    """Return the mean square errors of (ω0, φ) for each method, and their bound."""
    windows = voltage(length) + complex_noise(rng, (trials, length), noise_variance)
    squares = {
        name: np.mean(np.square([each.radians - RADIANS, _phase_errors(each, PHASE_RAD)]), axis=1)
        for name, each in estimates(windows).items()
    }
    bound = bounds.covariance(
        AMPLITUDES, RADIANS, PHASE_RAD, count=length, noise_variance=noise_variance
    )
    squares["bound"] = np.diag(bound)[[1, 0]]
    return {name: decibels(each) for name, each in squares.items()}


def _figure_3(rng):
    errors = {length: errors_db(rng, length, 2000) for length in LENGTHS}
    with figure("chen-3", "Chen et al., Figure 3: 40 dB, 80 samples a cycle", columns=2) as axes:
        for column, (each, unknown) in enumerate(zip(axes, ("ω0", "φ"), strict=True)):
            for name in errors[QUARTER]:
                values = [errors[length][name][column] for length in LENGTHS]
                each.plot(LENGTHS, values, "k--" if name == "bound" else ".-", label=name)
            each.set(xlabel="samples", ylabel=f"MSE of {unknown} [dB]")
    quarter = errors[QUARTER]
    for other, printed in (("MUSIC", "about 5 dB"), ("WLS on MUSIC", "a gain")):
        gain = f"{quarter[other][0] - quarter['IWLS'][0]:.1f} dB"
        yield Result(f"Figure 3a, quarter cycle: IWLS's gain over {other}", printed, gain)
    claims = {
        "WLS on MUSIC": "on it from half a cycle",
        "WLS on ESPRIT": "on it from one cycle",
        "IWLS": "the best at a quarter",
        "harmonic ML": "not in the paper",
    }
    for name in ("MUSIC", "ESPRIT", *claims):
        above = (f"{errors[n][name][0] - errors[n]['bound'][0]:z.1f}" for n in (20, 40, 80))
        what = f"Figure 3a, {name}: above the bound at ¼, ½ and 1 cycle"
        yield Result(what, claims.get(name, "no figure given"), ", ".join(above) + " dB")
    ours = ", ".join(
        f"{quarter[name][1]:.1f}" for name in ("MUSIC", "IWLS", "harmonic ML", "bound")
    )
    what = "Figure 3b, quarter cycle: MSE of φ by MUSIC, IWLS, harmonic ML, and the bound"
    yield Result(what, "IWLS below MUSIC", f"{ours} dB")


def _figure_4(rng, trials=100):
    """Slide a quarter cycle along the wave, and read the angle at its newest sample."""
    starts = np.arange(round(0.05 * RATE_HZ) - QUARTER)
    phase_rad = PHASE_RAD + RADIANS * starts
    clean, true_rad = voltage(QUARTER, phase_rad), phase_rad + RADIANS * QUARTER
    angles_rad = np.empty((trials, starts.size))
    for trial in range(trials):
        windows = clean + complex_noise(rng, clean.shape, NOISE_VARIANCE)
        estimate = published.iwls(windows, RADIANS, backward=False)
        angles_rad[trial] = estimate.phase_rad + estimate.radians * QUARTER
    mse_db = decibels(np.mean(np.angle(np.exp(1j * (angles_rad - true_rad))) ** 2, axis=0))
    time_ms = 1000 * (starts + QUARTER) / RATE_HZ
    with figure("chen-4", "Chen et al., Figure 4: IWLS on a quarter cycle", rows=2) as axes:
        axes[0].plot(time_ms, true_rad % (2 * np.pi), "k-", label="true")
        axes[0].plot(time_ms, angles_rad[0] % (2 * np.pi), ".", label="one run")
        axes[0].set(ylabel="angle [rad]")
        axes[1].plot(time_ms, mse_db)
        axes[1].axhline(-35, color="k", linestyle=":", label="the paper's −35 dB")
        axes[1].set(xlabel="time [ms]", ylabel="MSE of the angle [dB]")
    ours = f"{100 * np.mean(mse_db < -35):.0f} % of the time; median {np.median(mse_db):.1f} dB"
    yield Result("Figure 4: MSE of the angle below −35 dB", "most of the time", ours)


def run(rng):
    yield from _figure_3(rng)
    yield from _figure_4(rng)
