"""Errors planted in the real currents of a public record."""

import numpy as np

from pmutool.channels.survey import survey
from tests.kcl import trials

XTZ = "py3comtrade/xtz.cfg"
# Each member is the position of its phase a channel, counted from 1, with its sign.
XTZ_BUSES = ((9, 13, 21, 25), (17, -25, 29, 33))
ERRORS = {
    "reversed phase": ("reversed_polarity", -1),
    "reversed group": ("reversed_polarity", -1),
    "doubled phase": ("ratio_error", 2),
    "doubled group": ("ratio_error", 2),
    "halved phase": ("ratio_error", 0.5),
    "halved group": ("ratio_error", 0.5),
    "zeroed phase": ("dead_channel", 0),
    "swapped phases": ("swapped_phases", None),
}


def signed_groups(record, bus):
    names = {group.members[0].index + 1: group.name for group in survey(record).groups}
    return [f"{'+' if position > 0 else '-'}{names[abs(position)]}" for position in bus]


def outcome(record, bus, position, error, phase):
    cause, gain = ERRORS[error]
    rows = position - 1 + np.roll(np.arange(3), -phase)
    single = error.endswith("phase")

    def plant(samples):
        if gain is None:
            samples[rows[:2]] = samples[rows[1::-1]]
        else:
            samples[rows[:1] if single else rows] *= gain

    (group,) = signed_groups(record, [position])
    suspect = record.channels[rows[0]].name if single else group[1:]
    found = trials.bus_rows(trials.in_memory(record, plant), signed_groups(record, bus))
    return trials.outcome(trials.Planted(None, cause, suspect), found)
