"""The status changes with their channels' roles, and the trips among them."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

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

    times_s: list[float]
    channels: list[str]

    def of_circuit(self, name: str, others: Sequence[str]) -> list[float]:
        """Return the trips that are named after a circuit or, if there are none, all of them."""
        if not (others and self.channels):
            return self.times_s
        own = _words(name).difference(*map(_words, others))
        trips = zip(self.times_s, self.channels, strict=True)
        return [time_s for time_s, channel in trips if own & _words(channel)] or self.times_s


def find_trips(measured: Measurements) -> Trips:
    roles, trips = measured.survey.status_roles, Trips([], [])
    for changes in measured.status_changes() if "trip" in roles else ():
        is_set = np.array([role == "trip" for role in roles])[changes.channel] & changes.state
        channels = measured.record.status_channels
        trips.times_s.extend(changes.time_s[is_set].tolist())
        trips.channels.extend(channels[at].name for at in changes.channel[is_set])
    return trips


def _words(name: str) -> set[str]:
    return set(re.findall(r"[^\W_]{2,}", name.casefold()))
