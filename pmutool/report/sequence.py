"""The sequence of events: the faults' times, the status changes, the sags and the trigger."""

from collections.abc import Iterator
from typing import NamedTuple

from pmutool.report import wording
from pmutool.report.gather import Gathered
from pmutool.report.status import KEY_ROLES
from pmutool.results.story import fault_name
from pmutool.sags.explanation import DEAD_LINE, OPEN_POLE

_MOST_EVENTS = 500


class SequenceEntry(NamedTuple):
    time_s: float
    kind: str
    name: str
    change: str

    @property
    def rank(self) -> tuple[bool, float]:
        """Faults, trips and breakers come first, and each part is in time order."""
        return self.kind not in ("fault", *KEY_ROLES), self.time_s


def sequence_of_events(gathered: Gathered) -> list[SequenceEntry]:
    entries = [*_faults(gathered), *_sags(gathered)]
    entries += [
        SequenceEntry(time_s, role or "other status", channel, "on" if state else "off")
        for time_s, role, channel, state in gathered.changes.kept
    ]
    if (trigger_s := gathered.survey.record.trigger_s) is not None:
        entries.append(SequenceEntry(trigger_s, "trigger", "Trigger", ""))
    return sorted(entries, key=lambda entry: entry.rank)


def _faults(gathered: Gathered) -> Iterator[SequenceEntry]:
    for row in gathered.main_faults[:_MOST_EVENTS]:
        name = fault_name(row) + (f" ({row['group']})" if row["group"] else "")
        start = "already in progress" if row["open_start"] else "inception"
        yield SequenceEntry(row["start_s"], "fault", name, start)
        if not row["open_end"]:
            poles = row["opened_phases"]
            end = f"cleared on {wording.phases(poles)}" if poles else "ends"
            yield SequenceEntry(row["start_s"] + row["duration_s"], "fault", name, end)
        if row["reclose_s"] is not None:
            yield SequenceEntry(row["reclose_s"], "fault", name, "reclosed")


def _sags(gathered: Gathered) -> Iterator[SequenceEntry]:
    for disturbance in gathered.disturbances[:_MOST_EVENTS]:
        event = disturbance.worst
        for stage in event.stages:
            change = f"{stage['kind'] or 'near normal'}, {wording.number(stage['residual_pu'])} pu"
            if stage["cause"] in (DEAD_LINE, OPEN_POLE):
                change = wording.cause(stage)
            yield SequenceEntry(stage["start_s"], "voltage", stage["group"], change)
        if not event.row["open_end"]:
            yield SequenceEntry(event.end_s, "voltage", event.row["group"], "back to normal")
