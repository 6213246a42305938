"""Circuits: each group of currents with the voltages that belong to it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher

from pmutool.channels.groups import Group
from pmutool.record import Line

# Two names tie their groups if the longest run of characters that they share makes up this much
# of both. That joins I1 to V1 and "HV I" to "HV Bus V", but not feeder f1 to bus1.
_SHARED_NAME = 0.4
# A line differential relay records the far end's currents, but not its voltages.
_FAR_END = re.compile(
    r"(?<![a-z])rem(ote)?(?![a-z])|对侧|удал|remot[ao]|distant|gegen", re.IGNORECASE
)
# High, medium, low and tertiary voltage, in English, Russian and Chinese names.
_WINDING = re.compile(r"(?<![^\W_])(?:[HMLT]V|[ВСН]Н)(?![^\W\d_])|[高中低]压", re.IGNORECASE)


@dataclass(frozen=True)
class Circuit:
    currents: Group
    voltages: Group | None
    """None where the record has no three-phase voltages, or does not say which of several."""
    line: Line | None = None


def find_circuits(groups: Sequence[Group], lines: Sequence[Line]) -> tuple[Circuit, ...]:
    """Tie each group of currents to its line's voltages, the only ones, or those of its name."""
    voltages = [g for g in groups if g.quantity == "voltage" and g.wiring != "single"]
    circuits = []
    for group in (each for each in groups if each.quantity == "current"):
        line = next((each for each in lines if group.answers_to(each.currents)), None)
        named = [each for each in voltages if line and each.answers_to(line.voltages or "")]
        near = [each for each in voltages if not is_other_winding(group, each)]
        tied = named or ([] if _FAR_END.search(group.name) else near)
        circuits.append(Circuit(group, tied[0] if len(tied) == 1 else _by_name(group, tied), line))
    return tuple(circuits)


def is_other_winding(currents: Group, voltages: Group) -> bool:
    """Tell whether the names put a transformer between two groups."""
    windings = [{w.upper() for w in _WINDING.findall(group.name)} for group in (currents, voltages)]
    return all(windings) and not set.intersection(*windings)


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
