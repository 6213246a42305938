"""Sags from Bollen's table of phasors, made without pmutool's own generator."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from pmutool.measure import measure
from pmutool.record import Record
from pmutool.results.rows import row_of
from pmutool.sags import SagSettings, find_sags

TYPES = "ABCDEFG"
VOLTS = 230.0
TURN = cmath.rect(1, 2 * math.pi / 3)
HEALTHY = np.array([1, TURN**2, TURN])


def phasors(sag_type, size_pu, special="a", jump_deg=0.0):
    """Return the phasors of a, b and c."""
    v, s = cmath.rect(size_pu, math.radians(jump_deg)), math.sqrt(3) / 2
    own, along, across = {
        "A": (v, v / 2, s * v),
        "B": (v, 1 / 2, s),
        "C": (1, 1 / 2, s * v),
        "D": (v, v / 2, s),
        "E": (1, v / 2, s * v),
        "F": (v, v / 2, (2 + v) / math.sqrt(12)),
        "G": ((2 + v) / 3, (2 + v) / 6, s * v),
    }[sag_type]
    shift = "abc".index(special)
    return np.roll([own, -along - 1j * across, -along + 1j * across], shift) * HEALTHY[shift]


def waves(
    steps,
    duration_s=0.5,
    *,
    rate_hz=3200.0,
    frequency_hz=50.0,
    harmonics=(),
    harmonics_sag=False,
    snr_db=None,
    angle_rad=0.0,
    seed=0,
):
    """Return three rows of volts. Each step is a time and the phasors from then on."""
    times_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    states = np.array([HEALTHY, *(state * np.ones(3) for _, state in steps)])
    envelope = states[np.searchsorted([time_s for time_s, _ in steps], times_s, "right")].T
    turning = np.exp(1j * (2 * np.pi * frequency_hz * times_s + angle_rad))
    samples = (envelope * turning).real
    for order, level_pu in harmonics:
        harmonic = level_pu * ((HEALTHY[:, None] * turning) ** order).real
        samples = samples + (np.abs(envelope) * harmonic if harmonics_sag else harmonic)
    samples *= math.sqrt(2)
    if snr_db is not None:
        samples += np.random.default_rng(seed).normal(0, 10 ** (-snr_db / 20), samples.shape)
    return VOLTS * samples


def record_of(samples, names=("va", "vb", "vc"), rate_hz=3200.0, nominal_hz=50.0):
    channels = dict(zip(names, samples, strict=True))
    units = dict.fromkeys(names, "V")
    return Record.from_arrays(channels, sample_rate_hz=rate_hz, nominal_hz=nominal_hz, units=units)


@dataclass(frozen=True)
class Found:
    events: list
    stages: list
    notes: list


def found_in(record, options=None, **settings):
    events, notes = find_sags(measure(record, options), SagSettings(**settings))
    stages = [row_of(stage)[1] for event in events for stage in event.stages]
    return Found([row_of(event)[1] for event in events], stages, notes)


@dataclass(frozen=True)
class Case:
    sag_type: str
    special: str | None
    size_pu: float
    jump_deg: float
    start_s: float
    duration_s: float
    frequency_hz: float
    record: Record


def random_case(
    seed, *, snr_db=40, fewest_samples=16, distorted=True, lead_cycles=(2, 12), sizes_pu=(0.1, 0.8)
):
    """Return a sag of any type, depth, jump, length and point on the wave."""
    rng = np.random.default_rng(seed)
    sag_type, special = TYPES[seed % 7], "abc"[seed // 7 % 3]
    nominal_hz = rng.choice([50.0, 60.0])
    frequency_hz = nominal_hz + rng.uniform(-0.5, 0.5)
    rate_hz = round(nominal_hz * fewest_samples * (256 / fewest_samples) ** rng.uniform())
    size_pu, jump_deg = rng.uniform(*sizes_pu), rng.uniform(-30, 30)
    start_s = rng.uniform(*lead_cycles) / frequency_hz
    duration_s = 2 * 15 ** rng.uniform() / frequency_hz
    highest_pu = {3: 0.03, 5: 0.05, 7: 0.04, 11: 0.02, 13: 0.015}
    harmonics = [
        (order, rng.uniform(0, level_pu))
        for order, level_pu in highest_pu.items()
        if distorted and 2 * order * frequency_hz < rate_hz
    ]
    steps = [
        (start_s, phasors(sag_type, size_pu, special, jump_deg)),
        (start_s + duration_s, HEALTHY),
    ]
    samples = waves(
        steps,
        start_s + duration_s + rng.uniform(3, 8) / frequency_hz,
        rate_hz=rate_hz,
        frequency_hz=frequency_hz,
        harmonics=harmonics,
        harmonics_sag=rng.uniform() < 0.5,
        snr_db=snr_db,
        angle_rad=rng.uniform(0, 2 * np.pi),
        seed=seed,
    )
    record = record_of(samples, rate_hz=rate_hz, nominal_hz=nominal_hz)
    special = None if sag_type == "A" else special
    return Case(sag_type, special, size_pu, jump_deg, start_s, duration_s, frequency_hz, record)


def errors(case, event):
    """Return the errors of an event, in per unit, degrees and cycles."""
    found = {name: math.nan if value is None else value for name, value in event.items()}
    end_s = found["start_s"] + found["duration_s"]
    return {
        "characteristic_pu": abs(found["characteristic_pu"] - case.size_pu),
        "phase_jump_deg": abs(found["phase_jump_deg"] - case.jump_deg),
        "onset_cycles": abs(found["start_s"] - case.start_s) * case.frequency_hz,
        "recovery_cycles": abs(end_s - case.start_s - case.duration_s) * case.frequency_hz,
    }


LIMITS = {
    "characteristic_pu": 0.01,
    "phase_jump_deg": 2.0,
    "onset_cycles": 1 / 8,
    "recovery_cycles": 1 / 8,
}


def sag(state, start_s=0.2, end_s=0.3, duration_s=0.6, **how):
    """Return the samples of one stage in a slightly noisy record, off the nominal frequency."""
    return stepped([(start_s, state), (end_s, HEALTHY)], duration_s, **how)


def stepped(steps, duration_s=0.6, **how):
    return waves(steps, duration_s, **{"snr_db": 55, "frequency_hz": 49.8, "angle_rad": 0.7, **how})


def only_event(samples, names=("va", "vb", "vc"), **settings):
    (event,) = found_in(record_of(samples, names), **settings).events
    return event


def pick(row, *names):
    return tuple(row[name] for name in names)
