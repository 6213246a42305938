"""Make a record of a table: the time base, then the analog and the status channels."""

from dataclasses import replace

import numpy as np

from pmutool.arrays import Floats
from pmutool.errors import NotARecordError, RecordError
from pmutool.formats.dates import time_quality_notes, utc_ns, utc_offset_s
from pmutool.formats.table.chunks import HEAD_ROWS, ColumnSource, block_rows
from pmutool.formats.table.columns import SampleTable, SourceColumn
from pmutool.formats.table.device_facts import with_device_facts
from pmutool.formats.table.labels import STATUS_UNIT, is_electrical_name, is_time_name
from pmutool.formats.table.timebase import TimeBase, find_time_base
from pmutool.options import ReadOptions
from pmutool.record import Record, StatusChannel
from pmutool.wording import some_of, unique

_COMPARED_CHARACTERS = 64


def assemble(table: SampleTable, options: ReadOptions) -> Record:
    """Return the record in a table, or say why there is none."""
    count = table.cells.row_count
    if not table.columns or not count:
        raise NotARecordError("holds no table of numbers")
    head = table.cells.read(0, min(count, HEAD_ROWS), range(len(table.columns)))
    with np.errstate(over="ignore", invalid="ignore"):  # Damage can put 1e308 in any column.
        base = _time_base(table, head, options)
    analog, status, empty = _sort_channels(table, head, base)
    if not analog and not status:
        raise NotARecordError("holds times, but no channel of numbers")
    given = [column.channel.name or column.label for column in table.columns]
    names = dict(zip(analog + status, unique(given[k] for k in analog + status), strict=True))
    start_time_ns, clock_notes = utc_ns(base.start, options)
    unused = [*table.text_labels, *(given[k] for k in empty if table.columns[k].channel.name)]
    quality = table.metadata.native_integer("time_quality", range(16))
    offset_s = table.metadata.native_integer("utc_offset_s", range(-86_400, 86_400))
    notes = [*table.notes, *base.notes, *clock_notes, *time_quality_notes(quality)]
    if unused:
        notes.append(f"Columns without numbers were left out: {some_of(unused)}.")
    if renamed := [name for k, name in names.items() if name != given[k]]:
        notes.append(f"Repeated names were numbered: {some_of(renamed)}.")
    trigger_s = table.metadata.number("trigger_s")
    channels = {k: replace(table.columns[k].channel, name=names[k]) for k in analog}
    for k in channels.keys() & base.skews_s.keys():
        channels[k] = replace(channels[k], skew_s=base.skews_s[k])
    record = Record(
        name=table.cells.path.name,
        path=table.cells.path,
        format=table.format,
        channels=tuple(channels.values()),
        status_channels=tuple(_as_status(table.columns[k], names[k]) for k in status),
        segments=base.segments,
        source=ColumnSource(base.cells, analog, status),
        station=table.metadata.text("station", "station_name", "substation"),
        device=table.metadata.text("device", "device_id", "model"),
        start_time_ns=start_time_ns,
        trigger_s=base.trigger_s if trigger_s is None else trigger_s,
        nominal_hz=table.metadata.nominal_hz,
        buses=table.buses,
        notes=tuple(notes),
        utc_offset_s=offset_s or utc_offset_s(base.start, options),
        time_quality=quality,
        warnings=(*table.warnings, *base.warnings),
    )
    return with_device_facts(record, table.metadata)


def _as_status(column: SourceColumn, name: str) -> StatusChannel:
    circuit = column.channel.circuit if column.is_native else ""
    return StatusChannel(name, column.channel.phase, circuit, column.normal)


def _time_base(table: SampleTable, head: Floats, options: ReadOptions) -> TimeBase:
    """Find the time base. A table of text without one, such as a list of files, is no record."""
    listing = NotARecordError("is a table with text in it and no time base, so no waveform record")
    has_words = table.text_labels and not any(map(is_time_name, table.text_labels))
    is_listing = has_words and (table.starts_with_text or len(table.text_labels) >= len(head))
    try:
        base = find_time_base(table, head, options)
    except RecordError as error:
        if is_listing and not options.time_column:
            raise listing from error
        raise
    if is_listing and table.starts_with_text and not base.columns:
        raise listing
    return base


def _sort_channels(
    table: SampleTable, head: Floats, base: TimeBase
) -> tuple[list[int], list[int], list[int]]:
    """Return the analog, the status and the empty columns."""
    columns = {k: column for k, column in enumerate(table.columns) if k not in base.columns}
    unsure = [k for k, each in columns.items() if each.role == "unknown" and not each.channel.unit]
    if any(each.channel.unit == STATUS_UNIT for each in columns.values()):
        unsure = []  # A file that labels one status channel labels them all.
    highest = _highest_of_binary(table, [k for k in unsure if is_binary(head[k])])
    live = (each for k, each in columns.items() if k not in highest and each.role != "status")
    live_patterns = {pattern for each in live for pattern in _patterns(each.channel.name)}
    analog, status, empty = list[int](), list[int](), list[int]()
    for k, column in columns.items():
        if k not in highest:
            kind = status if column.role == "status" else analog
        elif np.isnan(highest[k]):
            kind = empty
        elif highest[k] == 0 and _is_named_like_analog(column.channel.name, live_patterns):
            kind = analog
        else:
            kind = status
        kind.append(k)
    return analog, status, empty


def is_binary(values: Floats) -> bool:
    return bool(((values == 0) | (values == 1) | np.isnan(values)).all())


def _highest_of_binary(table: SampleTable, candidates: list[int]) -> dict[int, float]:
    """Return the highest value of each column that holds only 0, 1 and blanks to its end."""
    highest = dict.fromkeys(candidates, np.nan)
    for start, stop in table.cells.ranges(block_rows(len(table.columns))):
        block = table.cells.read(start, stop, list(highest))
        highest = {
            k: np.fmax(so_far, np.fmax.reduce(values))
            for (k, so_far), values in zip(highest.items(), block, strict=True)
            if is_binary(values)
        }
    return highest


def _is_named_like_analog(name: str, live_patterns: set[str]) -> bool:
    """A column of zeros is analog if it is named like a voltage, a current or a live input."""
    return is_electrical_name(name) or not live_patterns.isdisjoint(_patterns(name))


def _patterns(name: str) -> list[str]:
    """Return the name with each character blanked in turn. The phases of a set share one."""
    name = name[-_COMPARED_CHARACTERS:]
    return [f"{name[:k]}\0{name[k + 1 :]}" for k in range(len(name))] or [""]
