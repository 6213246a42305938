"""Sets of phases, from channel names and phase fields.

No list of vendors' names is kept. Channels form a set when their names are the same but for a
phase marker, and the markers spell out a whole scheme, such as a, b, c or L1, L2, L3.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import product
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
    """False where the marker could as well count feeders or inputs: I1, I2, I3."""
    reversed_lines: frozenset[str] = frozenset()
    """Components that are stored the other way round, as Vac is for ca."""
    around: tuple[str, str] | None = None
    """The folded name before and after the marker."""


_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~"))}
_LOOK_ALIKES = str.maketrans("авсоеітр", "abcoeitp") | _FULL_WIDTH
_BRAZILIAN = ("a", "b", "v")
"""Azul, branco, vermelho. It has no names for lines here, since VA would be one."""
_PHASE_SCHEMES = (
    *(tuple(letters) for letters in ("abc", "rst", "ryb", "rwb", "uvw", "жзк")),
    ("red", "yellow", "blue"),
    ("red", "white", "blue"),
    ("l1", "l2", "l3"),
    ("1", "2", "3"),
    _BRAZILIAN,
)
_NEUTRAL_TOKENS = ("n", "g", "e", "0", "o", "н", "res", "neutral", "gnd")
_NEUTRAL_NAME = re.compile(
    r"(?<![a-z])[iuv][-_ ]?(0|o|n|g|e|en|ne|res)(?![a-z])|零序|neutr|resid|нeйtp"
    r"|(ground|earth).?curr"
)
# What a phase field may hold around the phase, as in "Phase A", "A-N" and "uL1".
_AROUND_PHASE = re.compile(
    r"(?:phase|ph|fase|фaзa|ф|[iuv](?=[abcl]))?[-_ .]*(.+?)[-_ ]*(?:相|phase|[nge])?"
)
_TO_NEUTRAL = re.compile(r"^[-_]?[nge](?![a-z])", re.IGNORECASE)
_AFTER_SYMBOL = re.compile(r"((?<![a-z])[iuv]l?|phase|ph|fase|фaзa)[-_ .]*$")
_NUMBERING = re.compile(r"^[A-Za-z]{0,2}\d+\s*[-_:. ]\s*(?=\S)")
# Names that differ in their numbers or spaces too make a set only within two sets' width.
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
            for joint in ("", "-", "_") if scheme != _BRAZILIAN else ():
                tokens[spelling + joint + following].append(_Token(line_scheme, LINES[k]))
                # U21 is the French name of U12, while Vba is the negative of Vab.
                token = _Token(line_scheme, LINES[k], backwards=not spelling.isdigit())
                tokens[following + joint + spelling].append(token)
    return dict(tokens)


_TOKENS = _tokens()
_TOKEN_LENGTHS = sorted({len(spelling) for spelling in _TOKENS})


class _Marker(NamedTuple):
    """A part of a name that may give its phase."""

    label: Label
    token: _Token
    start: int
    stop: int
    certain: bool
    repeat: int | None = None
    """Where the phase stands again. ATP names a branch by both its nodes: BUSA-LOADA."""

    def around(self, name: str) -> tuple[str, str]:
        """Return the name, as written or folded, before and after the marker."""
        if self.repeat is None:
            return name[: self.start], name[self.stop :]
        return name[: self.start], name[self.stop : self.repeat] + name[self.repeat + 1 :]


def _fold(text: str) -> str:
    return text.lower().translate(_LOOK_ALIKES)


def _field_tokens(label: Label) -> list[_Token]:
    """Return what the phase field may name, the likeliest first. A bare number names nothing."""
    text = _fold(label.phase).strip()
    if text not in _TOKENS and (match := _AROUND_PHASE.fullmatch(text)):
        text = match[1]
    return [] if text.isdigit() else _TOKENS.get(text, [])


def _markers(label: Label) -> Iterator[_Marker]:
    name, stated = _fold(label.name), _field_tokens(label)
    for start in range(len(name)):
        for stop in (start + size for size in _TOKEN_LENGTHS if start + size <= len(name)):
            spelling, before, after = name[start:stop], name[:start], name[stop:]
            for token in _TOKENS.get(spelling, ()):
                if token.component in LINES and label.quantity == "current":
                    continue
                anchored = bool(_AFTER_SYMBOL.search(before)) or after.startswith("相")
                certain = not spelling.isdigit() and (anchored or len(spelling) > 1)
                agrees = not stated or token in stated or token.component == stated[0].component
                if certain or agrees:
                    marker = _Marker(label, token, start, stop, certain or bool(stated))
                    yield marker
                    if spelling in PHASES and (repeat := re.search(rf"{spelling}\b", after)):
                        yield marker._replace(repeat=stop + repeat.start())


def _split_in_order(markers: Iterable[_Marker]) -> Iterator[list[_Marker]]:
    """Begin a new set wherever a component comes again."""
    current: dict[str, _Marker] = {}
    for marker in markers:
        if marker.token.component in current:
            yield list(current.values())
            current = {}
        current[marker.token.component] = marker
    yield list(current.values())


def _span(markers: list[_Marker]) -> int:
    return markers[-1].label.place - markers[0].label.place


def _is_whole(markers: list[_Marker]) -> bool:
    """Three phases make a set. So do two line voltages, which fix the third, and two CTs."""
    if len({marker.label.place for marker in markers}) < len(markers):
        return False
    first = markers[0]
    two_cts = first.label.quantity == "current" and all(
        each.certain and not names_a_neutral(each.label.name) for each in markers
    )
    return len(markers) == 3 or (len(markers) == 2 and (first.token.component in LINES or two_cts))


def _is_counted(name: str, names: set[str]) -> bool:
    """Tell whether the name's number only counts inputs, as in CH9, CH10, CH11, CH12."""
    match = re.fullmatch(r"(\D*0*)[1-9]\d+(\D*)", name)
    if not match or f"{match[1]}10{match[2]}" not in names:
        return False
    return any(f"{match[1]}{nine}{match[2]}" in names for nine in ("9", "09"))


