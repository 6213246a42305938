"""Distorted three-phase waves, with their harmonics and power in closed form."""

import numpy as np

import pmutool

VOLTS = {1: 230.0, 2: 2.0, 3: 9.0, 5: 13.0, 7: 10.0, 11: 7.0, 25: 3.0, 49: 1.5, 50: 1.0}
AMPERES = {1: 40.0, 2: 2.0, 3: 12.0, 5: 9.0, 7: 5.0, 13: 3.0, 35: 1.0, 50: 0.5}
LAG_RAD = 0.5
"""Order h of the current lags its voltage by h times this."""


def within(levels, highest):
    return {order: rms for order, rms in levels.items() if order <= highest}


def wave(levels, turns):
    return np.sqrt(2) * sum(
        rms * np.cos(2 * np.pi * h * turns + h * h) for h, rms in levels.items()
    )


def channels(frequency_hz, rate_hz, duration_s, highest=50, ramp_hz_per_s=0.0, current_skew_s=0.0):
    time_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    turns = frequency_hz * time_s + ramp_hz_per_s * time_s**2 / 2
    lag = LAG_RAD / (2 * np.pi) - frequency_hz * current_skew_s
    kinds = (("v", VOLTS, 0), ("i", AMPERES, lag))
    return {
        kind + phase: wave(within(levels, highest), turns - k / 3 - behind)
        for kind, levels, behind in kinds
        for k, phase in enumerate("abc")
    }


def true_percent(levels, highest=50):
    return np.array([100 * levels.get(order, 0) / levels[1] for order in range(2, highest + 1)])


def true_power(highest=50):
    """Return P, Q and S of the three phases."""
    volts, amperes = within(VOLTS, highest), within(AMPERES, highest)
    active = sum(rms * amperes.get(h, 0) * np.cos(h * LAG_RAD) for h, rms in volts.items())
    apparent = np.linalg.norm([*volts.values()]) * np.linalg.norm([*amperes.values()])
    return 3 * np.array([active, volts[1] * amperes[1] * np.sin(LAG_RAD), apparent])


def columns(table, **equal):
    """Return a table's columns as arrays, for the rows that have these values."""
    found = {name: table[name].to_numpy() for name in table.column_names if name != "time"}
    kept = np.all([np.ones(len(table), bool), *(found[k] == v for k, v in equal.items())], axis=0)
    return {name: values[kept] for name, values in found.items()}


def percent(rows, highest=50):
    return np.column_stack([rows[f"h{order}_percent"] for order in range(2, highest + 1)])


def powers(tables):
    rows = columns(tables.power)
    return np.column_stack([rows["active_w"], rows["reactive_var"], rows["apparent_va"]])


def measured(waves, rate_hz, nominal_hz=50, **more):
    record = pmutool.Record.from_arrays(
        waves, sample_rate_hz=rate_hz, nominal_hz=nominal_hz, **more
    )
    return pmutool.measure_harmonics(record)


def errors_percent(tables, highest=50):
    """Return the worst error of a harmonic, of the fundamental, and of P, Q and S."""
    harmonics = []
    for channel in set(tables.harmonics["channel"].to_pylist()):
        rows, levels = (
            columns(tables.harmonics, channel=channel),
            VOLTS if "v" in channel else AMPERES,
        )
        harmonics.append(abs(percent(rows, highest) - true_percent(levels, highest)).max())
        harmonics.append(100 * abs(rows["fundamental"] / levels[1] - 1).max())
    return np.max(harmonics), 100 * abs(powers(tables) / true_power(highest) - 1).max()
