"""The network's voltages and currents at any times. The samples and the truth both use them.

Signals are analytic and scaled to RMS: the waveform is √2 times the real part.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pmutool.arguments import checked
from pmutool.arrays import Booleans, Complexes, Floats
from pmutool.synth.events import BALANCED, DeadLine, Event, Stage
from pmutool.synth.feeders import Feeder
from pmutool.synth.scenario import Scenario


class Network:
    """A scenario at `time_s`. Three-phase signals have the shape (3, times)."""

    def __init__(self, scenario: Scenario, time_s: Floats) -> None:
        self.scenario = scenario
        self.time_s = time_s
        self.gain = np.ones_like(time_s)
        self.angle_rad = math.radians(scenario.angle_deg) + math.tau * scenario.initial_hz * time_s
        self.frequency_hz = np.full_like(time_s, scenario.initial_hz)
        self.rocof_hz_per_s = np.zeros_like(time_s)
        for change in scenario.changes:
            deviation = change.at(time_s)
            self.gain *= deviation.gain
            self.angle_rad += deviation.angle_rad
            self.frequency_hz += deviation.frequency_hz
            self.rocof_hz_per_s += deviation.rocof_hz_per_s

    @cached_property
    def undisturbed_pu(self) -> Complexes:
        """Phase a's positive sequence, per unit, as it would be with no event."""
        return self.gain * _unit_phasor(self.angle_rad)

    @cached_property
    def voltage_pu(self) -> Complexes:
        """The fundamental of the phase voltages."""
        voltage = self._prefault_pu()
        for stage, start_s, inside in self._stages:
            voltage[:, inside] = np.outer(stage.voltages(), self.undisturbed_pu[inside])
            if isinstance(stage, DeadLine):
                rate = 1j * math.tau * stage.ring_hz - 1 / stage.time_constant_s
                ring = np.exp(rate * (self.time_s[inside] - start_s)) * self._phasor_at(start_s)
                voltage[:, inside] = stage.ring_pu * np.outer(BALANCED, ring)
        return voltage

    @cached_property
    def load_pu(self) -> Complexes:
        """The fundamental of the voltages that drive the loads."""
        load = self._prefault_pu()
        for stage, _, inside in self._stages:
            load[:, inside] = np.outer(stage.loads(), self.undisturbed_pu[inside])
        return load

    @cached_property
    def connected(self) -> Booleans:
        """Whether the grid reaches each phase."""
        connected = np.ones((3, self.time_s.size), np.bool_)
        for stage, _, inside in self._stages:
            connected[:, inside] = (stage.loads() != 0)[:, None]
        return connected

    @cached_property
    def distortion_pu(self) -> Complexes:
        """Harmonics and tones, which are the same per unit in voltages and load currents."""
        total = np.zeros((3, self.time_s.size), np.complex128)
        for harmonic in self.scenario.sampled_harmonics:
            order = harmonic.order
            level = harmonic.level_pu * np.exp(1j * math.radians(harmonic.angle_deg))
            if harmonic.follows_events:
                total += (
                    level
                    * np.abs(self.voltage_pu)
                    * _unit_phasor(order * np.angle(self.voltage_pu))
                )
            else:
                wave = self.gain * _unit_phasor(order * self.angle_rad)
                total += np.outer(level * BALANCED**order, wave)
        for tone in self.scenario.tones:
            angle_rad = math.tau * tone.frequency_hz * self.time_s + math.radians(tone.angle_deg)
            total += np.outer(tone.level_pu * BALANCED, _unit_phasor(angle_rad))
        total[~self.connected] = 0
        return total

    def current_a(self, feeder: Feeder) -> Complexes:
        """Return the fundamental of a feeder's true currents."""
        current = self.scenario.load(feeder) * self.load_pu
        for event, share in self._faults_through(feeder):
            for phasors, start_s, end_s in self._fault_stages(event):
                inside = self._between(start_s, end_s)
                current[:, inside] += np.outer(share * phasors, self.undisturbed_pu[inside])
        return current

    def dc_offset_a(self, feeder: Feeder) -> Floats:
        """Return the decaying DC offset of a feeder's fault currents."""
        offset = np.zeros((3, self.time_s.size))
        for event, share in self._faults_through(feeder):
            for initial, start_s, end_s in self._dc_offset_stages(event):
                inside = self._between(start_s, end_s)
                decay = np.exp((start_s - self.time_s[inside]) / event.time_constant_s)
                offset[:, inside] += np.outer(share * initial, decay)
        return offset

    def skewed(self, feeder: Feeder) -> "Network":
        """Return the network at the times when a feeder's channels are sampled."""
        skew_s = feeder.ct.skew_s
        return Network(self.scenario, self.time_s + skew_s) if skew_s else self

    def _faults_through(self, feeder: Feeder) -> list[tuple[Event, float]]:
        return [(e, share) for e in self._events if (share := self.scenario.fault_share(feeder, e))]

    def _fault_stages(self, event: Event) -> Iterator[tuple[Complexes, float, float]]:
        worst = max(np.abs(stage.drops()).max() for stage in event.stages) or 1.0
        lag_rad = math.atan(math.tau * self.scenario.nominal_hz * event.time_constant_s)
        admittance = event.fault_current_a / worst * np.exp(-1j * lag_rad)
        for stage, start_s, end_s in event.spans():
            yield admittance * stage.drops(), start_s, end_s

    def _dc_offset_stages(self, event: Event) -> Iterator[tuple[Floats, float, float]]:
        """Yield each stage's initial DC offset, which keeps the inductive current continuous."""
        before = np.zeros(3)
        for phasors, start_s, end_s in self._fault_stages(event):
            peaks = math.sqrt(2) * phasors
            first = (peaks * self._phasor_at(start_s)).real
            offset = before - first
            if event.offset_pu is not None and not before.any():
                offset = -event.offset_pu * np.copysign(np.abs(peaks), first)
            # An unfaulted phase has no DC offset. The threshold only absorbs rounding.
            offset[np.abs(phasors) < 1e-9 * event.fault_current_a] = 0
            yield offset, start_s, end_s
            decay = math.exp((start_s - end_s) / event.time_constant_s)
            before = (peaks * self._phasor_at(end_s)).real + offset * decay

    @cached_property
    def _events(self) -> list[Event]:
        first_s, last_s = self.time_s.min(initial=math.inf), self.time_s.max(initial=-math.inf)
        events = self.scenario.events
        return [each for each in events if each.start_s <= last_s and first_s < each.end_s]

    @cached_property
    def _stages(self) -> list[tuple[Stage, float, Booleans]]:
        return [
            (stage, start_s, self._between(start_s, end_s))
            for event in self._events
            for stage, start_s, end_s in event.spans()
        ]

    def _between(self, start_s: float, end_s: float) -> Booleans:
        return (start_s <= self.time_s) & (self.time_s < end_s)

    def _prefault_pu(self) -> Complexes:
        angle_rad = math.radians(self.scenario.unbalance_angle_deg)
        negative = self.scenario.unbalance_pu * np.exp(1j * angle_rad) * BALANCED.conj()
        return np.outer(BALANCED + negative, self.undisturbed_pu)

    def _phasor_at(self, time_s: float) -> complex:
        return complex(Network(self.scenario, np.array([time_s])).undisturbed_pu[0])


@checked
def time_at_angle(scenario: Scenario, after_s: float, angle_deg: float) -> float:
    """Return the first time from `after_s` at which phase a has an angle.

    Parameters
    ----------
    scenario : Scenario
    after_s : float
        The earliest time. [s]
    angle_deg : float
        The point on the wave: 0 is a peak. [degrees]

    Returns
    -------
    float
        [s]

    Examples
    --------
    >>> round(time_at_angle(Scenario(), 0.2, 90), 6)
    0.205
    """
    network = Network(scenario, np.array([after_s], np.float64))
    ahead_turns = round(angle_deg / 360 - network.angle_rad[0] / math.tau, 9) % 1
    return float(after_s + ahead_turns / network.frequency_hz[0])


def _unit_phasor(angle_rad: Floats) -> Complexes:
    return np.asarray(np.exp(1j * angle_rad))
