"""The standard deviation of any method's ROCOF, from a check against the samples.

Five two-cycle phasors, one cycle apart, give a second ROCOF: the parabola that fits their angles.
What that parabola leaves shows how uncertain the second ROCOF is. The method's error is at most
that uncertainty and the difference between the two.
"""

import numpy as np

from pmutool.arrays import Floats
from pmutool.dsp.frequency import phase_advances
from pmutool.dsp.phasors import phasor_filter
from pmutool.measure.blocks import Block

ROCOF_STDS = 4.0
"""A ROCOF may be off by this many standard deviations, which are themselves estimates."""
LARGEST_STD_HZ_PER_S = 1.0 / ROCOF_STDS
"""Loss-of-mains relays trip at about 1 Hz/s, so a larger error would mislead."""

# A grid's ROCOF is seldom higher than this, so a higher one is checked whatever its method says.
_USUAL_HZ_PER_S = 0.5
# A window of four cycles smooths 12 % off the ROCOF of a 5 Hz swing, the standard's fastest.
_SMOOTHING_SHARE = 0.12 / ROCOF_STDS
# The least-squares parabola through five angles weights their three second differences so.
_PARABOLA = (0.3, 0.4)
# In white noise, the parabola's variance is 0.3/10 of the third difference's, and 0.3/70 of the
# fourth's. The sum of both, in angle and magnitude, is four times that variance. The margin is for
# interharmonics, and for an estimate from so few values.
_THIRD_SHARE, _FOURTH_SHARE = 0.3 / 10, 0.3 / 70


def rocof_std(block: Block, positions: Floats, rocof: Floats, own_std: Floats | None) -> Floats:
    """Return the standard deviation in Hz/s, where `own_std` is the method's, if it gives one."""
    std = _checked_std(block, positions, rocof) if own_std is None else own_std
    high = (np.abs(rocof) > _USUAL_HZ_PER_S) & (std <= LARGEST_STD_HZ_PER_S)
    if own_std is not None and high.any():
        std = np.where(high, np.maximum(std, _checked_std(block, positions, rocof)), std)
    total: Floats = np.sqrt(std**2 + (_SMOOTHING_SHARE * rocof) ** 2)
    return total


def _checked_std(block: Block, positions: Floats, rocof_hz_per_s: Floats) -> Floats:
    """Return the RMS error that each ROCOF may have; NaN within three cycles of a gap."""
    coarse = block.coarse
    hop = round(coarse.samples_per_cycle)
    # The phasors lie on a grid that is fixed in the stretch, and all five must fit into it.
    last = block.stretch.count // coarse.step // hop - 4
    nearest = np.rint(coarse.from_original(positions) / hop - 0.5).astype(np.int64)
    nearest = np.maximum(np.minimum(nearest, last), 3)
    centres = hop * (np.arange(nearest[0] - 2, nearest[-1] + 3) + 0.5)
    phasors = phasor_filter(coarse.samples_per_cycle)(coarse.samples, centres - coarse.first)
    with np.errstate(all="ignore"):
        steps = phase_advances(phasors) / (phasors.real**2 + phasors.imag**2).sum(axis=0)[:-1]
        # This is the second difference of log X, whose imaginary part is the angle.
        curves = steps[1:] / steps[:-1] - 1
        curves *= (block.stretch.rate_hz / (hop * coarse.step)) ** 2 / (2 * np.pi)
        before, now, after = curves[:-2], curves[1:-1], curves[2:]
        second_rocof = _PARABOLA[0] * (before + after).imag + _PARABOLA[1] * now.imag
        variance = _THIRD_SHARE * np.abs(after - before) ** 2
        variance += _FOURTH_SHARE * np.abs(after - 2 * now + before) ** 2
        at = nearest - nearest[0]
        std: Floats = np.sqrt(variance[at] + (rocof_hz_per_s - second_rocof[at]) ** 2)
    return std
