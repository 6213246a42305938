"""The status changes with their channels' roles, and the trips among them."""

from collections.abc import Iterator

import numpy as np

from pmutool.arrays import Floats
from pmutool.faults.results import ContactChanges
from pmutool.measure import Measurements


def contact_changes(measured: Measurements) -> Iterator[ContactChanges]:
    names, roles = measured.record.status_channels, measured.survey.status_roles
    for changes in measured.status_changes():
        if places := changes.channel.tolist():
            channels = [names[place].name for place in places]
            yield ContactChanges(
                channels, [roles[p] for p in places], changes.time_s, changes.state
            )


def trip_times_s(measured: Measurements) -> Floats:
    """Return the times at which a trip channel leaves its normal state."""
    is_trip = np.array([role == "trip" for role in measured.survey.status_roles], dtype=np.bool_)
    times_s = [np.empty(0)]
    for changes in measured.status_changes() if is_trip.any() else ():
        times_s.append(changes.time_s[is_trip[changes.channel] & changes.state])
    return np.concatenate(times_s)
