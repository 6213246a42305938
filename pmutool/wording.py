"""Names, counts and sizes in words, for notes, summaries and reports alike."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

_LONGEST_NAME = 40
_PREFIXES = {-1: "m", 0: "", 1: "k", 2: "M"}


def unique(names: Iterable[str]) -> list[str]:
    """Number each name that repeats an earlier one: Va, Va 2."""
    names = list(names)
    taken = set(names)
    uses: dict[str, int] = defaultdict(int)
    for position, name in enumerate(names):
        uses[name] += 1
        if uses[name] > 1:
            while f"{name} {uses[name]}" in taken:
                uses[name] += 1
            names[position] = f"{name} {uses[name]}"
            taken.add(names[position])
    return names


def some_of(names: Sequence[str], most: int = 4) -> str:
    """Return the names, or the first few and a count of the rest."""
    shown = names if len(names) <= most else names[: most - 1]
    rest = f" and {len(names) - len(shown)} more" if len(names) > most else ""
    return ", ".join(name[:_LONGEST_NAME] for name in shown) + rest


def listed(words: Sequence[str], joint: str = "and") -> str:
    """Return "a", "a and b" or "a, b and c"."""
    return f" {joint} ".join(filter(None, (", ".join(words[:-1]), words[-1])))


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def prefixed(value: float, unit: str, digits: int) -> tuple[float, str]:
    """Return a value, rounded to so many digits, in the unit that suits it: (127.0, "kV")."""
    value = float(f"{value:.{digits}g}")
    scalable = value and (
        unit in ("V", "A", "Hz", "W", "var", "VA") or (unit == "s" and abs(value) < 1)
    )
    power = min(max(math.floor(math.log10(abs(value)) / 3), -1), 2) if scalable else 0
    return value / 1000**power, _PREFIXES[power] + unit
