"""The thresholds of IEC 61000-4-30 over half-cycle RMS values, as they come block by block."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmutool.arrays import Floats
from pmutool.dsp.rms import offset_error
from pmutool.dsp.windows import latch, runs
from pmutool.measure.blocks import Block
from pmutool.measure.conductors import Conductors
from pmutool.measure.plateaus import WindowRun
from pmutool.sags.normal import Reference
from pmutool.sags.settings import SagSettings

# The standard's sliding reference: a low-pass filter of one minute, here renewed every few seconds.
_SLIDING_S = 60.0
_FRAME_WINDOWS = 500
# One normal window between two disturbed ones shares all its samples with them, so it ends nothing.
_JOINED_WINDOWS = 2
# By judgement, a sag that is seen on both sides of a longer pause in the recording is two.
_LONGEST_PAUSE_S = 10.0


@dataclass
class Detection(WindowRun):
    reference: Reference
    sag_s: float = 0.0
    """For how long a meter would show a sag."""
    swell_s: float = 0.0
    is_certain: bool = False
    """Some window is beyond a threshold by more than a changing DC offset explains."""
    is_clipped: bool = False


class HalfCycles:
    """A group's windows that start in a range of a block. It does not keep the samples."""

    def __init__(self, voltages: Conductors, block: Block, own: range) -> None:
        first, rms = block.rms(own)
        self.start_s = block.stretch.start_s + first / block.nominal_hz / 2
        self.rms, self.clipped = voltages.pick(rms), voltages.pick(block.rms_clipped(own))
        offsets, self._own = block.offsets(own)
        self._offsets = voltages.pick(offsets)

    @cached_property
    def error(self) -> Floats:
        """By how much a changing DC offset may have moved each RMS value."""
        return offset_error(self._offsets)[:, self._own]


class Detector:
    """Follows one group. A sag and a swell that overlap or touch are one detection."""

    def __init__(self, reference: Reference, settings: SagSettings, nominal_hz: float) -> None:
        self.detections: list[Detection] = []
        self._reference, self._settings = reference, settings
        self._half_cycle_s = 0.5 / nominal_hz
        self._in_sag = self._in_swell = False
        self._held_pu = np.ones(len(reference.levels))
        self._windows = 0
        self._last_disturbed = -math.inf
        self._frame_sum_pu = np.zeros(len(reference.levels))

    def feed(self, windows: HalfCycles) -> None:
        done, count = 0, windows.rms.shape[1]
        while done < count:
            part = slice(done, min(done + _FRAME_WINDOWS - self._windows % _FRAME_WINDOWS, count))
            rms_pu = self._hold(windows.rms[:, part] / self._reference.levels[:, None])
            self._judge(windows, part, rms_pu)
            done = part.stop
            self._windows += rms_pu.shape[1]
            if self._windows % _FRAME_WINDOWS == 0:
                self._slide()

    def _hold(self, rms_pu: Floats) -> Floats:
        """Let a channel keep its last value where samples are missing."""
        missing = np.isnan(rms_pu)
        if missing.any():
            known = np.where(missing, 0, np.arange(1, rms_pu.shape[1] + 1))
            with_held = np.column_stack([self._held_pu, rms_pu])
            rms_pu = np.take_along_axis(with_held, np.maximum.accumulate(known, axis=1), axis=1)
        self._held_pu = rms_pu[:, -1]
        self._frame_sum_pu += rms_pu.sum(axis=1)
        return rms_pu

    def _judge(self, windows: HalfCycles, part: slice, rms_pu: Floats) -> None:
        low_pu, high_pu = self._settings.threshold_pu, self._settings.swell_threshold_pu
        disturbed = self._in_sag or self._in_swell
        if not disturbed and low_pu <= rms_pu.min() and rms_pu.max() <= high_pu:
            return
        clipped = windows.clipped[:, part]
        # A clipped wave is larger than it reads, so it makes no sag.
        rms_pu = np.where(clipped, np.maximum(rms_pu, 1.0), rms_pu)
        error_pu = windows.error[:, part] / self._reference.levels[:, None]
        certain = (rms_pu + error_pu < low_pu) | (rms_pu - error_pu > high_pu)
        lowest, highest = rms_pu.min(axis=0), rms_pu.max(axis=0)
        hysteresis_pu = self._settings.hysteresis_pu
        sag = latch(lowest < low_pu, lowest >= low_pu + hysteresis_pu, self._in_sag)
        swell = latch(highest > high_pu, highest <= high_pu - hysteresis_pu, self._in_swell)
        self._in_sag, self._in_swell = bool(sag[-1]), bool(swell[-1])
        origin_s = windows.start_s + part.start * self._half_cycle_s
        for start, end in runs(sag | swell).tolist():
            first_s, last_s = (origin_s + at * self._half_cycle_s for at in (start, end))
            touching = self._windows + start - self._last_disturbed <= _JOINED_WINDOWS
            if not touching or first_s - self.detections[-1].last_s > _LONGEST_PAUSE_S:
                self.detections.append(
                    Detection(first_s, first_s - self._half_cycle_s, self._reference)
                )
            found, own = self.detections[-1], slice(start, end + 1)
            # The first window also stands for the time since the last disturbed one.
            lengths_s = np.full(end + 1 - start, self._half_cycle_s)
            lengths_s[0], found.last_s = first_s - found.last_s, last_s
            found.sag_s += float(lengths_s @ sag[own])
            found.swell_s += float(lengths_s @ swell[own])
            found.is_certain |= bool(certain[:, own].any())
            found.is_clipped |= bool(clipped[:, own].any())
            self._last_disturbed = self._windows + end

    def _slide(self) -> None:
        """Move the reference towards the level of the frame just ended, if it was healthy."""
        healthy = self._windows - self._last_disturbed > _FRAME_WINDOWS
        if healthy and self._reference.source != "declared":
            share = -math.expm1(-_FRAME_WINDOWS * self._half_cycle_s / _SLIDING_S)
            change = 1 + share * (self._frame_sum_pu / _FRAME_WINDOWS - 1)
            self._reference = Reference(self._reference.levels * change, "pre-event")
        self._frame_sum_pu[:] = 0
