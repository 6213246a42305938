"""What makes a published algorithm work on records, whose samples are not what the papers assume.

- `filters` turn a block into one slow, clean complex signal.
- `confirmation` flags each frequency that a second, assumption-free reading does not bear out.
- `estimator` joins both into base classes, to which a method adds only its algorithm.
"""

from pmutool.estimators.conditioning.estimator import (
    SHARED_PHASOR_CYCLES,
    ConditionedEstimator,
    ConditionedParameters,
    WindowEstimator,
)
from pmutool.estimators.conditioning.filters import (
    UNCONDITIONED,
    Conditioner,
    Signal,
    band_pass,
    block_means,
    row_sums,
)

__all__ = [
    "SHARED_PHASOR_CYCLES",
    "UNCONDITIONED",
    "ConditionedEstimator",
    "ConditionedParameters",
    "Conditioner",
    "Signal",
    "WindowEstimator",
    "band_pass",
    "block_means",
    "row_sums",
]
