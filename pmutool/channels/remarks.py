"""What a survey tells the user: what it left out, and why there is nothing to analyse."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from pmutool.channels.activity import FEWEST_CYCLES, FEWEST_SAMPLES_PER_CYCLE, fit_probes
from pmutool.channels.groups import Group
from pmutool.channels.inputs import Input
from pmutool.channels.nominal import STANDARD_HZ
from pmutool.channels.probes import spread_probes
from pmutool.channels.site import Site
from pmutool.channels.stretches import Stretch
from pmutool.dsp.frequency import dominant_tones
from pmutool.errors import NothingToAnalyseError
from pmutool.record import Record
from pmutool.wording import some_of

_MOST_NAMED = 6
_TONE_SAMPLES = 1 << 16
_SINE_SHARE = 0.9  # This share of the power is a THD of 33 %.
# By judgement, a fundamental is worth naming if it has this share of the power, is this many times
# what noise gives, and is this steady.
_LEAST_SHARE, _OVER_NOISE, _STEADY_PU = 0.01, 10, 0.2


def notes_on_time(stretches: list[Stretch], usable: list[Stretch]) -> list[str]:
    notes = []
    kept = set(map(id, usable))
    spans = [f"{s.start_s:.2f} to {s.end_s:.2f} s" for s in stretches if id(s) not in kept]
    if spans:
        notes.append(f"Left out as envelopes, too slow or too short: {some_of(spans)}.")
    if any(len(stretch.segments) > 1 for stretch in usable):
        notes.append("The samples are not evenly spaced, so they are interpolated to one rate.")
    return notes


def notes_on_channels(
    record: Record, site: Site, inputs: Mapping[int, Input], groups: Sequence[Group]
) -> list[str]:
    used = {member.index for group in groups for member in group.members}
    left_out = defaultdict(list)
    for place, channel in enumerate(record.channels):
        if place not in used and not site.ignores(channel.name):
            left_out[place in inputs and inputs[place].is_idle].append(channel.name)
    kinds = {True: "dead inputs", False: "no voltage or current waveforms"}
    notes = [f"Left out as {kinds[k]}: {some_of(left_out[k])}." for k in kinds if left_out[k]]
    notes += _notes_on_derived(groups)
    unscaled = [record.channels[p].name for p in sorted(used) if record.channels[p].side is None]
    if unscaled:
        which = "" if len(unscaled) == len(used) else f": {some_of(unscaled)}"
        notes.append(f"No side or ratio is given, so magnitudes are as stored{which}.")
    return notes


def _notes_on_derived(groups: Sequence[Group]) -> Iterator[str]:
    has_both_ends = sum(group.aligned for group in groups) > 1
    ends = [group for group in groups if group.aligned and has_both_ends]
    others = [group for group in groups if group.derived and group not in ends]
    for kind, own in (
        ("derived signals, which make no sags and join no bus", others),
        ("the currents of a line's ends, which are compared only with each other", ends),
    ):
        if own:
            shown = "; ".join(f"{group.name} ({group.derived})" for group in own[:_MOST_NAMED])
            yield f"Taken as {kind}: {shown}{'; and more' * (len(own) > _MOST_NAMED)}."


def skip_reason(
    record: Record, stretches: list[Stretch], usable: list[Stretch], nominal_hz: float
) -> NothingToAnalyseError:
    """Return why a record with no live group has nothing to analyse."""
    lowest_hz = nominal_hz if nominal_hz > 0 else STANDARD_HZ[0]
    fastest_hz = max((stretch.rate_hz for stretch in stretches), default=0.0)
    longest_s = max((s.count / s.rate_hz for s in stretches if s.rate_hz == fastest_hz), default=0)
    if not record.channels:
        cause = "no analog channels"
    elif not stretches:
        cause = "no samples"
    elif fastest_hz < FEWEST_SAMPLES_PER_CYCLE * lowest_hz and not usable:
        cause = f"{fastest_hz:.4g} samples a second make a trend, not a waveform"
    elif longest_s * lowest_hz < (FEWEST_CYCLES if nominal_hz > 0 else 1.5) and not usable:
        length = "less than" if longest_s * lowest_hz < 1 else "only about"
        cause = f"too short: {1e3 * longest_s:.3g} ms is {length} one cycle"
    elif nominal_hz > 0 and longest_s * fastest_hz < 8:
        cause = f"too short: {longest_s * fastest_hz:.0f} samples"
    elif usable and (switched := _switched_wave(record, usable, nominal_hz)):
        remedy = "filter out the switching, or record behind the converter's filter"
        return NothingToAnalyseError(switched, path=record.path, remedy=remedy)
    else:
        at = f"{nominal_hz:g} Hz " if usable else ""
        cause = f"no channel carries a {at}voltage or current waveform"
        if tone := _tone_off_grid(record, stretches[0], lowest_hz):
            remedy = "if that is the grid's wave, correct --time-unit or --sample-rate"
            return NothingToAnalyseError(f"{cause}; {tone}", path=record.path, remedy=remedy)
    return NothingToAnalyseError(cause, path=record.path)


def _switched_wave(record: Record, usable: list[Stretch], nominal_hz: float) -> str:
    """Name a channel whose steady fundamental is too small a part of it, as in PWM."""
    places = range(min(len(record.channels), _MOST_NAMED))
    seen = fit_probes(record, spread_probes(usable, nominal_hz)[0], places, nominal_hz)
    if seen.share.shape[1] < 2:
        return ""
    shares, sizes = seen.share.min(axis=1), seen.magnitude
    is_steady = np.ptp(sizes, axis=1) < _STEADY_PU * sizes.max(axis=1)
    is_part = (shares > _LEAST_SHARE) & (shares < 0.5)
    is_part &= sizes[:, 0] > np.abs(seen.offset[:, 0]) / 10  # Less is ripple on a DC level.
    # Noise has the share 2 / n of a window of n samples.
    is_part &= shares > _OVER_NOISE * nominal_hz / usable[0].rate_hz
    if not (rows := np.flatnonzero(is_steady & is_part & seen.symmetric.all(axis=1))).size:
        return ""
    name, percent = record.channels[rows[0]].name, 100 * shares[rows[0]]
    return f"too distorted: only {percent:.0f} % of the power of {name} is at {nominal_hz:g} Hz"


def _tone_off_grid(record: Record, stretch: Stretch, nominal_hz: float) -> str:
    """Name a sine wave far from the nominal frequency, which points to a wrong time base."""
    places = range(min(len(record.channels), _MOST_NAMED))
    samples = record.analog(stretch.first, min(stretch.stop, stretch.first + _TONE_SAMPLES), places)
    if samples.shape[1] < 8:
        return ""
    tones_hz, shares = dominant_tones(np.nan_to_num(samples), stretch.rate_hz)
    cycles = tones_hz * samples.shape[1] / stretch.rate_hz
    is_off = (shares > _SINE_SHARE) & (cycles > 3) & (np.abs(tones_hz / nominal_hz - 1) > 0.5)
    # A drift or a slow swing on a DC level is no alternating wave.
    is_off &= samples.std(axis=1) > np.abs(samples.mean(axis=1))
    if not is_off.any():
        return ""
    row = int(is_off.argmax())
    return f"{record.channels[row].name} is a sine wave of {tones_hz[row]:.3g} Hz"
