"""The phasors that a results folder keeps of a line end, for location from both ends.

One end cannot know when the other opened. So it keeps several windows that all start at the
inception, and the longest in which both breakers were closed is chosen later.
"""

from itertools import product

import numpy as np

from pmutool.faults.disturbance import CurrentDisturbance
from pmutool.faults.fit import fit_fault
from pmutool.faults.results import FaultPhasors

# Each window ends this long after the inception. The fastest clearing takes about 1.5 cycles.
_WINDOW_ENDS_CYCLES = (1.0, 1.45, 1.95, 2.5, 3.5)
# A window starts once the travelling waves have died down, or a relay's filter has settled.
_RINGING_CYCLES, _FILTER_CYCLES = 0.15, 0.95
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
    lead = _FILTER_CYCLES if terminal.is_filtered else _RINGING_CYCLES
    ends = [end for end in _WINDOW_ENDS_CYCLES if lead + 0.4 < end < found.cycles]
    if not ends:
        return None
    before = _PREFAULT_CYCLES if found.steady_before else (-1.5, -0.5)
    spans_s = found.start_s + np.array([before, *((lead, end) for end in ends)]) / frequency_hz
    phasors = []
    for span_s, phases in product(spans_s.tolist(), (voltages, currents)):
        if not (fit := fit_fault(phases.samples(*span_s), frequency_hz, found.start_s)):
            return None
        phasors.append(fit.phasors)
    voltages_v, currents_a = np.concatenate(phasors[::2]), np.concatenate(phasors[1::2])
    is_clipped = currents.measured.is_clipped(currents.group, *spans_s[-1].tolist())
    return FaultPhasors(
        terminal.circuit, voltages.group, ends, voltages_v, currents_a, distortion, is_clipped
    )
