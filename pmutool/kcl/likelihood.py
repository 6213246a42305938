"""The likelihood of a zone's currents, given healthy CTs or given one more feeder."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from pmutool.arrays import Complexes, Floats
from pmutool.dsp.clarke import SEQUENCES
from pmutool.kcl.differential import Differential
from pmutool.measure.phasors import NOISE_SIGMAS

BALANCED = 0.35
"""The unbalance of a load stays below this. One dead phase gives 0.58, and a reversed one 0.94."""

# All the constants below are empirical.
# As shares of the tolerance: a usual constant CT error, and the error that varies with time.
_CT_ERROR_SHARE, _MODEL_ERROR_SHARE = 1 / 8, 1 / 20
# Errors follow Student's t, because CTs are often much better or worse than usual.
_DEGREES_OF_FREEDOM = 2.0
_USUAL_MISFIT_PER_COMPONENT = 0.5
# Members and components below this share reflect CT error, and not how feeders differ.
_SMALLEST_PU = 0.02
# Feeders differ by this much in the log of their current, and in angle.
_LOG_SIZE_SPREAD, _ANGLE_SPREAD_RAD = 1.0, 0.5
# Currents close exactly if they leave only noise and rounding, and this share of a usual CT error.
_ROUNDING_PU, _EXACT_SHARE = 2e-5, 0.25


def error_covariance(sums: Differential) -> Complexes:
    """Return, for each phase, the covariance of a healthy differential current between components.

    A CT's error is unknown but constant, so it is the same in load and in a fault.
    """
    currents = sums.currents.transpose(1, 2, 0)
    of_cts = (_CT_ERROR_SHARE * sums.tolerance_pu) ** 2 * currents @ currents.conj().mT
    model_a = _MODEL_ERROR_SHARE * sums.tolerance_pu * sums.restraint_a.max()
    variance = model_a**2 + (sums.noise_a / NOISE_SIGMAS) ** 2
    return np.asarray(of_cts + variance[..., None] * np.eye(variance.shape[1]))


def chance_near(value: float, spread: float, width: float) -> float:
    """Return the chance that a Laplace variable lies at a value that is known within `width`."""
    return min(math.sqrt(math.tau) * width / (2 * spread), 1.0) * math.exp(-abs(value) / spread)


def log_likelihood(sums: Differential) -> float:
    """Return the log likelihood that CT error and noise alone leave this differential current."""
    operate = sums.phasor[..., None]
    misfit = (operate.conj() * np.linalg.solve(error_covariance(sums), operate)).real
    return sum(_log_t(each, operate.shape[1]) for each in misfit.sum(axis=(1, 2)).tolist())


def is_exact(sums: Differential) -> bool:
    """Tell whether the currents close to their noise, where CT errors would leave far more."""
    noise_a = np.linalg.norm(sums.noise_a / 2 + _ROUNDING_PU * sums.restraint_a)
    of_cts_a = _CT_ERROR_SHARE * sums.tolerance_pu * np.linalg.norm(sums.currents)
    return bool(np.linalg.norm(sums.phasor) < min(noise_a, _EXACT_SHARE * of_cts_a))


def _log_t(misfit: float, count: int) -> float:
    return -(count + _DEGREES_OF_FREEDOM) * math.log1p(misfit / _DEGREES_OF_FREEDOM)


def log_likelihood_of_missing_feeder(sums: Differential, best_fit: float) -> float:
    """Return the log likelihood that a feeder like the members carries the differential current."""
    phases, count = sums.phasor.shape
    members = sums.currents.reshape(-1, phases * count)
    sizes_a = np.linalg.norm(members, axis=1)
    loaded = sizes_a > _SMALLEST_PU * sizes_a.mean()
    units = np.ascontiguousarray(members[loaded] / sizes_a[loaded, None])
    operate_a = float(np.linalg.norm(sums.phasor)) + 1e-30
    operate = sums.phasor.ravel() / operate_a
    error_pu = _CT_ERROR_SHARE * sums.tolerance_pu / math.sqrt(2 * phases)
    width_pu = error_pu * float(np.linalg.norm(sizes_a)) / operate_a
    # The differential is the members' own sum, so its fit is capped at that of a true feeder.
    most = max(best_fit, phases * _log_t(_USUAL_MISFIT_PER_COMPONENT * count, count))

    def likelihood(current: Complexes, chance: float) -> float:
        filled = np.vstack([members, -operate_a * current]).reshape(-1, phases, count)
        return min(log_likelihood(replace(sums, currents=filled)), most) + math.log(chance + 1e-300)

    like_all = likelihood(*_like_all(units, operate, width_pu))
    alike = [likelihood(*_like_member(unit, operate, width_pu)) for unit in units]
    like_one = float(np.logaddexp.reduce(alike)) - math.log(len(units))
    return max(like_all, like_one) + math.log(chance_near(0.0, _LOG_SIZE_SPREAD, width_pu))


def _like_all(units: Complexes, operate: Complexes, width_pu: float) -> tuple[Complexes, float]:
    """Fit a feeder from the members' principal components. Return it with its probability."""
    vectors = units.view(np.float64) / math.sqrt(len(units))
    _, spreads, axes = np.linalg.svd(vectors, full_matrices=False)
    free = spreads > _SMALLEST_PU
    parts = axes[free] @ operate.view(np.float64)
    chances = map(partial(chance_near, width=width_pu), parts[1:], spreads[free][1:])
    return (parts @ axes[free]).view(np.complex128), math.prod(chances)


def _like_member(unit: Complexes, operate: Complexes, width_pu: float) -> tuple[Complexes, float]:
    """Fit a feeder that follows one member at another power factor. Return its probability too.

    A load that feeds no fault resembles the other passive loads, not the average member.
    """
    gain = complex(np.vdot(unit, operate))
    angle_rad = math.atan2(gain.imag, abs(gain.real))
    return gain * unit, chance_near(angle_rad, _ANGLE_SPREAD_RAD, width_pu)


def unbalance(currents: Complexes, acb: bool) -> Floats:
    """Return the lower quartile of the unbalance of currents of shape (..., 3, readings)."""
    sizes = np.abs((SEQUENCES.conj() if acb else SEQUENCES) @ currents) + 1e-30
    shares = np.hypot(sizes[..., 1, :], sizes[..., 2, :]) / np.linalg.norm(sizes, axis=-2)
    return np.asarray(np.sort(shares)[..., shares.shape[-1] // 4])
