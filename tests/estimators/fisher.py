"""The Cramér–Rao bound by brute force, as a check on the bounds' own algebra."""

import numpy as np


def numerical_bound(model, unknowns, noise_variance, step=1e-6):
    """Return the inverse Fisher matrix of `model(unknowns)` in circular white noise."""
    steps = step * np.eye(len(unknowns))
    slopes = np.array([model(unknowns + each) - model(unknowns - each) for each in steps]) / (
        2 * step
    )
    return np.linalg.inv(2 / noise_variance * (slopes.conj() @ slopes.T).real)
