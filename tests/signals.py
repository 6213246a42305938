"""Closed-form waveforms for tests that should not lean on the generator."""

from dataclasses import replace

import numpy as np

from pmutool import Record

RATE_HZ = 3200.0


def tone(rms=100.0, angle_deg=0.0, frequency_hz=50.0, duration_s=0.4, rate_hz=RATE_HZ):
    time_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    return np.sqrt(2) * rms * np.cos(2 * np.pi * frequency_hz * time_s + np.radians(angle_deg))


def three_phases(names=("va", "vb", "vc"), rms=100.0, angle_deg=0.0, **shape):
    return {name: tone(rms, angle_deg - 120 * k, **shape) for k, name in enumerate(names)}


def record_of(analog, rate_hz=RATE_HZ, fields=None, **header):
    """Return a record, with `fields` giving more of the header's fields by channel name."""
    record = Record.from_arrays(analog, sample_rate_hz=rate_hz, **header)
    channels = [replace(each, **(fields or {}).get(each.name, {})) for each in record.channels]
    return replace(record, channels=tuple(channels))


def phasors_of(tables, component, group=None, only_sound=True):
    """Return the times and complex phasors of one component."""
    rows = tables.phasors.to_pandas()
    rows = rows[rows.component == component]
    if group:
        rows = rows[rows.group == group]
    if only_sound:
        rows = rows[rows.quality == 0]
    assert len(rows)
    phasors = rows.magnitude * np.exp(1j * np.radians(rows.angle_deg))
    return rows.time_s.to_numpy(), phasors.to_numpy()
