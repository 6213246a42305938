"""The samples of one phase of a zone around an episode, and fits to their single cycles."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pmutool.arrays import Booleans, Complexes, Floats
from pmutool.dsp.sinusoid import Terms, even_model
from pmutool.dsp.windows import gather
from pmutool.kcl.episodes import Episode
from pmutool.kcl.repairs import Evidence
from pmutool.kcl.sample import samples_around
from pmutool.measure.phasors import NOISE_SIGMAS

_MARGIN_CYCLES, _LONGEST_CYCLES = 3.0, 12.0
NEAR_ZERO_PU = 0.1
"""Below this share of its peak, the differential current counts as absent (empirical)."""
STEP = 2.0
"""A differential current or a distortion has stepped up if it grows by this factor (empirical)."""


@dataclass(frozen=True, eq=False)
class CycleFits:
    """Fits of a sine and a decaying DC offset to single cycles. Members are on the first axis."""

    samples: Floats
    """Shape (members, cycles, samples)."""
    phasors: Complexes
    distortion: Floats
    """The residual of the fit."""

    @classmethod
    def fit(cls, samples: Floats, starts: Floats, cycle: float) -> Self:
        length = math.ceil(cycle)
        model = even_model(length, cycle, Terms(offset=2))
        windows = gather(samples, np.rint(starts).astype(np.int64), length)
        windows = windows[:, np.isfinite(windows).all(axis=(0, 2))]
        return cls(windows, model.fundamental(windows), model.residual(windows))

    def __len__(self) -> int:
        return int(self.phasors.shape[1])

    @cached_property
    def members_a(self) -> Floats:
        return np.asarray(np.median(np.abs(self.phasors), axis=1))

    @cached_property
    def distortion_a(self) -> Floats:
        return np.asarray(np.median(rms(self.distortion), axis=1))

    @cached_property
    def distortion_shares(self) -> Floats:
        """Each member's share of the differential current's distortion. They add up to 1."""
        total = self.distortion.sum(axis=0)
        shares = (self.distortion * total).mean(axis=2) / (rms(total) ** 2 + 1e-30)
        return np.asarray(np.median(shares, axis=1))

    @property
    def restraint_a(self) -> float:
        return float(self.members_a.sum())

    @cached_property
    def operate_a(self) -> float:
        return float(np.median(np.abs(self.phasors.sum(axis=0))))

    @cached_property
    def operate_distortion_a(self) -> float:
        return float(np.median(rms(self.distortion.sum(axis=0))))


@dataclass(frozen=True, eq=False)
class PhaseWaveforms:
    """One phase of a zone around the start of an episode, in signed primary amperes."""

    time_s: Floats
    currents: Floats
    clipped: Booleans
    """Both have a row for each member."""
    cycle: float
    noise_a: float
    tolerance_pu: float

    @cached_property
    def operate(self) -> Floats:
        return np.asarray(self.currents.sum(axis=0))

    def support(self, episode: Episode) -> slice:
        """Return the span of samples in which the differential current stands out."""
        reach_s = self.cycle * (self.time_s[1] - self.time_s[0])
        near = (self.time_s > episode.start_s - reach_s) & (self.time_s < episode.end_s + reach_s)
        # The DC offsets of the inputs are subtracted.
        quiet = self.operate[~near & np.isfinite(self.operate)]
        size = np.nan_to_num(np.abs(self.operate - (np.median(quiet) if quiet.size else 0))) * near
        floor = self.tolerance_pu * np.abs(np.nan_to_num(self.currents)).sum(axis=0)
        floor = np.maximum(floor + NOISE_SIGMAS * self.noise_a, NEAR_ZERO_PU * size.max())
        above = np.flatnonzero(size >= np.minimum(floor, size.max()))
        return slice(int(above[0]), int(above[-1]) + 1)

    def inception(self, support: slice) -> int:
        """Return the sample at which the differential current leaves its prefault level."""
        look = max(support.start - round(self.cycle / 2), 0)
        prefault = self.operate[max(look - round(self.cycle), 0) : look]
        if not prefault.size:
            return int(support.start)
        floor = STEP * np.abs(prefault).max() + NOISE_SIGMAS * self.noise_a
        early = np.flatnonzero(np.abs(self.operate[look : support.start]) > floor)
        return int(look + early[0] if early.size else support.start)

    def during(self, support: slice) -> CycleFits:
        """Return the cycles in which the differential current is strongest."""
        first = min(support.start, self.time_s.size - math.ceil(self.cycle))
        starts = np.arange(first, max(support.stop - self.cycle, first) + 0.5, self.cycle / 4)
        cycles = CycleFits.fit(self.currents, starts, self.cycle)
        sizes_a = np.abs(cycles.phasors.sum(axis=0))
        strong = sizes_a >= sizes_a.max(initial=0.0) / 2
        return CycleFits(
            cycles.samples[:, strong], cycles.phasors[:, strong], cycles.distortion[:, strong]
        )

    def healthy(self, support: slice, episode: Episode) -> CycleFits:
        """Return a prefault cycle or, if there is none, a cycle after the episode."""
        for start in (support.start - 1.5 * self.cycle, support.start - self.cycle - 1):
            if before := CycleFits.fit(self.currents, np.array([start]), self.cycle):
                return before
        after = [support.stop + 1.0] if self.time_s[-1] > episode.end_s else []
        return CycleFits.fit(self.currents, np.array(after), self.cycle)


def read_waveforms(evidence: Evidence, start_s: float, end_s: float) -> list[PhaseWaveforms]:
    """Return each phase from shortly before `start_s`, for a limited number of cycles."""
    measured, wiring = evidence.measured, evidence.wiring
    cycles = min((end_s - start_s) * measured.nominal_hz, _LONGEST_CYCLES) + _MARGIN_CYCLES
    time_s, samples, clipped, cycle = samples_around(
        measured, evidence.zone.groups, start_s, _MARGIN_CYCLES, cycles
    )
    gains = np.copysign(np.abs(wiring.gains), wiring.gains.real)
    noises_a = np.linalg.norm(gains * wiring.noise_a, axis=0).tolist()
    return [
        PhaseWaveforms(
            time_s,
            gain[:, None] * samples[rows],
            clipped[rows],
            cycle,
            noise_a,
            wiring.tolerance_pu,
        )
        for gain, rows, noise_a in zip(gains.T, wiring.rows.T, noises_a, strict=True)
    ]


def rms(values: Floats) -> Floats:
    return np.asarray(np.sqrt(np.mean(values**2, axis=-1)))
