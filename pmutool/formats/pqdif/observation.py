"""Make a record of the waveforms in one PQDIF observation."""

from dataclasses import dataclass, field, replace

import numpy as np

from pmutool.arrays import Floats
from pmutool.errors import RecordError
from pmutool.formats.dates import Timestamp, utc_ns, utc_offset_s
from pmutool.formats.pqdif import tags
from pmutool.formats.pqdif.align import Segments, common_segments, place
from pmutool.formats.pqdif.definitions import ChannelDefinition, DataSource, MonitorSettings
from pmutool.formats.pqdif.series import MAX_RATES, SeriesTable, StoredSeries, time_segments
from pmutool.formats.pqdif.structure import Collection, damaged, over_limit
from pmutool.formats.text import detect_encoding
from pmutool.options import ReadOptions
from pmutool.record import ArraySource, Channel, Record, Segment
from pmutool.wording import counted, some_of, unique

MAX_WAVEFORMS = 256
MAX_VALUES = 8_000_000
"""This counts all channels on the common time base. They are held in memory, in 64 MB."""
_UNITS = {6: "V", 7: "A", 20: "pu"}


@dataclass
class _Waveform:
    channel: Channel
    values: StoredSeries
    times: StoredSeries
    segments: Segments = field(init=False)


def read_observation(
    root: Collection, source: DataSource, settings: MonitorSettings, options: ReadOptions
) -> Record:
    instances = root.members(tags.CHANNEL_INSTANCES)
    indexes = {at: source.index_of(each) for at, each in enumerate(instances)}
    chosen = {at: k for at, k in indexes.items() if source.channels[k].symbol is not None}
    if not chosen:
        raise RecordError("has changed since it was opened", remedy="read it again")
    if len(chosen) > MAX_WAVEFORMS:
        raise over_limit(f"over {MAX_WAVEFORMS} waveforms in an observation")
    definitions = [source.channels[k] for k in chosen.values()]
    texts = [source.name, *(text for each in definitions for text in (each.name, each.group))]
    (station, *labels), notes = _decoded(texts, options.encoding)
    names = unique(
        name or f"{each.symbol or 'CH'}{each.phase}"
        for name, each in zip(labels[::2], definitions, strict=True)
    )
    table = SeriesTable([each.members(tags.SERIES_INSTANCES) for each in instances])
    waveforms = []
    for (at, index), name, group in zip(chosen.items(), names, labels[1::2], strict=True):
        definition = source.channels[index]
        values, times = (table.find(at, definition, kind) for kind in (tags.VALUE, tags.TIME))
        channel = _channel(name, group, definition, values, settings.ratios.get(index))
        waveforms.append(_Waveform(channel, values, times))
    _check_size(sum(each.values.stored.size for each in waveforms))

    start_ns, trigger_ns = root.time_ns(tags.START_TIME), root.time_ns(tags.TRIGGER_TIME)
    warnings: list[str] = []
    _find_times(waveforms, start_ns, settings, options, notes, warnings)
    common = common_segments([each.segments for each in waveforms])
    analog = _aligned(waveforms, common, notes, warnings)
    first_s = common[0].start_s
    start = None if start_ns is None else Timestamp(start_ns, "local").later(first_s)
    start_time_ns, clock_notes = utc_ns(start, options)
    trigger_s = (trigger_ns - start.ns) / 1e9 if start and trigger_ns is not None else None
    if trigger_s is not None and not -1e-6 <= trigger_s <= common[-1].end_s - first_s:
        notes.append(f"The trigger lies outside the waveforms, at {trigger_s:.6g} s.")
        trigger_s = None
    if others := len(instances) - len(chosen):
        notes.append(f"RMS and other channels that are no waveforms were left out: {others:,}.")
    if settings.needs_calibration:
        notes.append("The file asks for a calibration of its values, which was not applied.")
    return Record(
        name="",
        format="PQDIF",
        station=station,
        channels=tuple(each.channel for each in waveforms),
        segments=tuple(replace(each, start_s=each.start_s - first_s) for each in common),
        source=ArraySource(analog, np.zeros((0, analog.shape[1]), dtype=np.bool_)),
        start_time_ns=start_time_ns,
        trigger_s=trigger_s,
        nominal_hz=settings.nominal_hz,
        notes=tuple(dict.fromkeys([*notes, *clock_notes])),
        warnings=tuple(warnings),
        utc_offset_s=utc_offset_s(start, options),
    )


