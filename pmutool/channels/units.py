"""What a channel measures, and in which unit, from its unit field and its name."""

import re
from dataclasses import dataclass
from functools import lru_cache

from pmutool.channels.groups import Quantity

_BASE_UNITS: dict[Quantity, tuple[str, str]] = {
    "voltage": ("V", r"v|volts?|voltage|vac|в|b|вольт|伏特?"),
    "current": ("A", r"a|amps?|amp[eè]res?|aac|а|ампер|安培?"),
}
_PREFIXES = {"k": 1e3, "к": 1e3, "kilo": 1e3, "千": 1e3, "milli": 1e-3, "毫": 1e-3, "mega": 1e6}
_PREFIXES |= {"u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "м": 1e-3, "": 1.0}
# Words that say which side or which value, as in "kV pri" or "V(peak)".
_QUALIFIER = re.compile(r"[\s_(]*(pri(m(ary)?)?|sec(ondary)?|peak|pk|rms|inst)\)?$", re.IGNORECASE)
_NO_UNIT = {"", "none", "one", "-", "?", "n/a", "na", "null", "nan", "1", "unknown"}
_RELATIVE_UNITS = {"pu": "pu", "p.u.": "pu", "p.u": "pu", "о.е.": "pu"}
_RELATIVE_UNITS |= {"in": "pu", "i/in": "pu", "un": "pu", "u/un": "pu", "counts": "counts"}

_VOLTAGE_WORDS = re.compile(r"volt|spannung|tens[iãa]|напряж|电压")
_CURRENT_WORDS = re.compile(r"curr|strom|corr[ie]|courant|\bток|电流")
_OTHER_WORDS = re.compile(r"power|torque|speed|freq|angle|flux")
# A symbol opens a word, or a capital does in camel case. "kV" after a number is no symbol.
_SYMBOL = re.compile(r"(?:(?<![A-Za-z])[UVIuviІ]|(?<=[a-z])(?<!\dk)[UVI])[A-Za-z]*")
# What follows a symbol in a longer name, and tells it from a word such as "Unit" or "Inverter".
_SUBSCRIPT = re.compile(
    r"[abc]?(abc|bus|ph|gen|load|line|res|neut|gnd|grid|out|src|source|pcc|inv|sync|fault|meas)"
)
_ROMAN_NUMERAL = re.compile(r"I{2,3}|IV|VI{1,3}")


@dataclass(frozen=True)
class Measure:
    """The meaning of a channel's values."""

    quantity: Quantity | None
    """None where neither the unit nor the name says."""
    unit: str
    """V, A, a relative unit such as pu, or empty where the file gives none."""
    factor: float = 1.0


def base_unit(quantity: Quantity) -> str:
    return _BASE_UNITS[quantity][0]


@lru_cache(maxsize=4096)
def measure_of(name: str, unit: str) -> Measure | None:
    """Return what a channel measures, or None if it is neither a voltage nor a current."""
    bare = _QUALIFIER.sub("", unit.strip().strip("[]\"'")).strip("() ")
    lowered = bare.lower()
    for quantity, (symbol, spellings) in _BASE_UNITS.items():
        if (match := re.fullmatch(rf"(.*?)\s?({spellings})", lowered)) and match[1] in _PREFIXES:
            mega = bare == "MV"
            return Measure(quantity, symbol, 1e6 if mega else _PREFIXES[match[1]])
    if lowered not in _NO_UNIT and lowered not in _RELATIVE_UNITS:
        return None
    named = _quantity_in(name.rpartition("/")[2]) or _quantity_in(name)
    if named is None and _OTHER_WORDS.search(name.lower()):
        return None
    return Measure(named, _RELATIVE_UNITS.get(lowered, ""))


def _quantity_in(name: str) -> Quantity | None:
    lowered = name.lower()
    if _VOLTAGE_WORDS.search(lowered):
        return "voltage"
    if _CURRENT_WORDS.search(lowered):
        return "current"
    words: list[str] = [w for w in _SYMBOL.findall(name) if not _ROMAN_NUMERAL.fullmatch(w)]
    if not words:
        return None
    # "Ia" or "UL1" says more than the bus number "I" or the word "Incomer".
    best = min(reversed(words), key=lambda word: (len(word) > 3, len(word) == 1))
    if len(best) > 3 and best[1:].islower() and not _SUBSCRIPT.match(best, 1):
        return None
    return "voltage" if best[0] in "UVuv" else "current"
