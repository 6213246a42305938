"""Causes that leave a current out of the record: a lost CT, or a missing feeder."""

import numpy as np

from pmutool.kcl.differential import DEAD_PU
from pmutool.kcl.findings import suspect_name
from pmutool.kcl.likelihood import BALANCED
from pmutool.kcl.repairs import Evidence, Repair
from pmutool.wording import listed

NOTABLE_MULTIPLE = 0.25
"""Below this multiple of the threshold, 1.25 % by default, ordinary CT error is the cause."""

# The priors are empirical, on the scale of those in `repairs`. An idle member is itself evidence.
_MISSING_PRIOR, _LOST_GROUP_PRIOR = 0.05, 0.4
# A record normally has prefault cycles, so a fault from its first sample needs other signs.
_FAULT_PRIOR, _LIKELY_FAULT_PRIOR = 0.01, 4.0
# A fault beyond an unmeasured feeder looks internal, so the prefault differential current must
# reach these multiples of the threshold: the lower one if a member is idle (empirical).
_NOTABLE_WITH_FAULT, _NOTABLE_WITH_IDLE = 0.8, 0.5
# Above this ratio of differential to restraint current, all currents flow in (empirical).
_ALL_INFEED_PU = 0.8
# A fault current lags by more than 60°, and a load by less.
_FAULT_POWER_FACTOR = 0.5
_ENDED_EARLY_CYCLES = 3


def lost_phase_ct(evidence: Evidence, left: set[int]) -> Repair | None:
    """Find phases that read nothing, where the differential current would balance their group."""
    if len(evidence.zone.phases) != 3:
        return None
    sums = evidence.sums
    for group, currents in zip(evidence.zone.groups, sums.currents, strict=False):
        strongest_a = np.abs(currents).max(axis=0)
        silent = (np.abs(currents) < DEAD_PU * strongest_a + sums.noise_a).all(axis=1)
        lost = tuple(np.flatnonzero(silent).tolist())
        if not 0 < len(lost) < 3 or not left.issuperset(lost):
            continue
        shows = strongest_a > NOTABLE_MULTIPLE * sums.threshold_a.min(axis=0)
        filled = (currents - silent[:, None] * sums.phasor)[:, shows]
        if shows.any() and evidence.unbalance(filled) < BALANCED:
            names = listed([group.conductors[phase].name for phase in lost])
            text = f"no current is read on {names}, and that current is missing from the sum"
            return Repair("dead_channel", suspect_name(group, lost), lost, text, 1.0)
    return None


def unmeasured(evidence: Evidence) -> list[Repair]:
    """Return what may carry a differential current that is balanced and there from the start."""
    zone, prefault = evidence.zone, evidence.wiring.differential(evidence.prefault)
    idle = [group.name for group in zone.groups if not group.live]
    notable = NOTABLE_MULTIPLE
    if evidence.faulted:
        notable = _NOTABLE_WITH_IDLE if idle else _NOTABLE_WITH_FAULT
    if prefault.multiple.mean(axis=1).min() < notable:
        return []
    if len(zone.phases) == 3 and evidence.unbalance(prefault.phasor) > BALANCED:
        return []
    all_infeed = (prefault.operate_a > _ALL_INFEED_PU * prefault.restraint_a).all()
    if all_infeed and evidence.sums.multiple[:, -1].max() < 1:
        return []  # The record begins with an internal fault, which is then cleared.
    every = tuple(range(len(zone.phases)))
    text = "a feeder is missing from the bus"
    if len(zone.members) == 2:
        text = "current leaves between the two ends: a line's charging current, or a tapped load"
    options = [Repair("missing_feeder", None, every, text, _MISSING_PRIOR)]
    for name in idle:
        text = f"{name} reads nothing, and the sum lacks a balanced current"
        options.append(Repair("dead_channel", name, every, text, _LOST_GROUP_PRIOR))
    if all_infeed:
        text = f"there is a fault inside the {zone.noun} from the first sample"
        prior = _LIKELY_FAULT_PRIOR if _looks_like_fault(evidence) else _FAULT_PRIOR
        options.append(Repair("internal_fault", None, every, text, prior))
    return options


def _looks_like_fault(evidence: Evidence) -> bool:
    """Tell whether the currents are tripped, or the differential current has a low power factor."""
    measured, loaded_s = evidence.measured, evidence.sample.time_s
    step_s = float(np.diff(loaded_s).max(initial=0.0)) + _ENDED_EARLY_CYCLES / measured.nominal_hz
    if loaded_s[-1] + step_s < measured.stretches[-1].end_s:
        return True
    voltages = [g for g in measured.groups if g.quantity == "voltage" and g.wiring == "phases"]
    if not voltages or len(evidence.zone.phases) != 3:
        return False
    first = next(measured.phasors([voltages[0], *evidence.zone.groups]))[:1]
    volts = first.phasors[[member.index for member in voltages[0].conductors]]
    power = complex(np.vdot(evidence.wiring.differential(first).phasor, volts))
    return abs(power.real) < _FAULT_POWER_FACTOR * abs(power)