def _decoded(texts: list[bytes | str], encoding: str | None) -> tuple[list[str], list[str]]:
    """Return the texts in one encoding, and a note if that is a guess."""
    sample = b"".join(each + b"\n" for each in texts if isinstance(each, bytes))
    codec, note = detect_encoding(sample, encoding)
    decoded = [each if isinstance(each, str) else each.decode(codec, "replace") for each in texts]
    return [each.strip() for each in decoded], [note] if note else []


def _channel(
    name: str,
    group: str,
    definition: ChannelDefinition,
    values: StoredSeries,
    ratio: tuple[float, float] | None,
) -> Channel:
    if values.is_increment:
        raise damaged("the values of a waveform are stored as steps")
    step = abs(values.scale) if values.stored.dtype.kind in "iu" else 0.0
    channel = Channel(name, _UNITS.get(values.units, ""), definition.phase, group, resolution=step)
    if ratio is None:
        return channel
    return replace(channel, primary=ratio[0], secondary=ratio[1], side="secondary")


def _find_times(
    waveforms: list[_Waveform],
    start_ns: int | None,
    settings: MonitorSettings,
    options: ReadOptions,
    notes: list[str],
    warnings: list[str],
) -> None:
    """Give each waveform its segments. Those with equal time series share the work."""
    found: dict[object, Segments] = {}
    longest = max(each.values.stored.size for each in waveforms)
    for each in waveforms:
        count = each.values.stored.size
        if options.sample_rate_hz:
            # The given rate is that of the longest channel, and the others span the same time.
            each.segments = (Segment(0, count, 0.0, options.sample_rate_hz * count / longest),)
            continue
        key = (count, each.times.stored[: max(count, 4096)].tobytes(), *each.times[1:])
        if key not in found:
            found[key], own_notes = time_segments(each.times, count, start_ns, settings.nominal_hz)
            notes += own_notes
        each.segments = found[key]
    untimed = [w.channel.name for w in waveforms if w.segments[-1].stop < w.values.stored.size]
    if untimed:
        warnings.append(f"Samples that have no time were left out of {some_of(untimed)}.")


def _aligned(
    waveforms: list[_Waveform], common: Segments, notes: list[str], warnings: list[str]
) -> Floats:
    """Return the samples on the common time base, with NaN where a channel has none."""
    _check_size(len(waveforms) * common[-1].stop)
    if sum(len(w.segments) + len(common) for w in waveforms if w.segments != common) > MAX_RATES:
        raise over_limit(f"over {MAX_RATES:,} changes of rate to align in an observation")
    analog = np.full((len(waveforms), common[-1].stop), np.nan)
    interpolated, lost = [], 0
    for row, each in zip(analog, waveforms, strict=True):
        values = each.values.decoded(each.segments[-1].stop)
        if each.segments == common:
            row[:] = values
            continue
        is_interpolated, uncovered = place(row, values, each.segments, common)
        lost += uncovered
        if is_interpolated:
            interpolated.append(each)
    analog[np.isinf(analog)] = np.nan
    if interpolated:
        rates = sorted({f"{s.rate_hz:.6g}" for each in interpolated for s in each.segments})
        notes.append(
            f"{some_of([each.channel.name for each in interpolated])}, sampled at"
            f" {some_of(rates)} Hz, were interpolated to the times of the fastest channel."
        )
    if lost:
        warnings.append(f"The fastest channel has gaps, so others lose {counted(lost, 'sample')}.")
    return analog


def _check_size(values: int) -> None:
    if values > MAX_VALUES:
        raise over_limit(f"over {MAX_VALUES:,} values in an observation")
