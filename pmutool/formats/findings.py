"""A device's own fault type and location, from the words in which it writes them."""

import re

from pmutool.record import DeviceFinding

_PHASES = {"A": "A", "B": "B", "C": "C", "AB": "AB", "BC": "BC", "AC": "CA", "ABC": "ABC"}
_TYPE = re.compile(r"([ABC]{1,3})([GN]?)")
_LOCATION = re.compile(r"([-+]?\d{1,6}(?:[.,]\d{1,9})?) ?\(?(km|mi|%)?(?![\w.,])", re.IGNORECASE)


def fault_type_of(word: str) -> str | None:
    """Return the type in the spelling of the `faults` table, such as CAG for A-C-N."""
    match = _TYPE.fullmatch(word.replace("-", ""))
    phases = _PHASES.get("".join(sorted(match[1]))) if match else None
    if not match or not phases or (len(phases) == 1 and not match[2]):
        return None
    return phases + ("G" if match[2] and phases != "ABC" else "")


def finding_of(
    fault_type: str | None, location: str, unit: str | None = None
) -> DeviceFinding | None:
    """Read a location such as 174.07(km). `unit` applies where the text names none."""
    if match := _LOCATION.match(location.strip()):
        number = float(match[1].replace(",", "."))
        return DeviceFinding(fault_type, number, match[2].lower() if match[2] else unit)
    return DeviceFinding(fault_type, None) if fault_type else None
