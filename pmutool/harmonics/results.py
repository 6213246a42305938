"""The harmonics and the power of consecutive windows."""

from dataclasses import dataclass

import numpy as np

from pmutool.arrays import Floats, Integers
from pmutool.channels.groups import Group, Member

HIGHEST_ORDER = 50


@dataclass(frozen=True, eq=False)
class WindowTimes:
    time_s: Floats
    """The middle of each window."""
    window_s: Floats
    frequency_hz: Floats
    """NaN where it could not be measured."""


@dataclass(frozen=True, eq=False)
class Harmonics:
    """One group's harmonics. The arrays have a row for each window and a column for each member."""

    group: Group
    members: tuple[Member, ...]
    times: WindowTimes
    rms: Floats
    fundamental: Floats
    percent: Floats
    """Of the fundamental, with orders 2 to 50 on a third axis. NaN for one that is not measured."""
    quality: Integers


@dataclass(frozen=True, eq=False)
class Power:
    """One circuit's power in each window, summed over its phases."""

    currents: Group
    voltages: Group
    times: WindowTimes
    active_w: Floats
    reactive_var: Floats
    apparent_va: Floats
    power_factor: Floats
    quality: Integers


def total_distortion(harmonics: Floats) -> Floats:
    """Return the root sum square of the orders from 2 on the last axis; NaN without order 2."""
    return np.where(np.isnan(harmonics[..., 0]), np.nan, np.sqrt(np.nansum(harmonics**2, axis=-1)))


def highest_order(harmonics: Floats) -> Floats:
    """Return the last order that `total_distortion` includes; NaN if it includes none."""
    count = np.isfinite(harmonics).sum(axis=-1)
    return np.where(count > 0, count + 1, np.nan)
