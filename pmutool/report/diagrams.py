"""The αβ ellipse and the phasors of a stage, beside those of the prefault voltage."""

import math
from dataclasses import dataclass

import numpy as np

from pmutool.arrays import Complexes
from pmutool.measure import Measurements
from pmutool.measure.conductors import Conductors
from pmutool.measure.trace import Trace
from pmutool.sags import SagEvent, SagStage

# Below this a phasor is noise, and its angle means nothing.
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
    anchored: bool
    """The healthy phasors were measured. Otherwise they are a balanced set, turned to fit."""
    ellipse: Complexes
    circle: Complexes
    samples: Complexes
    """α + jβ of one cycle as it was recorded."""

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


def draw_stage(measured: Measurements, event: SagEvent, stage: SagStage) -> Diagram | None:
    """Return the diagram of a stage's fitted phasors; None unless it has three phases."""
    group = next(each for each in measured.groups if each.name == event.group)
    voltages, fitted = Conductors.of(group), stage.fundamentals
    if not voltages.three_phase or len(fitted.phasors) < 3:
        return None
    healthy = fitted.healthy * np.exp(-1j * np.angle(fitted.healthy[0]))
    phasors = fitted.phasors * np.exp(1j * np.angle(healthy))
    half_s, end_s = 0.5 / measured.nominal_hz, stage.start_s + stage.duration_s
    cycle_s = max(fitted.centre_s - half_s, stage.start_s), min(fitted.centre_s + half_s, end_s)
    cycle = Trace(measured, voltages, np.full(3, event.reference_v), stage.start_s, end_s + half_s)
    values = cycle.excerpt(*cycle_s).values
    # Line voltages are per unit of their own level, which is √3 times that of a phase.
    weights = group.to_alpha_beta * (math.sqrt(3) if group.wiring == "lines" else 1.0)
    rows = len(weights)
    return Diagram(
        labels=voltages.labels,
        time_s=fitted.centre_s,
        phasors=phasors,
        healthy=healthy,
        anchored=fitted.anchored,
        ellipse=weights @ np.outer(phasors[:rows], _TURN).real,
        circle=weights @ np.outer(healthy[:rows], _TURN).real,
        samples=weights @ values[:rows, :: values.shape[1] // _MOST_POINTS + 1] / math.sqrt(2),
    )
