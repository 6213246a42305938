"""Measure a record's harmonics and power block by block, and flag what is in doubt."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate

import numpy as np

from pmutool.arrays import Booleans, Floats, Integers
from pmutool.channels.groups import NEUTRAL, Group, Member
from pmutool.channels.stretches import Stretch
from pmutool.dsp.resample import interpolation_gain
from pmutool.dsp.windows import merged, touches
from pmutool.harmonics import windows
from pmutool.harmonics.bays import Bay
from pmutool.harmonics.power import circuit_power
from pmutool.harmonics.results import (
    HIGHEST_ORDER,
    Harmonics,
    Power,
    WindowTimes,
    total_distortion,
)
from pmutool.harmonics.spectrum import (
    FADE_SAMPLES,
    FEWEST_TUNED_CYCLES,
    Spectra,
    span_spectrum,
    window_spectra,
)
from pmutool.measure import Measurements
from pmutool.measure.blocks import Block
from pmutool.progress import Progress, ignore
from pmutool.quality import OFF_GRID_PU, Quality, flag_where

# IEC 61000-4-30 flags what is measured in a sag or swell. These are the usual thresholds.
_SAG_PU, _SWELL_PU = 0.9, 1.1
# A THD is in doubt if the spurious part raises it by a quarter, unless that part is under 0.5 % of
# the fundamental, a tenth of IEEE 519's limit for medium voltage.
_SPURIOUS_SHARE, _SPURIOUS_PU = 0.6, 0.005
# Steps are not found in under four cycles of samples, so there a smaller share gives one away.
_FEWEST_SEARCHED_CYCLES, _UNSEARCHED_SHARE = 4, 0.05
# A neutral may carry triplen harmonics alone. Percentages of less fundamental than this share
# of its RMS, or of its phases, say nothing.
_LEAST_OF_RMS, _LEAST_OF_PHASES = 0.02, 1e-3
# Up to this share of the sample rate, interpolation onto an even grid damps an order by under 3 %.
_RESAMPLED_BAND = 0.25
# The other groups guide a span's frequency with this weight, which counts if the first is dead.
_FOLLOWER_WEIGHT = 0.01


def harmonics_and_power(
    measured: Measurements, bays: Sequence[Bay], progress: Progress = ignore
) -> Iterator[Harmonics | Power]:
    """Yield the results of each bay in time order."""
    cycles = windows.window_cycles(measured.nominal_hz)
    done, total = 0, len(bays) * sum(stretch.count for stretch in measured.stretches)
    for bay in bays:
        normal_v = _normal_voltage(measured, bay.groups[0])
        for stretch in measured.stretches:
            start = windows.FIRST_START
            reach = windows.reach(stretch.rate_hz / measured.nominal_hz, cycles)
            for own, blocks in measured.blocks(stretch, bay.groups, reach):
                bounds = windows.window_bounds(blocks, start, cycles)
                whole = bounds[: np.searchsorted(bounds, own.stop) + 1]
                spans = windows.short_spans(_breaks(blocks), bounds, own, blocks[0], cycles)
                if whole.size > 1 or spans:
                    yield from _Windows(measured, blocks, whole, spans).results(bay, normal_v)
                start = whole[-1]
                progress((done := done + len(own)) / total)


def notes_on_orders(measured: Measurements) -> list[str]:
    """Say why harmonics are left out, where it is not the sample rate alone."""
    if measured.record.is_filtered:
        return [
            "The device filtered the harmonics out of this record, so only the fundamental and"
            " its power are given. An unfiltered (raw) report has them."
        ]
    if any(map(_is_resampled, measured.stretches)):
        return ["The samples are not evenly spaced, so harmonics end at a quarter of their rate."]
    return []


def _is_resampled(stretch: Stretch) -> bool:
    ends = stretch.positions(np.array([(each.start_s, each.end_s) for each in stretch.segments]))
    slips = np.diff(ends).ravel() - [each.stop - 1 - each.first for each in stretch.segments]
    return len(ends) > 1 and max(abs(slips).max(), abs(ends - ends.round()).max()) > 0.01


def _normal_voltage(measured: Measurements, group: Group) -> float | None:
    """Return the RMS of a steady, balanced start, or else the lowest of the conductors' levels."""
    if group.quantity != "voltage":
        return None
    live = [row for row, member in enumerate(group.conductors) if member.live]
    if measured.survey.steady_start_s:
        stretch = measured.stretches[0]
        cycle = round(stretch.rate_hz / measured.nominal_hz)
        (block,) = measured.read(stretch, [group], 0, cycle)
        start_v = block.samples[live].std(axis=1)
        if start_v.min() > max(start_v.max() * _SAG_PU / _SWELL_PU, group.level / 2):
            return float(np.median(start_v))
    return min(group.conductors[row].level for row in live)


