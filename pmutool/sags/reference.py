"""What 1 pu is for each group: its declared voltage where that fits, else its normal level."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from pmutool.arrays import Floats
from pmutool.measure import Measurements
from pmutool.measure.conductors import Conductors
from pmutool.measure.trace import Trace
from pmutool.measure.waves import fit_wave
from pmutool.sags.causes import is_neutral_shift
from pmutool.sags.classify import Sequences
from pmutool.sags.normal import Reference, find_normal
from pmutool.sags.settings import SagSettings
from pmutool.wording import some_of

_ROOT_3 = math.sqrt(3)
# What a declared voltage may mean for a group's channels, highest first.
_READINGS = {"phases": (1, 1 / _ROOT_3), "lines": (_ROOT_3, 1), "single": (_ROOT_3, 1, 1 / _ROOT_3)}
# A reading fits a level within these ratios. Below the first, the level fits better as a slight
# rise over the reading that is √3 lower.
_FITTING_RANGE = (0.665, 1.3)
# Beside three-phase voltages, a single one that stays so far below them, or below its own highest
# level, is a neutral's or an open delta's.
_RESIDUAL_SHARE = 0.3

_NO_LEVEL = "Not searched for sags, as they hold no steady supply voltage: {}."
_RESIDUAL = (
    "Not searched for sags, as they look like neutral voltages: {}."
    " To search one, declare its nominal voltage in the site file."
)
_DEAD_MEMBER = "Searched for sags without their dead inputs, and given no types: {}."
_ESTIMATED = (
    "The record starts in a disturbance and shows no normal voltage, so 1 pu is a guess for {}."
    " Declare the nominal voltage."
)
_POST_EVENT = "The record starts inside an event, so 1 pu is the voltage after it for {}."
_UNEQUAL = (
    "The phases differ from the start, and each is judged against its own level, for {}."
    " If that is a sag, declare the nominal voltage."
)
_UNFIT = "The declared voltage does not fit, so 1 pu is the level in the record for {}."
_OFF_THROUGHOUT = (
    "The normal level is itself beyond a threshold of the declared voltage for {}."
    " That was read as line-to-line or phase-to-neutral, whichever fits: check reference_v."
)


def choose_references(
    measured: Measurements,
    watched: Sequence[Conductors],
    opening_rms: list[Floats],
    settings: SagSettings,
) -> tuple[list[Reference | None], list[str]]:
    """Return each group's reference, or None if it cannot be judged, and notes for the user."""
    normals = [_normal(measured, *pair) for pair in zip(watched, opening_rms, strict=True)]
    pairs = list(zip(watched, normals, strict=True))
    # An option that is right for one voltage level of a record is not meant for the others.
    option_is_met = any(
        _is_healthy(normal, _declared(voltages, settings.nominal_voltage_v, normal), settings)
        for voltages, normal in pairs
        if normal is not None
    )
    polyphase_v = [v.group.level for v in watched if v.group.wiring != "single"]
    references: list[Reference | None] = []
    noted: defaultdict[str, list[str]] = defaultdict(list)
    for voltages, normal in pairs:
        if normal is None:
            reference, notes = None, [_NO_LEVEL]
        elif polyphase_v and _is_residual(voltages, normal, min(polyphase_v)):
            reference, notes = None, [_RESIDUAL]
        else:
            reference, notes = _choose(voltages, normal, settings, option_is_met)
        references.append(reference)
        for note in notes:
            noted[note].append(voltages.group.name)
    return references, [note.format(some_of(names)) for note, names in noted.items()]


def _normal(measured: Measurements, voltages: Conductors, rms: Floats) -> Reference | None:
    normal = find_normal(voltages, rms)
    if normal is None or normal.source != "estimated" or not voltages.three_phase:
        return normal
    # The highest phase is no guide where the neutral has moved. The line voltages are.
    start_s = measured.stretches[0].start_s
    trace = Trace(measured, voltages, np.ones(3), start_s, start_s + 2 / measured.nominal_hz)
    wave = fit_wave(trace.cut(trace.start_s, trace.end_s), measured.nominal_hz)
    if wave is None or voltages.group.wiring != "phases":
        return normal
    sequences = voltages.sequences(wave.phasors)
    level_v = abs(sequences[0])
    if level_v > normal.levels.max() / 2 and is_neutral_shift(Sequences(*(sequences / level_v))):
        return Reference(np.full(3, level_v), "estimated")
    return normal


def _is_residual(voltages: Conductors, normal: Reference, polyphase_v: float) -> bool:
    group = voltages.group
    if group.wiring != "single" or group.nominal_voltage_v is not None:
        return False
    low = normal.levels[0] < _RESIDUAL_SHARE * max(polyphase_v, group.level)
    return bool(low or normal.source != "pre-event")


def _choose(
    voltages: Conductors, normal: Reference, settings: SagSettings, option_is_met: bool
) -> tuple[Reference, list[str]]:
    group = voltages.group
    notes = [_DEAD_MEMBER] if len(voltages.rows) < len(group.conductors) else []
    if declared_v := group.nominal_voltage_v or settings.nominal_voltage_v:
        declared = _declared(voltages, declared_v, normal)
        if declared and _is_healthy(normal, declared, settings):
            return declared, notes
        if declared and (group.nominal_voltage_v or not option_is_met):
            return declared, [*notes, _OFF_THROUGHOUT]
        notes.append(_UNFIT)
    if normal.source != "pre-event":
        notes.append(_ESTIMATED if normal.source == "estimated" else _POST_EVENT)
    elif group.regular and normal.levels.min() < settings.threshold_pu * normal.levels.max():
        notes.append(_UNEQUAL)
    return normal, notes


def _declared(
    voltages: Conductors, declared_v: float | None, normal: Reference
) -> Reference | None:
    """Return the reading of a declared voltage that fits the normal level, if one does.

    It may be meant line-to-line or phase-to-neutral, and for the primary side of the transformers.
    """
    if declared_v is None:
        return None
    group, level_v = voltages.group, float(normal.levels.mean())
    low, high = _FITTING_RANGE
    for side in (1.0, group.conductors[0].to_primary):
        for ratio in _READINGS[group.wiring]:
            reading_v = declared_v * ratio / side
            if low <= level_v / reading_v <= high:
                return Reference(np.full(len(normal.levels), reading_v), "declared")
    return None


def _is_healthy(normal: Reference, declared: Reference | None, settings: SagSettings) -> bool:
    if declared is None:
        return False
    level_pu = normal.levels / declared.levels
    return bool(
        settings.threshold_pu <= level_pu.min() <= level_pu.max() <= settings.swell_threshold_pu
    )
