"""A circuit's power, from the mean products and the phasors of its voltages and currents."""

import numpy as np

from pmutool.arrays import Floats, Integers
from pmutool.channels.groups import Group
from pmutool.harmonics.bays import is_miswired
from pmutool.harmonics.results import Power, WindowTimes
from pmutool.harmonics.spectrum import Spectra
from pmutool.quality import Quality


def circuit_power(
    currents: Group,
    voltages: Group,
    first_row: int,
    spectra: Spectra,
    times: WindowTimes,
    quality: Integers,
) -> Power:
    """Return P = mean Σ v·i, the fundamental's Q = Σ Im(V·I*), and S = Σ V_rms·I_rms (IEEE 1459).

    The voltages are the first channels of `spectra` and `quality`, and the currents start at
    `first_row`. Line voltages are referred to their own star point, as by two wattmeters.
    """
    v = slice(0, len(voltages.conductors))
    i = slice(first_row, first_row + len(currents.conductors))
    to_v, to_i = voltages.to_phases, _to_phase_currents(currents)

    def products(left: Floats, rows: slice, columns: slice, right: Floats) -> Floats:
        return np.asarray(
            np.einsum("pa,wab,pb->wp", left, spectra.products[:, rows, columns], right)
        )

    active_w = products(to_v, v, i, to_i).sum(axis=1)
    squares = products(to_v, v, v, to_v) * products(to_i, i, i, to_i)
    apparent_va = np.sqrt(np.maximum(squares, 0)).sum(axis=1)
    complex_va = (spectra.phasors[:, v] @ to_v.T) * (spectra.phasors[:, i] @ to_i.T).conj()

    # An open pole takes no power, but a dead voltage may be a lost VT.
    low = quality & int(Quality.LOW_SIGNAL) != 0
    is_idle = low[:, v].all(axis=1) | low[:, i].all(axis=1)
    flags = np.bitwise_or.reduce(np.hstack([quality[:, v], quality[:, i]]), axis=1)
    flags &= ~int(Quality.LOW_SIGNAL)
    flags |= int(Quality.LOW_SIGNAL) * (is_idle | low[:, v].any(axis=1))
    flags |= int(Quality.UNIDENTIFIABLE) * is_miswired(currents, voltages)
    factor = active_w / np.where(is_idle, np.nan, apparent_va)
    return Power(
        currents, voltages, times, active_w, complex_va.imag.sum(axis=1), apparent_va, factor, flags
    )


def _to_phase_currents(currents: Group) -> Floats:
    """Return the weights of the conductors in each phase. Two CTs imply the third current."""
    recorded = np.array([member.recorded for member in currents.conductors], dtype=np.float64)
    return np.diag(recorded) - np.outer(1 - recorded, recorded)
