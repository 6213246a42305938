"""Three-phase sets that step at a fault, for the survey's tests."""

import numpy as np

import pmutool
from pmutool.channels.survey import survey
from tests.signals import RATE_HZ, record_of

BALANCED = np.exp(-2j * np.pi * np.arange(3) / 3)


def stepped(before, during, span_s=(0.15, 0.25), hz=50.0, rate_hz=RATE_HZ, duration_s=0.5):
    """Return a row for each RMS phasor of `before`, which is `during` within the span."""
    time_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    inside = (time_s >= span_s[0]) & (time_s < span_s[1])
    phasors = np.where(inside, np.asarray(during)[:, None], np.asarray(before)[:, None])
    return np.sqrt(2) * (phasors * np.exp(2j * np.pi * hz * time_s)).real


def named(pattern, rows):
    return {pattern.format(phase): row for phase, row in zip("ABC", rows, strict=True)}


def filtered_noise(rng, count, hz, rate_hz=RATE_HZ, width_hz=10.0):
    spectrum = np.fft.rfft(rng.normal(size=count))
    spectrum[np.abs(np.fft.rfftfreq(count, 1 / rate_hz) - hz) > width_hz / 2] = 0
    noise = np.fft.irfft(spectrum, count)
    return noise / noise.std()


def surveyed(analog, rate_hz=RATE_HZ, **header):
    return survey(record_of(analog, rate_hz, **header))


def marks(analog, rate_hz=RATE_HZ, **header):
    groups = pmutool.info(record_of(analog, rate_hz, **header))["groups"]
    return {group["name"]: group["derived"] for group in groups if group["derived"]}
