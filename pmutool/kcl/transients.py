"""Tell from the waveforms why a bus stops closing: a fault inside it, or a CT that fails."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmutool.arrays import Complexes, Floats
from pmutool.dsp.sinusoid import Terms, even_model
from pmutool.dsp.windows import gather
from pmutool.kcl.bus import Bus
from pmutool.kcl.episodes import Span
from pmutool.kcl.findings import Extent, Finding, suspect_name
from pmutool.kcl.residual import Wiring
from pmutool.kcl.sample import samples_around
from pmutool.measure import Measurements
from pmutool.measure.phasors import NOISE_SIGMAS

_MARGIN_CYCLES = 3.0
_LONGEST_CYCLES = 12.0
_SPIKE_CYCLES = 1 / 8
# The residual has begun where it passes this share of its peak.
_ONSET_PU = 0.1
# A saturated CT distorts the residual and its own current by at least this, and a fault does not.
_DISTORTED_PU, _DEEPLY_DISTORTED_PU = 0.03, 0.3
_CULPRIT_SHARE = 0.3
# The shares add up to 1. Where large ones cancel, the distortion flows through the bus.
_MOST_SHARES = 2.0
# A fault's current contains what each member feeds. What a saturated CT loses does not.
_FEEDS_RESIDUAL = 0.4
# A sine spends 6 % of its time within a tenth of its peak; a CT that recovers gives far more.
_FLAT_SHARE = 0.2
# The summed current has risen, and a residual or a distortion has stepped up, by these factors.
_RISE, _STEP = 1.5, 2.0
# A fault inside adds its own current to the sum of magnitudes, and a fault outside twice its own.
_INSIDE_RISE = 2.5
_INWARDS_PU = 0.5
_PULSES_PU = 0.25
_DEAD_PU, _SAME_PU = 0.05, 0.25


@dataclass(frozen=True, eq=False)
class _Cycles:
    """Fits of a sine and a sloping offset to single cycles. Members are on the first axis."""

    samples: Floats
    """Shape (members, cycles, samples)."""
    phasors: Complexes
    distortion: Floats
    """What the fit leaves of the samples."""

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
        members_a: Floats = np.median(np.abs(self.phasors), axis=1)
        return members_a

    @cached_property
    def distortion_a(self) -> Floats:
        distortion_a: Floats = np.median(_rms(self.distortion), axis=1)
        return distortion_a

    @property
    def total_a(self) -> float:
        return float(self.members_a.sum())

    @cached_property
    def residual_a(self) -> float:
        return float(np.median(np.abs(self.phasors.sum(axis=0))))


@dataclass(frozen=True, eq=False)
class _Waveforms:
    """One phase of a bus around the start of an episode, in signed primary amperes."""

    time_s: Floats
    currents: Floats
    """A row for each member."""
    cycle: float
    noise_a: float
    tolerance_pu: float

    @cached_property
    def residual(self) -> Floats:
        residual: Floats = self.currents.sum(axis=0)
        return residual

    def support(self, episode: Span) -> slice:
        """Return the samples from the first to the last at which the residual stands out."""
        reach_s = self.cycle * (self.time_s[1] - self.time_s[0])
        near = (self.time_s > episode.start_s - reach_s) & (self.time_s < episode.end_s + reach_s)
        # The inputs' own offsets are no residual.
        quiet = self.residual[~near & np.isfinite(self.residual)]
        size = np.nan_to_num(np.abs(self.residual - (np.median(quiet) if quiet.size else 0))) * near
        floor = self.tolerance_pu * np.abs(np.nan_to_num(self.currents)).sum(axis=0)
        floor = np.maximum(floor + NOISE_SIGMAS * self.noise_a, _ONSET_PU * size.max())
        above = np.flatnonzero(size >= np.minimum(floor, size.max()))
        return slice(int(above[0]), int(above[-1]) + 1)

    def onset(self, support: slice) -> int:
        """Return the sample at which the residual leaves its former size. It may rise slowly."""
        look = max(support.start - round(self.cycle / 2), 0)
        former = self.residual[max(look - round(self.cycle), 0) : look]
        if not former.size:
            return int(support.start)
        floor = _STEP * np.abs(former).max() + NOISE_SIGMAS * self.noise_a
        early = np.flatnonzero(np.abs(self.residual[look : support.start]) > floor)
        return int(look + early[0] if early.size else support.start)

    def during(self, support: slice) -> _Cycles:
        """Return the cycles in which the residual is strongest."""
        first = min(support.start, self.time_s.size - math.ceil(self.cycle))
        starts = np.arange(first, max(support.stop - self.cycle, first) + 0.5, self.cycle / 4)
        cycles = _Cycles.fit(self.currents, starts, self.cycle)
        sizes_a = np.abs(cycles.phasors.sum(axis=0))
        strong = sizes_a >= sizes_a.max(initial=0.0) / 2
        return _Cycles(
            cycles.samples[:, strong], cycles.phasors[:, strong], cycles.distortion[:, strong]
        )

    def beside(self, support: slice, episode: Span) -> _Cycles:
        """Return a cycle shortly before the residual or, if there is none, after it."""
        for start in (support.start - 1.5 * self.cycle, support.start - self.cycle - 1):
            if before := _Cycles.fit(self.currents, np.array([start]), self.cycle):
                return before
        after = [support.stop + 1.0] if self.time_s[-1] > episode.end_s else []
        return _Cycles.fit(self.currents, np.array(after), self.cycle)


def _read(
    measured: Measurements, bus: Bus, wiring: Wiring, phase: int, start_s: float, end_s: float
) -> _Waveforms:
    cycles = min((end_s - start_s) * measured.nominal_hz, _LONGEST_CYCLES) + _MARGIN_CYCLES
    time_s, samples, cycle = samples_around(measured, bus.groups, start_s, _MARGIN_CYCLES, cycles)
    gains = np.copysign(np.abs(wiring.gains[:, phase]), wiring.gains[:, phase].real)
    currents = gains[:, None] * samples[wiring.rows[:, phase]]
    noise_a = float(np.linalg.norm(gains * wiring.noise_a[:, phase]))
    return _Waveforms(time_s, currents, cycle, noise_a, wiring.tolerance_pu)


def explain(
    measured: Measurements, bus: Bus, wiring: Wiring, phase: int, episode: Span
) -> tuple[Finding, Extent]:
    """Return the cause of an episode, and its extent to the sample."""
    waves = _read(measured, bus, wiring, phase, episode.start_s, episode.end_s)
    support = waves.support(episode)
    during, beside = waves.during(support), waves.beside(support, episode)
    ending = _read(measured, bus, wiring, phase, episode.end_s, episode.end_s)
    start_s = waves.time_s[waves.onset(support)]
    end_s = ending.time_s[ending.support(episode).stop - 1]
    extent = Extent(float(start_s), float(end_s), episode.residual_pu, episode.current_a)
    return _cause(bus, phase, waves, support, during, beside), extent


def _cause(
    bus: Bus, phase: int, waves: _Waveforms, support: slice, during: _Cycles, beside: _Cycles
) -> Finding:
    names = [suspect_name(group, [phase]) for group in bus.groups]
    brief = support.stop - support.start < max(_SPIKE_CYCLES * waves.cycle, 2)
    if brief and beside and not _through_current_rose(during, beside):
        return Finding("warn", "a spike of a few samples does not add up", "unknown")
    if not during:
        return Finding("fail", "the currents do not add up beside a gap", "unknown")
    if saturated := _saturated(waves, support, during, beside):
        suspects = tuple(names[member] for member in saturated)
        detail = f"{' or '.join(suspects)} saturates or clips; the current flows through the bus"
        return Finding("fail", detail, "ct_saturation", suspects)
    if beside and (dead := _died(during, beside)) is not None:
        detail = f"{names[dead]} reads nothing while its current still flows"
        return Finding("fail", detail, "dead_channel", (names[dead],))
    if not _is_inside(during, beside):
        others = ("a CT saturates", "a feeder is missing", "a weak fault inside the bus")
        return Finding("fail", "no single error explains it", "unknown", alternatives=others)
    idle = [name for name, g in zip(names, bus.groups, strict=True) if not g.conductors[phase].live]
    doubts = tuple(f"{name} is dead, and the fault lies beyond it" for name in idle)
    return Finding("fail", cause="internal_fault", alternatives=doubts)


def _through_current_rose(during: _Cycles, beside: _Cycles) -> bool:
    return bool(during and beside) and during.total_a - during.residual_a > _RISE * beside.total_a


def _rms(values: Floats) -> Floats:
    rms: Floats = np.sqrt(np.mean(values**2, axis=-1))
    return rms


def _saturated(waves: _Waveforms, support: slice, during: _Cycles, beside: _Cycles) -> list[int]:
    """Return the members whose distortion is the residual's, and which do not feed the residual."""
    of_residual = during.distortion.sum(axis=0)
    sizes_a = _rms(of_residual)
    if np.median(sizes_a) < _DISTORTED_PU * during.residual_a + 2 * waves.noise_a:
        return []
    shares = np.median((during.distortion * of_residual).mean(axis=2) / (sizes_a**2 + 1e-30), 1)
    currents, residual = (np.nan_to_num(x[..., support]) for x in (waves.currents, waves.residual))
    feeds = currents @ residual / ((currents**2).sum(axis=1) + 1e-30)
    # A load may be distorted too, but then it is so beside the episode as well.
    new_a = during.distortion_a - (_STEP * beside.distortion_a if beside else 0.0)
    distorted_pu = new_a / (during.members_a + 1e-30)
    culprits = [
        member
        for member in np.argsort(-shares).tolist()
        if shares[member] > _CULPRIT_SHARE and distorted_pu[member] > _DISTORTED_PU
    ]
    if not culprits or np.abs(shares).sum() > _MOST_SHARES or feeds[culprits[0]] > _FEEDS_RESIDUAL:
        return []
    # A weak fault inside distorts too, but the current that passes through does not rise.
    rose = _through_current_rose(during, beside)
    sizes = np.abs(during.samples.sum(axis=0))
    flat = np.median((sizes < _ONSET_PU * sizes.max(axis=1, keepdims=True)).mean(axis=1))
    deep = distorted_pu[culprits[0]] > _DEEPLY_DISTORTED_PU
    return culprits if rose or deep or flat > _FLAT_SHARE else []


def _died(during: _Cycles, beside: _Cycles) -> int | None:
    """Return the member whose current vanished into the residual while the others' flowed on."""
    for member, (now_a, was_a) in enumerate(zip(during.members_a, beside.members_a, strict=True)):
        rest_moved_a = np.abs(during.members_a - beside.members_a).sum() - abs(now_a - was_a)
        lost = abs(during.residual_a - was_a) < _SAME_PU * was_a
        if now_a < _DEAD_PU * was_a and lost and rest_moved_a < _SAME_PU * beside.total_a:
            return member
    return None


def _is_inside(during: _Cycles, beside: _Cycles) -> bool:
    """Tell whether the currents flow into the bus, or a residual steps up with no outside fault."""
    inwards = during.residual_a > _INWARDS_PU * during.total_a
    if inwards and not beside:
        return True
    # A weak fault's current is a sine. Pulses are a CT, even where no member can be blamed.
    if (
        not inwards
        and np.median(_rms(during.distortion.sum(axis=0))) > _PULSES_PU * during.residual_a
    ):
        return False
    if not beside or during.residual_a < _STEP * beside.residual_a:
        return False
    return during.total_a - beside.total_a < _INSIDE_RISE * during.residual_a
