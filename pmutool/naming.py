"""Lists of channel names: made to differ, or made short enough for a note."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

_LONGEST_NAME = 40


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
