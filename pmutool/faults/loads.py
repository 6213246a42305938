"""Tell from two readings that a feeder only draws load, which spares measuring its disturbance.

In a sag, most of a station's feeders do. `lookalikes.is_passive` asks the same of a measured
disturbance. The limits here lie inside its limits, so that a doubtful case is measured.
"""

from pmutool.faults.classify import is_neutral_shift
from pmutool.faults.triple import Triple, largest, power, scaled, sequences

PASSIVE_RATIO = 3.0
"""A passive load's current changes by its voltage's share, and one of constant power by twice."""
HIGHEST_LOAD_PU = 1.5
"""In a sag, a load's phase and residual currents stay below this share of the prefault one."""
MARGIN = 0.9
"""By judgement, a reading and the fit of a fault's window differ by less than a tenth."""

# A load's change has less X/R than this. Sources and lines have more, from 60° on.
_LOAD_X_OVER_R = 1.5


def follows_voltage(load: Triple, healthy: Triple, change_a: Triple, change_v: Triple) -> bool:
    """Tell whether the currents' change is that of a resistive load in the voltages' change."""
    level_v, change_va = largest(healthy), power(change_v, change_a)
    most_va = MARGIN * PASSIVE_RATIO * largest(change_v) * largest(load)
    return (
        abs(change_va.imag) < _LOAD_X_OVER_R * abs(change_va.real)
        and 0 < largest(change_a) * level_v < most_va
        and not is_neutral_shift(*sequences(scaled(change_v, 1 / level_v)))
    )
