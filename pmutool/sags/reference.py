"""What 1 pu is for each group: its declared voltage where that fits, else its normal level."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import product

import numpy as np

from pmutool.measure import Measurements
from pmutool.measure.conductors import Conductors
from pmutool.measure.trace import Trace
from pmutool.measure.waves import Wave, fit_wave
from pmutool.sags.classify import Sequences
from pmutool.sags.detect import HalfCycles
from pmutool.sags.normal import SEARCHED_WINDOWS, Reference, find_normal
from pmutool.sags.settings import SagSettings
from pmutool.sags.suggest import shows_neutral_shift
from pmutool.wording import some_of

_ROOT_3 = math.sqrt(3)
# A declared voltage may be line-to-line or phase-to-neutral. Each wiring has these readings of it.
_READINGS = {"phases": (1, 1 / _ROOT_3), "lines": (_ROOT_3, 1), "single": (_ROOT_3, 1, 1 / _ROOT_3)}
# A reading fits a level within these ratios. Below the first, the level fits better as a slight
# rise over the reading that is √3 lower.
_FITTING_RANGE = (0.665, 1.3)
# By judgement, a single voltage that stays this far below the phase voltages, or below its own
# highest level, is a residual voltage: a neutral's or an open delta's.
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
    "The phases are unequal from the start, so each has its own 1 pu for {}."
    " If that is a sag, declare the nominal voltage."
)
_ENDS_HIGH = (
    "The voltage rises to a steady level and stays there, which was read as a swell for {}."
    " If the record starts in a sag instead, declare the nominal voltage."
)
_UNFIT = "The declared voltage does not fit, so 1 pu is the level in the record for {}."
_OFF_THROUGHOUT = (
    "The normal level is already a sag or swell against the declared voltage for {}."
    " That was read as line-to-line or phase-to-neutral, whichever fits: check reference_v."
)


def choose_references(
    measured: Measurements,
    watched: Sequence[Conductors],
    windows: Sequence[Sequence[HalfCycles]],
    settings: SagSettings,
) -> tuple[list[Reference | None], list[str]]:
    """Return each group's reference, or None if it cannot be judged, and notes for the user."""
    pairs = [(v, _normal(measured, v, own)) for v, own in zip(watched, windows, strict=True)]
    # An option that is right for one voltage level of a record is not meant for the others.
    option_is_met = bool(option_v := settings.nominal_voltage_v) and any(
        normal and _declared(voltages, option_v, normal, settings)[1] for voltages, normal in pairs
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


def _fit(measured: Measurements, voltages: Conductors, start_s: float, cycles: int) -> Wave | None:
    """Return the wave of some cycles, in volts."""
    levels, end_s = np.ones(len(voltages.rows)), start_s + cycles / measured.nominal_hz
    excerpt = Trace(measured, voltages, levels, start_s, end_s).excerpt(start_s, end_s)
    return fit_wave(excerpt, measured.nominal_hz)


def _normal(
    measured: Measurements, voltages: Conductors, parts: Sequence[HalfCycles]
) -> Reference | None:
    def distortion(window: int) -> float:
        half_s = 0.5 / measured.nominal_hz
        starts_s = np.hstack([p.start_s + half_s * np.arange(p.rms.shape[1]) for p in parts])
        if (wave := _fit(measured, voltages, float(starts_s[window]), cycles=1)) is None:
            return math.inf
        first, *others = np.square(np.abs(wave.harmonics)).mean(axis=0).tolist()
        return math.sqrt((sum(others) + wave.residual_pu**2) / first) if first else math.inf

    rms = np.hstack([part.rms for part in parts])[:, :SEARCHED_WINDOWS]
    normal = find_normal(voltages, rms, distortion)
    has_neutral = voltages.three_phase and voltages.group.wiring == "phases"
    if normal is None or normal.source != "estimated" or not has_neutral:
        return normal
    # A neutral shift raises the highest phase, but leaves the positive sequence at 1 pu.
    if (wave := _fit(measured, voltages, parts[0].start_s, cycles=2)) is None:
        return normal
    sequences = voltages.sequences(wave.phasors)
    level_v = abs(sequences[0])
    if level_v > normal.levels.max() / 2 and shows_neutral_shift(Sequences(*(sequences / level_v))):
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
        declared, is_normal = _declared(voltages, declared_v, normal, settings)
        if declared and is_normal:
            return declared, notes
        if declared and (group.nominal_voltage_v or not option_is_met):
            return declared, [*notes, _OFF_THROUGHOUT]
        notes.append(_UNFIT)
    if normal.source != "pre-event":
        notes.append(_ESTIMATED if normal.source == "estimated" else _POST_EVENT)
    elif group.regular and normal.levels.min() < settings.threshold_pu * normal.levels.max():
        notes.append(_UNEQUAL)
    elif normal.final_pu > settings.swell_threshold_pu:
        notes.append(_ENDS_HIGH)
    return normal, notes


def _declared(
    voltages: Conductors, declared_v: float | None, normal: Reference, settings: SagSettings
) -> tuple[Reference | None, bool]:
    """Return the declared voltage's reading that fits, and whether the level is normal by it.

    The voltage may be declared for the primary side of the VTs.
    """
    group, (low, high) = voltages.group, _FITTING_RANGE
    for side, ratio in product((1.0, group.conductors[0].to_primary), _READINGS[group.wiring]):
        if declared_v and low <= normal.levels.mean() / (v := declared_v * ratio / side) <= high:
            low_pu, high_pu = normal.levels.min() / v, normal.levels.max() / v
            is_normal = settings.threshold_pu <= low_pu and high_pu <= settings.swell_threshold_pu
            return Reference(np.full(len(normal.levels), v), "declared"), bool(is_normal)
    return None, False
