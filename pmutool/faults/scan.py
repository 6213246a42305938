"""Compare each reading with the last steady one before it, for a section's terminals at once."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pmutool.arrays import Booleans, Floats, Integers
from pmutool.dsp.frequency import phase_advances
from pmutool.faults.dropout import SETTLING_READINGS
from pmutool.faults.series import Section

STEADY_PU = 0.03
"""A load wanders by less than this in a cycle."""
PICKUP_PU = 0.1
"""A change of a fifth of the load must be found, so the pickup lies at half of that."""

# A growing fault is compared with a steady reading up to this far back: 12 cycles.
_OLDEST_BASELINE = 24
# No healthy grid is this far from nominal, so a larger slip belongs to a transient.
_LARGEST_SLIP_HZ = 5.0
# The voltages count for this much more than the currents in the slip, as their angle is steadier.
_VOLTAGE_WEIGHT = 100


class Scan(NamedTuple):
    """One terminal's values at each reading."""

    highest_a: Floats
    lowest_a: Floats
    """The largest and the smallest phase current."""
    residual_a: Floats
    slips_hz: Floats
    """How far the frequency is from nominal, up to the next reading."""
    usual_slip_hz: float
    steady: Booleans
    """Whether the currents equal those a cycle earlier."""
    baselines: Integers
    """The last steady reading whose window ends before this one's begins."""
    picked_up: Booleans
    """Whether the currents have left the baseline's."""


def scan(section: Section, floors_a: Sequence[float]) -> list[Scan]:
    """Return a scan for each terminal. A change of less than its floor is no pickup."""
    _, time_s, phasors = section
    terminals, count = time_s.shape
    noise_a, floor_a = np.array([[each.noise_a for each in section.series], floors_a])[..., None]
    sizes = np.abs(phasors)
    highest_a, lowest_a = sizes[:3].max(axis=0), sizes[:3].min(axis=0)
    slips_hz = _slips_hz(section, sizes)
    first_hz = np.sort(slips_hz[:, :_OLDEST_BASELINE])
    usual_hz = first_hz[:, first_hz.shape[1] // 2]
    # With the usual slip taken out, a steady load's phasors hold still.
    currents = phasors[:3] * np.exp((time_s[:, :1] - time_s) * (2j * math.pi * usual_hz[:, None]))
    steady = np.zeros(time_s.shape, np.bool_)
    change_a = np.abs(currents[..., 2:] - currents[..., :-2]).max(axis=0)
    steady[:, 2:] = change_a <= STEADY_PU * highest_a[:, 2:] + noise_a

    places = np.arange(count)
    recent = np.maximum(places - SETTLING_READINGS, 0)
    last = np.maximum.accumulate(places * steady, axis=1).take(recent, axis=1)
    baselines = np.where(last >= np.maximum(places - _OLDEST_BASELINE, 1), last, recent)
    # These are the baselines' places in an array with all terminals end to end.
    flat = baselines + np.arange(0, terminals * count, count)[:, None]
    change_a = np.abs(currents - currents.reshape(3, -1).take(flat, axis=1))
    threshold_a = np.maximum(PICKUP_PU * highest_a.take(flat) + noise_a, floor_a)
    picked_up = np.minimum(change_a, sizes[:3]).max(axis=0) > threshold_a
    residual_a = np.abs(currents.sum(axis=0))
    fields = (
        highest_a,
        lowest_a,
        residual_a,
        slips_hz,
        usual_hz.tolist(),
        steady,
        baselines,
        picked_up,
    )
    return list(map(Scan, *fields))


def _slips_hz(section: Section, sizes: Floats) -> Floats:
    _, time_s, phasors = section
    if math.isnan(sizes.sum()):
        phasors, sizes = np.nan_to_num(phasors), np.nan_to_num(sizes)
    shape = 2, 3, *time_s.shape
    levels = sizes.reshape(shape).max(axis=(1, 3))[..., None]
    currents, voltages = phase_advances(phasors.reshape(shape).swapaxes(0, 1)) / (
        levels**2 + 1e-300
    )
    advances = currents + _VOLTAGE_WEIGHT * voltages
    steps_s = np.maximum(time_s[:, 1:] - time_s[:, :-1], 1e-9)
    slips_hz = np.arctan2(advances.imag, advances.real) / (2 * math.pi * steps_s)
    usable: Floats = slips_hz * (np.abs(slips_hz) < _LARGEST_SLIP_HZ)
    return usable
