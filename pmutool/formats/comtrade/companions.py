"""What a record's HDR and DMF add to it: its lines, and the device's own finding."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

from pmutool.errors import RecordError
from pmutool.formats.access import reading
from pmutool.formats.comtrade.dmf import add_dmf
from pmutool.formats.comtrade.files import MAX_COMPANION_BYTES
from pmutool.formats.findings import fault_type_of, finding_of
from pmutool.formats.sel.settings import RelaySettings
from pmutool.formats.sel.waves import mend_converted
from pmutool.formats.text import detect_encoding, is_utf8
from pmutool.record import DeviceFinding, Record

_CHINESE_ITEM = (
    r"<name>(?:{})</name>\s*+<value>([^<]{{1,40}})</value>\s*+(?:<unit>([^<]{{1,9}})</unit>)?"
)
# The label, and the rest of its paragraph. A table with bars has its value on the same line.
_FAULT_LOCATION = re.compile(
    r"fault location\b(?: {0,40}\|[^\r\n]{0,40}|[:\s]{0,9}(?:[^\r\n]{1,120}(?:\r?\n)?){1,4})",
    re.IGNORECASE,
)


def add_companions(
    record: Record, companions: Mapping[str, Path | bytes], encoding: str | None
) -> Record:
    """Add each companion's facts. One that cannot be read costs only those, and gets a note."""
    for kind, source in companions.items():
        try:
            record = _READERS[kind](record, _text(source, encoding))
        except RecordError as error:
            note = f"The {kind.upper()} was not read: {error.cause}."
            record = replace(record, notes=(*record.notes, note))
    return record


def _text(source: Path | bytes, encoding: str | None) -> str:
    if isinstance(source, Path):
        with reading(source), source.open("rb") as file:
            source = file.read(MAX_COMPANION_BYTES + 1)
    if len(source) > MAX_COMPANION_BYTES:
        raise RecordError(f"it is over {MAX_COMPANION_BYTES >> 20} MB long")
    # XML in UTF-8 often stands beside a CFG in a code page.
    codec, _ = detect_encoding(source, None if is_utf8(source) else encoding)
    text = source.decode(codec, "replace").rstrip("\0\x1a")
    if "\0" in text:
        raise RecordError("it is damaged, or is not text")
    if re.search("<!(?:DOCTYPE|ENTITY)", text, re.IGNORECASE):
        raise RecordError("XML with a DOCTYPE or entities is refused")
    return text


def _add_hdr(record: Record, text: str) -> Record:
    if text.lstrip().startswith("<"):
        return replace(record, device_finding=_chinese_finding(text))
    if "Z1MAG" in text or re.search(r"\bSEL-\w", f"{record.station} {record.device} {text}"):
        settings = RelaySettings.of(text)
        return settings.added_to(mend_converted(record, settings))
    return replace(record, device_finding=_labelled_finding(text))


def _chinese_finding(text: str) -> DeviceFinding | None:
    """Read the items of a Chinese relay's FaultReport."""
    phases = re.search(_CHINESE_ITEM.format("故障相别|故障选相"), text)
    location = re.search(_CHINESE_ITEM.format("故障测距|故障测距结果|测距结果"), text)
    return finding_of(
        fault_type_of(phases[1].strip()) if phases else None,
        location[1].strip() + (location[2] or "") if location else "",
    )


def _labelled_finding(text: str) -> DeviceFinding | None:
    """Read "Fault location" with a type and kilometres after it, as Reason's RPV writes them."""
    paragraph = match[0] if (match := _FAULT_LOCATION.search(text)) else ""
    distances = re.findall(r"(?<![\w.])[-+]?\d+(?:[.,]\d+)? ?km\b", paragraph, re.IGNORECASE)
    if len(distances) != 1 or "length" in paragraph.lower():
        return None
    # The line's name comes before the type, and may look like one.
    types = [each for each in map(fault_type_of, re.findall(r"[\w-]+", paragraph)) if each]
    return finding_of(types[-1] if types else None, distances[0])


_READERS: dict[str, Callable[[Record, str], Record]] = {"hdr": _add_hdr, "dmf": add_dmf}
