"""The conditional estimator on records.

Any three sinusoids lie in a plane, so the plane cannot show that the pair taken as known is wrong.
The modulation does: it then draws an ellipse, whose backward part is the error of every phasor.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pmutool.arrays import Booleans, Complexes, Floats, Integers
from pmutool.channels.groups import Group
from pmutool.dsp.decimation import Decimated
from pmutool.dsp.phasors import phasor_filter
from pmutool.dsp.windows import centred_starts, gather, hann
from pmutool.estimators.base import About, Estimates, Setup
from pmutool.estimators.choqueuse import published
from pmutool.estimators.choqueuse.bounds import Unknown
from pmutool.estimators.conditioning.estimator import ConditionedEstimator
from pmutool.estimators.conditioning.filters import Signal, band_pass
from pmutool.estimators.conditioning.sliding import ConditionedParameters
from pmutool.estimators.parameters import parameter
from pmutool.kcl.zone import Zone
from pmutool.measure.blocks import Block
from pmutool.quality import Quality

# The means of neighbours fold no harmonic below the 31st onto the fundamental.
_FEWEST_PER_CYCLE = 32
# The standard's limit on the total vector error, which noise may raise up to the second figure.
_TOLERANCE_PU = (0.01, 0.03)
_NOISE_SIGMAS = 4.0
# Class 1 instrument transformers can show a zero sequence, or a phase, of this size where none is.
_NEGLIGIBLE_PU = 0.01
# This power of a Hann window is a third as wide.
_SHARPENING = 8


@dataclass(frozen=True)
class CondMlParameters(ConditionedParameters):
    window_cycles: float = parameter(2.0, "The window, in nominal cycles", 1, 100)
    unknown: Unknown = parameter("amplitudes", "What to find of b and c")  # noqa: RUF009
    lag_b_deg: float = parameter(120.0, "The known lag of b behind a; its lead if a-c-b", 91, 179)
    lead_c_deg: float = parameter(120.0, "The known lead of c over a; its lag if a-c-b", 91, 179)
    ratio_b: float = parameter(1.0, "The known magnitude of b over a's", 0.01, 100)
    ratio_c: float = parameter(1.0, "The known magnitude of c over a's", 0.01, 100)


class CondMl(ConditionedEstimator):
    about = About(
        summary="Conditional maximum likelihood of the unbalance",
        good_for="Two magnitude ratios, or two angles, under any modulation common to the phases.",
        fails="Needs the other pair to be known. Blind to unbalance that has no zero sequence, as"
        " in sags C, D, F and G.",
        reference="Choqueuse, Belouchrani and Benbouzid",
    )
    defaults = CondMlParameters()
    parameters: CondMlParameters
    shortest_cycles = 1.0

    def __init__(self, setup: Setup, parameters: CondMlParameters) -> None:
        super().__init__(setup, parameters)
        cycle = setup.samples_per_cycle
        self._fewest = _FEWEST_PER_CYCLE if parameters.condition else math.ceil(cycle)
        self._grid = Decimated.grid(cycle, self._fewest)
        decimated_cycle = self._grid.samples_per_cycle
        self._taps = band_pass(decimated_cycle).taps if parameters.condition else np.ones(1)
        self._nominal_rad = 2 * np.pi / decimated_cycle
        self._length = round(parameters.window_cycles * decimated_cycle)
        # The paper's phase 1 is the one that leads: c, where the phases turn a-b-c.
        self._order = np.array([0, 2, 1] if setup.groups[0].rotation == "abc" else [0, 1, 2])
        others = self._order[1:] - 1
        leading, lagging = np.radians([parameters.lag_b_deg, parameters.lead_c_deg])[others]
        self._angles_rad = np.array([leading, 2 * np.pi - lagging])
        self._ratios = np.array([parameters.ratio_b, parameters.ratio_c])[others]

    @property
    def half_window(self) -> float:
        return ((self._taps.size + self._length) * self._grid.step - 1) / 2

    @classmethod
    def unsupported_reason(
        cls, group: Group, buses: Sequence[Zone], parameters: object
    ) -> str | None:
        return {
            "single": "it needs three phases",
            "lines": "line-to-line voltages have no zero sequence, so nothing can be identified",
        }.get(group.wiring)

    def estimate_signal(self, block: Block, signal: Signal, positions: Floats) -> Estimates:
        """Work on the phases, because α + jβ lacks the zero sequence that tilts their plane."""
        windows, from_middle = self._windows(block, positions)
        whole = ~np.isnan(windows.sum(axis=(1, 2)))
        g = published.normal(np.where(whole[:, None, None], windows, 0.0))
        c, closes = self._relative_phasors(g)
        rotation = _rotation(published.modulation(windows, c))
        frequency_pu = rotation.angle_rad / self._nominal_rad
        rms = rotation.forward / (np.sqrt(2) * self._gain(frequency_pu))
        phasors = (c.T * rms * np.exp(1j * rotation.angle_rad * from_middle))[self._order]
        tolerance_pu = self._tolerance_pu(block.group, np.abs(phasors).max(axis=0))
        quality = whole * np.where(
            closes & (rotation.backward_pu <= tolerance_pu),
            (rotation.bend_pu > tolerance_pu) * np.int64(Quality.POOR_FIT),
            _misfit_flag(windows, rotation.angle_rad),
        )
        phasors[:, quality == Quality.UNIDENTIFIABLE] = np.nan
        if block.group.neutral:
            shared = phasor_filter(block.samples_per_cycle)
            known_pu = np.nan_to_num(frequency_pu, nan=1.0)
            neutral = shared(block.samples[-1:], positions - block.first, known_pu)
            phasors = np.vstack([phasors, neutral])
        return Estimates(frequency_pu * self.setup.nominal_hz, phasors, phasor_quality=quality)

    def _relative_phasors(self, g: Floats) -> tuple[Complexes, Booleans]:
        """Return the paper's c, and whether the triangle that gave it closes."""
        if self.parameters.unknown == "angles":
            angles_rad, closes = published.angles(g, self._ratios)
            return published.phasors(self._ratios, angles_rad), closes
        ratios = published.amplitudes(g, self._angles_rad)
        return published.phasors(ratios, self._angles_rad), np.isfinite(ratios.sum(axis=1))

    def _windows(self, block: Block, positions: Floats) -> tuple[Floats, Floats]:
        """Return the phases around each position, and how far it lies from their middle."""
        phases = block.conductors[self._order]
        decimated = Decimated.of(phases, block.first, block.samples_per_cycle, self._fewest)
        # A NaN at each end marks the values whose filter leaves the block.
        padded = np.pad(decimated.samples, ((0, 0), (1, 1)), constant_values=np.nan)
        filtered = np.array([np.convolve(row, self._taps) for row in padded])
        centres = decimated.from_original(positions) + (self._taps.size + 1) / 2
        starts = centred_starts(centres, self._length)
        windows = gather(filtered, starts - decimated.first, self._length).swapaxes(0, 1)
        return windows, centres - starts - (self._length - 1) / 2

    def _gain(self, frequency_pu: Floats) -> Floats:
        """Return what the conditioning leaves of a tone."""
        angles = self._nominal_rad * (np.arange(self._taps.size) - (self._taps.size - 1) / 2)
        return np.cos(np.outer(frequency_pu, angles)) @ self._taps * self._grid.gain

    def _tolerance_pu(self, group: Group, size: Floats) -> Floats:
        samples = self.parameters.window_cycles * self.setup.samples_per_cycle
        noise = max(member.noise for member in group.conductors) * np.sqrt(2 / samples)
        tolerance_pu: Floats = np.clip(_NOISE_SIGMAS * noise / size, *_TOLERANCE_PU)
        return tolerance_pu


