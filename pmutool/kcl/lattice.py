"""Small integer relations among vectors, by lattice reduction."""

import math

import numpy as np

from pmutool.arrays import Floats

_LOVASZ = 0.9  # The algorithm's δ. Any value between 1/4 and 1 works; a higher one reduces further.


def reduced(relations: Floats, vectors: Floats) -> Floats:
    """Return a basis of integer rows `c` for which |c|² + |c @ vectors|² is small.

    Lenstra, Lenstra and Lovász (1982), from the basis `relations`. It takes polynomial time,
    where trying every signed subset of 32 groups would take 10¹⁵ steps.
    """
    count = len(relations)
    triangle = np.linalg.qr(np.hstack([relations, relations @ vectors]).T).R.T
    # A row holds a basis vector in triangular coordinates, and then its integer coefficients.
    rows = np.hstack([triangle, relations])
    k = 1
    while k < count:
        # Size reduction runs on every pass, or the integers outgrow a float's precision.
        for earlier in range(k - 1, -1, -1):
            if times := round(rows.item(k, earlier) / rows.item(earlier, earlier)):
                rows[k] -= times * rows[earlier]
        along, across = rows[k, k - 1], rows[k, k]
        if along**2 + across**2 < _LOVASZ * rows[k - 1, k - 1] ** 2:
            rows[[k - 1, k]] = rows[[k, k - 1]]
            rotation = np.array([[along, -across], [across, along]]) / math.hypot(along, across)
            rows[k - 1 :, k - 1 : k + 1] = rows[k - 1 :, k - 1 : k + 1] @ rotation
            k = max(k - 1, 1)
        else:
            k += 1
    return rows[:, count:]
