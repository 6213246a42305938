"""A few cycles of similar groups side by side, and the test of whether one is made of the others.

A bus closes too, and two VTs on one bus agree. But separate inputs have separate noise and ratio
errors, and no circuit delays a waveform by whole samples. So a relation counts only if it holds to
the rounding of the samples, and also cancels real noise, is late, or is borne out by a name.
"""

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from pmutool.arrays import Floats
from pmutool.channels.groups import ROUNDING_PU, Group, Member
from pmutool.channels.inputs import Inputs
from pmutool.record import Record

LAGS = 3
"""A relay's computed channel lags its inputs by 0, 1 or 2 processing steps."""

_COMPARED_CYCLES = 8
# The median of fewer windows may be one that holds the fault's inception or its clearing.
_FEWEST_NOISE_WINDOWS = 5
# Storage in five digits, or in single precision, rounds a sample by up to this share.
_STORAGE_PU = 2e-5
# A hidden step is believed up to this share of the RMS: 1 A of a light load of 300 A.
_COARSEST_STEP_PU = 0.003
# Separate inputs would leave all of their noise. This much of it is far outside chance.
_CANCELLED_NOISE = 0.4
# Less noise than this share of the RMS may be what a fit leaves of a clean signal.
_REAL_NOISE_PU = 2e-4
_COMPUTED_NAME = re.compile(
    r"(?<![a-z])[iuv]?_?(sum|tot|diff?(?![a-z])|calc|copy|dup)|[Σ∑]|差|和电流|сумм|диф", re.I
)


