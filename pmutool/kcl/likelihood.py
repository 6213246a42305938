"""How well the states of a bus agree with healthy CTs, or with one more feeder."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from pmutool.arrays import Complexes, Floats
from pmutool.dsp.clarke import SEQUENCES
from pmutool.kcl.residual import Balance
from pmutool.measure.phasors import NOISE_SIGMAS

BALANCED = 0.35
"""The unbalance of a load stays below this. One dead phase gives 0.58, and a reversed one 0.94."""

# A usual CT error, and what no constant error explains on field records, over the tolerance.
_CT_ERROR_SHARE, _MODEL_ERROR_SHARE = 1 / 8, 1 / 20
# Degrees of freedom of Student's t: CTs are often much better or worse than usual.
_TAIL = 2.0
_USUAL_MISFIT_PER_STATE = 0.5
# Members and patterns below this share show CT errors, and not how feeders differ.
_SMALLEST_PU = 0.02
# How feeders differ in size and in angle.
_LOG_SIZE_SPREAD, _ANGLE_SPREAD_RAD = 1.0, 0.5
# What rounding leaves, and how far below a usual CT error the noise must lie to show exactness.
_ROUNDING_PU, _EXACT_SHARE = 2e-5, 0.25


def error_covariance(balance: Balance) -> Complexes:
    """Return the covariance of a healthy residual between states, for each phase.

    A CT's error is unknown but constant, so it is the same in load and in a fault.
    """
    currents = balance.currents.transpose(1, 2, 0)
    of_cts = (_CT_ERROR_SHARE * balance.tolerance_pu) ** 2 * currents @ currents.conj().mT
    model_a = _MODEL_ERROR_SHARE * balance.tolerance_pu * balance.total_a.max()
    variance = model_a**2 + (balance.noise_a / NOISE_SIGMAS) ** 2
    covariance: Complexes = of_cts + variance[..., None] * np.eye(variance.shape[1])
    return covariance


def chance_near(value: float, spread: float, width: float) -> float:
    """Return the chance that a Laplace variable lies at a value that is known within `width`."""
    return min(math.sqrt(math.tau) * width / (2 * spread), 1.0) * math.exp(-abs(value) / spread)


def fit_of(balance: Balance) -> float:
    """Return the log likelihood that CT errors and noise alone leave this residual."""
    residual = balance.residual[..., None]
    misfit = (residual.conj() * np.linalg.solve(error_covariance(balance), residual)).real
    return sum(_log_t(each, residual.shape[1]) for each in misfit.sum(axis=(1, 2)).tolist())


def is_exact(balance: Balance) -> bool:
    """Tell whether the currents close to their noise, where CT errors would leave far more."""
    noise_a = np.linalg.norm(balance.noise_a / 2 + _ROUNDING_PU * balance.total_a)
    of_cts_a = _CT_ERROR_SHARE * balance.tolerance_pu * np.linalg.norm(balance.currents)
    return bool(np.linalg.norm(balance.residual) < min(noise_a, _EXACT_SHARE * of_cts_a))


def _log_t(misfit: float, states: int) -> float:
    return -(states + _TAIL) * math.log1p(misfit / _TAIL)


def fit_of_another_feeder(balance: Balance, best_fit: float) -> float:
    """Return the log likelihood that the residual is the current of a feeder like the members."""
    phases, count = balance.residual.shape
    members = balance.currents.reshape(-1, phases * count)
    sizes_a = np.linalg.norm(members, axis=1)
    loaded = sizes_a > _SMALLEST_PU * sizes_a.mean()
    units = np.ascontiguousarray(members[loaded] / sizes_a[loaded, None])
    residual_a = float(np.linalg.norm(balance.residual)) + 1e-30
    residual = balance.residual.ravel() / residual_a
    error_pu = _CT_ERROR_SHARE * balance.tolerance_pu / math.sqrt(2 * phases)
    width_pu = error_pu * float(np.linalg.norm(sizes_a)) / residual_a
    # The residual is the sum of the members, so it can fit better than any true feeder would.
    most = max(best_fit, phases * _log_t(_USUAL_MISFIT_PER_STATE * count, count))

    def likelihood(current: Complexes, chance: float) -> float:
        filled = np.vstack([members, -residual_a * current]).reshape(-1, phases, count)
        return min(fit_of(replace(balance, currents=filled)), most) + math.log(chance + 1e-300)

    blend = likelihood(*_blend(units, residual, width_pu))
    twins = [likelihood(*_twin(unit, residual, width_pu)) for unit in units]
    twin = float(np.logaddexp.reduce(twins)) - math.log(len(units))
    return max(blend, twin) + math.log(chance_near(0.0, _LOG_SIZE_SPREAD, width_pu))


def _blend(units: Complexes, residual: Complexes, width_pu: float) -> tuple[Complexes, float]:
    """Fit a feeder that differs from the members as they do among themselves; give its chance."""
    vectors = units.view(np.float64) / math.sqrt(len(units))
    _, spreads, patterns = np.linalg.svd(vectors, full_matrices=False)
    free = spreads > _SMALLEST_PU
    parts = patterns[free] @ residual.view(np.float64)
    chances = map(partial(chance_near, width=width_pu), parts[1:], spreads[free][1:])
    return (parts @ patterns[free]).view(np.complex128), math.prod(chances)


def _twin(unit: Complexes, residual: Complexes, width_pu: float) -> tuple[Complexes, float]:
    """Fit a feeder that follows one member at another power factor; give its chance.

    A load that stays out of a fault is like the other such loads, and far from the average member.
    """
    gain = complex(np.vdot(unit, residual))
    turn_rad = math.atan2(gain.imag, abs(gain.real))
    return gain * unit, chance_near(turn_rad, _ANGLE_SPREAD_RAD, width_pu)


def unbalance(currents: Complexes, backwards: bool) -> Floats:
    """Return the lower quartile of the unbalance of currents of shape (..., 3, readings)."""
    sizes = np.abs((SEQUENCES.conj() if backwards else SEQUENCES) @ currents) + 1e-30
    shares = np.hypot(sizes[..., 1, :], sizes[..., 2, :]) / np.linalg.norm(sizes, axis=-2)
    quartile: Floats = np.sort(shares)[..., shares.shape[-1] // 4]
    return quartile
