"""What an ideal estimator would report for a scenario."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from pmutool.arguments import checked
from pmutool.arrays import Booleans, Complexes, Floats
from pmutool.errors import UsageError
from pmutool.given import as_numbers
from pmutool.synth.events import BALANCED, Event, require_among
from pmutool.synth.network import Network
from pmutool.synth.samples import probes
from pmutool.synth.scenario import VOLTAGE_CIRCUIT, Scenario

_SEQUENCE_WEIGHTS = {"zero": BALANCED**0 / 3, "pos": BALANCED.conj() / 3, "neg": BALANCED / 3}


@dataclass(frozen=True, eq=False)
class Truth:
    """The true values at `time_s`.

    Phasors are synchrophasors of the fundamental: RMS, against a cosine at nominal frequency that
    peaks on the second, or on the first sample where there is no clock. Currents are as their
    CTs pass them on, with every error but saturation.

    Attributes
    ----------
    time_s
        Counted from the first sample. [s]
    frequency_hz
        The grid's frequency. Neither a phase jump nor a ring-down changes it. [Hz]
    rocof_hz_per_s
        The slope of that frequency. [Hz/s]
    live
        False where no phase is connected to the grid.
    phasors
        By the channel's name.
    circuits
        Phases a, b and c of each circuit, shape (3, times), whichever of them are recorded.
    events
        Those of the scenario.
    edges_s
        When the waveform changes abruptly. [s]

    Examples
    --------
    >>> abs(truth_at(Scenario(), [0.1]).sequence("bus", "pos")).round()
    array([230.])
    """

    time_s: Floats
    frequency_hz: Floats
    rocof_hz_per_s: Floats
    live: Booleans
    phasors: Mapping[str, Complexes]
    circuits: Mapping[str, Complexes]
    events: tuple[Event, ...]
    edges_s: tuple[float, ...]

    def sequence(self, circuit: str, which: Literal["pos", "neg", "zero"] = "pos") -> Complexes:
        """Return a symmetrical component of a circuit's phases, referred to phase a."""
        if circuit not in self.circuits:
            raise UsageError(f"unknown circuit {circuit!r}", remedy=", ".join(self.circuits))
        require_among("sequence", [which], tuple(_SEQUENCE_WEIGHTS))
        return _SEQUENCE_WEIGHTS[which] @ self.circuits[circuit]


@checked
def truth_at(scenario: Scenario, time_s: ArrayLike) -> Truth:
    """Return what an ideal estimator would report at any times.

    Parameters
    ----------
    scenario : Scenario
    time_s : array_like
        Counted from the first sample. [s]

    Returns
    -------
    Truth

    Examples
    --------
    >>> truth_at(Scenario(frequency_hz=49.8), [0.1, 0.2]).frequency_hz
    array([49.8, 49.8])
    """
    times = as_numbers(time_s, "`time_s`").ravel()
    network = Network(scenario, times)
    past_second_s = (scenario.start_time_ns or 0) % 10**9 / 1e9
    reference = np.exp(-1j * math.tau * scenario.nominal_hz * (times + past_second_s))
    volts = scenario.voltage_v * network.voltage_pu * reference
    currents = {
        feeder.name: feeder.measured(network.skewed(feeder).current_a(feeder)) * reference
        for feeder in scenario.all_feeders
    }
    return Truth(
        time_s=times,
        frequency_hz=network.frequency_hz,
        rocof_hz_per_s=network.rocof_hz_per_s,
        live=np.asarray(network.connected.any(axis=0)),
        phasors={
            probe.channel.name: probe.signal(currents[probe.feeder.name] if probe.feeder else volts)
            for probe in probes(scenario)
        },
        circuits={VOLTAGE_CIRCUIT: volts} | {name: each[:3] for name, each in currents.items()},
        events=scenario.events,
        edges_s=scenario.edges_s,
    )
