"""Sets of phases, from channel names and phase fields.

No list of vendors' names is kept. Channels form a set when their names are the same but for one
spot, and what stands in that spot spells out a whole scheme, such as a, b, c or L1, L2, L3.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

from pmutool.channels.groups import LINES, NEUTRAL, PHASES, Quantity


class Label(NamedTuple):
    """What the header says of a channel."""

    place: int
    name: str
    phase: str
    circuit: str
    quantity: Quantity | None


@dataclass(frozen=True)
class NamedSet:
    """Channels that belong together by their labels."""

    places: dict[str, int]
    """For each component, the channel's place in the record."""
    title: str
    """What the names have in common."""
    certain: bool
    """False where the spot could as well count feeders or inputs: I1, I2, I3."""
    reversed_lines: frozenset[str] = field(default_factory=frozenset)
    """Components that are stored the other way round, as Vac is for ca."""
    around: tuple[str, str] | None = None
    """The folded name before and after the spot."""


_LOOK_ALIKES = str.maketrans("авсоеітр", "abcoeitp")
_PHASE_SCHEMES = (
    *(tuple(letters) for letters in ("abc", "rst", "ryb", "rwb", "uvw", "жзк")),
    ("red", "yellow", "blue"),
    ("red", "white", "blue"),
    ("l1", "l2", "l3"),
    ("1", "2", "3"),
)
_NEUTRAL_TOKENS = ("n", "g", "e", "0", "o", "res", "neutral", "gnd")
_NEUTRAL_NAME = re.compile(r"(?<![a-z])[iuv][-_ ]?(0|o|n|g|e|en|ne|res)(?![a-z])|零序|neutr|resid")
_AFTER_SYMBOL = re.compile(r"((?<![a-z])[iuv]l?|phase|ph|fase|фaзa)[-_ .]*$")
_NUMBERING = re.compile(r"^[A-Za-z]{0,2}\d+\s*[-_:. ]\s*(?=\S)")
# Names that differ in their numbers too make a set only if they stand this close together.
_LOOSE_SPAN = 6


class _Token(NamedTuple):
    scheme: int
    component: str
    backwards: bool = False


def _tokens() -> dict[str, list[_Token]]:
    """Return every spelling of a phase or a line. Schemes of phases are numbered before lines."""
    tokens = defaultdict(list)
    for number, scheme in enumerate(_PHASE_SCHEMES):
        for k, spelling in enumerate(scheme):
            tokens[spelling].append(_Token(number, PHASES[k]))
            following, line_scheme = scheme[(k + 1) % 3], number + len(_PHASE_SCHEMES)
            for joint in ("", "-", "_"):
                tokens[spelling + joint + following].append(_Token(line_scheme, LINES[k]))
                # U21 is the French name of U12, while Vba is the negative of Vab.
                token = _Token(line_scheme, LINES[k], backwards=not spelling.isdigit())
                tokens[following + joint + spelling].append(token)
    return dict(tokens)


_TOKENS = _tokens()
_TOKEN_LENGTHS = sorted({len(spelling) for spelling in _TOKENS})


class _Spot(NamedTuple):
    """One way to read a name."""

    label: Label
    token: _Token
    start: int
    stop: int
    certain: bool


def _fold(text: str) -> str:
    return text.lower().translate(_LOOK_ALIKES)


def _field_token(label: Label) -> _Token | None:
    """Return the phase or line that the phase field names. A bare number names none."""
    text = re.sub(r"^(phase|ph)[-_ ]*|[-_ ]*(相|phase)$", "", _fold(label.phase).strip())
    text = re.sub(r"^([abc]|l[123])-?[nge]$", r"\1", text)
    return None if text.isdigit() or text not in _TOKENS else _TOKENS[text][0]


def _spots(label: Label) -> Iterator[_Spot]:
    name, stated = _fold(label.name), _field_token(label)
    for start in range(len(name)):
        for stop in (start + size for size in _TOKEN_LENGTHS if start + size <= len(name)):
            spelling, before, after = name[start:stop], name[:start], name[stop:]
            for token in _TOKENS.get(spelling, ()):
                if token.component in LINES and label.quantity == "current":
                    continue
                anchored = bool(_AFTER_SYMBOL.search(before)) or after.startswith("相")
                certain = not spelling.isdigit() and (anchored or len(spelling) > 1)
                if certain or stated is None or stated.component == token.component:
                    yield _Spot(label, token, start, stop, certain or stated is not None)


def _split_in_order(spots: Iterable[_Spot]) -> Iterator[list[_Spot]]:
    """Begin a new set wherever a component comes again."""
    current: dict[str, _Spot] = {}
    for spot in spots:
        if spot.token.component in current:
            yield list(current.values())
            current = {}
        current[spot.token.component] = spot
    yield list(current.values())


def _span(spots: list[_Spot]) -> int:
    return spots[-1].label.place - spots[0].label.place


