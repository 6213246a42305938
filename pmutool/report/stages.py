"""The αβ ellipse and the phasors of a stage, beside those of the voltage before its event."""

import math
from dataclasses import dataclass

import numpy as np

from pmutool.arrays import Complexes
from pmutool.channels.survey import Survey
from pmutool.results.table import Row
from pmutool.sags.seen import Event
from pmutool.sags.trace import Trace
from pmutool.sags.voltages import Voltages
from pmutool.sags.waves import Wave, fit_wave, pooled_frequency_hz

# The healthy voltage is read in so many cycles, which end a little before the onset.
_HEALTHY_CYCLES, _CLEARANCE_CYCLES = 4.0, 0.25
_HEALTHY_PU = (0.75, 1.25)
# The first cycle that comes this near to a stage's extreme stands for the stage.
_NEAR_EXTREME_PU = 0.02
# Beyond this the grid's frequency has wandered too far to say where the healthy phasors lie.
_LONGEST_CARRY_S = 0.5
# Below this a phasor is noise, and has no angle to speak of.
_LEAST_PU = 0.01
_MOST_POINTS = 96
_TURN = np.exp(2j * np.pi * np.linspace(0, 1, 49))


@dataclass(frozen=True)
class Diagram:
    """Per unit, with the first healthy phasor at angle 0."""

    labels: list[str]
    time_s: float
    phasors: Complexes
    healthy: Complexes
    measured_healthy: bool
    """Otherwise `healthy` is a balanced set of 1 pu."""
    anchored: bool
    """The angles are against the healthy voltage, and not against the stage's own."""
    ellipse: Complexes
    circle: Complexes
    samples: Complexes
    """α + jβ of the cycle as it was recorded."""

    @property
    def reach(self) -> float:
        """The radius that the pictures need."""
        drawn = np.concatenate([self.phasors, self.healthy, self.ellipse, self.samples])
        return max(float(np.abs(drawn).max()), 1.0)

    @property
    def readings(self) -> list[tuple[str, float, float | None]]:
        """Each channel's label, magnitude and angle in degrees."""
        return [
            (label, abs(z), float(np.angle(z, deg=True)) if abs(z) > _LEAST_PU else None)
            for label, z in zip(self.labels, self.phasors.tolist(), strict=True)
        ]


def draw_stage(survey: Survey, event: Event, stage: Row) -> Diagram | None:
    """Return the diagram of a stage; None unless it has three phases with samples."""
    group = next(each for each in survey.groups if each.name == event.row["group"])
    voltages, cycle_s = Voltages.of(group), 1 / survey.nominal_hz
    if not voltages.three_phase:
        return None
    start_s, end_s = stage["start_s"], stage["start_s"] + stage["duration_s"]
    clear_s = event.start_s - _CLEARANCE_CYCLES * cycle_s
    lead_s = clear_s - _HEALTHY_CYCLES * cycle_s
    trace = Trace(survey, voltages, np.full(3, event.row["reference_v"]), lead_s, end_s + cycle_s)
    before = None if event.row["open_start"] else _healthy_wave(trace, lead_s, clear_s)
    frequency_hz = before.frequency_hz if before else survey.nominal_hz
    first_s = _telling_start_s(trace, start_s, end_s, 1 / frequency_hz)
    cut = trace.cut(first_s, min(first_s + 1 / frequency_hz, end_s))
    if not (wave := fit_wave(cut, frequency_hz)):
        return None

    healthy = before.phasors if before else np.exp(1j * voltages.healthy_angles_rad)
    anchored = before is not None and wave.centre_s - before.centre_s < _LONGEST_CARRY_S
    turned_rad = float(np.angle(np.vdot(healthy, wave.phasors)))
    if before and anchored:
        turned_rad = (
            2 * np.pi * pooled_frequency_hz(before, wave) * (wave.centre_s - before.centre_s)
        )
    upright = np.exp(-1j * np.angle(healthy[0]))
    phasors, healthy = wave.phasors * np.exp(-1j * turned_rad) * upright, healthy * upright

    # Line voltages are per unit of their own level, which is √3 times that of a phase.
    weights = group.to_alpha_beta * (math.sqrt(3) if group.wiring == "lines" else 1.0)
    rows = len(weights)
    samples = cut.values[:rows, :: math.ceil(cut.times_s.size / _MOST_POINTS)] / math.sqrt(2)
    return Diagram(
        labels=voltages.labels,
        time_s=wave.centre_s,
        phasors=phasors,
        healthy=healthy,
        measured_healthy=before is not None,
        anchored=anchored,
        ellipse=weights @ np.outer(phasors[:rows], _TURN).real,
        circle=weights @ np.outer(healthy[:rows], _TURN).real,
        samples=weights @ samples,
    )


def _healthy_wave(trace: Trace, start_s: float, end_s: float) -> Wave | None:
    cut = trace.cut(start_s, end_s)
    if cut.times_s.size < cut.rate_hz * trace.cycle_s:
        return None
    rough = fit_wave(cut, trace.nominal_hz)
    wave = rough and fit_wave(cut, rough.frequency_hz + rough.drift_hz)
    low_pu, high_pu = _HEALTHY_PU
    return wave if wave and all(low_pu < abs(z) < high_pu for z in wave.phasors) else None


def _telling_start_s(trace: Trace, start_s: float, end_s: float, cycle_s: float) -> float:
    """Return the start of the first cycle that is as far from 1 pu as the stage gets."""
    # The first moments ring, and are left out where the stage has the time.
    start_s += min(_CLEARANCE_CYCLES * cycle_s, max(end_s - start_s - cycle_s, 0.0) / 2)
    best_s, best_pu = start_s, -1.0
    for times_s, rms in trace.rms(start_s, end_s, cycle_s):
        reach_pu = np.abs(rms - 1).max(axis=0)
        if reach_pu.max() > best_pu + _NEAR_EXTREME_PU:
            best_pu = float(reach_pu.max())
            best_s = float(times_s[np.argmax(reach_pu > best_pu - _NEAR_EXTREME_PU)])
    return best_s
