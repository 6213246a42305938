"""Seeded healthy records, and the damage that recorders do to them."""

from dataclasses import dataclass

import numpy as np

from pmutool.measure import measure
from pmutool.sags import SagSettings, find_sags
from tests.sags.signals import VOLTS, record_of, waves

PEAK = VOLTS * 2**0.5


@dataclass
class Healthy:
    """Three phases at any rate, frequency, point on the wave, distortion, noise and resolution."""

    rng: np.random.Generator
    samples: np.ndarray
    rate_hz: float
    nominal_hz: float

    @classmethod
    def draw(cls, seed, cycles=30):
        rng = np.random.default_rng(seed)
        nominal_hz = rng.choice([50.0, 60.0])
        per_cycle = rng.choice([16, 20, 32, 64, 256, rng.uniform(16, 300)])
        rate_hz = round(nominal_hz * per_cycle)
        samples = waves(
            [],
            cycles / nominal_hz,
            rate_hz=rate_hz,
            frequency_hz=nominal_hz + rng.choice([0, rng.uniform(-0.5, 0.5)]),
            harmonics=[(order, rng.uniform(0, 0.04)) for order in (3, 5, 7)[: rng.integers(4)]],
            snr_db=rng.choice([None, 40, 60]),
            angle_rad=rng.uniform(0, 2 * np.pi),
            seed=seed,
        )
        step = PEAK / rng.choice([110, 1500, 20000, 1e9])
        return cls(rng, np.rint(samples / step) * step, rate_hz, nominal_hz)

    def span(self, fewest_cycles, most_cycles):
        """Return one phase or all, and a span anywhere in the record, as an index."""
        cycles = fewest_cycles * (most_cycles / fewest_cycles) ** self.rng.uniform()
        length = max(round(cycles * self.rate_hz / self.nominal_hz), 1)
        start = self.rng.integers(-length // 2, self.samples.shape[1] - length // 2)
        row = self.rng.integers(4)
        return slice(None) if row == 3 else slice(row, row + 1), slice(
            max(start, 0), start + length
        )

    def stick(self, most_cycles):
        rows, span = self.span(0.1, most_cycles)
        self.samples[rows, span] = self.samples[rows, span][:, :1]

    def mark(self):
        self.samples[self.span(0.01, 2)] = self.rng.choice(
            [9.9e37, -9.9e37, 9.91e37, 3.4e38, 1e308]
        )

    def spike(self):
        """Write a sentinel for up to half a cycle."""
        self.samples[self.span(0.003, 0.5)] = self.rng.choice([-9999, 32767, -32768, 99999, 1e9])

    def inner_span(self, fewest_cycles, most_cycles):
        span = self.span(fewest_cycles, most_cycles)[1]
        margin = round(self.rate_hz / self.nominal_hz)
        length = span.stop - span.start
        start = self.rng.integers(margin, self.samples.shape[1] - length - margin)
        return slice(start, start + length)

    def lose_frames(self):
        self.samples += 0.01 * PEAK * self.rng.normal(size=self.samples.shape)
        self.samples[:, self.inner_span(0.01, 8)] = 0

    def fill_gap(self):
        gap = self.samples[:, self.inner_span(0.1, 8)]
        gap[:] = np.linspace(gap[:, 0], gap[:, -1], gap.shape[1]).T

    def add_offset(self):
        """Add a step of up to three times the crest, which decays in 2 to 200 cycles."""
        cycles = np.arange(self.samples.shape[1]) * self.nominal_hz / self.rate_hz
        since = cycles - self.rng.uniform(2, cycles[-1] - 2)
        decay = np.exp(-np.abs(since) / (2 * 100 ** self.rng.uniform())) * (since > 0)
        self.samples += PEAK * self.rng.uniform(-1, 1, (3, 1)) * self.rng.choice([0.5, 3]) * decay

    def analyse(self):
        """Return the events, and the notes and warnings on bad data."""
        measured = measure(
            record_of(self.samples, rate_hz=self.rate_hz, nominal_hz=self.nominal_hz)
        )
        events = find_sags(measured, SagSettings()).events
        return events, [*measured.survey.warnings, *measured.bad_data.notes()]
