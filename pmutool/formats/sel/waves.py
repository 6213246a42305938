"""The samples of an SEL event report, which are divided by √2 and may be filtered."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pmutool.arrays import Booleans, Floats
from pmutool.formats.sel.settings import RelaySettings, bare_name
from pmutool.record import Channel, Record, SampleSource

SAMPLES_PER_CYCLE = (2, 256)
"""The least and the most that a report can have."""
# Reports of up to 8 samples a cycle are taken as filtered, since raw ones default to 16.
_MOST_FILTERED_RATE = 8
# The filter leaves only rounding, 0.29 of a step, beside a steady fundamental. A grid's waves are
# taken to have more distortion than this share.
_ROUNDING_STEPS, _LEAST_RAW_DISTORTION = 0.4, 0.002
_LEAST_AMPLITUDE_STEPS = 100
# The summary's RMS is that of one cycle, so true samples reach an amplitude of √2 times it or
# more. The margins allow for the relay's filter, which is not our Fourier filter.
_DIVIDED_RATIOS, _TRUE_RATIOS = (0.9, 1.3), (1.3, 1.55)
_LEAST_SUMMARY_A = 10


def _is_alternating(channel: Channel) -> bool:
    if not channel.unit:
        return bool(re.fullmatch(r"V[ABCNS][ABC]?[XYZ]?|V1MEM", bare_name(channel)))
    is_electric = channel.unit.upper() in ("A", "KA", "V", "KV")
    return is_electric and not re.match(r"VDC|DC|ANA\d", bare_name(channel))


@dataclass(frozen=True, eq=False)
class _ScaledSource:
    source: SampleSource
    factors: Floats

    def analog(self, start: int, stop: int, channels: Sequence[int]) -> Floats:
        return self.source.analog(start, stop, channels) * self.factors[list(channels), None]

    def status(self, start: int, stop: int) -> Booleans:
        return self.source.status(start, stop)


def times_root_two(record: Record) -> Record:
    """Return the record with its AC channels as instantaneous values."""
    factors = [math.sqrt(2) if _is_alternating(each) else 1.0 for each in record.channels]
    scaled = zip(record.channels, factors, strict=True)
    return replace(
        record,
        channels=tuple(replace(each, resolution=each.resolution * k) for each, k in scaled),
        source=_ScaledSource(record.source, np.array(factors)),
    )


def _cycles(samples: Floats, per_cycle: int) -> tuple[Floats, Floats]:
    """Return the fundamental's amplitude, and the RMS of the rest, for the cycle at each sample."""
    if samples.size < per_cycle:
        return np.empty(0), np.empty(0)
    turn = np.exp(2j * np.pi * np.arange(per_cycle) / per_cycle)
    with np.errstate(all="ignore"):  # Damage can put 1e308 in a sample.
        amplitude = np.abs(np.convolve(samples, turn, "valid")) * 2 / per_cycle
        power = np.convolve(samples**2, np.ones(per_cycle), "valid") / per_cycle
        return amplitude, np.sqrt(np.abs(power - amplitude**2 / 2))


def _is_filtered(record: Record, per_cycle: int) -> bool:
    """No field tells. A report is raw if its phases are large enough to judge, and never pure."""
    if per_cycle <= _MOST_FILTERED_RATE:
        return True
    is_judged = False
    for place, channel in enumerate(record.channels):
        if re.fullmatch(r"[IV][ABC]{1,2}[WY]?", bare_name(channel)):
            amplitude, rest = _cycles(record.analog(channels=[place])[0], per_cycle)
            is_large = amplitude > _LEAST_AMPLITUDE_STEPS * channel.resolution
            limit = (
                _ROUNDING_STEPS * channel.resolution + _LEAST_RAW_DISTORTION * amplitude / 2**0.5
            )
            if (is_large & (rest < limit)).any():
                return True
            is_judged |= bool(is_large.any())
    return not is_judged


def with_filtering(record: Record, per_cycle: int) -> Record:
    """Mark a record that the relay has filtered, and say what that hides."""
    if not _is_filtered(record, per_cycle):
        return record
    note = (
        "The report appears to be filtered to the fundamental: it cannot show harmonics, DC offset"
        " or the point on wave, its angles lag, and a fault looks up to a cycle longer."
    )
    return replace(record, is_filtered=True, notes=(*record.notes, note))


def mend_converted(record: Record, settings: RelaySettings) -> Record:
    """Restore the √2 of a COMTRADE record made from a report, if its summary proves the loss."""
    per_cycle = settings.number("SAM/CYC_A")
    if not (SAMPLES_PER_CYCLE[0] <= per_cycle <= SAMPLES_PER_CYCLE[1] and record.is_short):
        return record
    record = with_filtering(record, round(per_cycle))
    phases = [
        (rms_a, place)
        for place, each in enumerate(record.channels)
        if bare_name(each) in ("IA", "IB", "IC") and each.unit == "A" and each.side != "secondary"
        if (rms_a := settings.number(bare_name(each))) >= _LEAST_SUMMARY_A
    ]
    note = "The HDR comes from an SEL event report, so the samples may still be divided by √2."
    if phases:
        rms_a, place = max(phases)
        amplitudes, _ = _cycles(record.analog(channels=[place])[0], round(per_cycle))
        amplitude_a = np.fmax.reduce(amplitudes, initial=0.0)
        if _TRUE_RATIOS[0] <= amplitude_a / rms_a < _TRUE_RATIOS[1]:
            return record
        if _DIVIDED_RATIOS[0] <= amplitude_a / rms_a < _DIVIDED_RATIOS[1]:
            record = times_root_two(record)
            note = (
                f"AC channels were multiplied by √2: {record.channels[place].name} peaked at"
                f" {amplitude_a:.0f} A where the relay's summary says {rms_a:.0f} A RMS, as in an"
                " SEL event report."
            )
    return replace(record, notes=(*record.notes, note))
