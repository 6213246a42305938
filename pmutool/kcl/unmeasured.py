"""Causes that leave a current out of the record: a dead channel, or a missing feeder."""

import numpy as np

from pmutool.kcl.case import NOTABLE_EXCESS, Case, Diagnosis
from pmutool.kcl.findings import Finding, suspect_name
from pmutool.kcl.likelihood import BALANCED
from pmutool.kcl.repairs import Repair
from pmutool.wording import listed

# On the scale of the priors in `repairs`. A member that reads nothing is itself evidence.
_MISSING_PRIOR, _DEAD_GROUP_PRIOR = 0.05, 0.4
# A recorder starts before a fault, so one from the first sample is rare unless there are signs.
_FAULT_PRIOR, _LIKELY_FAULT_PRIOR = 0.01, 4.0
_DEAD_PU = 0.05
# A fault beyond an unmeasured feeder looks like one inside, so the load before it must tell.
_NOTABLE_BESIDE_FAULT, _NOTABLE_BESIDE_IDLE = 0.8, 0.5
_ALL_INWARDS_PU = 0.8
_FAULT_POWER_FACTOR = 0.5
_ENDED_EARLY_CYCLES = 3


def dead_channel(case: Case, left: set[int]) -> Diagnosis | None:
    """Find a channel that reads nothing, where the residual is what its group lacks."""
    if len(case.bus.phases) != 3:
        return None
    balance = case.balance
    for group, currents in zip(case.bus.groups, balance.currents, strict=False):
        strongest_a = np.abs(currents).max(axis=0)
        silent = (np.abs(currents) < _DEAD_PU * strongest_a + balance.noise_a).all(axis=1)
        dead = tuple(np.flatnonzero(silent).tolist())
        if not 0 < len(dead) < 3 or not left.issuperset(dead):
            continue
        shows = strongest_a > NOTABLE_EXCESS * balance.restraint_a.min(axis=0)
        filled = (currents - silent[:, None] * balance.residual)[:, shows]
        if shows.any() and case.unbalance(filled) < BALANCED:
            names = listed([group.conductors[phase].name for phase in dead])
            detail = f"no current is read on {names}, and the bus lacks just that current"
            finding = Finding("fail", detail, "dead_channel", (suspect_name(group, dead),))
            return Diagnosis(finding, dead, None)
    return None


def unmeasured(case: Case) -> list[Repair]:
    """Return what may carry the residual, if it looks like a feeder's current from the start."""
    start = case.wiring.balance(case.prefault)
    idle = [group.name for group in case.bus.groups if not group.live]
    notable = NOTABLE_EXCESS
    if case.faulted:
        notable = _NOTABLE_BESIDE_IDLE if idle else _NOTABLE_BESIDE_FAULT
    if start.excess.mean(axis=1).min() < notable:
        return []
    if len(case.bus.phases) == 3 and case.unbalance(start.residual) > BALANCED:
        return []
    inwards = (start.residual_a > _ALL_INWARDS_PU * start.total_a).all()
    if inwards and case.balance.excess[:, -1].max() < 1:
        return []  # That is a fault from the first sample, and it was cleared.
    every = tuple(range(len(case.bus.phases)))
    text = "a feeder is missing from the bus"
    if len(case.bus.members) == 2:
        text = "current leaves between the two ends: a line's charging current, or a tapped load"
    options = [Repair("missing_feeder", None, every, text, _MISSING_PRIOR, None)]
    for name in idle:
        text = f"{name} reads nothing, and the bus lacks a feeder's current"
        options.append(Repair("dead_channel", name, every, text, _DEAD_GROUP_PRIOR, None))
    if inwards:
        text = "a fault inside the bus was there from the first sample"
        prior = _LIKELY_FAULT_PRIOR if _looks_like_fault(case) else _FAULT_PRIOR
        options.append(Repair("internal_fault", None, every, text, prior, None))
    return options


def _looks_like_fault(case: Case) -> bool:
    """Tell whether the currents are switched off, or the residual draws little active power."""
    measured = case.measured
    seen_s = case.sample.time_s
    step_s = float(np.diff(seen_s).max(initial=0.0)) + _ENDED_EARLY_CYCLES / measured.nominal_hz
    if seen_s[-1] + step_s < measured.stretches[-1].end_s:
        return True
    voltages = [g for g in measured.groups if g.quantity == "voltage" and g.wiring == "phases"]
    if not voltages or len(case.bus.phases) != 3:
        return False
    first = next(measured.phasors([voltages[0], *case.bus.groups]))[:1]
    volts = first.phasors[[member.index for member in voltages[0].conductors]]
    power = complex(np.vdot(case.wiring.balance(first).residual, volts))
    return abs(power.real) < _FAULT_POWER_FACTOR * abs(power)