def _candidates_by_name(labels: tuple[Label, ...]) -> list[list[_Marker]]:
    """Return every whole set that the names allow, the most convincing first."""
    exact, loose = defaultdict(list), defaultdict(list)
    names = {_fold(label.name) for label in labels}
    for label in labels:
        name = _fold(label.name)
        counted = _is_counted(name, names)
        for marker in _markers(label):
            if counted and name[marker.stop - 1].isdigit():
                continue
            kind = (marker.token.scheme, label.quantity)
            around = marker.around(name)
            exact[kind, label.circuit, around].append(marker)
            loose[kind, *(re.sub(r"[\d\s_]+", "", part) for part in around)].append(marker)
    ranked = [
        (
            len(markers) < 3,
            not all(marker.certain for marker in markers),
            _fold(markers[0].label.name[markers[0].start]).isdigit(),
            is_loose,
            _span(markers),
            markers[0].token.scheme,
            markers,
        )
        for is_loose, alike in enumerate((exact.values(), loose.values()))
        for same_names in alike
        for markers in _split_in_order(same_names)
        if _is_whole(markers) and not (is_loose and _span(markers) > _LOOSE_SPAN)
    ]
    return [entry[-1] for entry in sorted(ranked, key=lambda entry: entry[:-1])]


def _candidates_by_field(labels: Iterable[Label]) -> Iterator[list[_Marker]]:
    alike = defaultdict(list)
    for label in labels:
        for token in _field_tokens(label):
            key = (token.scheme, label.quantity, label.circuit)
            alike[key].append(_Marker(label, token, 0, 0, certain=True))
    for same_circuit in alike.values():
        yield from filter(_is_whole, _split_in_order(same_circuit))


def _name_without_phase(marker: _Marker) -> str:
    before, after = marker.around(marker.label.name)
    if marker.stop and marker.label.quantity == "voltage":
        after = _TO_NEUTRAL.sub("", after)  # Van, Vbn and Vcn are not the group Vn.
    return before + after.removeprefix("相")


def _title(markers: list[_Marker]) -> str:
    names = [_name_without_phase(marker) for marker in markers]
    if len(set(names)) > 1:
        names = [_NUMBERING.sub("", name) for name in names]
    shared = [word for word in names[0].split() if all(word in name.split() for name in names)]
    return re.sub(r"([-_.])\1", r"\1", " ".join(shared)).strip(" _-/.:,")


def _named_set(markers: list[_Marker]) -> NamedSet:
    first = markers[0]
    ordered = sorted(markers, key=lambda marker: marker.token.component)
    return NamedSet(
        places={marker.token.component: marker.label.place for marker in ordered},
        title=_title(markers),
        certain=all(marker.certain for marker in markers),
        reversed_lines=frozenset(s.token.component for s in markers if s.token.backwards),
        around=first.around(_fold(first.label.name)) if first.stop else None,
    )


def _is_neutral_by_name(label: Label, found: NamedSet) -> bool:
    """Tell whether the name is the set's own with a neutral's marker: IL1 and IN, or 3I0."""
    if found.around is None:
        return False
    before, after = found.around
    name = re.sub(r"3(?=[iuv][0o])", "", _fold(label.name))
    stems = {before, before.removesuffix("l")}
    return any(name == stem + token + after for stem in stems for token in _NEUTRAL_TOKENS)


def names_a_neutral(name: str, phase: str = "") -> bool:
    """Tell whether a channel is called a neutral, residual or ground current or voltage."""
    phase = _fold(phase).strip()
    return phase in _NEUTRAL_TOKENS or bool(_NEUTRAL_NAME.search(f"{_fold(name)},{phase}"))


def _neutral_of(found: NamedSet, by_place: dict[int, Label], free: Iterable[Label]) -> Label | None:
    last = by_place[max(found.places.values())]
    # Some recorders put each input's own number or name in the circuit field.
    has_circuit = all(by_place[place].circuit == last.circuit for place in found.places.values())
    ranked = []
    for label in free:
        if label.quantity != last.quantity or (has_circuit and label.circuit != last.circuit):
            continue
        by_name = _is_neutral_by_name(label, found)
        is_near = label.place == last.place + 1 or (has_circuit and bool(last.circuit))
        if by_name or (is_near and names_a_neutral(label.name, label.phase)):
            ranked.append((not by_name, abs(label.place - last.place), label))
    return min(ranked)[-1] if ranked else None


def named_sets(labels: tuple[Label, ...]) -> tuple[NamedSet, ...]:
    """Return the sets among these channels, in the record's order. No channel is in two."""
    by_place = {label.place: label for label in labels}
    free = dict(by_place)
    sets = []
    # The phase fields are read only for the channels that the names leave over. Two CTs come last.
    for two_cts, candidates in product((False, True), (_candidates_by_name, _candidates_by_field)):
        for markers in list(candidates(tuple(free.values()))):
            is_pair = len(markers) == 2 and markers[0].token.component in PHASES
            if is_pair == two_cts and all(marker.label.place in free for marker in markers):
                sets.append(_named_set(markers))
                for marker in markers:
                    del free[marker.label.place]
    sets.sort(key=lambda found: min(found.places.values()))
    for number, found in enumerate(sets):
        if neutral := _neutral_of(found, by_place, free.values()):
            sets[number] = replace(found, places=found.places | {NEUTRAL: neutral.place})
            del free[neutral.place]
    return tuple(sets)