def _breaks(blocks: Sequence[Block]) -> Integers:
    """Return the edges of the measured groups, and the gaps in the first."""
    edges = [block.edges for block in blocks if block is blocks[0] or not block.group.derived]
    gaps = zip(blocks[0].gaps, blocks[0].group.conductors, strict=False)
    return merged(np.vstack([*edges, *(runs for runs, member in gaps if member.live)]))


class _Windows:
    """The spectra of a bay's windows in one block, with a channel for each member of each group."""

    def __init__(
        self,
        measured: Measurements,
        blocks: Sequence[Block],
        bounds: Floats,
        spans: list[tuple[int, int]],
    ) -> None:
        self._blocks, self._record, lead = blocks, measured.record, blocks[0]
        self._members = [
            (block.group, member) for block in blocks for member in block.group.members
        ]
        samples = np.vstack([block.bridged[: len(block.samples)] for block in blocks])
        for row, (_, member) in zip(samples, self._members, strict=True):
            if not member.live:
                np.nan_to_num(row, copy=False)

        cycle, cycles = lead.samples_per_cycle, windows.window_cycles(lead.nominal_hz)
        parts = [
            span_spectrum(samples[:, a - lead.first : b - lead.first], cycle, self._weights())
            for a, b in spans
        ]
        if bounds.size > 1:
            starts = bounds[:-1] - lead.first
            parts.append(window_spectra(samples, starts, np.diff(bounds), cycles, cycle))
        # A fitted span extends half a sample beyond its first and last sample.
        limits = np.vstack([np.reshape(spans, (-1, 2)) - 0.5, np.c_[bounds[:-1], bounds[1:]]])
        fades = np.repeat([-0.5, FADE_SAMPLES / 2], [len(spans), bounds.size - 1])
        order = np.argsort(limits.mean(axis=1))
        (starts, stops), fades = limits[order].T, fades[order]
        self._first, self._last = starts - fades, stops + fades
        self._spectra = self._corrected(Spectra.joined(parts, order))
        self._rms = np.sqrt(np.maximum(np.einsum("wcc->wc", self._spectra.products), 0))

        self._is_untuned = stops - starts < FEWEST_TUNED_CYCLES * cycle
        # A few cycles between two edges are a stage of a disturbance, and seldom hold still.
        is_short = (fades < 0) & (stops - starts < round(cycles * cycle))
        self._is_stage = is_short & (starts > 0) & (stops < lead.stretch.count - 1)
        self._is_low = self._spectra.magnitudes[..., 0] <= np.maximum(
            [_signal_floor(*each) for each in self._members], _LEAST_OF_RMS * self._rms
        )
        has_signal = (np.isfinite(self._rms) & ~self._is_low).any(axis=1)
        rate_hz = lead.stretch.rate_hz
        self._times = WindowTimes(
            lead.stretch.time_s((starts + stops) / 2),
            (stops - starts) / rate_hz,
            np.where(has_signal & ~self._is_untuned, rate_hz / self._spectra.cycle_samples, np.nan),
        )

    def _weights(self) -> Floats:
        return np.array(
            [
                (1 if group is self._blocks[0].group else _FOLLOWER_WEIGHT) / group.level
                if member.component != NEUTRAL and group.level
                else 0.0
                for group, member in self._members
            ]
        )

    def _corrected(self, spectra: Spectra) -> Spectra:
        """Restore what the removal of skew has damped, and drop the orders that cannot be known."""
        stretch, magnitudes = self._blocks[0].stretch, spectra.magnitudes.copy()
        of_rate = np.arange(1, HIGHEST_ORDER + 1) / spectra.cycle_samples[:, None]
        if self._record.is_filtered:
            magnitudes[..., 1:] = np.nan
        elif _is_resampled(stretch):
            magnitudes[..., 1:] *= np.where(of_rate[:, None, 1:] > _RESAMPLED_BAND, np.nan, 1)
        else:
            for row, (_, member) in enumerate(self._members):
                if skew_s := self._record.channels[member.index].skew_s:
                    magnitudes[:, row] /= interpolation_gain(-skew_s * stretch.rate_hz, of_rate)
        return replace(spectra, magnitudes=magnitudes)

    def _quality(self, normal_v: float | None) -> Integers:
        """Return the flags that hold for harmonics and power alike."""
        lead = self._blocks[0]
        in_event = self._is_stage
        if normal_v:
            live = [row for row, member in enumerate(lead.group.conductors) if member.live]
            levels_pu = self._rms[:, live] / normal_v
            in_event = in_event | ((levels_pu < _SAG_PU) | (levels_pu > _SWELL_PU)).any(axis=1)
        columns = []
        for block in self._blocks:
            transient = in_event | self._touch(block.edges) | self._touch(lead.edges)
            columns += [
                flag_where(Quality.TRANSIENT, transient)
                | flag_where(Quality.MISSING_SAMPLES, self._touch(gaps) & member.live)
                | flag_where(Quality.CLIPPED, self._touch(crests))
                for member, gaps, crests in zip(
                    block.group.members, block.gaps, block.clipping, strict=True
                )
            ]
        off_grid = abs(self._times.frequency_hz / lead.nominal_hz - 1) > OFF_GRID_PU
        common = flag_where(Quality.OFF_GRID, off_grid) | flag_where(
            Quality.UNIDENTIFIABLE, self._is_untuned
        )
        flags: Integers = np.column_stack(columns) | common[:, None]
        return flags | flag_where(Quality.LOW_SIGNAL, self._is_low)

    def _touch(self, intervals: Integers) -> Booleans:
        return touches(self._first, self._last, intervals)

    def results(self, bay: Bay, normal_v: float | None) -> Iterator[Harmonics | Power]:
        spectra, shared = self._spectra, self._quality(normal_v)
        fundamental, harmonics = spectra.magnitudes[..., 0], spectra.magnitudes[..., 1:]
        percent = 100 * harmonics / np.where(self._is_low, np.nan, fundamental)[..., None]
        distortion = total_distortion(harmonics)
        lead = self._blocks[0]
        is_searched = lead.stretch.count >= _FEWEST_SEARCHED_CYCLES * lead.samples_per_cycle
        share = _SPURIOUS_SHARE if is_searched else _UNSEARCHED_SHARE
        allowed = np.maximum(share * distortion, _SPURIOUS_PU * fundamental)
        quality = (
            shared
            | flag_where(Quality.POOR_FIT, (spectra.spurious > allowed) & ~self._is_low)
            | flag_where(Quality.UNIDENTIFIABLE, np.isnan(distortion) & np.isfinite(fundamental))
        )
        firsts = accumulate((len(group.members) for group in bay.groups), initial=0)
        for group, first in zip(bay.groups, firsts, strict=False):
            rows = [first + row for row, member in enumerate(group.members) if member.recorded]
            members = tuple(member for member in group.members if member.recorded)
            values = self._rms[:, rows], fundamental[:, rows], percent[:, rows], quality[:, rows]
            yield Harmonics(group, members, self._times, *values)
            if group in bay.metered:
                yield circuit_power(group, bay.groups[0], first, spectra, self._times, shared)


def _signal_floor(group: Group, member: Member) -> float:
    if not member.live:
        return np.inf
    if member.component != NEUTRAL:
        return group.signal_floor
    return max(2 * member.noise, 2 * member.resolution, _LEAST_OF_PHASES * group.level)
