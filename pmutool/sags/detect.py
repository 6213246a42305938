"""The thresholds of IEC 61000-4-30 over half-cycle RMS values, as they come block by block."""

import math
from dataclasses import dataclass

import numpy as np

from pmutool.arrays import Booleans, Floats
from pmutool.channels.stretches import Stretch
from pmutool.dsp.windows import runs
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

    def feed(self, stretch: Stretch, first: int, rms: Floats) -> None:
        """Take the RMS values of a stretch from its window number `first` on."""
        while rms.size:
            part = rms[:, : _FRAME_WINDOWS - self._windows % _FRAME_WINDOWS]
            self._judge(stretch, first, self._hold(part / self._reference.levels[:, None]))
            first, rms = first + part.shape[1], rms[:, part.shape[1] :]
            self._windows += part.shape[1]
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

    def _judge(self, stretch: Stretch, first: int, rms_pu: Floats) -> None:
        low_pu, high_pu = self._settings.threshold_pu, self._settings.swell_threshold_pu
        disturbed = self._in_sag or self._in_swell
        if not disturbed and low_pu <= rms_pu.min() and rms_pu.max() <= high_pu:
            return
        lowest, highest = rms_pu.min(axis=0), rms_pu.max(axis=0)
        hysteresis_pu = self._settings.hysteresis_pu
        sag = _latch(lowest < low_pu, lowest >= low_pu + hysteresis_pu, self._in_sag)
        swell = _latch(highest > high_pu, highest <= high_pu - hysteresis_pu, self._in_swell)
        self._in_sag, self._in_swell = bool(sag[-1]), bool(swell[-1])
        for start, end in runs(sag | swell).tolist():
            first_s = stretch.start_s + (first + start) * self._half_cycle_s
            last_s = stretch.start_s + (first + end) * self._half_cycle_s
            touching = self._windows + start - self._last_disturbed <= _JOINED_WINDOWS
            if touching and first_s - self.detections[-1].last_s <= _LONGEST_PAUSE_S:
                self.detections[-1].last_s = last_s
            else:
                self.detections.append(Detection(first_s, last_s, self._reference))
            self._last_disturbed = self._windows + end

    def _slide(self) -> None:
        """Move the reference towards the level of the frame just ended, if it was healthy."""
        healthy = self._windows - self._last_disturbed > _FRAME_WINDOWS
        if healthy and self._reference.source != "declared":
            share = -math.expm1(-_FRAME_WINDOWS * self._half_cycle_s / _SLIDING_S)
            change = 1 + share * (self._frame_sum_pu / _FRAME_WINDOWS - 1)
            self._reference = Reference(self._reference.levels * change, "pre-event")
        self._frame_sum_pu[:] = 0


def _latch(sets: Booleans, resets: Booleans, initial: bool) -> Booleans:
    """Return the state after each step of a set-reset latch."""
    latest = np.maximum.accumulate(np.where(sets | resets, np.arange(sets.size), -1))
    return np.where(latest < 0, initial, sets[latest])
