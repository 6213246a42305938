"""Circuits: each group of currents with the voltages that belong to it."""

from collections.abc import Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher

from pmutool.channels.groups import Group

# Two names tie their groups if the longest run of characters that they share makes up this much
# of both. That joins I1 to V1 and "HV I" to "HV Bus V", but not feeder f1 to bus1.
_SHARED_NAME = 0.4


@dataclass(frozen=True)
class Circuit:
    currents: Group
    voltages: Group | None
    """None where the record has no three-phase voltages, or does not say which of several."""


def find_circuits(groups: Sequence[Group]) -> tuple[Circuit, ...]:
    """Tie each group of currents to the only three-phase voltages, or to those of its name."""
    voltages = [g for g in groups if g.quantity == "voltage" and g.wiring != "single"]
    return tuple(
        Circuit(group, voltages[0] if len(voltages) == 1 else _by_name(group, voltages))
        for group in groups
        if group.quantity == "current"
    )


def _by_name(currents: Group, voltages: Sequence[Group]) -> Group | None:
    same_circuit = [group for group in voltages if group.circuit == currents.circuit != ""]
    if len(same_circuit) == 1:
        return same_circuit[0]
    shared = [_shared_length(currents.name, group.name) for group in voltages]
    if not shared or shared.count(max(shared)) > 1:
        return None
    best = voltages[shared.index(max(shared))]
    return best if 2 * max(shared) >= _SHARED_NAME * len(currents.name + best.name) else None


def _shared_length(one: str, other: str) -> int:
    return SequenceMatcher(None, one.casefold(), other.casefold()).find_longest_match().size
