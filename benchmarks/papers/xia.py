"""Xia, Douglas and Mandic (2012): Table 1 and Figures 5 to 9."""

import numpy as np

from benchmarks.papers import Result, decibels, figure
from pmutool.dsp.clarke import clarke
from pmutool.estimators.xia import bounds, published
from pmutool.synth import Sag

RATE_HZ, GRID_HZ, START_HZ, STEP_SIZE = 5000.0, 50.0, 50.5, 0.01
CYCLE = round(RATE_HZ / GRID_HZ)
BALANCED = np.exp(-2j * np.pi / 3 * np.arange(3))
# The paper's transform (2) keeps power, so a balanced set of peak 1 has this radius.
RADIUS = np.sqrt(1.5)
# The paper does not give LMMP's two step sizes.
LMMP_STEP_SIZES = (STEP_SIZE, STEP_SIZE / 2)

METHODS = ("CLMS", "LMP", "LMMP", "ACLMS")
TABLE_SNRS_DB = (50, 40, 30, 20, 10)
TABLE_1 = {
    "CLMS": (0.047, 0.17, 0.53, 2.73, 14.73),
    "LMP": (0.032, 0.11, 0.33, 1.05, 13.72),
    "ACLMS": (0.048, 0.17, 0.53, 1.83, 13.21),
}


def sag(sag_type):
    return Sag(sag_type, 0.7).voltages()


def times(duration_s):
    return np.arange(round(duration_s * RATE_HZ)) / RATE_HZ


def phases(phasors, angle_rad):
    """Return the three phases, from three phasors or from a column of them for each sample."""
    return (np.reshape(phasors, (3, -1)) * np.exp(1j * angle_rad)).real


def steady(phasors, duration_s):
    return phases(phasors, 2 * np.pi * GRID_HZ * times(duration_s))


def with_noise(rng, samples, snr_db):
    return samples + 10 ** (-snr_db / 20) * rng.standard_normal(samples.shape)


def noncircularity(samples):
    """Return η of (11), from whole cycles."""
    voltage = clarke(samples)
    return abs(np.mean(voltage**2)) / np.mean(np.abs(voltage) ** 2)


def track(method, samples):
    """Return the frequency after each step."""
    voltage = RADIUS * clarke(samples)
    steps, w = np.full(voltage.size - 1, STEP_SIZE), np.exp(2j * np.pi * START_HZ / RATE_HZ)
    if method == "ACLMS":
        hs, gs = published.aclms(voltage, steps, w, 0j)
        return published.widely_linear_frequency_hz(hs, gs, RATE_HZ)
    if method == "LMMP":
        weights = published.lmmp(voltage, *(np.full_like(steps, x) for x in LMMP_STEP_SIZES), w)
    else:
        weights = {"CLMS": published.clms, "LMP": published.lmp}[method](voltage, steps, w)
    return published.strictly_linear_frequency_hz(weights, RATE_HZ)


def table_error_percent(rng, method, snr_db, trials):
    """Return Table 1's mean absolute error, from 0.1 s to 1 s."""
    clean = steady(BALANCED, 1.0)
    tracks = [track(method, with_noise(rng, clean, snr_db))[5 * CYCLE :] for _ in range(trials)]
    return 100 * np.nanmean(np.abs(np.array(tracks) - GRID_HZ)) / GRID_HZ


def type_c_tracks():
    """Return Figure 6: each method's frequency through a type C sag that starts at 0.05 s."""
    time_s = times(0.4)
    phasors = np.where(time_s < 0.05, BALANCED[:, None], sag("C")[:, None])
    samples = phases(phasors, 2 * np.pi * GRID_HZ * time_s)
    return {method: track(method, samples) for method in METHODS}


def _draw_tracks(axes, tracks, true_hz=GRID_HZ):
    for method, frequency_hz in tracks.items():
        time_s = np.arange(frequency_hz.size) / RATE_HZ
        axes.plot(time_s, frequency_hz, label=method, linewidth=1)
    axes.plot(time_s, np.broadcast_to(true_hz, time_s.shape), "k:", label="true")
    axes.set(xlabel="time [s]", ylabel="frequency [Hz]")


def _table_1(rng):
    for method, printed in TABLE_1.items():
        ours = [table_error_percent(rng, method, snr_db, 100) for snr_db in TABLE_SNRS_DB]
        yield Result(
            f"Table 1, {method}: error at 50, 40, 30, 20 and 10 dB",
            ", ".join(map(str, printed)) + " %",
            ", ".join(f"{each:.3g}" for each in ours) + " %",
        )


def _figure_5():
    with figure("xia-5", "Xia et al., Figure 5: sags to 0.7", 2, 4) as axes:
        for arrows, ellipse, sag_type in zip(axes[:4], axes[4:], "ABCD", strict=True):
            for phasors, style in ((BALANCED, "k:"), (sag(sag_type), "C0-")):
                for tip in phasors:
                    arrows.plot([0, tip.real], [0, tip.imag], style)
                voltage = RADIUS * clarke(steady(phasors, 0.021))
                ellipse.plot(voltage.real, voltage.imag, style)
            index = noncircularity(steady(sag(sag_type), 0.02))
            arrows.set(aspect="equal", title=f"type {sag_type}")
            ellipse.set(aspect="equal", title=f"η = {index:.4f}", xlabel="α", ylabel="β")
    ours = (f"{noncircularity(steady(sag(each), 0.02)):.4f}" for each in "CD")
    yield Result("Figure 5: noncircularity of types C and D", "0.3501, 0.3433", ", ".join(ours))
    b = sag("C")[1] / BALANCED[1]
    ours = f"{100 * (1 - abs(b)):.1f} %, {abs(np.angle(b, deg=True)):.1f}°"
    yield Result("Type C: drop and shift of phases b and c", "12 %, 9.5°", ours)


