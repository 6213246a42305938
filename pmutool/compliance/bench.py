"""The test bench: feed a signal to a method as `estimate` would, and measure its errors."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pmutool.analysis import plan_estimates
from pmutool.arguments import checked
from pmutool.arrays import Complexes, Floats, Integers
from pmutool.channels.survey import SurveyOptions
from pmutool.compliance.limits import requirements
from pmutool.dsp.edges import EDGE_REACH_CYCLES
from pmutool.errors import UsageError
from pmutool.estimators.runner import Plan
from pmutool.estimators.settings import EstimateSettings
from pmutool.measure import measure
from pmutool.options import require_positive
from pmutool.quality import Quality
from pmutool.synth import Bus, Feeder, Scenario, synthesize, truth_at
from pmutool.synth.scenario import VOLTAGE_CIRCUIT

SETTLING_S = 1.0
"""The time that a method gets to settle, beyond its look-ahead, before its reports count."""

CURRENT_CIRCUIT = "f1"
NOMINAL_CURRENT_A = 100.0

# The 50th harmonic then lies below half the sample rate.
_SAMPLES_PER_CYCLE = 128
# Twice the nominal frequency, the highest tone of the out-of-band test, is then well sampled.
_FEWEST_SAMPLES_PER_CYCLE = 8


@checked
@dataclass(frozen=True, kw_only=True)
class Conditions:
    """What all test signals share.

    Parameters
    ----------
    nominal_hz
        The grid's nominal frequency. [Hz]
    sample_rate_hz
        None is 128 samples a cycle. [Hz]
    snr_db
        Against white noise. None is no noise. [dB]
    single_phase
        Test with phase a alone.
    observation_s
        How long each steady signal is judged. The standard asks for 5 s. [s]

    Examples
    --------
    >>> Conditions(nominal_hz=60).sampling_hz
    7680
    """

    nominal_hz: float = 50.0
    sample_rate_hz: float | None = None
    snr_db: float | None = None
    single_phase: bool = False
    observation_s: float = 5.0

    def __post_init__(self) -> None:
        require_positive("the nominal frequency", self.nominal_hz)
        require_positive("the sample rate", self.sample_rate_hz)
        require_positive("the observation time", self.observation_s)
        if self.sampling_hz < (slowest_hz := _FEWEST_SAMPLES_PER_CYCLE * self.nominal_hz):
            raise UsageError(
                f"{self.sampling_hz:g} samples a second are too few for the test signals",
                remedy=f"{slowest_hz:g} or more",
            )

    @property
    def sampling_hz(self) -> float:
        return self.sample_rate_hz or _SAMPLES_PER_CYCLE * self.nominal_hz


class ReportErrors(NamedTuple):
    """The errors at each report time of a span, with NaN where the method gave no value."""

    time_s: Floats
    phasor: Complexes
    tve: Floats
    fe: Floats
    rfe: Floats
    quality: Integers

    def curve_values(self) -> dict[str, Floats]:
        """Return the values of a curve that has a point for each report."""
        flagged = (self.quality != 0) | np.isnan(self.tve + self.fe + self.rfe)
        return {"tve": self.tve, "fe": self.fe, "rfe": self.rfe, "flagged": 1.0 * flagged}


def interleave(runs: Iterable[ReportErrors]) -> ReportErrors:
    """Return the reports of several runs as one, in order of time."""
    columns = [np.concatenate(column) for column in zip(*runs, strict=True)]
    order = np.argsort(columns[0])
    return ReportErrors(*(column[order] for column in columns))


class Bench:
    """A method under test."""

    def __init__(self, settings: EstimateSettings, conditions: Conditions) -> None:
        if settings.rate == "sample":
            raise UsageError("the tests need a reporting rate", remedy="a rate such as 50")
        self.settings = settings
        self.conditions = conditions
        self.nominal_hz = conditions.nominal_hz
        self.rate = settings.rate or conditions.nominal_hz
        self.required = requirements(settings.performance_class, self.nominal_hz, self.rate)
        self._phases = ("a",) if conditions.single_phase else ("a", "b", "c")
        self._seed = 0

    @cached_property
    def reference(self) -> Scenario:
        """The nominal signal. Each test varies one of its quantities."""
        scenario = Scenario(
            sample_rate_hz=self.conditions.sampling_hz,
            nominal_hz=self.nominal_hz,
            voltage_channels=self._phases,
            snr_db=self.conditions.snr_db,
        )
        return self.with_current(scenario, 1.0) if self.settings.needs_buses else scenario

    @cached_property
    def look_ahead_s(self) -> float:
        plan = self._plan(self.reference)
        estimators = plan.estimators(plan.measured.stretches[0])
        return max(each.look_ahead for each in estimators) / self.conditions.sampling_hz

    @cached_property
    def start_s(self) -> float:
        """The first report time at which the method must have settled."""
        return math.ceil((SETTLING_S + self.look_ahead_s) * self.rate) / self.rate

    def with_current(self, scenario: Scenario, level_pu: float) -> Scenario:
        """Add a current and, for a method that needs a bus, the current that balances it."""
        feeder = Feeder(CURRENT_CIRCUIT, level_pu * NOMINAL_CURRENT_A, channels=self._phases)
        if not self.settings.needs_buses:
            return replace(scenario, feeders=(feeder,))
        supply = Feeder("f2", load_a=None, channels=self._phases)
        return replace(scenario, buses=(Bus("bus1", (feeder, supply)),))

    def observe(self, duration_s: float | None = None, **varied: Any) -> ReportErrors:
        """Return the settled errors on the nominal signal with some of its fields varied."""
        end_s = self.start_s + (duration_s or self.conditions.observation_s)
        return self.measure(replace(self.reference, **varied), self.start_s, end_s)

    def measure(
        self, scenario: Scenario, start_s: float, end_s: float, circuit: str = VOLTAGE_CIRCUIT
    ) -> ReportErrors:
        """Return the errors of a circuit's positive sequence, or single phase, in a span."""
        self._seed += 1
        # The record is long enough that its end affects no judged report or flag.
        duration_s = end_s + self.look_ahead_s + EDGE_REACH_CYCLES / self.nominal_hz
        scenario = replace(scenario, duration_s=duration_s, seed=self._seed)
        first, last = math.ceil(start_s * self.rate - 1e-6), math.floor(end_s * self.rate + 1e-6)
        time_s = np.arange(first, last + 1) / self.rate
        phasor = np.full(time_s.size, np.nan, np.complex128)
        frequency_hz, rocof_hz_per_s = np.full((2, time_s.size), np.nan)
        quality = np.full(time_s.size, Quality.LOW_SIGNAL, np.int64)  # For a missing row.
        for reports in self._plan(scenario).reports():
            if not reports.group.members[0].name.startswith(f"{circuit}/"):
                continue
            number = np.rint(reports.time_s * self.rate).astype(np.int64)
            wanted = (first <= number) & (number <= last)
            rows = number[wanted] - first
            single = self.conditions.single_phase
            phasor[rows] = (reports.phasors if single else reports.sequences)[0, wanted]
            quality[rows] = (reports.quality | reports.member_quality[0] * single)[wanted]
            frequency_hz[rows] = reports.frequency_hz[wanted]
            rocof_hz_per_s[rows] = reports.own_rocof_hz_per_s[wanted]
        truth = truth_at(scenario, time_s)
        true_phasor = truth.sequence(circuit)
        return ReportErrors(
            time_s=time_s,
            phasor=phasor,
            tve=100 * np.abs(phasor - true_phasor) / np.abs(true_phasor),
            fe=np.abs(frequency_hz - truth.frequency_hz),
            rfe=np.abs(rocof_hz_per_s - truth.rocof_hz_per_s),
            quality=quality,
        )

    def _plan(self, scenario: Scenario) -> Plan:
        options = SurveyOptions(nominal_hz=self.nominal_hz)
        return plan_estimates(measure(synthesize(scenario), options), self.settings)
