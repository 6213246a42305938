"""The stored phasors of a folder, and which of them are the two ends of one line."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import PurePath

import numpy as np
import pyarrow as pa

from pmutool.channels.site import Site
from pmutool.incidents.line import MeasuredEnd
from pmutool.incidents.location import Location, locate_between
from pmutool.incidents.shots import FaultFeed, Recording, Shot
from pmutool.record import Line

# A line has a main and a backup relay and a recorder at each end. More are copies.
_MOST_ENDS = 8
_LISTS = ("window_cycles", "voltages_v", "currents_a", "z1_ohm")
_VALUES = ("length_km", "series_compensated", "currents_reversed", "distortion_pu", "clipped")


class StoredEnds:
    """The table `fault_phasors`, with the lines of a site file laid over it."""

    def __init__(self, rows: pa.Table) -> None:
        self._rows = rows
        keys = zip(*(rows[name].to_pylist() for name in ("record", "group", "fault")), strict=True)
        self._places = {key: place for place, key in enumerate(keys)}
        self._values = {name: rows[name].to_pylist() for name in _VALUES}
        lists = {name: rows[name].combine_chunks() for name in _LISTS}
        self._lists = {
            name: (each.offsets.to_numpy(), each.values.to_numpy(zero_copy_only=False))
            for name, each in lists.items()
        }
        self._declared: dict[int, Line] = {}
        self.declared_lines: set[str] = set()
        """The site file's lines that fit some record."""

    def declare(self, recording: Recording, source: str | None, sites: Sequence[Site]) -> None:
        """Give a record's terminals the lines of a site file. A later site overrides an earlier."""
        path = PurePath(source or recording.name).as_posix()
        station = recording.station if recording.is_named else ""
        lines = [
            line for site in sites if site.applies_to(station, path) for line in site.lines.values()
        ]
        for shot in recording.shots if lines else ():
            shot.terminals = tuple(self._with_line(shot, each, lines) for each in shot.terminals)

    def _with_line(self, shot: Shot, terminal: FaultFeed, lines: Sequence[Line]) -> FaultFeed:
        if (place := self._place(shot, terminal)) is None:
            return terminal
        currents, voltages = (
            self._rows[column][place].as_py() for column in ("current_names", "voltage_names")
        )
        for line in lines:
            fits = line.voltages is None or line.voltages in voltages
            if fits and line.currents in currents:
                self._declared[place] = line
                self.declared_lines.add(line.name)
                terminal = terminal._replace(line=line.name)
        return terminal

    def _place(self, shot: Shot, terminal: FaultFeed) -> int | None:
        return self._places.get((shot.recording.name, terminal.group, terminal.fault))

    def _list(self, name: str, place: int) -> np.ndarray:
        offsets, values = self._lists[name]
        found: np.ndarray = values[offsets[place] : offsets[place + 1]]
        return found

    def load_w(self, shot: Shot) -> float:
        """Return the prefault load of a shot's main line, or NaN."""
        main = shot.terminals[0] if shot.terminals else None
        if main is None or not main.line or (place := self._place(shot, main)) is None:
            return math.nan
        return float(self._list("voltages_v", place)[:6] @ self._list("currents_a", place)[:6])

    def _end(self, shot: Shot, terminal: FaultFeed) -> MeasuredEnd | None:
        if not terminal.line or (place := self._place(shot, terminal)) is None:
            return None
        row = {name: values[place] for name, values in self._values.items()}
        line = self._declared.get(place) or Line(
            terminal.line,
            terminal.group or "",
            None,
            row["length_km"],
            complex(*self._list("z1_ohm", place)),
            None,
            row["series_compensated"],
            row["currents_reversed"],
        )
        frequency_hz = shot.prefault_hz or shot.recording.nominal_hz
        end = MeasuredEnd(
            shot.recording.station,
            line,
            shot.recording.nominal_hz,
            frequency_hz,
            terminal.duration_s * frequency_hz,
            self._list("window_cycles", place).tolist(),
            self._list("voltages_v", place).view(np.complex128).tolist(),
            self._list("currents_a", place).view(np.complex128).tolist(),
            row["distortion_pu"],
            row["clipped"],
        )
        return end if line.currents_reversed == bool(row["currents_reversed"]) else end.reversed()

    def locate(self, views: Sequence[Shot]) -> dict[Shot, tuple[str, Location]]:
        """Return the line and the location for each view of a shot that is one of two ends."""
        by_line = defaultdict(list)
        for shot in views:
            for terminal in shot.terminals:
                if terminal.line:
                    by_line[terminal.line].append((shot, terminal))
        found: dict[Shot, tuple[str, Location]] = {}
        for line, terminals in by_line.items():
            for shot, location in self._locations(terminals[:_MOST_ENDS]):
                # A healthy line beside the faulted one is worth no remark.
                matters = location.value_pu is not None or shot.terminals[0].line == line
                if matters and (shot not in found or _is_better(location, found[shot][1])):
                    found[shot] = line, location
        return found

    def _locations(
        self, terminals: Sequence[tuple[Shot, FaultFeed]]
    ) -> Iterator[tuple[Shot, Location]]:
        if len(terminals) < 2:
            return
        ends = [(shot, self._end(shot, terminal)) for shot, terminal in terminals]
        for (one, near), (other, far) in combinations(ends, 2):
            # Two devices of one station see the same load, and the ends of a line opposite ones.
            is_one_end = one.recording.station == other.recording.station
            if one is other or (is_one_end and not self.load_w(one) * self.load_w(other) < 0):
                continue
            location = Location(("no distance: an end lacks voltages or prefault cycles",))
            if near and far:
                location = locate_between(near, far)
            if location.value_pu is not None and one.phases != other.phases:
                types = f"the ends see {one.fault_type} and {other.fault_type}"
                remark = f"{types}; check that they name the phases alike"
                location = replace(location, remarks=(*location.remarks, remark))
            yield one, location
            yield other, location.from_other_end()


def _is_better(one: Location, other: Location) -> bool:
    return one.value_pu is not None and (other.value_pu is None or one.reach_pu < other.reach_pu)
