"""The type of a sag, from the ellipse that its αβ vector draws and from its zero sequence.

The ellipse is V1·exp(jωt) + V2*·exp(−jωt), per unit of the voltage before the sag. The ratio
V2 / (1 − V1) compares how far it is from a circle with how far it has shrunk. Whatever the depth
and the phase jump, its magnitude is 0 for type A, ½ for E, F and G, and 1 for B, C and D. Its
angle is twice that of the axis which keeps its length, and gives the special phase.
"""

import cmath
import math
from dataclasses import dataclass
from typing import NamedTuple

SURE = 0.95
"""A type with a lower confidence comes with a remark and, mostly, with its nearest rival."""

# VTs and loads add this error to a sequence, per unit and as a share of the drop. With these
# values, a sag to 0.8 has a sure type and one to 0.88 has not.
_MODEL_ERROR_PU = 0.01
_MODEL_ERROR_SHARE = 0.03
# Halfway between the ratios of the types.
_BALANCED_RATIO, _ONE_AXIS_RATIO = 0.25, 0.75
# |V0| / |V2| is 1 in types B and E, and 0 in the others. A station with a well earthed
# transformer sees much less than 1, so the threshold is low.
_GROUND_RATIO = 0.3
_SECTOR_RAD = math.pi / 3

# How V1, V2 and V0 move for each unit of 1 − V, with phase a as the special one.
_MOVES = {
    "A": (-1, 0, 0),
    "B": (-1 / 3, -1 / 3, -1 / 3),
    "C": (-1 / 2, 1 / 2, 0),
    "D": (-1 / 2, -1 / 2, 0),
    "E": (-2 / 3, 1 / 3, 1 / 3),
    "F": (-2 / 3, -1 / 3, 0),
    "G": (-2 / 3, 1 / 3, 0),
}
# What a type looks like once its zero sequence is gone.
_WITH_ZERO_SEQUENCE = {"D": "B", "G": "E"}


class Sequences(NamedTuple):
    """Per unit of the positive sequence before the event. Line voltages have no `zero`."""

    positive: complex
    negative: complex
    zero: complex | None

    def turned(self, angle_rad: float) -> "Sequences":
        turn = cmath.rect(1, angle_rad)
        zero = None if self.zero is None else self.zero * turn
        return Sequences(self.positive * turn, self.negative * turn, zero)


@dataclass(frozen=True)
class Classification:
    sag_type: str
    special: int | None
    """The special phase's place in the order of rotation."""
    characteristic: complex
    pn_factor: complex
    confidence: float
    alternative: str | None
    doubt: str | None

    @property
    def family(self) -> str:
        """Bollen's letter: C for a drop between two phases, D for a drop in one."""
        return "A" if self.sag_type == "A" else "C" if self.sag_type in "CEG" else "D"


class _Choice(NamedTuple):
    """One decision: how far the measurement is from going the other way, and what that gives."""

    margin_pu: float
    rival: str | None
    doubt: str


def classify(sequences: Sequences, error_pu: float) -> Classification:
    """Return the type. `error_pu` is the standard error of a sequence."""
    positive, negative, zero = sequences
    drop = 1 - positive
    angle_rad = cmath.phase(negative * drop.conjugate())
    sector = round(angle_rad / _SECTOR_RAD)
    # The sectors are Ca, Dc, Cb, Da, Cc and Db.
    between_phases, special = sector % 2 == 0, -sector % 3
    off_axis_rad = abs(angle_rad - sector * _SECTOR_RAD)
    sag_type, choices = _decide(abs(drop), abs(negative), zero, between_phases)
    if sag_type != "A":
        margin_pu = min(abs(negative), abs(drop)) * math.sin(_SECTOR_RAD / 2 - off_axis_rad)
        rival, _ = _decide(abs(drop), abs(negative), zero, not between_phases)
        choices.append(_Choice(margin_pu, rival, "the ellipse's axis lies between two phases"))

    spread_pu = math.hypot(error_pu, _MODEL_ERROR_PU, _MODEL_ERROR_SHARE * abs(drop))
    confidence = math.prod(_chance(choice.margin_pu / spread_pu) for choice in choices)
    closest = min(choices, key=lambda choice: choice.margin_pu)
    alternative, doubt = (closest.rival, closest.doubt) if confidence < SURE else (None, None)
    if zero is None and sag_type in _WITH_ZERO_SEQUENCE:
        alternative, doubt = _WITH_ZERO_SEQUENCE[sag_type], "line voltages hide the zero sequence"
        confidence /= 2

    to_phase_a = cmath.rect(1, -2 * math.pi / 3 * special)
    moved = (-drop, negative * to_phase_a, (zero or 0) / to_phase_a)
    moves = _MOVES[sag_type]
    depth = sum(a * b for a, b in zip(moves, moved, strict=True)) / sum(a * a for a in moves)
    across = 0 if sag_type == "A" else moved[1] if between_phases else -moved[1]
    return Classification(
        sag_type,
        None if sag_type == "A" else special,
        1 - depth,
        positive + across,
        confidence,
        alternative,
        doubt,
    )


def _decide(
    drop_pu: float, negative_pu: float, zero: complex | None, between_phases: bool
) -> tuple[str, list[_Choice]]:
    grounded, one_axis, two_axes = "ECG" if between_phases else "BDF"
    past_balanced_pu = negative_pu - _BALANCED_RATIO * drop_pu
    past_one_axis_pu = negative_pu - _ONE_AXIS_RATIO * drop_pu
    ungrounded, other = (one_axis, two_axes) if past_one_axis_pu > 0 else (two_axes, one_axis)
    past_ground_pu = -math.inf if zero is None else abs(zero) - _GROUND_RATIO * negative_pu
    unbalanced = grounded if past_ground_pu > 0 else ungrounded
    if past_balanced_pu <= 0:
        return "A", [_Choice(-past_balanced_pu, unbalanced, "the sag is not quite balanced")]
    choices = [_Choice(past_balanced_pu, "A", "the sag is nearly balanced")]
    if past_ground_pu > 0:
        return grounded, [*choices, _Choice(past_ground_pu, ungrounded, "the zero sequence is low")]
    return ungrounded, [
        *choices,
        _Choice(-past_ground_pu, grounded, "there may be a zero sequence"),
        _Choice(abs(past_one_axis_pu), other, "the PN factor fits both types"),
    ]


def _chance(deviations: float) -> float:
    """Return the normal distribution's share below so many standard deviations."""
    return 0.5 * math.erfc(-deviations / math.sqrt(2))
