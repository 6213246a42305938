"""One small three-phase signal, and ways to compare what is read with it."""

import numpy as np

RATE_HZ = 1600.0
COUNT = 160
NAMES = ["Va", "Vb", "Vc"]
TIME_S = np.arange(COUNT) / RATE_HZ
VOLTS = np.round(
    [1500 * np.cos(2 * np.pi * (50 * TIME_S - k / 3) + 0.3) for k in range(3)], decimals=2
)
START = "2024-03-25T12:00:00.000000000Z"
START_NS = 1_711_368_000 * 10**9


def names(record):
    return [channel.name for channel in record.channels]


def units(record):
    return [channel.unit for channel in record.channels]


def assert_holds_signal(record, scale=1.0):
    (segment,) = record.segments
    np.testing.assert_allclose(segment.rate_hz, RATE_HZ, rtol=1e-9)
    np.testing.assert_allclose(record.analog(), VOLTS * scale, rtol=1e-12, atol=1e-9)
