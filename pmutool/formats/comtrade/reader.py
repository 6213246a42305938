"""Open a COMTRADE record."""

import re
from pathlib import Path

from pmutool.errors import NotARecordError, RecordError
from pmutool.formats.comtrade.binary_samples import open_binary
from pmutool.formats.comtrade.clock import Clock, read_clock
from pmutool.formats.comtrade.header import CfgHeader, parse, resolved_channels
from pmutool.formats.comtrade.repair import RepairedCfg, repair
from pmutool.formats.comtrade.samples import Samples
from pmutool.formats.comtrade.sections import MAX_HEADER_BYTES, DatBytes, Sections, find_sections
from pmutool.formats.comtrade.timing import Timing, time_base
from pmutool.formats.text import detect_encoding
from pmutool.options import ReadOptions
from pmutool.record import Record

_SETTING = re.compile(r"^(?:\[.{1,80}\]\s*$|[\w. -]{1,80}=|<\?xml|\{\s*$)", re.MULTILINE)
"""A line of some other program's configuration."""
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]|\0\0\0\0")
"""Binary rows hold these within their first two sample numbers."""


def read(path: Path, options: ReadOptions) -> Record:
    """Open the record that `path` is the CFG, the CFF, the DAT or a part of."""
    sections = find_sections(path)
    repaired, notes = _read_cfg(sections, options.encoding)
    if sections.data is None:
        is_cff = sections.main.suffix.lower() != ".cfg"
        raise RecordError(
            "has no DAT section" if is_cff else "has no DAT file beside it",
            remedy="export it again" if is_cff else f"put {sections.main.stem}.dat in its folder",
        )
    header = parse(repaired.text, repaired.clock.revision)
    clock = read_clock(repaired.clock, options)
    samples = _open_samples(sections.data, header)
    timing = time_base(header, samples, clock, options.sample_rate_hz)
    if repaired.repairs:
        notes.append(f"The CFG was repaired for {', '.join(repaired.repairs)}.")
    if samples.data_type != header.data_type:
        # Text cannot be mistaken for binary rows, but one binary type can for another.
        told = notes if "ASCII" in (header.data_type, samples.data_type) else samples.warnings
        told.append(f"The CFG says {header.data_type}, but the data is {samples.data_type}.")
    record = build_record(sections.main, header, clock, timing, samples, notes)
    if not sections.companions:
        return record
    from pmutool.formats.comtrade.companions import add_companions  # Most records have none.

    return add_companions(record, sections.companions, options.encoding)


def build_record(
    path: Path, header: CfgHeader, clock: Clock, timing: Timing, samples: Samples, notes: list[str]
) -> Record:
    return Record(
        name=path.name,
        path=path,
        format=f"COMTRADE {header.revision} {samples.data_type}",
        station=header.station,
        device=header.device,
        channels=resolved_channels(header, samples.holds_integers),
        status_channels=header.status_channels,
        segments=timing.segments,
        source=samples,
        start_time_ns=clock.start_time_ns,
        trigger_s=clock.trigger_s,
        nominal_hz=header.nominal_hz,
        notes=(*notes, *header.notes, *samples.notes, *timing.notes, *clock.notes),
        warnings=(*samples.warnings, *timing.warnings),
        utc_offset_s=clock.utc_offset_s,
        time_quality=clock.time_quality,
    )


def _read_cfg(sections: Sections, encoding: str | None) -> tuple[RepairedCfg, list[str]]:
    """Decode and repair the CFG, and refuse a file that is none."""
    codec, note = detect_encoding(sections.cfg, encoding)
    text = sections.cfg.decode(codec, "replace")
    repaired = repair(text)
    if repaired is None:
        is_empty = not text.strip(" \t\r\n\0\x1a")
        cause = "is empty" if is_empty else "is not a COMTRADE header: it has no line like 8,4A,4D"
        if sections.data is None or _SETTING.search(text, 0, 4096):
            raise NotARecordError(cause, path=sections.main)
        remedy = "check --encoding" if encoding else "export the record again"
        raise RecordError(cause, path=sections.main, remedy=remedy)
    if len(sections.cfg) > MAX_HEADER_BYTES:
        raise RecordError(f"the CFG is over {MAX_HEADER_BYTES >> 20} MB long")
    if "\ufffd" in text:
        note = f"Some text is not valid {codec}; if names look wrong, give --encoding."
    return repaired, [note] if note else []


def _open_samples(data: DatBytes, header: CfgHeader) -> Samples:
    """Choose text or binary from the bytes, since the CFG's data type may be wrong."""
    head = data.read(0, 256).rstrip(b"\0\x1a")
    is_text = not _CONTROL.search(head) and (
        header.data_type == "ASCII" or re.search(rb"\d[ \0]*,[ \0]*[-+,\d]", head[:64])
    )
    if not is_text:
        return open_binary(data, header)
    from pmutool.formats.comtrade.ascii_samples import AsciiSamples  # Binary data needs no pyarrow.

    return AsciiSamples(data, header)
