"""Tell from two readings that a feeder only draws load, which spares measuring its disturbance.

In a sag, most of a station's feeders do. `lookalikes.is_passive` asks the same of a measured
disturbance. The limits here lie inside its limits, so that a doubtful case is measured.
"""

from pmutool.faults.classify import is_neutral_shift
from pmutool.faults.triple import Triple, largest, power, scaled, sequences

PASSIVE_RATIO = 3.0
"""A load's current changes by less than this many times its voltage's change, both in per unit.

The ratio is 1 at constant impedance, and up to 2 at constant power.
"""
HIGHEST_LOAD_PU = 1.5
"""In a sag, a load's phase and residual currents stay below this multiple of its prefault one."""
MARGIN = 0.9
"""Narrows those limits, as a reading may differ from a fault's fit. The tenth is a judgement."""

# A load's change has an X/R below this, which is 56°. Sources and lines lie above 60°.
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
