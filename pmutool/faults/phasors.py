"""The phasors that a results folder keeps of a line end, for location from both ends.

One end cannot know when the other opened. So it keeps several windows that all start at the
inception, and the longest in which both breakers were closed is chosen later.
"""

import numpy as np

from pmutool.faults.disturbance import CurrentDisturbance
from pmutool.faults.fit import FILTER_CYCLES, RINGING_CYCLES, fit_fault
from pmutool.faults.results import FaultPhasors

# Each window ends this long after the inception. The fastest clearing takes about 1.5 cycles.
_WINDOW_ENDS_CYCLES = (1.0, 1.45, 1.95, 2.5, 3.5)
# Behind a relay's filter, a window may start this much before it has settled. That leaves half a
# cycle for the window that ends at 1.45.
_EARLY_CYCLES = 0.05
_PREFAULT_CYCLES = (-3.5, -0.5)


def fault_phasors(
    found: CurrentDisturbance, frequency_hz: float, distortion: float
) -> FaultPhasors | None:
    """Return None unless the terminal has three currents and voltages, and a prefault state."""
    terminal = found.terminal
    currents, voltages = terminal.currents, terminal.voltages
    if not (voltages and terminal.circuit.voltages) or terminal.cts == "one":
        return None
    if found.pickup.baseline is None or found.state.voltages is None:
        return None
    if (voltages.group.unit, currents.group.unit) != ("V", "A"):
        return None
    if found.kind.neutral_shift or not found.kind.voltages_agree:
        return None
    lead = FILTER_CYCLES - _EARLY_CYCLES if terminal.is_filtered else RINGING_CYCLES
    ends = [end for end in _WINDOW_ENDS_CYCLES if lead + 0.4 < end < found.cycles]
    if not ends:
        return None
    before = _PREFAULT_CYCLES if found.steady_before else (-1.5, -0.5)
    spans_s = [
        (found.start_s + first / frequency_hz, found.start_s + last / frequency_hz)
        for first, last in (before, *((lead, end) for end in ends))
    ]
    currents_a, voltages_v = (
        [phasor for fit in fits if fit for phasor in fit.phasors]
        for fits in fit_fault(terminal.quantities, spans_s, frequency_hz, found.start_s)
    )
    if min(len(currents_a), len(voltages_v)) < 3 * len(spans_s):
        return None
    is_clipped = currents.measured.is_clipped(currents.group, *spans_s[-1])
    return FaultPhasors(
        terminal.circuit,
        voltages.group,
        ends,
        np.array(voltages_v),
        np.array(currents_a),
        distortion,
        is_clipped,
    )
