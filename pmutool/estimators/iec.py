"""The reference models of IEC/IEEE 60255-118-1:2018, Annex D: `iec-p` and `iec-m`.

Each demodulates at the nominal frequency through a symmetric low-pass filter. Frequency and
ROCOF are central differences of the positive sequence's angle, taken at the sample rate.
"""

import math
from abc import abstractmethod
from functools import cached_property, lru_cache

import numpy as np

from pmutool.arrays import Complexes, Floats
from pmutool.dsp.windows import centred_starts, gather
from pmutool.estimators.base import About, Estimates, GroupEstimator
from pmutool.estimators.parameters import Parameters
from pmutool.measure.blocks import Block

M_FILTERS = {
    50: {10: (1.779, 806), 25: (4.355, 338), 50: (7.75, 142), 100: (14.1, 66)},
    60: {
        10: (1.78, 968),
        12: (2.125, 816),
        15: (2.64, 662),
        20: (3.5, 502),
        30: (5.02, 306),
        60: (8.19, 164),
        120: (16.25, 70),
    },
}
"""By nominal frequency and reporting rate: Ffr in Hz, and the order at 16 samples a cycle."""

_REFERENCE = "IEC/IEEE 60255-118-1:2018, Annex D"
_HIGHEST_HARMONIC = 50
# The class P correction divides by zero at 0.615, which an estimate can pass during a fault.
_LARGEST_CORRECTED_DEVIATION_PU = 0.2


@lru_cache(maxsize=64)
def p_window(samples_per_cycle: float) -> Floats:
    """Return the class P filter: a triangle over two cycles, W(k) = 1 − 2|k| / (N + 2).

    The standard presumes a whole number of samples a cycle. At any other, sampling moves the
    triangle's nulls off the harmonics, and the smallest change that puts them back is added.
    """
    half = math.ceil(round(samples_per_cycle, 6)) - 1
    k = np.arange(-half, half + 1)
    triangle = 1 - np.abs(k) / samples_per_cycle
    # Demodulation moves harmonic h to the orders h − 1 and h + 1.
    orders = np.arange(1, min(samples_per_cycle / 2, _HIGHEST_HARMONIC + 1) + 1)
    response = np.cos(math.tau / samples_per_cycle * np.outer(orders, k))
    window: Floats = triangle - np.linalg.lstsq(response, response @ triangle, rcond=1e-6)[0]
    window.flags.writeable = False
    return window


def p_gain(deviation_pu: Floats) -> Floats:
    """Return the class P filter's gain at a deviation from nominal, as a share of nominal."""
    limit = _LARGEST_CORRECTED_DEVIATION_PU
    return np.sin(np.pi / 2 * (1 + 1.625 * np.clip(deviation_pu, -limit, limit)))


def m_window(sample_rate_hz: float, nominal_hz: float, report_rate_hz: float) -> Floats:
    """Return the class M filter, a Hamming-windowed sinc, with the standard's duration.

    A rate that the standard lacks gets the filter of the next slower one, or of the slowest.
    Another nominal frequency gets the filter of 50 or 60 Hz, stretched with the cycle.
    """
    table_hz = min(M_FILTERS, key=lambda each: abs(each - nominal_hz))
    stretch = table_hz / nominal_hz
    rate = max((r for r in M_FILTERS[table_hz] if r <= report_rate_hz * stretch), default=10)
    reference_hz, order = M_FILTERS[table_hz][rate]
    half = round(order / 32 * sample_rate_hz / nominal_hz)
    k = np.arange(-half, half + 1)
    window: Floats = np.hamming(k.size) * np.sinc(4 * reference_hz / stretch / sample_rate_hz * k)
    return window


class _ReferenceModel(GroupEstimator[Parameters]):
    defaults = Parameters()
    gives_rocof = True

    @abstractmethod
    def _window(self) -> Floats: ...

    @property
    def half_window(self) -> int:
        return len(self._taps) // 2

    @cached_property
    def _taps(self) -> Complexes:
        """√2·W(k)·exp(−jω₀kΔt) / ΣW around samples i − 1, i and i + 1, with k counted from i."""
        window = self._window()
        shifted = np.stack([np.pad(window, (shift, 2 - shift)) for shift in range(3)], axis=1)
        k = np.arange(len(shifted)) - len(shifted) // 2
        turning = np.exp(-2j * np.pi * k / self.setup.samples_per_cycle)
        taps: Complexes = math.sqrt(2) / window.sum() * shifted * turning[:, None]
        return taps

    def _gain(self, deviation_pu: Floats) -> Floats | float:
        return 1.0

    def estimate_group(self, block: Block, positions: Floats) -> Estimates:
        setup, group = self.setup, block.group
        centres = centred_starts(positions, 1)
        windows = gather(block.samples, centres - block.first - self.half_window, len(self._taps))
        # X(i − 1), X(i) and X(i + 1). A real product saves a complex copy of every window.
        around = np.moveaxis((windows @ self._taps.view(np.float64)).view(np.complex128), -1, 0)
        positive = group.to_alpha_beta @ around[:, : len(group.conductors)]
        # The first and second central differences of the angle, in turns.
        earlier, later = np.angle(positive[1:] * positive[:-1].conj()) / math.tau
        slope, bend = (later + earlier) / 2, later - earlier
        # The standard reports on samples. Between them, a parabola joins the three nearest values.
        x = positions - centres
        before, now, after = around
        phasors = now + x * (after - before) / 2 + x**2 * (after - 2 * now + before) / 2
        deviation_pu = (slope + x * bend) * setup.samples_per_cycle
        turning = np.exp(2j * np.pi * x / setup.samples_per_cycle)
        return Estimates(
            frequency_hz=(1 + deviation_pu) * setup.nominal_hz,
            phasors=phasors * (turning * (1 / self._gain(deviation_pu))),
            rocof_hz_per_s=bend * setup.sample_rate_hz**2,
        )


class IecP(_ReferenceModel):
    about = About(
        summary="The synchrophasor standard's class P reference model",
        good_for="Comparing with a protection-class PMU: a two-cycle window at any reporting rate.",
        fails="Frequency and ROCOF ripple on one phase, with unbalance and in noise.",
        reference=_REFERENCE,
    )

    def _window(self) -> Floats:
        return p_window(self.setup.samples_per_cycle)

    def _gain(self, deviation_pu: Floats) -> Floats:
        return p_gain(deviation_pu)


class IecM(_ReferenceModel):
    about = About(
        summary="The synchrophasor standard's class M reference model",
        good_for="Comparing with a measurement-class PMU: it rejects tones that would alias.",
        fails="Needs 9 cycles at one report a cycle, and 1 s at 10 a second. Ripples as iec-p "
        "does. A rate that the standard lacks gets the filter of the next slower one.",
        reference=_REFERENCE,
    )

    def _window(self) -> Floats:
        setup = self.setup
        return m_window(setup.sample_rate_hz, setup.nominal_hz, setup.report_rate_hz)
