"""What a channel measures, and in which unit, from its unit field and its name."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from pmutool.channels.groups import Quantity

BASE_UNITS: dict[Quantity, str] = {"voltage": "V", "current": "A"}
_SPELLINGS = {
    "V": r"v|volt(?:s|ios)?|в|b|вольт|伏特?",
    "A": r"a|amps?|amp[eè]r(?:e?s?|ios)|а|ампер|安培?",
}
_PREFIXES = {"k": 1e3, "к": 1e3, "kilo": 1e3, "千": 1e3, "milli": 1e-3, "毫": 1e-3, "mega": 1e6}
_PREFIXES |= {"u": 1e-6, "μ": 1e-6, "m": 1e-3, "м": 1e-3, "": 1.0}
# Words that say which side or which value, as in "kV pri" or "V(peak)".
_QUALIFIERS = r"(?:pri(?:m(?:ary)?)?|sec(?:ondary)?|peak|pk|rms|inst|ac|перв|втор)\.?"
_QUALIFIER = re.compile(rf"[\s_(]*{_QUALIFIERS}\)?$", re.IGNORECASE)
_NO_UNIT = re.compile(r"|[-?1_]|none|one|n/?a|null|nan|unknown|no ?units?|u|i|voltage|current")
_PER_UNIT = re.compile(r"p\.?u|per.?unit|о\.е|(?:[ui]/|x ?)?[ui]n")
_OTHER_UNIT = re.compile(
    r"[kmкм]?(?:w|va|vars?|вт|ва|вар|hz|гц|ohms?|ω|ом)|%|°.?|deg.*|g?rad.*|град.*|nm|rpm|m?s"
)
# A unit stands in brackets or last. "MV" is medium voltage, and "132 kV" a voltage level.
_UNIT_IN_NAME = re.compile(
    rf"[(\[](?!MV)(?i:([kmкм][VAВА]|p\.?u\.?)[ ,]*(?:{_QUALIFIERS})?)[)\]]"
    r"|(?:[^\W\d]\d?|[)\]]) ([km][VA]|p\.?u\.?)$"
)

_VOLTAGE_WORDS = re.compile(r"volt|spannung|(?<!in)tens[iãa]|napi[eę]|напряж|[电電][压壓圧]|전압")
_CURRENT_WORDS = re.compile(
    r"curr|strom|corr[ie]|courant|intensi|prąd|(?<![a-z])amp(?:s?(?![a-z])|[eè]r)|\bток|[电電]流|전류"
)
_OTHER_WORDS = re.compile(r"power|torque|speed|freq|angle|flux|(?<![a-z])(arg|theta)(?![a-z])")
# A symbol opens a word, or a capital does in camel case. "kV" after a number is no symbol.
_SYMBOL = re.compile(r"(?:(?<![A-Za-z])[UVIuviІ]|(?<=[a-z])(?<!\dk)[UVI])[A-Za-z]*")
_PHASE_SYMBOL = re.compile(r"(?<![a-z])[uvi][_ ]?(?:[abc]|l[123])[ne]?(?![a-z])", re.IGNORECASE)
# How words such as "Unit", "Inverter" and "Value" begin, unlike "Istator" and "Vpcc".
_ORDINARY_WORD = re.compile(r"i(?:[mn]|d[el]|s[lo]|te)|u[npst]|v[aeiou]", re.IGNORECASE)
_SUBSCRIPT = re.compile(r"[abc]?(abc|bus|ph|gen|load|line|neut|grid|out|src|source|inv|sync|meas)")
_ROMAN_NUMERAL = re.compile(r"I{2,3}|IV|VI{1,3}")


class Measurand(NamedTuple):
    """What a channel measures. `factor` takes its stored values to `unit`."""

    quantity: Quantity | None
    """None where neither the unit nor the name says."""
    unit: str
    """V, A, pu, the file's own word for a unit that we do not know, or empty for none."""
    factor: float = 1.0


@lru_cache(maxsize=4096)
def measurand_of(name: str, unit: str) -> Measurand | None:
    """Return what a channel measures, or None if it is neither a voltage nor a current."""
    bare = unicodedata.normalize("NFKC", unit).strip().strip("[]\"'")
    bare = _QUALIFIER.sub("", bare).strip("(). ")
    if _NO_UNIT.fullmatch(bare.lower()) and (in_name := _UNIT_IN_NAME.search(name)):
        bare = (in_name[1] or in_name[2]).rstrip(".")
    lowered = bare.lower()
    if measurand := _in_base_unit(bare):
        return measurand
    named = _quantity_in(name.rpartition("/")[2]) or _quantity_in(name)
    if named is None and _OTHER_WORDS.search(name.lower()):
        return None
    if _NO_UNIT.fullmatch(lowered):
        return Measurand(_quantity_in(bare) or named, "")
    if _PER_UNIT.fullmatch(lowered):
        return Measurand(named, "pu")
    # A unit may be garbled or a vendor's own. Then only a name such as "Ia" is to be trusted.
    is_trusted = named and _PHASE_SYMBOL.search(name) and not _OTHER_UNIT.fullmatch(lowered)
    return Measurand(named, bare) if is_trusted or lowered == "counts" else None


def _in_base_unit(unit: str) -> Measurand | None:
    for quantity, symbol in BASE_UNITS.items():
        match = re.fullmatch(rf"(.*?)\s?({_SPELLINGS[symbol]})", unit.lower())
        if match and match[1] in _PREFIXES:
            return Measurand(quantity, symbol, 1e6 if unit == "MV" else _PREFIXES[match[1]])
    return None


def _quantity_in(name: str) -> Quantity | None:
    lowered = name.lower()
    if _VOLTAGE_WORDS.search(lowered):
        return "voltage"
    if _CURRENT_WORDS.search(lowered):
        return "current"
    words: list[str] = [w for w in _SYMBOL.findall(name) if not _ROMAN_NUMERAL.fullmatch(w)]
    if not words:
        return None
    # "Ia" or "UL1" says more than the bus number "I", the label "VT" or the word "Incomer".
    best = min(
        reversed(words),
        key=lambda word: (not _PHASE_SYMBOL.match(word), len(word) > 3, len(word) == 1),
    )
    is_word = len(best) > 3 and best[1:].islower() and _ORDINARY_WORD.match(best)
    if is_word and not _SUBSCRIPT.match(best, 1):
        return None
    return "voltage" if best[0] in "UVuv" else "current"
