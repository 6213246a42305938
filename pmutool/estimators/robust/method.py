"""The default method."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pmutool.arrays import Booleans, Floats, Integers
from pmutool.estimators.base import About, Estimates, Estimator, Setup
from pmutool.estimators.parameters import Parameters, parameter
from pmutool.estimators.robust.batch import Batch
from pmutool.estimators.robust.choice import best_values, noisy_cycles
from pmutool.estimators.robust.continuity import Continuity, continuity_flags
from pmutool.estimators.robust.design import SHORTEST_CYCLES
from pmutool.estimators.robust.evaluation import FitValues
from pmutool.estimators.robust.placement import USUAL_CYCLES, sliding_cycles
from pmutool.estimators.rocof import ROCOF_STDS
from pmutool.measure.blocks import Block, batches
from pmutool.quality import Quality

# Class M must reject a tone half the report rate away, which takes this many report intervals.
_CLASS_M_REPORTS = 11.0
# IEC/IEEE 60255-118-1 asks for no narrower filter below 10 reports a second, and modulates to 5 Hz.
_SLOWEST_RATE_HZ, _FASTEST_MODULATION_HZ = 10.0, 5.0
# The limits below are empirical, and hertz are for a 50 Hz grid.
# A cubic follows no more periods of modulation than this in one window.
_CUBIC_PERIODS = 1.35
# A ROCOF with a standard deviation over 5 Hz/s is not given.
_LARGEST_ROCOF_STD_PU = 2e-3
# A frequency is uncertain beyond 50 mHz. A current's angle also follows its load, so it has 35.
_LARGEST_STD_PU = {"voltage": 1e-3, "current": 7e-4}
# A load that changes turns the current by about this share of its relative growth. For a dimmer
# whose firing angle moves around 90°, the share is tan 32°.
_LOAD_TURN_SHARE = {"voltage": 0.0, "current": 0.6}
# A phasor is uncertain beyond the standard's 1 % vector error. A transient that also spoils the
# frequency lies near the fundamental, where the residual shows only a part of it.
_LARGEST_PHASOR_STD, _TRANSIENT_PHASOR_STD = 0.01, 0.005
# The frequency holds across an edge that is a single step, if its sides agree to 50 mHz.
_LONGEST_STEP_CYCLES, _SAME_PU = 0.5, 1e-3
# A change this long before or after an edge is put down to it. After a fault, motors regain their
# speed with a time constant of about 0.1 s, and their current's angle swings for three of those.
_BEFORE_EDGE_CYCLES = 2.0
_AFTER_EDGE_CYCLES = {"voltage": 3.0, "current": 15.0}


@dataclass(frozen=True)
class RobustParameters(Parameters):
    window_cycles: float = parameter(
        USUAL_CYCLES, "The window, in nominal cycles; class M and noise lengthen it", 1.5, 100
    )


def _phasor_flags(values: FitValues, uncertain: Booleans, on_edge: Booleans) -> Integers:
    """Return the flags of the phasors alone. `uncertain` is said of the frequency."""
    limit = np.where(values.poor_fit & uncertain, _TRANSIENT_PHASOR_STD, _LARGEST_PHASOR_STD)
    poor = (values.poor_fit | uncertain) & (values.phasor_std > limit * values.magnitude)
    flags: Integers = poor * int(Quality.POOR_FIT) | on_edge * int(Quality.TRANSIENT)
    return flags


def _with_load_change(values: FitValues, turn_share: Floats) -> Floats:
    """Return the standard deviation, with the turn that a changing load may give a current."""
    # The growth in radians is as noisy as the frequency. Four standard deviations are left out.
    excess = np.maximum((values.growth_pu / (2 * np.pi)) ** 2 - (4 * values.std_pu) ** 2, 0)
    std_pu: Floats = np.sqrt(values.std_pu**2 + turn_share**2 * excess)
    return std_pu


def _span(
    batch: Batch, values: FitValues, positions: Floats, bridged: Integers
) -> tuple[Floats, Floats]:
    """Return each window's first and last sample, widened to take in what should flag its report.

    That is the edge or gap in which the report lies, unless the report is among those `bridged`,
    and whatever leaves no room for a window.
    """
    first, last = values.start * batch.joined.step, values.stop * batch.joined.step - 1
    inner = positions.copy()
    inner[bridged] = first[bridged]
    around = np.isnan(values.frequency_pu) * (SHORTEST_CYCLES * batch.blocks[0].samples_per_cycle)
    return np.minimum(first, inner - around), np.maximum(last, inner + around)


class Robust(Estimator[RobustParameters]):
    about = About(
        summary="Harmonic fit on windows that keep clear of a fault's edges",
        good_for="Faults, sags, fault currents, and any record of which little is known.",
        fails="Gives no frequency between edges less than 1.75 cycles apart. It looks ahead.",
    )
    defaults = RobustParameters()
    gives_rocof = True
    batches_groups = True

    def __init__(self, setup: Setup, parameters: RobustParameters) -> None:
        super().__init__(setup, parameters)
        interval = max(setup.nominal_hz / max(setup.report_rate_hz, _SLOWEST_RATE_HZ), 1)
        shortest = _CLASS_M_REPORTS * interval if setup.performance_class == "M" else 0.0
        self._cycles = max(parameters.window_cycles, shortest)
        # Class M modulates at up to a fifth of the report rate.
        periods = min(0.2 / interval, _FASTEST_MODULATION_HZ / setup.nominal_hz) * shortest
        self._flat = periods > _CUBIC_PERIODS
        # A ring-down is recognised in its first report, however slow the report rate.
        self._ring_start_cycles = max(_AFTER_EDGE_CYCLES["voltage"], interval)
        self._continuity = {
            group.name: Continuity(group.quantity == "voltage") for group in setup.groups
        }

    @property
    def half_window(self) -> float:
        return self._cycles * self.setup.samples_per_cycle / 2

    @property
    def look_ahead(self) -> float:
        """Just after an edge, the whole window lies ahead."""
        cycles = max(self._cycles / 2, sliding_cycles(noisy_cycles(self._cycles))) + 0.5
        return cycles * self.setup.samples_per_cycle

    @property
    def reach(self) -> float:
        after_cycles = (_AFTER_EDGE_CYCLES[group.quantity] for group in self.setup.groups)
        back_cycles = max(self._ring_start_cycles, *after_cycles)
        return max(self.look_ahead, back_cycles * self.setup.samples_per_cycle)

    def estimate(self, blocks: Sequence[Block], positions: Floats) -> Sequence[Estimates]:
        found: dict[Block, Estimates] = {}
        for alike in batches(blocks):
            found.update(zip(alike, self._estimate_alike(Batch(alike), positions), strict=True))
        return [found[block] for block in blocks]

    def _fit(
        self, batch: Batch, group: Integers, at: Floats, first: Integers, last: Integers
    ) -> tuple[FitValues, Integers]:
        """Return the values, and the reports that lie on an edge and yet keep their frequency.

        That edge, from `first` to `last`, is a single step with the same frequency on its far side.
        """
        is_step = last - first < _LONGEST_STEP_CYCLES * self.setup.samples_per_cycle
        rows, count = (is_step & (at <= last)).nonzero()[0], at.size
        if not rows.size:
            return best_values(batch, group, at, self._cycles, self._flat), rows
        far = np.where(2 * at < first + last, last + 1, first - 1)[rows]
        group, at = np.concatenate([group, group[rows]]), np.concatenate([at, far])
        both = best_values(batch, group, at, self._cycles, self._flat)
        same = np.abs(both.frequency_pu[count:] - both.frequency_pu[rows]) < _SAME_PU
        return FitValues._make(column[..., :count] for column in both), rows[same]

    def _estimate_alike(self, batch: Batch, positions: Floats) -> Iterator[Estimates]:
        """Yield each group's values in hertz, with their flags. All are worked out in one array."""
        groups, count = [block.group for block in batch.blocks], positions.size
        cycle, nominal_hz = self.setup.samples_per_cycle, self.setup.nominal_hz
        group, at = np.arange(len(groups)).repeat(count), np.concatenate([positions] * len(groups))
        edge_first, edge_last, next_edge = batch.edges_around(group, at)
        values, bridged = self._fit(batch, group, at, edge_first, edge_last)
        first, last = _span(batch, values, at, bridged)

        after_cycles, largest_pu, turn_share = np.array(
            [
                [limit[each.quantity] for each in groups]
                for limit in (_AFTER_EDGE_CYCLES, _LARGEST_STD_PU, _LOAD_TURN_SHARE)
            ]
        ).repeat(count, axis=1)
        near_edge = edge_last >= at - after_cycles * cycle
        near_edge |= next_edge <= at + _BEFORE_EDGE_CYCLES * cycle
        after_edge = edge_last >= at - self._ring_start_cycles * cycle
        valid, uncertain = values.std_pu <= largest_pu, values.std_pu > largest_pu
        followed = [self._continuity[each.name] for each in groups]
        quality, jumps = continuity_flags(
            followed, values, at / cycle, valid, near_edge, after_edge
        )
        std_pu = _with_load_change(values, turn_share)
        frequency_quality = (std_pu > largest_pu) * int(Quality.POOR_FIT) | jumps
        phasor_quality = _phasor_flags(values, uncertain, on_edge=at <= edge_last)

        rocof_pu = np.where(values.rocof_std_pu < _LARGEST_ROCOF_STD_PU, values.rocof_pu, np.nan)
        # Near an edge or in a poor fit, the whole ROCOF may be a transient's.
        transient_pu = (near_edge | values.poor_fit) * values.rocof_pu / ROCOF_STDS
        rocof_std = np.sqrt(values.rocof_std_pu**2 + transient_pu**2) * nominal_hz**2
        frequency_hz, std_hz = values.frequency_pu * nominal_hz, std_pu * nominal_hz
        rocof = rocof_pu * nominal_hz**2
        for number, block in enumerate(batch.blocks):
            own = slice(number * count, (number + 1) * count)
            yield Estimates(
                frequency_hz=frequency_hz[own],
                phasors=values.phasors[: len(block.samples), own],
                rocof_hz_per_s=rocof[own],
                frequency_std_hz=std_hz[own],
                rocof_std_hz_per_s=rocof_std[own],
                quality=quality[own],
                frequency_quality=frequency_quality[own],
                phasor_quality=phasor_quality[own],
                span=(first[own], last[own]),
            )