class Alike:
    """Some groups of one quantity and wiring, around their largest change."""

    def __init__(
        self, groups: Sequence[Group], inputs: Inputs, samples: Floats, cycle: float, nominal: int
    ) -> None:
        """`cycle` and `nominal` count the samples in a measured and in a nominal cycle."""
        self.groups, self._inputs, self.samples_per_cycle = groups, inputs, cycle
        self.samples = samples
        """Primary values, shape (groups, conductors, samples)."""
        self.stride = max(int(cycle // 32), 1)
        """The comparisons take about 32 samples a cycle."""
        # A relay may take any of these whole numbers of samples for a cycle.
        cycles = sorted({nominal, math.floor(cycle + 0.25), math.ceil(cycle - 0.25)})
        lead, count = cycles[-1] + LAGS - 1, samples.shape[2]
        lags = [whole + lag for whole in (0, *cycles) for lag in range(LAGS)]
        rows = np.array([samples[..., lead - lag : count - lag : self.stride] for lag in lags])
        rows = rows.reshape(len(lags), len(groups), -1)
        self.late: Floats = rows[:LAGS]
        """A row for each group at each lag."""
        for first in range(LAGS, len(lags), LAGS):
            rows[first : first + LAGS] -= self.late
        self.products: Floats = rows[0] @ rows.mT / rows.shape[2]
        """Element [k, i, j] is the mean product of group i and group j, k samples late.

        From k = `LAGS` on, group j is its cycle difference, at each lag and length of a cycle.
        """
        self.powers: Floats = np.vecdot(rows, rows) / rows.shape[2] + 1e-200
        """Element [k, j] is the mean square of group j, taken as in `products`."""

    def late_products(self, rows: Sequence[int]) -> Floats:
        """Return the mean products of some groups at each lag, with both of them late."""
        late = self.late.take(rows, axis=1)
        products: Floats = late @ late.mT / late.shape[2]
        return products

    def is_named(self, row: int) -> bool:
        return bool(_COMPUTED_NAME.search(self.groups[row].conductors[0].name))

    def noise(self, row: int) -> float:
        """Return a group's primary noise, without what a fault or rounding may explain."""
        if len(self._inputs.windows) < _FEWEST_NOISE_WINDOWS:
            return 0.0
        conductors, distortion = self.groups[row].conductors, self._inputs.start.distortion
        noises = [
            m.to_primary * min(m.noise, distortion.item(m.index, 0) * abs(m.scale))
            for m in conductors
            if m.recorded and m.noise > max(m.resolution, ROUNDING_PU * m.level)
        ]
        return math.hypot(*noises) / math.sqrt(len(conductors))

    def is_computed(
        self, target: int, terms: Mapping[int, float], lag: int, hinted: bool = False
    ) -> bool:
        """Tell whether a group is the sum of others with these weights, `lag` samples late."""
        hinted = hinted or self.is_named(target)
        into_bus = max(terms.values()) < 0  # The currents into a bus add up to zero.
        if into_bus and not (hinted or lag):
            return False
        weights, misfit = {target: 1.0, **terms}, self.late[0, target]
        for row, weight in terms.items():
            misfit = misfit - weight * self.late[lag, row]
        left = _deviation(misfit)
        rms = math.sqrt(sum(w**2 * self.powers.item(0, row) for row, w in weights.items()))
        noise = math.hypot(*(w * self.noise(row) for row, w in weights.items()))
        cancels_noise = noise > _REAL_NOISE_PU * rms and left < _CANCELLED_NOISE * noise
        if hinted or cancels_noise:
            return left <= self._rounding(weights, left)
        if not lag or into_bus or left > (rounding := self._rounding(weights, left)):
            return False
        # In a steady state a lag is just a phase angle, which two other lags would fit too.
        made = np.tensordot(list(terms.values()), self.samples[list(terms)], 1)
        others = np.column_stack([made[:, 1 : -lag - 1].ravel(), made[:, : -lag - 2].ravel()])
        wanted = self.samples[target, :, lag + 2 :].ravel()
        misfit = wanted - others @ np.linalg.lstsq(others, wanted, rcond=None)[0]
        return _deviation(misfit) > 10 * rounding

    def _rounding(self, weights: Mapping[int, float], left: float) -> float:
        """Return the most that rounding leaves of a relation. A rescaled file hides its steps."""
        rows = list(weights)
        stated = [max(m.resolution * m.to_primary for m in self.groups[r].conductors) for r in rows]
        sizes = [math.sqrt(self.powers.item(0, row)) for row in rows]

        def of(hidden: Sequence[float]) -> float:
            steps = map(max, stated, map(min, hidden, (_COARSEST_STEP_PU * rms for rms in sizes)))
            # Rounding to a step leaves step / √12. Half as much again allows for chance.
            parts = zip(weights.values(), steps, sizes, strict=True)
            return math.hypot(*(w * (1.5 * s / 12**0.5 + _STORAGE_PU * r) for w, s, r in parts))

        if not (least := of(stated)) < left < of(sizes):
            return least
        gaps = np.diff(np.sort(self.samples[rows]))
        return of(gaps.min(axis=(1, 2), where=gaps > 0, initial=np.inf).tolist())


def _deviation(values: Floats) -> float:
    """Return the standard deviation, at a third of the cost of numpy's."""
    centred = values - values.sum() / values.size
    return math.sqrt(centred @ centred / values.size)


def compare(record: Record, groups: list[Group], inputs: Inputs, nominal_hz: float) -> Alike | None:
    """Read the groups around their largest change. A relay computes on the samples as stored."""
    members = [member for group in groups for member in group.conductors]
    stretch, middle = inputs.windows[_largest_change(members, inputs)]
    cycle = stretch.rate_hz / inputs.frequency_hz
    count = min(round(_COMPARED_CYCLES * cycle), stretch.count)
    if count < 2 * cycle:
        return None
    start = min(max(middle - count // 2, 0), stretch.count - count)
    stored = stretch.stored(record, [member.index for member in members], start, start + count)
    samples = stored * np.array([member.scale * member.to_primary for member in members])[:, None]
    if not math.isfinite(np.vdot(samples, samples)):
        live = [member.live for member in members]
        samples = np.nan_to_num(samples) * np.isfinite(samples[live]).all(axis=0)
    samples = samples.reshape(len(groups), -1, count)
    return Alike(groups, inputs, samples, cycle, round(stretch.rate_hz / nominal_hz))


def _largest_change(members: Sequence[Member], inputs: Inputs) -> int:
    """Return the window whose magnitudes differ most from the one before, or 0 if none does."""
    sizes = np.abs([inputs.by_place[member.index].phasors for member in members if member.live])
    changes = np.abs(sizes[:, 1:] - sizes[:, :-1]) / np.fmax.reduce(sizes, 1, keepdims=True)
    totals = [0.0, *np.fmax(changes, 0).sum(axis=0).tolist()]
    return totals.index(max(totals))
