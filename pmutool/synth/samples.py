"""A scenario as a record whose samples are computed when they are read."""

import math
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmutool.arguments import checked
from pmutool.arrays import Booleans, Complexes, Floats
from pmutool.record import Channel, DeclaredBus, Record, Segment, StatusChannel
from pmutool.synth.events import PHASES, Event
from pmutool.synth.feeders import Feeder, Saturation
from pmutool.synth.network import Network
from pmutool.synth.scenario import COMPONENTS, VOLTAGE_CIRCUIT, Scenario

NOISE_CHUNK = 8192
"""The number of samples drawn from one seed. Changing it changes every noisy record."""

DESATURATION_CYCLES = 10
"""How long a core is simulated after an event. By then its flux is back below the knee."""


@dataclass(frozen=True)
class Probe:
    """What one channel measures: a component of the voltages, or of a feeder's currents."""

    component: str
    feeder: Feeder | None = None

    @property
    def channel(self) -> Channel:
        circuit = self.feeder.name if self.feeder else VOLTAGE_CIRCUIT
        letter, unit = ("i", "A") if self.feeder else ("v", "V")
        name = f"{circuit}/{letter}{self.component}"
        return Channel(name, unit, self.component, circuit, side="primary")

    def signal(self, circuit: NDArray[Any]) -> NDArray[Any]:
        """Return its signal, given the voltages a, b and c, or the currents a, b, c and n."""
        if self.feeder:
            return np.asarray(circuit[(*PHASES, "n").index(self.component)])
        weights = zip(COMPONENTS[self.component], circuit, strict=True)
        return np.asarray(sum(weight * phase for weight, phase in weights if weight))


def probes(scenario: Scenario) -> list[Probe]:
    """Return the record's analog channels in order: the voltages, then each feeder."""
    currents = [Probe(each, feeder) for feeder in scenario.all_feeders for each in feeder.channels]
    return [*map(Probe, scenario.voltage_channels), *currents]


@checked
def synthesize(scenario: Scenario, name: str = "synth") -> Record:
    """Return the record that a scenario describes.

    Parameters
    ----------
    scenario : Scenario
    name : str
        What the tables call the record.

    Returns
    -------
    Record
        Its samples are computed when they are read.

    Examples
    --------
    >>> synthesize(Scenario())
    <Record 'synth': 3 analog and 0 status channels, 6,400 samples at 6400 Hz, 0.999844 s>
    """
    count = scenario.sample_count
    return Record(
        name=name,
        channels=tuple(probe.channel for probe in probes(scenario)),
        status_channels=tuple(StatusChannel(s.name, normal=s.normal) for s in scenario.status),
        segments=(Segment(0, count, 0.0, scenario.sample_rate_hz),) if count else (),
        source=ScenarioSource(scenario),
        format="synthetic",
        station=scenario.station,
        device="pmutool synth",
        start_time_ns=scenario.start_time_ns,
        time_quality=None if scenario.start_time_ns is None else 0,
        trigger_s=scenario.events[0].start_s if scenario.events else None,
        nominal_hz=scenario.nominal_hz,
        buses=tuple(
            DeclaredBus(bus.name, tuple((f.sign, f.name) for f in bus.feeders if f.channels))
            for bus in scenario.buses
            if bus.declared
        ),
        notes=tuple(_notes(scenario)),
    )


def _notes(scenario: Scenario) -> Iterator[str]:
    if lost := [str(h.order) for h in scenario.harmonics if h not in scenario.sampled_harmonics]:
        yield f"Harmonics at or above half the sample rate are left out: {', '.join(lost)}."
    highest_hz = max([scenario.initial_hz, *(tone.frequency_hz for tone in scenario.tones)])
    if highest_hz >= scenario.sample_rate_hz / 2:
        yield f"{highest_hz:g} Hz is not below half the sample rate, so it is aliased."


