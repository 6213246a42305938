"""Seeded random buses with planted errors, for the tests and for `benchmarks.kcl`."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pmutool.analysis import Analysis, Study
from pmutool.channels.site import parse_bus
from pmutool.kcl.settings import KclSettings
from pmutool.measure import measure
from pmutool.progress import ignore
from pmutool.record import ArraySource
from pmutool.results.sink import MemorySink
from pmutool.synth import Event, Harmonic, Sag, Saturation, Scenario, random_bus, synthesize

FAULT_START_S = 0.12
ERRORS = {
    "reversed phase": "reversed_polarity",
    "reversed group": "reversed_polarity",
    "ratio of a phase": "ratio_error",
    "ratio of a group": "ratio_error",
    "swapped phases": "swapped_phases",
    "dead channel": "dead_channel",
    "dead group": "dead_channel",
    "time skew": "time_skew",
    "missing feeder": "missing_feeder",
    "saturation": "ct_saturation",
    "internal fault": "internal_fault",
}


def checked(record, *buses, **settings):
    """Return the sink of a check. A bus is a list of members, as `--bus` takes them."""
    declared = tuple(parse_bus(f"bus{n}", members) for n, members in enumerate(buses, 1))
    sink = MemorySink(record.name)
    analysis = Analysis("kcl-check", kcl_settings=KclSettings(declared, **settings))
    study = Study(analysis, measure(record), sink)
    for error in study.run(analysis.tables, ignore).values():
        raise error
    sink.notes = study.notes[len(study.measured.survey.notes) :]
    return sink


def bus_rows(record, *buses, **settings):
    rows = checked(record, *buses, **settings).findings["kcl"]
    return [row for row in rows if row["kind"] != "neutral"]


def failures(rows):
    return {(row["cause"], row["suspect"]) for row in rows if row["verdict"] == "fail"}


def found_buses(rows):
    return {frozenset(row["members"]) for row in rows if row["kind"] == "discovered"}


def found_names(rows):
    return {frozenset(member[1:] for member in bus) for bus in found_buses(rows)}


def healthy(seed, *, through_fault=True, declared=True):
    """Return a bus of 3 to 12 feeders with 1 % CT errors, noise and harmonics."""
    rng = np.random.default_rng([seed, 1])
    bus = replace(random_bus(int(rng.integers(3, 13)), seed=seed), declared=declared)
    sag = Sag(
        str(rng.choice(list("ABCE"))),
        rng.uniform(0.2, 0.7),
        str(rng.choice(list("abc"))),
        duration_s=rng.uniform(0.05, 0.1),
    )
    fault = Event(
        FAULT_START_S + rng.uniform(0, 0.02),
        (sag,),
        location=bus.feeders[rng.integers(1, len(bus.feeders))].name,
        fault_current_a=rng.uniform(4000, 20000),
    )
    return Scenario(
        duration_s=0.32,
        sample_rate_hz=float(rng.choice([1000, 1600, 3200, 4800])),
        frequency_hz=rng.uniform(49.8, 50.2),
        harmonics=(Harmonic(5, 0.03), Harmonic(7, 0.02)),
        snr_db=rng.uniform(40, 60),
        seed=seed,
        buses=(bus,),
        events=(fault,) if through_fault else (),
    )


@dataclass(frozen=True)
class Planted:
    scenario: Scenario | None
    cause: str
    suspect: str | None


def planted(error, seed, **options):
    """Return a healthy bus with one of `ERRORS` on a random feeder and phase."""
    scenario = healthy(seed, **options)
    (bus,) = scenario.buses
    rng = np.random.default_rng([seed, 2])
    feeder, phase = bus.feeders[rng.integers(len(bus.feeders))], int(rng.integers(3))
    ct, one = feeder.ct, np.arange(3) == phase
    ratio = rng.choice([0.5, 2, math.exp(rng.choice([-1, 1]) * rng.uniform(0.25, 1.1))])
    gains = {"reversed": -1, "ratio": ratio, "dead": 0}
    suspect = feeder.name
    if error == "internal fault":
        events = tuple(replace(each, location=bus.name) for each in scenario.events)
        return Planted(replace(scenario, events=events), ERRORS[error], None)
    if error == "missing feeder":
        bus, suspect = bus.with_feeder(feeder.name, channels=()), None
    elif error == "saturation":
        (fault,) = scenario.events
        feeder = next(each for each in bus.feeders if each.name == fault.location)
        core = Saturation(fault.fault_current_a * rng.uniform(0.2, 2), rng.uniform(-0.5, 0.5))
        ct, suspect = replace(feeder.ct, saturation=core), feeder.name
    elif error == "swapped phases":
        ct = replace(ct, wiring=("acb", "cba", "bac")[phase])
    elif error == "time skew":
        ct = replace(ct, skew_s=rng.choice([-1, 1]) * rng.uniform(0.0005, 0.002))
    else:
        whole = error.endswith("group")
        gain = np.where(one | whole, gains[error.split()[0]], 1) * ct.gain
        ct = replace(ct, gain=tuple(gain.tolist()))
        suspect = feeder.name if whole else f"{feeder.name}/i{'abc'[phase]}"
    bus = bus.with_feeder(feeder.name, ct=ct)
    return Planted(replace(scenario, buses=(bus,)), ERRORS[error], suspect)


def saturated_infeed(seed):
    """Return a fault inside a zone of two or three CTs, one of which saturates."""
    scenario = planted("internal fault", seed).scenario
    rng, (fault,) = np.random.default_rng([seed, 3]), scenario.events
    bus = random_bus(int(rng.integers(2, 4)), seed=seed)
    core = Saturation(fault.fault_current_a * rng.uniform(0.05, 1), rng.uniform(-0.5, 0.5))
    bus = bus.with_feeder("f1", ct=replace(bus.feeders[0].ct, saturation=core))
    return replace(scenario, buses=(bus,))


def in_memory(record, change=None):
    """Return a record with its samples in memory, after `change` has edited them."""
    samples = record.analog().copy()
    if change:
        change(samples)
    return replace(record, source=ArraySource(samples, record.status()))


def recorded(scenario):
    return in_memory(synthesize(scenario))


def exceeds_tolerance(record, tolerance_pu=KclSettings.tolerance_pu):
    """Tell by a plain one-cycle DFT whether a phase is beyond the tolerance for two cycles."""
    length = round(record.segments[0].rate_hz / 50)
    for phase in "abc":
        rows = [k for k, each in enumerate(record.channels) if each.name.endswith(f"/i{phase}")]
        samples = record.analog(0, record.sample_count // length * length, rows)
        phasors = np.fft.rfft(samples.reshape(len(rows), -1, length))[..., 1]
        if (np.abs(phasors.sum(axis=0)) > tolerance_pu * np.abs(phasors).sum(axis=0)).sum() > 1:
            return True
    return False


def outcome(case, rows):
    """Return right, listed (among several that fit equally), missed or wrong."""
    told = [row for row in rows if row["verdict"] in ("fail", "warn")]
    if case.cause == "ct_saturation":
        told = [row | {"suspect": (row["suspect"] or "").split("/")[0]} for row in told]
    if not told:
        return "missed"
    if {(row["cause"], row["suspect"]) for row in told} == {(case.cause, case.suspect)}:
        return "right"
    listed = all(
        row["cause"] in (case.cause, "unknown")
        and (case.suspect in (row["suspect"] or "").split(" or ") or case.suspect is None)
        for row in told
    )
    return "listed" if listed else "wrong"
