"""Open an SEL compressed event report."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from pmutool.errors import RecordError
from pmutool.formats import dates
from pmutool.formats.cev.report import split_report
from pmutool.formats.cev.rows import parse_rows
from pmutool.formats.sel.settings import RelaySettings
from pmutool.formats.sel.waves import SAMPLES_PER_CYCLE, times_root_two, with_filtering
from pmutool.options import ReadOptions, Side
from pmutool.record import ArraySource, Channel, Record, Segment, StatusChannel
from pmutool.wording import unique

_LABEL = re.compile(r"(?P<name>[^(]*?) ?(?:\((?P<unit>[^()]*)\)|(?P<joined>kV))")
_BARE_CURRENT = re.compile(r"I[ABCNGPR]\w{0,2}")
_SIDES: dict[str, Side] = {"YES": "primary", "NO": "secondary"}
_NOT_CONNECTED = -99999
_TRACKED_HZ = (15.0, 90.0)
"""Relays track a narrower range than this. Outside it, the summary's FREQ is no measurement."""
# The relay writes its frequency to 0.1 Hz at the coarsest.
_STEADY_WITHIN_HZ = 0.15


def read(path: Path, options: ReadOptions) -> Record:
    report = split_report(path, options.encoding)
    settings = RelaySettings.of(report.settings, report.summary.items())
    samples = parse_rows(report)
    count, per_cycle = samples.analog.shape[1], settings.number("SAM/CYC_A")
    if not SAMPLES_PER_CYCLE[0] <= per_cycle <= SAMPLES_PER_CYCLE[1]:
        raise RecordError("its summary has no usable SAM/CYC_A", remedy="fetch it again")
    rate_hz, notes = _rate_hz(settings, per_cycle, options)
    trigger_s = None if samples.trigger_row is None else samples.trigger_row / rate_hz
    start = _trigger_time(settings)
    if start and trigger_s is None:
        notes.append("No row is marked as the trigger, so its time was taken for the first row's.")
    start = start and start.later(-(trigger_s or 0))
    start_time_ns, clock_notes = dates.utc_ns(start, options)

    # Columns that the relay's settings leave unused are blank.
    used = np.flatnonzero((~np.isnan(samples.analog) & (samples.analog != _NOT_CONNECTED)).any(1))
    has_units = any(label.endswith("(A)") for label in report.labels)
    channels = [_channel(report.labels[k], samples.steps[k], settings, has_units) for k in used]
    bits = [k for k in range(len(samples.bits)) if report.bit_names[k] != "*"]
    names = unique([*(each.name for each in channels), *(report.bit_names[k] for k in bits)])
    nominal_hz = settings.number("NFREQ", "FNOM")
    record = Record(
        name=path.name,
        path=path,
        format="SEL CEV",
        station=settings.text("SID", "TID"),
        device=settings.text("RID") or settings.text("FID").removeprefix("FID="),
        channels=tuple(replace(c, name=name) for c, name in zip(channels, names, strict=False)),
        status_channels=tuple(map(StatusChannel, names[len(channels) :])),
        segments=(Segment(0, count, 0.0, rate_hz),),
        source=ArraySource(samples.analog[used], samples.bits[bits]),
        start_time_ns=start_time_ns,
        trigger_s=trigger_s,
        nominal_hz=nominal_hz if nominal_hz in (50, 60) else None,
        notes=(*notes, *clock_notes),
        warnings=(*report.warnings, *samples.warnings, *_count_warnings(settings, count)),
        utc_offset_s=dates.utc_offset_s(start, options),
    )
    record = replace(record, notes=(*record.notes, *_frequency_notes(record)))
    return settings.added_to(with_filtering(times_root_two(record), round(per_cycle)))


def _rate_hz(
    settings: RelaySettings, per_cycle: float, options: ReadOptions
) -> tuple[float, list[str]]:
    if options.sample_rate_hz:
        return options.sample_rate_hz, []
    for name, kind in (("FREQ", "measured"), ("NFREQ", "nominal"), ("FNOM", "nominal")):
        if _TRACKED_HZ[0] <= (frequency_hz := settings.number(name)) <= _TRACKED_HZ[1]:
            note = (
                f"The report has no time stamps. Its rate was taken as {per_cycle:g} times the"
                f" relay's {kind} {frequency_hz:g} Hz, and a frequency estimated from the samples"
                " is no better than that."
            )
            return per_cycle * frequency_hz, [note]
    raise RecordError("its summary has no usable FREQ", remedy="--sample-rate HZ")


def _trigger_time(settings: RelaySettings) -> dates.Timestamp | None:
    text = "{}/{}/{} {}:{}:{}".format(
        *map(settings.text, ("MONTH", "DAY", "YEAR", "HOUR", "MIN", "SEC"))
    )
    whole, milliseconds = dates.parse_timestamp(text, "month-first"), settings.number("MSEC")
    return whole.later(milliseconds / 1000) if whole and 0 <= milliseconds < 1000 else None


def _channel(label: str, step: float, settings: RelaySettings, has_units: bool) -> Channel:
    """Read a label such as VA(kV). Relays that give no current a unit write amperes."""
    match = _LABEL.fullmatch(label)
    name, unit = (match["name"], match["unit"] or match["joined"] or "") if match else (label, "")
    if name.startswith("ANA"):  # The summary names the quantities that the user has added.
        name = settings.text(name.replace("ANA", "ERAQ")) or name
    elif name == "FREQ":
        unit = "Hz"
    elif not unit and not has_units and _BARE_CURRENT.fullmatch(name):
        unit = "A"
    side = _SIDES.get(settings.text("PRIM_VAL")) if unit in ("A", "V", "kV") else None
    channel = Channel(name or "unnamed", unit, side=side, resolution=step)
    ratio = settings.number(f"CTR_{name}", f"PTR_{name}")
    is_scaled = side == "secondary" and ratio > 0
    return replace(channel, primary=ratio, secondary=1.0) if is_scaled else channel


def _count_warnings(settings: RelaySettings, count: int) -> list[str]:
    per_cycle = settings.number("SAM/CYC_A")
    declared = settings.number("NUM_OF_CYC") * per_cycle
    # A raw report has one cycle more.
    if math.isnan(declared) or -1 < count - declared <= per_cycle:
        return []
    return [
        f"The report has {count:,} rows where its summary says {declared:.6g}; if they differ"
        " before its end, later times are off."
    ]


def _frequency_notes(record: Record) -> list[str]:
    places = [place for place, each in enumerate(record.channels) if each.unit == "Hz"]
    measured_hz = record.analog(channels=places[:1])
    measured_hz = measured_hz[measured_hz >= _TRACKED_HZ[0]]
    if not measured_hz.size or np.ptp(measured_hz) <= _STEADY_WITHIN_HZ:
        return []
    return [
        f"The relay's own frequency moves between {measured_hz.min():g} and {measured_hz.max():g}"
        " Hz, and its sampling follows loosely. Times are approximate; read the frequency from the"
        " channel FREQ."
    ]
