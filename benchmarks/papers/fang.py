"""Fang and Yang: Table I and Figures 3 to 5."""

from functools import partial

import numpy as np

from benchmarks.papers import Result, complex_noise, decibels, figure
from pmutool.estimators.fang import bounds, published

GRID_HZ, TRUE_HZ = 60.0, 65.0
METHODS = {
    "Candan": published.candan,
    "closed form": partial(published.zpdft, form="closed"),
    "series": partial(published.zpdft, form="series"),
    "exact": published.zpdft,
}
# The sample rate, the window's samples and the printed error in hertz.
TABLE_I = (
    (480, 8, "0.0018"),
    (480, 16, "0.0018"),
    (960, 16, "0.0004"),
    (960, 32, "0.0004"),
    (1920, 32, "1.1156e-4"),
)


def tones(frequency_hz, count, rate_hz):
    return np.exp(2j * np.pi * np.multiply.outer(frequency_hz, np.arange(count)) / rate_hz)


def table_error_hz(rate_hz, count):
    return float(METHODS["closed form"](tones(TRUE_HZ, count, rate_hz), rate_hz)) - TRUE_HZ


def errors_db(rng, count, snr_db, trials):
    """Return each method's mean square error on one cycle of a tone at δ = 1/6, and its bound."""
    rate_hz, snr = GRID_HZ * count, 10 ** (snr_db / 10)
    windows = tones(TRUE_HZ, count, rate_hz) + complex_noise(rng, (trials, count), 1 / snr)
    squares = {
        name: np.mean((method(windows, rate_hz) - TRUE_HZ) ** 2) for name, method in METHODS.items()
    }
    squares["bound"] = bounds.frequency_variance_hz2(count=count, sample_rate_hz=rate_hz, snr=snr)
    return {name: decibels(each) for name, each in squares.items()}


def _figure_3():
    frequency_hz = np.linspace(30, 90, 600)
    with figure("fang-3", "Fang and Yang, Figure 3: bias without noise", columns=2) as axes:
        for each, count in zip(axes, (8, 32), strict=True):
            rate_hz = GRID_HZ * count
            windows = tones(frequency_hz, count, rate_hz)
            for name in ("Candan", "closed form", "series"):
                bias_hz = np.abs(METHODS[name](windows, rate_hz) - frequency_hz)
                each.semilogy(frequency_hz, bias_hz, label=name)
            each.set(title=f"N = {count}", xlabel="frequency [Hz]", ylabel="|bias| [Hz]")


def _figure_4_or_5(rng, number, count):
    snrs_db = np.arange(0, 121, 10)
    errors = {snr_db: errors_db(rng, count, snr_db, 20_000) for snr_db in snrs_db}
    title = f"Fang and Yang, Figure {number}: N = {count}"
    with figure(f"fang-{number}", title, columns=2) as axes:
        for each, shown in zip(axes, (snrs_db[:5], snrs_db[4:]), strict=True):
            for name, style in zip(errors[0], ("s-", "o-", "d-", "+-", "k--"), strict=True):
                rms_hz = [10 ** (errors[snr_db][name] / 20) for snr_db in shown]
                each.semilogy(shown, rms_hz, style, label=name, fillstyle="none")
            each.set(xlabel="SNR [dB]", ylabel="RMS error [Hz]")

    def excess(name, other, snr_db):
        return f"{errors[snr_db][name] - errors[snr_db][other]:.1f}"

    yield Result(
        f"Figure {number}, N = {count}, 20 dB: gain over Candan",
        "almost 2 dB" if count == 8 else "a gain",
        f"{excess('Candan', 'series', 20)} dB",
    )
    yield Result(
        f"Figure {number}, N = {count}: the series above the bound at 20, 40 and 120 dB",
        "close, with no floor",
        ", ".join(excess("series", "bound", snr_db) for snr_db in (20, 40, 120)) + " dB",
    )
    yield Result(
        f"Figure {number}, N = {count}: floors of Candan and the closed form",
        "the same",
        ", ".join(f"{10 ** (errors[120][name] / 20):.2e}" for name in list(METHODS)[:2]) + " Hz",
    )


def run(rng):
    for rate_hz, count, printed in TABLE_I:
        ours = f"{table_error_hz(rate_hz, count):.4e} Hz"
        yield Result(f"Table I, {rate_hz} Hz, N = {count}: error", f"{printed} Hz", ours)
    _figure_3()
    yield from _figure_4_or_5(rng, 4, 8)
    yield from _figure_4_or_5(rng, 5, 32)
