"""Currents from closed forms, with nothing of `pmutool.synth`."""

import numpy as np

from pmutool.record import Record

RATE_HZ = 3200.0
TURNS = np.exp(-2j * np.pi / 3 * np.arange(3))


def times_s(duration_s=0.4, rate_hz=RATE_HZ):
    return np.arange(round(duration_s * rate_hz)) / rate_hz


def wave(rms_a, angle_deg=0.0, time_s=None):
    """Return a balanced 50 Hz current, shape (3, samples). Size and angle may vary in time."""
    time_s = times_s() if time_s is None else time_s
    phasors = rms_a * np.exp(1j * (2 * np.pi * 50 * time_s + np.radians(angle_deg)))
    return np.sqrt(2) * np.outer(TURNS, phasors).real


def fault(rms_a, phases="a", start_s=0.15, end_s=0.25, offset=True):
    """Return a fault current that starts from zero, with its decaying offset."""
    time_s = times_s()
    current = wave(rms_a, -80)
    first = np.searchsorted(time_s, start_s)
    if offset:
        current -= current[:, first, None] * np.exp(-np.abs(time_s - start_s) / 0.04)
    on = [[phase in phases] for phase in "abc"]
    return current * on * ((time_s >= start_s) & (time_s < end_s))


def loads(count, rng, kind="steady"):
    """Return unrelated loads: steady, proportional (one power factor), or each one wandering."""
    currents = []
    for _ in range(count):
        rms_a, angle_deg = rng.uniform(80, 600), rng.uniform(-40, 5)
        if kind == "wandering":
            swings = np.sin(2 * np.pi * rng.uniform(1, 8, (2, 1)) * times_s() + rng.uniform(0, 6))
            rms_a, angle_deg = rms_a * (1 + 0.15 * swings[0]), angle_deg + 8 * swings[1]
        current = wave(rms_a, -25 if kind == "proportional" else angle_deg)
        currents.append(current * rng.uniform(0.9, 1.1, (3, 1)) if kind == "wandering" else current)
    return currents


def closed(currents):
    """Return the currents, and after them the one that makes them add up."""
    return [*currents, -sum(currents)]


def measured(currents, rng, ct_error=0.01, noise_a=1.0):
    return [
        each * (1 + rng.uniform(-ct_error, ct_error, (len(each), 1)))
        + rng.normal(0, noise_a, each.shape)
        for each in currents
    ]


def record_of(currents, names=None, rate_hz=RATE_HZ):
    """Return a record of f1, f2 and so on. A fourth row is a neutral, and a lone one is single."""
    names = names or [f"f{number}" for number in range(1, len(currents) + 1)]
    channels = {
        f"{name}/i{phase}" if len(rows) > 1 else name: row
        for name, rows in zip(names, currents, strict=True)
        for phase, row in zip("abcn", rows, strict=False)
    }
    units = dict.fromkeys(channels, "A")
    return Record.from_arrays(channels, sample_rate_hz=rate_hz, nominal_hz=50, units=units)


def members(*numbers):
    return [f"{'+' if number > 0 else '-'}f{abs(number)}" for number in numbers]


def station(seed, kind="wandering", feeders=(9, 8, 6), strangers=5):
    """Return a shuffled record of buses, the first two with a coupler, and each bus's names."""
    rng = np.random.default_rng(seed)
    coupler, *others = loads(1 + strangers, rng, kind)
    currents, buses = [coupler, *others], []
    for count, sign in zip(feeders, (1, -1, 0), strict=False):
        own = loads(count, rng, kind)
        own.append(-sum(own) - sign * coupler)
        buses.append([0] * abs(sign) + list(range(len(currents), len(currents) + len(own))))
        currents += own
    order = rng.permutation(len(currents))
    record = record_of(measured([currents[k] for k in order], rng), [f"f{k}" for k in order])
    return record, {frozenset(f"f{k}" for k in bus) for bus in buses}


def unrelated(seed, kind):
    """Return 2 to 16 currents that flow either way, and have nothing to do with each other."""
    rng = np.random.default_rng(seed)
    currents = loads(int(rng.integers(2, 17)), rng, kind)
    return record_of(measured([rng.choice([-1, 1]) * each for each in currents], rng))


def several_sources(seed):
    """Return a steady bus of 4 to 12 feeders, each of which may be a source or a load."""
    rng = np.random.default_rng(seed)
    currents = [rng.choice([-1, 1]) * each for each in loads(int(rng.integers(3, 12)), rng)]
    return record_of(measured(closed(currents), rng)), len(currents) + 1


def inrush(rng, time_s, start_s=0.1):
    """Return the magnetising currents of three cores whose voltage returns at `start_s`.

    The flux is the integral of the voltage, in per unit of its steady peak. Beyond the knee it
    drives a current through the air-core reactance, and the winding's resistance damps it.
    """
    volts = (TURNS[:, None] * np.exp(2j * np.pi * (50 * time_s + rng.uniform()))).imag
    step_rad, reactance_pu = 2 * np.pi * 50 * time_s[1], rng.uniform(0.15, 0.4)
    flux = np.roll([1, -1, 0], rng.integers(3)) * rng.uniform(0, 0.7)
    resistance_pu, currents = rng.uniform(0.003, 0.02), np.zeros_like(volts)
    for k in np.flatnonzero(time_s >= start_s):
        flux += step_rad * (volts[:, k] - resistance_pu * currents[:, k - 1])
        currents[:, k] = np.sign(flux) * (np.abs(flux) - 1.2).clip(0) / reactance_pu
    return np.sqrt(2) * 400 * currents


def transformer(seed):
    """Return both sides of a healthy transformer with inrush, at a random load and sample rate."""
    rng = np.random.default_rng(seed)
    rate_hz = float(rng.choice([800, 1000, 1600, 4000]))
    time_s = times_s(rate_hz=rate_hz)
    load, pulses = wave(rng.choice([0, 100, 400]), -25, time_s), inrush(rng, time_s)
    # A delta winding takes up a part or all of the zero sequence.
    pulses -= rng.choice([0, 0.6, 1]) * pulses.mean(axis=0)
    return record_of(measured([load + pulses, -load], rng), rate_hz=rate_hz)
