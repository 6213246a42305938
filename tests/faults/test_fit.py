"""The fit of a fault's phasors beside its DC offset, against a known wave."""

import numpy as np
import pytest

from pmutool.faults.fit import fit_fault
from pmutool.faults.terminal import find_terminals
from pmutool.measure import measure
from tests.faults.test_sketches import GROUND_FAULT, record_of
from tests.sags.signals import HEALTHY

HZ, TIME_S = 50.05, np.arange(3200) / 3200
SPANS_S = [(0.23, 0.29), (0.303, 0.329), (0.303, 0.339), (0.303, 0.37)]


def quantities(missing=slice(0), second_harmonic=0.0):
    """Return currents with an offset that decays in a straight line, and voltages."""
    turns = np.sqrt(2) * np.exp(2j * np.pi * HZ * (TIME_S - 0.3))
    currents = np.outer(GROUND_FAULT, turns).real + 9 - 8 * TIME_S
    currents[0] += second_harmonic * (turns**2).real / np.sqrt(2)
    voltages = np.outer(HEALTHY, turns).real
    voltages[1, missing] = np.nan
    names = ["va", "vb", "vc", "ia", "ib", "ic"]
    measured = measure(record_of(dict(zip(names, [*voltages, *currents], strict=True))))
    (terminal,) = find_terminals(measured, [])
    return terminal.quantities


def test_windows_of_each_length_give_the_true_phasors():
    currents, voltages = fit_fault(quantities(), SPANS_S, HZ, 0.3)
    for current, voltage in zip(currents, voltages, strict=True):
        assert current.phasors == pytest.approx(GROUND_FAULT, abs=1e-6)
        assert voltage.phasors == pytest.approx(HEALTHY, abs=1e-6)
        assert current.distortion < 1e-3


def test_a_second_harmonic_is_measured_and_counts_as_distortion():
    (fit,), _ = fit_fault(quantities(second_harmonic=2.0), [(0.3, 0.42)], HZ, 0.3)
    assert fit.phasors == pytest.approx(GROUND_FAULT, abs=1e-6)
    assert fit.second_harmonic == pytest.approx(2.0)
    assert fit.distortion == pytest.approx(2.0, rel=0.01)


def test_a_gap_in_a_voltage_costs_only_the_voltages_of_its_window():
    currents, voltages = fit_fault(quantities(missing=slice(720, 940)), SPANS_S, HZ, 0.3)
    assert [fit is None for fit in voltages] == [True, False, False, False]
    assert currents[0].phasors == pytest.approx(GROUND_FAULT, abs=1e-6)
    assert voltages[1].phasors == pytest.approx(HEALTHY, abs=1e-6)
