"""Check a measured neutral or residual current against the sum of its phases."""

from dataclasses import replace

import numpy as np

from pmutool.channels.groups import Group, Member
from pmutool.kcl.episodes import Span
from pmutool.kcl.findings import Extent, Finding
from pmutool.kcl.likelihood import BALANCED, unbalance
from pmutool.kcl.residual import Balance, Wiring
from pmutool.measure.phasors import PhasorSeries

# A neutral often has a CT of another class, and it takes the errors of three phases at once.
_TOLERANCE_TIMES = 2.0
_NEUTRAL = 3
_FITS_SHARE = 0.9
_SAME_RATIO_PU = 0.25
_TOO_LITTLE = Finding("inconclusive", "too little residual current flows")


def check_neutral(
    group: Group, neutral: Member, sample: PhasorSeries, tolerance_pu: float
) -> tuple[Finding, Extent | None, int]:
    """Return the finding, its extent, and the sign with which the neutral enters the sum.

    Only a reversed phase fails. Any other mismatch may be a neutral from another CT or circuit.
    """
    channels = [(1, [member]) for member in (*group.conductors, neutral)]
    wiring = Wiring.of_channels(channels, _TOLERANCE_TIMES * tolerance_pu)
    sample = sample[wiring.balance(sample).usable]
    balance = wiring.balance(sample)
    summed, measured = balance.currents[:_NEUTRAL, 0].sum(axis=0), balance.currents[_NEUTRAL, 0]
    shows = np.maximum(np.abs(summed), np.abs(measured)) > balance.restraint_a[0]
    if not shows.any():
        return _TOO_LITTLE, None, -1
    sample, summed, measured = sample[shows], summed[shows], measured[shows]
    factor = float(np.vdot(summed, measured).real / (np.vdot(summed, summed).real + 1e-30))
    sign = -1 if factor >= 0 else 1
    balance = wiring.scaled([_NEUTRAL], [0], sign).balance(sample)
    span = Span()
    span.add(sample.time_s, balance, 0, np.arange(len(sample)))
    if _fits(balance) and abs(abs(factor) - 1) > _SAME_RATIO_PU:
        return _TOO_LITTLE, None, sign
    if _fits(balance):
        opposite = " with the opposite sign" if factor < 0 else ""
        detail = f"{neutral.name} is the sum of the phases{opposite}"
        return Finding("pass", detail, factor=factor), span.extent, sign
    return _mismatch(group, neutral, wiring, sample, factor), span.extent, sign


def _fits(balance: Balance) -> bool:
    return bool((balance.excess <= 1).mean() >= _FITS_SHARE)


def _mismatch(
    group: Group, neutral: Member, wiring: Wiring, sample: PhasorSeries, factor: float
) -> Finding:
    for phase, member in enumerate(group.conductors):
        undone = wiring.scaled([phase], [0], -1)
        currents = undone.balance(sample).currents[:_NEUTRAL, 0]
        closes = any(_fits(undone.scaled([_NEUTRAL], [0], s).balance(sample)) for s in (1, -1))
        if closes and min(unbalance(currents, way) for way in (False, True)) < BALANCED / 2:
            detail = f"{member.name} is reversed"
            return Finding("fail", detail, "reversed_polarity", (member.name,))
    if abs(factor) > 0 and neutral.live:
        scaled = wiring.scaled([_NEUTRAL], [0], -1 / factor)
        # Its noise is not scaled with it, or a tiny factor would excuse any residual.
        noise_a = wiring.balance(sample).noise_a
        if _fits(replace(scaled.balance(sample), noise_a=noise_a)):
            detail = f"{neutral.name} reads {factor:.3g} times the sum of the phases"
            return Finding("warn", detail, "ratio_error", (neutral.name,), factor)
    return Finding(
        "warn",
        f"{neutral.name} is not the sum of the phases",
        "unknown",
        (group.name,),
        alternatives=("it measures another circuit, or nothing", "a phase is misread"),
    )