class ScenarioSource:
    """Computes any range of a scenario's samples."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._probes = probes(scenario)
        self._solved: dict[tuple[Feeder, Event], Floats] = {}

    def analog(self, start: int, stop: int, channels: Sequence[int]) -> Floats:
        network = Network(self.scenario, self._time_s(start, stop))
        wanted = [self._probes[index] for index in channels]
        circuits = {
            feeder: self._currents(network, feeder, start) if feeder else self._voltages(network)
            for feeder in {probe.feeder for probe in wanted}
        }
        samples = np.empty((len(wanted), stop - start))
        for row, probe in zip(samples, wanted, strict=True):
            row[:] = probe.signal(circuits[probe.feeder])
            if deviation := self._noise_deviation(probe):
                row += deviation * _noise(self.scenario.seed, probe.channel.name, start, stop)
        return samples

    def status(self, start: int, stop: int) -> Booleans:
        time_s = self._time_s(start, stop)
        rows = [
            np.searchsorted(sorted(each.flips_s), time_s, side="right") % 2 != each.normal
            for each in self.scenario.status
        ]
        return np.array(rows, np.bool_).reshape(len(rows), stop - start)

    def _time_s(self, start: int, stop: int) -> Floats:
        return np.arange(start, stop, dtype=np.float64) / self.scenario.sample_rate_hz

    def _voltages(self, network: Network) -> Floats:
        per_unit = network.voltage_pu.real + np.array(self.scenario.offsets_pu)[:, None]
        if self.scenario.harmonics or self.scenario.tones:
            per_unit += network.distortion_pu.real
        voltages: Floats = math.sqrt(2) * self.scenario.voltage_v * per_unit
        return voltages

    def _currents(self, network: Network, feeder: Feeder, start: int) -> Floats:
        channels = feeder.measured(self._primary_a(network, feeder)).real
        if core := feeder.ct.saturation:
            magnetising = self._magnetising_a(feeder, core, start, start + network.time_s.size)
            channels[:3] -= feeder.measured(magnetising).real[:3]
        return channels

    def _primary_a(self, network: Network, feeder: Feeder) -> Complexes:
        network = network.skewed(feeder)
        waves = network.current_a(feeder) + self.scenario.load(feeder) * network.distortion_pu
        return math.sqrt(2) * waves + network.dc_offset_a(feeder)

    def _magnetising_a(self, feeder: Feeder, core: Saturation, start: int, stop: int) -> Floats:
        """Return the magnetising currents. A core has memory, so each event is solved whole."""
        scenario = self.scenario
        step_rad = math.tau * scenario.initial_hz / scenario.sample_rate_hz
        currents = np.zeros((3, stop - start))
        for event in scenario.events:
            end_s = event.end_s + DESATURATION_CYCLES / scenario.initial_hz
            first = math.floor((event.start_s - feeder.ct.skew_s) * scenario.sample_rate_hz) - 1
            last = math.ceil(end_s * scenario.sample_rate_hz)
            low, high = max(first, start), min(last, stop)
            if low >= high:
                continue
            if (feeder, event) not in self._solved:
                primary = self._primary_a(Network(scenario, self._time_s(first, last)), feeder)
                solved = [core.magnetising_a(phase, step_rad) for phase in primary]
                self._solved[feeder, event] = np.array(solved)
            whole = self._solved[feeder, event]
            currents[:, low - start : high - start] = whole[:, low - first : high - first]
        return currents

    def _noise_deviation(self, probe: Probe) -> float:
        if probe.feeder and probe.feeder.noise_a is not None:
            return probe.feeder.noise_a
        if self.scenario.snr_db is None:
            return 0.0
        if probe.feeder:
            rms = abs(self.scenario.load(probe.feeder))
        else:
            rms = self.scenario.voltage_v * (math.sqrt(3) if len(probe.component) == 2 else 1)
        return rms * math.pow(10, -self.scenario.snr_db / 20)


def _noise(seed: int, channel: str, start: int, stop: int) -> Floats:
    """Return unit noise that depends only on the seed, the channel's name and the sample."""
    noise = np.empty(stop - start)
    for first in range(start - start % NOISE_CHUNK, stop, NOISE_CHUNK):
        rng = np.random.default_rng([seed, zlib.crc32(channel.encode()), first // NOISE_CHUNK])
        low, high = max(first, start), min(first + NOISE_CHUNK, stop)
        noise[low - start : high - start] = rng.standard_normal(high - first)[low - first :]
    return noise
