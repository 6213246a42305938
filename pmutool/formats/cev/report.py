"""The parts of a CEV file: named values, the labels of the columns, rows and settings."""

import csv
import re
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path

from pmutool.errors import RecordError
from pmutool.formats.text import is_utf8

MAX_BYTES = 8 << 20
MAX_LINES = 50_000
_MOST_LINES_ABOVE_LABELS = 50
_LONGEST_HEADER_LINE = 1 << 18
_CHECKSUM = re.compile(rb'"?([0-9A-Fa-f]{4})"?')
_NAMES_LINE = re.compile(rb'"(?:FID|MONTH|SAM/CYC_A)"')
_PADDING = b" \0\x02\x03\x1a"
"""A relay frames its answer in STX and ETX, and a file transfer pads it."""
_REMEDY = "fetch the event from the relay again, with the command CEV or as COMTRADE"


@dataclass(frozen=True)
class ReportText:
    summary: dict[str, str]
    """The named values above the samples: the relay, the trigger's time and the event."""
    labels: list[str]
    bit_names: list[str]
    rows: list[bytes]
    settings: str
    warnings: list[str]


def has_right_checksum(line: bytes) -> bool:
    """The last field is the sum of the bytes before it, modulo 65536."""
    content, comma, last = line.rpartition(b",")
    match = _CHECKSUM.fullmatch(last)
    return match is not None and int(match[1], 16) == sum(content + comma) % 0x10000


def split_report(path: Path, encoding: str | None) -> ReportText:
    with path.open("rb") as file:
        content = file.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES or max(map(content.count, (b"\n", b"\r"))) > MAX_LINES:
        raise RecordError(f"is over {MAX_BYTES >> 20} MB or {MAX_LINES:,} lines long")
    codec = encoding or ("utf-8" if is_utf8(content) else "latin-1")
    # A capture may hold several reports, each of which starts with this name.
    starts = [match.start() for match in islice(re.finditer(b'"FID",', content), 2)] or [0]
    first = content[starts[0] : starts[1] if starts[1:] else None]
    table, _, settings = first.partition(b'"SETTINGS"')
    lines = [line for each in table.splitlines() if (line := each.strip(_PADDING))]
    top = lines[:_MOST_LINES_ABOVE_LABELS]
    at = next((k for k, line in enumerate(top) if b'"TRIG"' in line), None)
    if at is None:
        cause = "is damaged, or is not a compressed event report: it has no column TRIG"
        raise RecordError(cause if content else "is empty", remedy=_REMEDY)
    summary: dict[str, str] = {}
    for names, values in pairwise(top[:at]):
        if _NAMES_LINE.search(names):
            summary |= zip(_fields(names, codec), _fields(values, codec), strict=False)
    labels = _fields(lines[at], codec)
    count = labels.index("TRIG") if "TRIG" in labels else 0
    if not count:
        raise RecordError("the names of its columns are damaged", remedy=_REMEDY)
    warnings = []
    if len(starts) > 1:
        warnings.append("The file holds several reports, and only the first was read.")
    if not all(map(has_right_checksum, lines[: at + 1])):
        warnings.append("The header fails its checksum, so a name, time or rate may be wrong.")
    if not _are_settings_whole(settings):
        warnings.append("The settings fail their checksum, so the line data may be wrong.")
    return ReportText(
        summary,
        labels[:count],
        " ".join(labels[count + 1 :]).split(),
        lines[at + 1 :],
        settings.decode(codec, "replace"),
        warnings,
    )


def _fields(line: bytes, codec: str) -> list[str]:
    """Return the fields of a line, without its checksum."""
    if len(line) > _LONGEST_HEADER_LINE:
        raise RecordError("its header has a line of over 256 kB", remedy=_REMEDY)
    try:
        return [each.strip() for each in next(csv.reader([line.decode(codec, "replace")]))[:-1]]
    except csv.Error as error:
        raise RecordError(f"its header is damaged: {error}", remedy=_REMEDY) from None


def _are_settings_whole(settings: bytes) -> bool:
    """Their checksum counts each line end as CR LF, even where a transfer has changed them."""
    field = b"\r\n".join(settings.splitlines()[1:]).strip(_PADDING + b"\r\n")
    end = field.rfind(b'","') + len(b'","0000"')
    return not field or has_right_checksum(field[:end])
