"""The lines in a DMF, the XML model that Chinese recorders write beside a CFG.

Field files are not always well-formed, so tags are matched by pattern, and no XML parser runs.
"""

import html
import math
import re
from collections.abc import Iterator
from dataclasses import replace

from pmutool.errors import RecordError
from pmutool.record import Line, Record

_COMMENT = re.compile(r"<!--.*?(?:-->|\Z)", re.DOTALL)
_TAG = re.compile(r"<(/?)(?:\w{1,20}:)?(\w++)([^<>]*+)>")
_ATTRIBUTE = re.compile(r"""(?<!\w)(\w++)\s*+=\s*+(?:"([^"]*+)"|'([^']*+)')""")

_Attributes = dict[str, str]
_Element = dict[str, list[_Attributes]]
"""The attributes of an element and of all within it, by tag."""


def add_dmf(record: Record, text: str) -> Record:
    """Return the record with each line whose length and impedance the DMF gives."""
    text = _COMMENT.sub("", text)
    if "ComtradeModel" not in text:
        raise RecordError("it has no ComtradeModel")
    elements = list(_elements(text))
    names = _channel_names(record, [each for e in elements for each in e.get("AnalogChannel", [])])
    voltages = {
        each["Bus"][0].get("idx"): names.get(_number(each["ACVChn"][0], "ua_idx"))
        for each in elements
        if "Bus" in each and "ACVChn" in each
    }
    lines, notes = [], []
    for element in (each for each in elements if "Line" in each):
        own = element["Line"][0]
        name = html.unescape(own.get("line_name") or f"line {own.get('idx', '')}")[:80].strip()
        try:
            lines += _line(name, element, names, voltages.get(own.get("bus_ID")))
        except RecordError as error:
            notes.append(f"The DMF's line {name!r} was not used: {error.cause}.")
    if not text.rstrip().endswith("ComtradeModel>"):
        notes.insert(0, "The DMF is cut short, so lines may be missing.")
    # A record has far fewer lines than channels.
    most = len(record.channels)
    return replace(
        record, lines=(*record.lines, *lines[:most]), notes=(*record.notes, *notes[:most])
    )


def _elements(text: str) -> Iterator[_Element]:
    """Yield each analog channel, and each bus and line that is closed."""
    element: _Element = {}
    for is_end, tag, attributes in (match.groups() for match in _TAG.finditer(text)):
        if is_end and tag in ("Bus", "Line") and tag in element:
            yield element
            element = {}
        elif not is_end and tag in ("AnalogChannel", "Bus", "Line", "ACVChn", "RX", "ACC_Bran"):
            values = {key: one or other for key, one, other in _ATTRIBUTE.findall(attributes)}
            if tag == "AnalogChannel":
                yield {tag: [values]}
            elif tag in ("Bus", "Line"):
                element = {tag: [values]}
            else:
                element.setdefault(tag, []).append(values)


def _channel_names(record: Record, listed: list[_Attributes]) -> dict[float, str]:
    """Return the names by the CFG's numbers, which may skip. The DMF lists those numbers."""
    numbers = sorted({_number(each, "idx_cfg") for each in listed})
    if len(numbers) != len(record.channels):
        numbers = list(range(1, len(record.channels) + 1))
    return {n: each.name for n, each in zip(numbers, record.channels, strict=True)}


def _number(attributes: _Attributes, key: str) -> float:
    try:
        return float(attributes.get(key) or 0)
    except ValueError:
        return math.nan


def _line(
    name: str, element: _Element, names: dict[float, str], voltages: str | None
) -> list[Line]:
    length_km, per_km = _number(element["Line"][0], "LinLen"), element.get("RX", [{}])[0]
    z1, z0 = (complex(_number(per_km, f"r{k}"), _number(per_km, f"x{k}")) for k in "10")
    if not length_km or not z1.imag:  # Zeros mean unknown.
        return []
    branches = [each for each in element.get("ACC_Bran", []) if _number(each, "ia_idx")]
    if len(branches) > 1:
        raise RecordError("its current is the sum of several CTs")
    currents = names.get(_number(branches[0], "ia_idx")) if branches else None
    if currents is None:
        raise RecordError("its currents are not in the record")
    line = Line(
        name,
        currents,
        voltages,
        length_km,
        z1 * length_km,
        z0 * length_km if z0.imag else None,
        currents_reversed=branches[0].get("dir", "").upper() in ("NEG", "-1"),
    )
    if line.flaw:
        raise RecordError(line.flaw)
    return [line]
