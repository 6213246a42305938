"""Records with known truth.

A `Scenario` describes a recording, `synthesize` turns it into a `Record`, and `truth_at` says
what an ideal estimator would report. Samples are computed when they are read, so an hour costs no
memory, and they do not depend on the range asked for::

    scenario = Scenario(
        duration_s=1.0,
        frequency_hz=49.8,
        harmonics=(Harmonic(5, 0.04), Harmonic(7, 0.03)),
        snr_db=60,
        events=(Event(0.4, (Sag("C", 0.5, "b", phase_jump_deg=-10, duration_s=0.12),)),),
    )
    record = synthesize(scenario)  # bus/va, bus/vb, bus/vc
    truth = truth_at(scenario, times_s)
    truth.phasors["bus/va"], truth.sequence("bus", "pos"), truth.frequency_hz, truth.edges_s

Vary a scenario with `dataclasses.replace`. The parts:

- ``changes``: `Ramp`, `FrequencyDip`, `Modulation` (flicker, drift) and `Step`.
- ``events``: an `Event` is a sequence of stages: `Sag`, `Swell`, `UnearthedFault`, `OpenPole`,
  `DeadLine`. `time_at_angle` finds the inception time for a point on the wave.
- ``feeders`` and ``buses``: currents, named ``f1/ia`` and so on. An event whose ``location`` is a
  feeder drives a fault current through it; one whose location is a bus is an internal fault.
  A `Ct` holds a feeder's measuring errors::

    bus = random_bus(5, seed=1)  # f1 to f5, with CT errors within 1 %
    bus = bus.with_feeder("f2", ct=Ct(gain=(1, -1, 1)))  # phase b reversed
    bus = bus.with_feeder("f3", ct=Ct(saturation=Saturation(knee_a=4000)))
    fault = Event(0.2, (Sag("B", 0.3),), location="f3", fault_current_a=8000)
    record = synthesize(Scenario(buses=(bus,), events=(fault,), snr_db=60))

`write_with_truth` stores the scenario beside the record, where `scenario_of(record)` finds it.

`solve_line` solves a `LineCase` as a circuit, and returns the record and the truth of each end::

    fault = ShortCircuit((Flashover(0.1, "BG", resistance_ohm=5),), location=0.3)
    tripping = LineEnd("North", operations=(Opening(0.16, "b", trip_s=0.12),))
    near, far = solve_line(LineCase(near=tripping, fault=fault))
    near.record, near.fault.current_a, near.opened_s["b"], far.fault.distance_km
"""

from pmutool.synth.changes import FrequencyDip, Modulation, Ramp, Step
from pmutool.synth.circuit.case import Infeed, LineCase, LineEnd, OverheadLine, Recorder
from pmutool.synth.circuit.switching import (
    BusLoad,
    Closing,
    Flashover,
    Inrush,
    Opening,
    PowerSwing,
    ShortCircuit,
)
from pmutool.synth.circuit.truth import FaultTruth, SolvedEnd, solve_line
from pmutool.synth.events import DeadLine, Event, OpenPole, Sag, Stage, Swell, UnearthedFault
from pmutool.synth.feeders import Bus, Ct, Feeder, Saturation, random_bus
from pmutool.synth.network import time_at_angle
from pmutool.synth.samples import synthesize
from pmutool.synth.scenario import Harmonic, Scenario, Status, Tone
from pmutool.synth.sidecar import read_scenario, scenario_of, truth_path, write_with_truth
from pmutool.synth.truth import Truth, truth_at

__all__ = [
    "Bus",
    "BusLoad",
    "Closing",
    "Ct",
    "DeadLine",
    "Event",
    "FaultTruth",
    "Feeder",
    "Flashover",
    "FrequencyDip",
    "Harmonic",
    "Infeed",
    "Inrush",
    "LineCase",
    "LineEnd",
    "Modulation",
    "OpenPole",
    "Opening",
    "OverheadLine",
    "PowerSwing",
    "Ramp",
    "Recorder",
    "Sag",
    "Saturation",
    "Scenario",
    "ShortCircuit",
    "SolvedEnd",
    "Stage",
    "Status",
    "Step",
    "Swell",
    "Tone",
    "Truth",
    "UnearthedFault",
    "random_bus",
    "read_scenario",
    "scenario_of",
    "solve_line",
    "synthesize",
    "time_at_angle",
    "truth_at",
    "truth_path",
    "write_with_truth",
]
