"""How well the states of a bus agree with healthy CTs, or with one more feeder."""

import math
from dataclasses import replace

import numpy as np

from pmutool.arrays import Complexes, Floats
from pmutool.dsp.clarke import SEQUENCES
from pmutool.kcl.readings import NOISE_SIGMAS
from pmutool.kcl.residual import Balance

BALANCED = 0.35
"""The unbalance of a load stays below this. One dead phase gives 0.58, and a reversed one 0.94."""

# A usual CT error, and what no constant error explains on field records, over the tolerance.
_CT_ERROR_SHARE, _MODEL_ERROR_SHARE = 1 / 8, 1 / 20
# Degrees of freedom of Student's t: CTs are often much better or worse than usual.
_TAIL = 2.0
_USUAL_MISFIT_PER_STATE = 0.5
# Members and patterns below this share show CT errors, and not how feeders differ.
_SMALLEST_PU = 0.02
_LOG_SIZE_SPREAD = 1.0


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


def _log_t(misfit: float, states: int) -> float:
    return -(states + _TAIL) * math.log1p(misfit / _TAIL)


def fit_of_another_feeder(balance: Balance, best_fit: float) -> float:
    """Return the log likelihood that the residual is the current of a feeder like the members."""
    members = np.ascontiguousarray(balance.currents.reshape(len(balance.currents), -1))
    vectors = members.view(np.float64)
    sizes = np.linalg.norm(vectors, axis=1)
    # Its size is free. In all else it differs from the members as they do among themselves.
    units = vectors[sizes > _SMALLEST_PU * sizes.mean()]
    units = units / np.linalg.norm(units, axis=1, keepdims=True)
    _, spreads, patterns = np.linalg.svd(units / math.sqrt(len(units)), full_matrices=False)
    residual = vectors.sum(axis=0)
    error_pu = _CT_ERROR_SHARE * balance.tolerance_pu / math.sqrt(2 * len(balance.residual))
    residual_a = float(np.linalg.norm(residual)) + 1e-30
    width_pu = error_pu * float(np.linalg.norm(sizes)) / residual_a
    free = spreads > _SMALLEST_PU
    parts = patterns[free] @ residual
    lacking = (-parts @ patterns[free]).view(np.complex128)
    filled = np.vstack([members, lacking]).reshape(-1, *balance.residual.shape)
    chances = [chance_near(0.0, _LOG_SIZE_SPREAD, width_pu)]
    for part, spread in zip(parts[1:], spreads[free][1:], strict=True):
        chances.append(chance_near(part / residual_a, spread, width_pu))
    # The residual is the sum of the members, so it can fit better than any true feeder would.
    phases, count = balance.residual.shape
    usual_fit = phases * _log_t(_USUAL_MISFIT_PER_STATE * count, count)
    fit = min(fit_of(replace(balance, currents=filled)), max(best_fit, usual_fit))
    return fit + float(np.log(chances).sum())


def unbalance(currents: Complexes, backwards: bool) -> Floats:
    """Return the lower quartile of the unbalance of currents of shape (..., 3, readings)."""
    sizes = np.abs((SEQUENCES.conj() if backwards else SEQUENCES) @ currents) + 1e-30
    shares = np.hypot(sizes[..., 1, :], sizes[..., 2, :]) / np.linalg.norm(sizes, axis=-2)
    quartile: Floats = np.sort(shares)[..., shares.shape[-1] // 4]
    return quartile
