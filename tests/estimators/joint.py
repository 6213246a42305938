"""Run a method, and hold its tables as arrays."""

from typing import NamedTuple

import numpy as np

import pmutool
from pmutool.synth import Scenario, synthesize, truth_at


class Found(NamedTuple):
    time_s: np.ndarray
    frequency_hz: np.ndarray
    frequency_std_hz: np.ndarray
    quality: np.ndarray
    phasors: np.ndarray
    """A row for each of a, b and c."""
    phasor_quality: np.ndarray
    """The flags that all those rows have."""

    def where(self, wanted):
        assert wanted.any()
        return Found(*(column[..., wanted] for column in self))

    def between(self, start_s, end_s):
        return self.where((self.time_s > start_s) & (self.time_s < end_s))

    def errors(self, scenario, circuit):
        return self.phasors - truth_at(scenario, self.time_s).circuits[circuit]


def by_group(frequency, phasors):
    found = {}
    for name, rows in frequency.groupby("group", observed=True):
        own = phasors[(phasors.group == name) & phasors.component.isin(["a", "b", "c", "single"])]
        values = own.magnitude * np.exp(1j * np.radians(own.angle_deg.fillna(0)))
        columns = [rows[column].to_numpy() for column in Found._fields[:-2]]
        flags = np.bitwise_and.reduce(own.quality.to_numpy().reshape(len(rows), -1), axis=1)
        found[name] = Found(*columns, values.to_numpy().reshape(len(rows), -1).T, flags)
    return found


def estimated(source, method, **options):
    record = synthesize(source) if isinstance(source, Scenario) else source
    tables = pmutool.estimate(record, method, **options)
    return by_group(tables.frequency.to_pandas(), tables.phasors.to_pandas())


def inverse_fisher(mean, parameters, step=1e-6):
    """Invert the Fisher matrix of `mean(parameters)` in real white noise of variance 1."""
    shifts = step * np.eye(len(parameters))
    jacobian = np.array([mean(parameters + h) - mean(parameters - h) for h in shifts]) / (2 * step)
    return np.linalg.inv(jacobian @ jacobian.T)
