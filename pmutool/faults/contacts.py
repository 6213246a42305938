"""The status changes with their channels' roles, and the trips among them."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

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


class Trips(NamedTuple):
    """The times at which a trip channel is set, and that channel's name for each."""

    times_s: Floats
    channels: list[str]

    def of_circuit(self, name: str, others: Iterable[str]) -> Floats:
        """Return the trips that are named after a circuit or, if there are none, all of them."""
        own = _words(name).difference(*map(_words, others))
        is_own = np.array([not own.isdisjoint(_words(each)) for each in self.channels], np.bool_)
        return self.times_s[is_own] if is_own.any() else self.times_s


def find_trips(measured: Measurements) -> Trips:
    is_trip = np.array([role == "trip" for role in measured.survey.status_roles], dtype=np.bool_)
    times_s, names = [np.empty(0)], list[str]()
    for changes in measured.status_changes() if is_trip.any() else ():
        is_set = is_trip[changes.channel] & changes.state
        times_s.append(changes.time_s[is_set])
        names += [measured.record.status_channels[at].name for at in changes.channel[is_set]]
    return Trips(np.concatenate(times_s), names)


def _words(name: str) -> set[str]:
    return set(re.findall(r"[^\W_]{2,}", name.casefold()))
