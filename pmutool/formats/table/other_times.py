"""Some tools give each channel a time column of its own, but a record has one time base."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from pmutool.arrays import Floats
from pmutool.formats.table.columns import SourceColumn
from pmutool.formats.table.labels import seconds_per
from pmutool.formats.table.time_column import counts_rows
from pmutool.wording import some_of


@dataclass
class OtherTimes:
    """What the time columns that were not chosen say about the channels after them."""

    left_out: list[int] = field(default_factory=list)
    late_steps: dict[int, float] = field(default_factory=dict)
    """By channel, how much later than the record's time it was sampled, in sample periods."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def other_times(columns: Sequence[SourceColumn], head: Floats, times: Sequence[int]) -> OtherTimes:
    """Compare each time column with the first of `times`, which is the record's."""
    found, chosen = OtherTimes(), columns[times[0]]
    places = sorted(set(times))
    owned = {k: range(k + 1, stop) for k, stop in pairwise([*places, len(columns)])}
    is_paired = _are_paired(columns, head, owned)
    for k in places:
        late = _late_steps(columns[k], head[k], chosen, head[times[0]])
        if k == times[0] or not late.size or np.abs(late).max() < 1e-3:
            continue
        if not is_paired:
            if (columns[k].role, columns[k].channel.unit) == ("unknown", chosen.channel.unit):
                found.notes.append(
                    f"The time is {chosen.label}; {columns[k].label} differs and was not used."
                )
        elif np.abs(late).max() < 1.5:
            # A multiplexer samples its inputs one after another.
            found.late_steps |= dict.fromkeys(owned[k], float(np.median(late)))
        else:
            found.left_out += owned[k]
    if found.late_steps:
        names = some_of([columns[k].label for k in found.late_steps])
        found.notes.append(f"The difference of their own times was taken as skew: {names}.")
    if found.left_out:
        found.warnings.append(
            f"Channels that follow another time column were left out: "
            f"{some_of([columns[k].label for k in found.left_out])}. "
            "Choose it with --time-column, or export them to a file of their own."
        )
    return found


def _are_paired(columns: Sequence[SourceColumn], head: Floats, owned: Mapping[int, range]) -> bool:
    """Tell whether each time begins a matrix, or one of several equal sets of channels.

    Otherwise the times are several clocks for the same rows.
    """
    sizes = {sum(not counts_rows(columns[k], head[k]) for k in own) for own in owned.values()}
    are_sets = len(sizes) == 1 and min(owned) == 0
    are_rising = all(np.any(np.diff(head[k]) > 0) for k in owned)
    return all(sizes) and are_rising and (are_sets or all(columns[k].is_numbered for k in owned))


def _late_steps(
    column: SourceColumn, stamps: Floats, chosen: SourceColumn, chosen_stamps: Floats
) -> Floats:
    """Return by how many steps the stamps follow the chosen ones, if the two compare."""
    unit_s, chosen_unit_s = (seconds_per(each.channel.unit) for each in (column, chosen))
    if column.role != chosen.role or (unit_s is None) != (chosen_unit_s is None):
        return np.empty(0)
    if column.origin and chosen.origin:
        stamps = stamps + (column.origin.ns - chosen.origin.ns) / 1e9
    known = np.flatnonzero(np.isfinite(stamps + chosen_stamps))
    if len(known) < 2 or not (step := float(np.median(np.diff(chosen_stamps[known])))):
        return np.empty(0)
    late = stamps[known] * (unit_s or 1.0) / (chosen_unit_s or 1.0) - chosen_stamps[known]
    # The middle of each quarter counts, so that one damaged stamp does not.
    middles = [np.median(part) for part in np.array_split(late, min(4, len(late)))]
    return np.array(middles) / step