def _is_whole(spots: list[_Spot]) -> bool:
    """Three phases make a set, and so do two line voltages, which fix the third."""
    if len({spot.label.place for spot in spots}) < len(spots):
        return False
    return len(spots) == 3 or (len(spots) == 2 and spots[0].token.component in LINES)


def _candidates_by_name(labels: Iterable[Label]) -> list[list[_Spot]]:
    """Return every whole set that the names allow, the most convincing first."""
    exact, loose = defaultdict(list), defaultdict(list)
    for label in labels:
        name = _fold(label.name)
        for spot in _spots(label):
            kind = (spot.token.scheme, label.quantity)
            around = name[: spot.start], name[spot.stop :]
            exact[kind, label.circuit, around].append(spot)
            loose[kind, *(re.sub(r"\d+", "", part) for part in around)].append(spot)
    ranked = [
        (
            len(spots) < 3,
            not all(spot.certain for spot in spots),
            _fold(spots[0].label.name[spots[0].start]).isdigit(),
            is_loose,
            _span(spots),
            spots[0].token.scheme,
            spots,
        )
        for is_loose, alike in enumerate((exact.values(), loose.values()))
        for same_names in alike
        for spots in _split_in_order(same_names)
        if _is_whole(spots) and not (is_loose and _span(spots) > _LOOSE_SPAN)
    ]
    return [entry[-1] for entry in sorted(ranked, key=lambda entry: entry[:-1])]


def _candidates_by_field(labels: Iterable[Label]) -> Iterator[list[_Spot]]:
    alike = defaultdict(list)
    for label in labels:
        if token := _field_token(label):
            key = (token.component in LINES, label.quantity, label.circuit)
            alike[key].append(_Spot(label, token, 0, 0, certain=True))
    for same_circuit in alike.values():
        yield from filter(_is_whole, _split_in_order(same_circuit))


def _title(spots: list[_Spot]) -> str:
    if spots[0].stop:
        names = [s.label.name[: s.start] + s.label.name[s.stop :].removeprefix("相") for s in spots]
    else:
        names = [spot.label.name for spot in spots]
    if len(set(names)) > 1:
        names = [_NUMBERING.sub("", name) for name in names]
    shared = [word for word in names[0].split() if all(word in name.split() for name in names)]
    return re.sub(r"([-_.])\1", r"\1", " ".join(shared)).strip(" _-/.:,")


def _named_set(spots: list[_Spot]) -> NamedSet:
    first = spots[0]
    name = _fold(first.label.name)
    ordered = sorted(spots, key=lambda spot: spot.token.component)
    return NamedSet(
        places={spot.token.component: spot.label.place for spot in ordered},
        title=_title(spots),
        certain=all(spot.certain for spot in spots),
        reversed_lines=frozenset(s.token.component for s in spots if s.token.backwards),
        around=(name[: first.start], name[first.stop :]) if first.stop else None,
    )


def _is_neutral_by_name(label: Label, found: NamedSet) -> bool:
    """Tell whether the name is the set's own with a neutral in the spot: IL1 and IN, or 3I0."""
    if found.around is None:
        return False
    before, after = found.around
    name = re.sub(r"3(?=[iuv][0o])", "", _fold(label.name))
    stems = {before, before.removesuffix("l")}
    return any(name == stem + token + after for stem in stems for token in _NEUTRAL_TOKENS)


def _neutral_of(found: NamedSet, by_place: dict[int, Label], free: Iterable[Label]) -> Label | None:
    last = by_place[max(found.places.values())]
    ranked = []
    for label in free:
        if label.quantity != last.quantity:
            continue
        by_name = _is_neutral_by_name(label, found) and label.circuit == last.circuit
        beside = label.place == last.place + 1 and label.circuit == last.circuit
        same_circuit = bool(label.circuit) and label.circuit == last.circuit
        stated = _fold(label.phase).strip() in _NEUTRAL_TOKENS
        if by_name or (
            (beside or same_circuit) and (stated or _NEUTRAL_NAME.search(_fold(label.name)))
        ):
            ranked.append((not by_name, abs(label.place - last.place), label))
    return min(ranked)[-1] if ranked else None


@lru_cache(maxsize=64)
def named_sets(labels: tuple[Label, ...]) -> tuple[NamedSet, ...]:
    """Return the sets among these channels, in the record's order. No channel is in two."""
    by_place = {label.place: label for label in labels}
    free = dict(by_place)
    sets = []

    def take(candidates: Iterable[list[_Spot]]) -> None:
        for spots in candidates:
            if all(spot.label.place in free for spot in spots):
                sets.append(_named_set(spots))
                for spot in spots:
                    del free[spot.label.place]

    take(_candidates_by_name(labels))
    take(list(_candidates_by_field(free.values())))
    sets.sort(key=lambda found: min(found.places.values()))
    for number, found in enumerate(sets):
        if neutral := _neutral_of(found, by_place, free.values()):
            sets[number] = replace(found, places=found.places | {NEUTRAL: neutral.place})
            del free[neutral.place]
    return tuple(sets)
