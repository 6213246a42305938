"""The joint estimators on records.

The joint groups are the currents of a bus, or of buses that a coupler links, and one voltage. The
currents always share one frequency, so that their phasors add up as their samples do. The voltage
may be a line's, which can die or ring down, so it joins them only in the windows where they agree.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from pmutool.arrays import Booleans, Complexes, Floats, Integers
from pmutool.channels.groups import Group
from pmutool.dsp.windows import touches
from pmutool.estimators.base import About, Estimates, Setup
from pmutool.estimators.conditioning.sliding import (
    ConditionedParameters,
    PhasorSource,
    SlidingEstimator,
    with_positive_angle,
)
from pmutool.estimators.constraint import linked, signs_of
from pmutool.estimators.parameters import parameter
from pmutool.estimators.routtenberg import published
from pmutool.estimators.routtenberg.bounds import deviation_bound
from pmutool.estimators.routtenberg.signals import NOISE_SIGMAS, AlphaBeta, CyclePhasors, Windows
from pmutool.kcl.zone import Zone
from pmutool.measure.blocks import Block
from pmutool.quality import Quality

_UNSTEADY = "Assumes a steady tone, so a decaying DC offset leaks in."
_LIFTED = "Needs a bus. The constraint is lifted where its currents do not add up."
# Frequencies this close agree however clean they are: the standard's limit in steady state.
_AGREEMENT_HZ = 0.005
# An edge moves a group's frequency by about 1 Hz, so one with less weight than this does no harm.
_HARMLESS_WEIGHT = 0.005


@dataclass(frozen=True)
class JointParameters(ConditionedParameters):
    window_cycles: float = parameter(3.0, "The flat window, in nominal cycles", 1, 100)
    condition: bool = parameter(True, "Work on one-cycle phasors, not on α + jβ as it is")
    phasors: PhasorSource = parameter("fitted", "paper takes the angle from the method itself")  # noqa: RUF009


@dataclass(frozen=True)
class _SharedFit:
    """Groups that always share one frequency."""

    blocks: Sequence[Block]
    windows: Windows
    frequency_pu: Floats
    variance_pu: Floats
    """The bound on the frequency."""
    quality: list[Integers]
    """For each group."""


class Ml(SlidingEstimator):
    about = About(
        summary="Maximum likelihood, one frequency for a whole bus",
        good_for="Steady signals in noise. Weighs all the channels of a bus by their noise.",
        fails=_UNSTEADY,
        reference="Routtenberg and Tong (2013)",
    )
    defaults = JointParameters()
    parameters: JointParameters
    uses_buses = True
    # Two periods are the fewest that show a frequency.
    shortest_cycles = 2.0
    _tones = staticmethod(published.ml)

    def __init__(self, setup: Setup, parameters: JointParameters) -> None:
        super().__init__(setup, parameters)
        kind = CyclePhasors if parameters.condition else AlphaBeta
        self._signals = kind(setup.samples_per_cycle, parameters.window_cycles)
        self._angle_rad = 2 * np.pi * self._signals.step / setup.samples_per_cycle

    @property
    def half_window(self) -> float:
        return self._signals.span / 2

    @property
    def phasor_cycles(self) -> float:
        return self.parameters.window_cycles

    @classmethod
    def unsupported_reason(
        cls, group: Group, buses: Sequence[Zone], parameters: ConditionedParameters
    ) -> str | None:
        in_bus = any(group.name in signs_of(bus) for bus in buses)
        if cls.imposes_kcl and group.quantity == "current" and not in_bus:
            return "it takes only the currents of a bus"
        if group.wiring == "single" and not parameters.condition:
            return "without conditioning it needs the complex signal of three phases"
        return None

    @classmethod
    def joint_groups(
        cls, groups: Sequence[Group], buses: Sequence[Zone]
    ) -> list[tuple[Group, ...]]:
        """Give each bus the voltage that bears its name, or else the record's first free one."""
        free, found = list(groups), []
        all_names = {bus.name for bus in buses}
        for cluster in linked(buses):
            joint = [g for g in free if any(g.name in signs_of(bus) for bus in cluster)]
            own_names = {bus.name for bus in cluster}
            voltages = [g for g in free if g.quantity == "voltage"]
            named = [g for g in voltages if {g.name, g.circuit} & own_names]
            unclaimed = [g for g in voltages if not {g.name, g.circuit} & all_names]
            if joint:
                joint += sorted(named or unclaimed, key=lambda g: g.wiring == "single")[:1]
                found.append(tuple(joint))
                free = [group for group in free if group not in joint]
        return found + [(group,) for group in free]

    def estimate_at(self, blocks: Sequence[Block], positions: Floats) -> Sequence[Estimates]:
        by_quantity = groupby(blocks, lambda block: block.group.quantity)
        fits = [self._shared_fit(list(members), positions) for _, members in by_quantity]
        if len(fits) > 1:
            fits = self._joined(*fits)
        return [each for fit in fits for each in self._estimates(fit, positions)]

    def _frequency_pu(self, *windows: Windows) -> Floats:
        samples, variances = zip(*(each.known for each in windows), strict=True)
        tones = self._tones(np.hstack(samples), np.hstack(variances), self._angle_rad)
        return 1 + tones.deviation_rad / self._angle_rad

    def _shared_fit(self, blocks: Sequence[Block], positions: Floats) -> _SharedFit:
        windows = self._signals.windows(blocks, positions)
        frequency_pu = self._frequency_pu(windows)
        samples, variances = windows.known
        phasors = published.phasors_at(samples, self._angle_rad * frequency_pu)
        variance_pu = deviation_bound(phasors, variances, samples.shape[-1]) / self._angle_rad**2

        is_owner = windows.owners[:, None] == np.arange(len(blocks))
        weights = (np.abs(phasors) ** 2 / variances) @ is_owner
        has_weight = weights > _HARMLESS_WEIGHT * weights.sum(axis=1, keepdims=True)
        first, last = positions - self.half_window, positions + self.half_window
        flags: dict[Quality, Booleans] = {
            Quality.TRANSIENT: np.array([touches(first, last, b.edges) for b in blocks]).T,
            Quality.POOR_FIT: np.broadcast_to(windows.poor_fit, phasors.shape) @ is_owner,
        }
        # The flags of a group that has weight in the shared frequency pass to all the groups.
        quality = sum(
            np.int64(flag) * (own | (own & has_weight).any(axis=1, keepdims=True))
            for flag, own in flags.items()
        )
        return _SharedFit(blocks, windows, frequency_pu, variance_pu, list(np.transpose(quality)))

    def _joined(self, currents: _SharedFit, voltage: _SharedFit) -> list[_SharedFit]:
        """Give both the joint frequency where they agree, and neither is flagged."""
        allowed_pu = NOISE_SIGMAS * np.sqrt(currents.variance_pu + voltage.variance_pu)
        allowed_pu += _AGREEMENT_HZ / self.setup.nominal_hz
        agree = np.abs(currents.frequency_pu - voltage.frequency_pu) <= allowed_pu
        agree &= ~(np.all(currents.quality, axis=0) | np.all(voltage.quality, axis=0))
        frequency_pu = self._frequency_pu(currents.windows, voltage.windows)
        with np.errstate(divide="ignore"):
            variance_pu = 1 / (1 / currents.variance_pu + 1 / voltage.variance_pu)
        return [
            replace(
                fit,
                frequency_pu=np.where(agree, frequency_pu, fit.frequency_pu),
                variance_pu=np.where(agree, variance_pu, fit.variance_pu),
            )
            for fit in (currents, voltage)
        ]

    def _paper_phasors(self, samples: Complexes, frequency_pu: Floats) -> Complexes:
        return published.phasors_at(samples, self._angle_rad * frequency_pu)

    def _estimates(self, fit: _SharedFit, positions: Floats) -> list[Estimates]:
        windows, nominal_hz = fit.windows, self.setup.nominal_hz
        as_published, angle_rad = (
            self.parameters.phasors == "paper",
            self._angle_rad * fit.frequency_pu,
        )
        if as_published:
            phasors = self._paper_phasors(windows.samples, fit.frequency_pu)
        else:
            # Unlike (14), (11) is linear in the samples, and so keeps a bus's sum at zero.
            phasors = published.phasors_at(windows.samples, angle_rad)
        phasors = phasors.T * np.exp(1j * angle_rad * self._signals.lead(positions)) / np.sqrt(2)
        estimates = []
        for place, (block, quality) in enumerate(zip(fit.blocks, fit.quality, strict=True)):
            own = windows.owners == place
            seen = np.isfinite(windows.known[1][:, own]).any(axis=1)
            frequency_hz = np.where(seen, fit.frequency_pu * nominal_hz, np.nan)
            members = phasors[own] if self.parameters.condition else None
            if members is None and as_published:
                # The method's one channel is α + jβ, whose angle is the positive sequence's.
                shared = self.shared_phasors(block, positions, frequency_hz)
                members = with_positive_angle(block.group, shared, np.angle(phasors[place]))
            std_hz = np.sqrt(fit.variance_pu) * nominal_hz
            estimates.append(
                Estimates(frequency_hz, members, frequency_std_hz=std_hz, quality=quality)
            )
        return estimates


class KclMl(Ml):
    about = replace(
        Ml.about,
        summary="Maximum likelihood, with a bus's currents made to add up",
        good_for="The phasors of a noisy branch, which the quiet branches then determine.",
        fails=f"{_LIFTED} {_UNSTEADY}",
    )
    imposes_kcl = True


class PhaseWls(Ml):
    about = replace(
        Ml.about,
        summary="A weighted straight line through the angles of a bus",
        good_for="What ml is good for, without its search for a peak.",
        fails=f"Fails to unwrap the angles in heavy noise. {_UNSTEADY}",
    )
    _tones = staticmethod(published.phase_wls)

    def _paper_phasors(self, samples: Complexes, frequency_pu: Floats) -> Complexes:
        return published.wls_phasors(samples, self._angle_rad, self._angle_rad * (frequency_pu - 1))


class KclWls(PhaseWls, KclMl):
    about = replace(
        KclMl.about,
        summary="The line through the angles, with currents made to add up",
        good_for="What kcl-ml is good for, without its search for a peak.",
    )