class _Rotation(NamedTuple):
    """The modulation a[n]·exp(jφ[n]) over a window."""

    angle_rad: Floats
    """The mean step of φ[n]."""
    forward: Complexes
    """The mean of the part that turns with it, referred to the middle."""
    backward_pu: Floats
    """The part that turns against it."""
    bend_pu: Floats
    """How far the middle lies from the mean: a fast swing, which the window blurs."""


def _rotation(modulation: Complexes) -> _Rotation:
    length = modulation.shape[1]
    # The means are tapered, so that an ellipse's ripple stays out of them.
    taper = hann(length)
    steps = np.angle(modulation[:, 1:] * modulation[:, :-1].conj())
    angle_rad = np.average(steps, axis=1, weights=taper[1:] + taper[:-1])
    turns = np.exp(1j * np.outer(angle_rad, np.arange(length) - (length - 1) / 2))
    along, against, overlap = np.average(
        [modulation / turns, modulation * turns, turns**2], axis=-1, weights=taper
    )
    forward = (along - overlap * against) / (1 - overlap**2)
    backward = against - overlap * forward
    middle = np.average(modulation / turns, axis=1, weights=taper**_SHARPENING)
    return _Rotation(angle_rad, forward, np.abs(backward / forward), np.abs(middle / forward - 1))


def _misfit_flag(windows: Floats, angle_rad: Floats) -> Integers:
    """Tell whether a misfit comes from the pair taken as known, or from an unidentifiable plane.

    The plane holds no information if Proposition 1 fails, or if a phase is dead: its normal is then
    that phase's axis, whatever the other two do.
    """
    length = windows.shape[-1]
    turns = hann(length) * np.exp(-1j * np.outer(angle_rad, np.arange(length)))
    measured = np.einsum("wpn,wn->wp", windows, turns)
    magnitudes = np.abs(measured)
    identifiable = published.identifiable(measured, tolerance=_NEGLIGIBLE_PU)
    identifiable &= magnitudes.min(axis=1) > _NEGLIGIBLE_PU * magnitudes.max(axis=1)
    return np.where(identifiable, np.int64(Quality.POOR_FIT), np.int64(Quality.UNIDENTIFIABLE))
