"""Tell from the waveforms why a zone stops closing: an internal fault, or a CT that fails."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pmutool.arrays import Complexes, Floats
from pmutool.dsp.sinusoid import Terms, even_model
from pmutool.dsp.windows import gather
from pmutool.kcl.differential import DEAD_PU
from pmutool.kcl.episodes import Episode
from pmutool.kcl.findings import Assessment, suspect_name
from pmutool.kcl.repairs import Evidence
from pmutool.kcl.sample import samples_around
from pmutool.measure.phasors import NOISE_SIGMAS

# The constants are empirical, except where a comment derives them.
_MARGIN_CYCLES, _LONGEST_CYCLES, _SPIKE_CYCLES = 3.0, 12.0, 1 / 8
# The differential current has begun where it passes this share of its peak.
_INCEPTION_PU = 0.1
# A saturated CT distorts its own and the differential current by at least the first value.
_DISTORTED_PU, _DEEPLY_DISTORTED_PU = 0.03, 0.3
# Each member's share of the differential current's distortion; the shares add up to 1. A suspect
# has more than the first value. If their sizes add up to the second, the distortion flows through.
_SUSPECT_SHARE, _MOST_SHARES = 0.3, 2.0
# An infeed correlates with the differential current by more than this, and a saturated CT by less.
_INFEED_CORRELATION = 0.4
# A sine spends 6 % of its time within a tenth of its peak, and saturation pulses far more.
_FLAT_SHARE = 0.2
# These factors mark a rise in through current, and a step in differential current or distortion.
_RISE, _STEP = 1.5, 2.0
# An internal fault raises the restraint current by about its differential current. An external
# fault raises it by twice the fault current, of which a CT loses only a part.
_IN_ZONE_RISE = 2.5
# Above this ratio of differential to restraint current, most of the current flows into the zone.
_INFEED_PU = 0.5
# A differential current with more distortion than this consists of pulses.
_PULSES_PU = 0.25
# Two currents within this share of each other count as the same.
_SAME_PU = 0.25


@dataclass(frozen=True, eq=False)
class _Cycles:
    """Fits of a sine and a decaying DC offset to single cycles. Members are on the first axis."""

    samples: Floats
    """Shape (members, cycles, samples)."""
    phasors: Complexes
    distortion: Floats
    """The residual of the fit."""

    @classmethod
    def fit(cls, samples: Floats, starts: Floats, cycle: float) -> "_Cycles":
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
        return np.asarray(np.median(_rms(self.distortion), axis=1))

    @property
    def restraint_a(self) -> float:
        return float(self.members_a.sum())

    @cached_property
    def operate_a(self) -> float:
        return float(np.median(np.abs(self.phasors.sum(axis=0))))


@dataclass(frozen=True, eq=False)
class _Waveforms:
    """One phase of a zone around the start of an episode, in signed primary amperes."""

    time_s: Floats
    currents: Floats
    """A row for each member."""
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
        floor = np.maximum(floor + NOISE_SIGMAS * self.noise_a, _INCEPTION_PU * size.max())
        above = np.flatnonzero(size >= np.minimum(floor, size.max()))
        return slice(int(above[0]), int(above[-1]) + 1)

    def inception(self, support: slice) -> int:
        """Return the sample at which the differential current leaves its prefault level."""
        look = max(support.start - round(self.cycle / 2), 0)
        prefault = self.operate[max(look - round(self.cycle), 0) : look]
        if not prefault.size:
            return int(support.start)
        floor = _STEP * np.abs(prefault).max() + NOISE_SIGMAS * self.noise_a
        early = np.flatnonzero(np.abs(self.operate[look : support.start]) > floor)
        return int(look + early[0] if early.size else support.start)

    def during(self, support: slice) -> _Cycles:
        """Return the cycles in which the differential current is strongest."""
        first = min(support.start, self.time_s.size - math.ceil(self.cycle))
        starts = np.arange(first, max(support.stop - self.cycle, first) + 0.5, self.cycle / 4)
        cycles = _Cycles.fit(self.currents, starts, self.cycle)
        sizes_a = np.abs(cycles.phasors.sum(axis=0))
        strong = sizes_a >= sizes_a.max(initial=0.0) / 2
        return _Cycles(
            cycles.samples[:, strong], cycles.phasors[:, strong], cycles.distortion[:, strong]
        )

    def healthy(self, support: slice, episode: Episode) -> _Cycles:
        """Return a prefault cycle or, if there is none, a cycle after the episode."""
        for start in (support.start - 1.5 * self.cycle, support.start - self.cycle - 1):
            if before := _Cycles.fit(self.currents, np.array([start]), self.cycle):
                return before
        after = [support.stop + 1.0] if self.time_s[-1] > episode.end_s else []
        return _Cycles.fit(self.currents, np.array(after), self.cycle)


def _read(evidence: Evidence, phase: int, start_s: float, end_s: float) -> _Waveforms:
    measured, groups, wiring = evidence.measured, evidence.zone.groups, evidence.wiring
    cycles = min((end_s - start_s) * measured.nominal_hz, _LONGEST_CYCLES) + _MARGIN_CYCLES
    time_s, samples, cycle = samples_around(measured, groups, start_s, _MARGIN_CYCLES, cycles)
    gains = np.copysign(np.abs(wiring.gains[:, phase]), wiring.gains[:, phase].real)
    currents = gains[:, None] * samples[wiring.rows[:, phase]]
    noise_a = float(np.linalg.norm(gains * wiring.noise_a[:, phase]))
    return _Waveforms(time_s, currents, cycle, noise_a, wiring.tolerance_pu)


def explain(evidence: Evidence, phase: int, episode: Episode) -> Assessment:
    """Return the cause of an episode, with its start and end to the sample."""
    waves = _read(evidence, phase, episode.start_s, episode.end_s)
    ending = _read(evidence, phase, episode.end_s, episode.end_s)
    start_s = float(waves.time_s[waves.inception(waves.support(episode))])
    end_s = float(ending.time_s[ending.support(episode).stop - 1])
    found = _cause(evidence, phase, waves, episode)
    return replace(episode, start_s=start_s, end_s=end_s).stamp(found)


def _cause(evidence: Evidence, phase: int, waves: _Waveforms, episode: Episode) -> Assessment:
    groups, support = evidence.zone.groups, waves.support(episode)
    during, healthy = waves.during(support), waves.healthy(support, episode)
    names = [suspect_name(group, [phase]) for group in groups]
    brief = support.stop - support.start < max(_SPIKE_CYCLES * waves.cycle, 2)
    if brief and healthy and not _through_current_rose(during, healthy):
        return Assessment("warn", "a spike of a few samples does not add up", "unknown")
    if not during:
        return Assessment("fail", "the currents do not add up beside a gap", "unknown")
    if saturated := _saturated(waves, support, during, healthy):
        suspects = " or ".join(names[member] for member in saturated)
        detail = f"{suspects} saturates or clips; the current flows through the bus"
        return Assessment("fail", detail, "ct_saturation", suspects)
    if healthy and (dead := _lost_ct(during, healthy)) is not None:
        detail = f"{names[dead]} reads nothing while its current still flows"
        return Assessment("fail", detail, "dead_channel", names[dead])
    if not _is_in_zone(during, healthy):
        others = ["a CT saturates", "a feeder is missing", "a weak fault inside the bus"]
        return Assessment("fail", "no single error explains it", "unknown", alternatives=others)
    idle = [name for name, g in zip(names, groups, strict=True) if not g.conductors[phase].live]
    others = [f"{name} is dead, and the fault lies beyond it" for name in idle]
    return Assessment("fail", cause="internal_fault", alternatives=others)


def _through_current_rose(during: _Cycles, healthy: _Cycles) -> bool:
    return (
        bool(during and healthy)
        and during.restraint_a - during.operate_a > _RISE * healthy.restraint_a
    )


def _rms(values: Floats) -> Floats:
    return np.asarray(np.sqrt(np.mean(values**2, axis=-1)))


def _saturated(waves: _Waveforms, support: slice, during: _Cycles, healthy: _Cycles) -> list[int]:
    """Return the members that distort the differential current without being an infeed to it."""
    of_operate = during.distortion.sum(axis=0)
    sizes_a = _rms(of_operate)
    if np.median(sizes_a) < _DISTORTED_PU * during.operate_a + 2 * waves.noise_a:
        return []
    shares = np.median((during.distortion * of_operate).mean(axis=2) / (sizes_a**2 + 1e-30), 1)
    currents, operate = (np.nan_to_num(x[..., support]) for x in (waves.currents, waves.operate))
    feeds = currents @ operate / ((currents**2).sum(axis=1) + 1e-30)
    # Distortion that was there before the episode belongs to the load.
    new_a = during.distortion_a - (_STEP * healthy.distortion_a if healthy else 0.0)
    distorted_pu = new_a / (during.members_a + 1e-30)
    suspects = [
        member
        for member in np.argsort(-shares).tolist()
        if shares[member] > _SUSPECT_SHARE and distorted_pu[member] > _DISTORTED_PU
    ]
    if (
        not suspects
        or np.abs(shares).sum() > _MOST_SHARES
        or feeds[suspects[0]] > _INFEED_CORRELATION
    ):
        return []
    # A weak internal fault distorts too, but its through current does not rise.
    rose = _through_current_rose(during, healthy)
    sizes = np.abs(during.samples.sum(axis=0))
    flat = np.median((sizes < _INCEPTION_PU * sizes.max(axis=1, keepdims=True)).mean(axis=1))
    deep = distorted_pu[suspects[0]] > _DEEPLY_DISTORTED_PU
    return suspects if rose or deep or flat > _FLAT_SHARE else []


def _lost_ct(during: _Cycles, healthy: _Cycles) -> int | None:
    """Return the member that stops reading while the differential takes over its current."""
    for member, (now_a, was_a) in enumerate(zip(during.members_a, healthy.members_a, strict=True)):
        rest_moved_a = np.abs(during.members_a - healthy.members_a).sum() - abs(now_a - was_a)
        lost = abs(during.operate_a - was_a) < _SAME_PU * was_a
        if now_a < DEAD_PU * was_a and lost and rest_moved_a < _SAME_PU * healthy.restraint_a:
            return member
    return None


def _is_in_zone(during: _Cycles, healthy: _Cycles) -> bool:
    """Tell whether current flows in, or the differential steps up with no external fault."""
    infeed = during.operate_a > _INFEED_PU * during.restraint_a
    if infeed and not healthy:
        return True
    # A weak fault's current is a sine, so pulses mean saturation even with no clear suspect.
    pulses = np.median(_rms(during.distortion.sum(axis=0))) > _PULSES_PU * during.operate_a
    if (pulses and not infeed) or not healthy or during.operate_a < _STEP * healthy.operate_a:
        return False
    return during.restraint_a - healthy.restraint_a < _IN_ZONE_RISE * during.operate_a