def _figure_6():
    tracks = type_c_tracks()
    with figure("xia-6", "Xia et al., Figure 6: a type C sag") as (axes,):
        _draw_tracks(axes, tracks)
    printed = ("biased, ripples", "unbiased, ripples", "biased, least ripple", "exact")
    for (method, frequency_hz), claim in zip(tracks.items(), printed, strict=True):
        settled = frequency_hz[-CYCLE:]
        ours = f"{settled.mean() - GRID_HZ:+z.2f} Hz, {np.ptp(settled):.2f} Hz"
        yield Result(f"Figure 6, {method}: bias, and ripple peak to peak", claim, ours)


def _figure_7():
    time_s = times(0.6)
    angle_rad = 2 * np.pi * GRID_HZ * time_s
    stages = np.array([BALANCED, sag("C"), sag("D")]).T
    phasors = stages[:, np.searchsorted([0.05, 0.25], time_s, side="right")]
    samples = phases(phasors, angle_rad)
    for order in (3, 5):
        harmonic = np.abs(phasors) * np.exp(1j * order * np.angle(phasors))
        samples += 0.1 * phases(harmonic, order * angle_rad) * (time_s >= 0.4)
    tracks = {method: track(method, samples) for method in ("CLMS", "LMP", "ACLMS")}
    with figure("xia-7", "Xia et al., Figure 7: type C, type D, then harmonics") as (axes,):
        _draw_tracks(axes, tracks)
    errors_hz = (np.sqrt(np.mean((each[-CYCLE:] - GRID_HZ) ** 2)) for each in tracks.values())
    ours = ", ".join(f"{each:.2f}" for each in errors_hz) + " Hz"
    yield Result("Figure 7, with harmonics: RMS error of CLMS, LMP, ACLMS", "ACLMS least", ours)
    ours = f"{noncircularity(samples[:, -CYCLE:]):.4f}"
    yield Result("Figure 7, with harmonics: noncircularity", "0.3920", ours)


def _figure_8():
    time_s = times(0.8)
    true_hz = GRID_HZ + np.interp(time_s, [0.1, 0.3, 0.5, 0.7], [0, 1, 1, 0])
    samples = phases(sag("D"), 2 * np.pi * np.cumsum(true_hz) / RATE_HZ)
    tracks = {method: track(method, samples) for method in ("CLMS", "ACLMS")}
    with figure("xia-8", "Xia et al., Figure 8: ±5 Hz/s in a type D sag") as (axes,):
        _draw_tracks(axes, tracks, true_hz[1:])
    worst_hz = np.abs(tracks["ACLMS"] - true_hz[1:])[time_s[1:] >= 0.05].max()
    ours = f"{100 * worst_hz / GRID_HZ:.1f} %"
    yield Result("Figure 8, ACLMS: worst error after 50 ms", "within 5 %", ours)


def _bound_hz2(snr_db):
    """Return the bound for the 1/μ samples that the weights remember."""
    voltage = RADIUS * clarke(steady(sag("C"), 0.02))
    forward, backward = np.fft.fft(voltage)[[1, -1]] / CYCLE
    return bounds.frequency_variance_hz2(
        forward,
        backward,
        GRID_HZ,
        count=round(1 / STEP_SIZE),
        sample_rate_hz=RATE_HZ,
        noise_variance=2 * 10 ** (-snr_db / 10),
    )


def _figure_9(rng, trials=1000):
    snrs_db, clean = np.arange(20, 71, 10), steady(sag("C"), 0.4)
    errors_hz = np.empty((len(METHODS), snrs_db.size, trials, CYCLE))
    for level, trial in np.ndindex(snrs_db.size, trials):
        samples = with_noise(rng, clean, snrs_db[level])
        errors_hz[:, level, trial] = [track(each, samples)[-CYCLE:] - GRID_HZ for each in METHODS]
    biases_hz = np.abs(np.nanmean(errors_hz, axis=(2, 3)))
    variances_db = decibels(np.nanvar(errors_hz, axis=(2, 3)))
    bounds_db = decibels([_bound_hz2(snr_db) for snr_db in snrs_db])
    with figure("xia-9", "Xia et al., Figure 9: in a type C sag", columns=2) as (left, right):
        for method, bias_hz, variance_db in zip(METHODS, biases_hz, variances_db, strict=True):
            left.semilogy(snrs_db, bias_hz, "o-", label=method)
            right.plot(snrs_db, variance_db, "o-", label=method)
        right.plot(snrs_db, bounds_db, "k--", label="bound, 100 samples")
        left.set(xlabel="SNR [dB]", ylabel="|bias| [Hz]")
        right.set(xlabel="SNR [dB]", ylabel="variance [dB Hz²]")
    ours = ", ".join(f"{each:.2g}" for each in biases_hz[:, -1]) + " Hz"
    yield Result("Figure 9, 70 dB: bias of CLMS, LMP, LMMP, ACLMS", "ACLMS none, then LMP", ours)
    ours = f"{variances_db[-1, -1] - bounds_db[-1]:.1f} dB"
    yield Result("Figure 9, 70 dB: ACLMS above the bound", "within 9 dB", ours)


def run(rng):
    for results in (_table_1(rng), _figure_5(), _figure_6(), _figure_7(), _figure_8()):
        yield from results
    yield from _figure_9(rng)
