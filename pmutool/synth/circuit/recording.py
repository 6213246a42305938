"""What a recorder makes of a solved line: CTs and VTs, anti-alias filter, sampling and noise."""

import math

import numpy as np

from pmutool.arrays import Booleans, Complexes, Floats
from pmutool.record import ArraySource, Channel, Record, Segment, StatusChannel
from pmutool.synth.circuit.case import LineEnd, Recorder
from pmutool.synth.circuit.switching import Closing, Opening
from pmutool.synth.circuit.transient import Transient
from pmutool.synth.events import PHASES

LEAST_LOAD_A = 100.0
"""The noise of a current is set against at least this, so that a dead line has noise too."""
TRIP_HOLD_S = 0.05
"""How long a trip output stays on after the contacts part: the current's end, and a reset."""


def record_end(transient: Transient, name: str, recorder: Recorder) -> Record:
    """Return the record of the end `name`, near or far."""
    case = transient.equations.case
    end = case.ends[name]
    count = max(round(case.duration_s * recorder.sample_rate_hz), 1)
    time_s = recorder.start_s + np.arange(count) / recorder.sample_rate_hz
    analog = _sampled(transient, transient.signals[name], recorder, time_s)
    channels = [
        Channel(f"{letter}{phase.upper()}", unit, phase, side="primary")
        for letter, unit in ("VV", "IA")
        for phase in PHASES
    ]
    if recorder.residual:
        analog = np.vstack([analog, analog[3:].sum(axis=0)])
        channels.append(Channel("IN", "A", "n", side="primary"))
    if recorder.snr_db is not None:
        load_a = np.abs(transient.equations.phasors(transient.log[0][1], name)[3:]).max()
        rms = [case.voltage_v if c.unit == "V" else max(load_a, LEAST_LOAD_A) for c in channels]
        noise = np.random.default_rng([case.seed, name == "far"]).standard_normal(analog.shape)
        analog += 10 ** (-recorder.snr_db / 20) * np.array(rms)[:, None] * noise
    status = _status(end, time_s) if recorder.status else {}
    clock_ns = round(1e9 * (recorder.start_s + recorder.clock_offset_s))
    return Record(
        name=end.station,
        channels=tuple(channels),
        status_channels=tuple(status),
        segments=(Segment(0, count, 0.0, recorder.sample_rate_hz),),
        source=ArraySource(analog, np.array([*status.values()], np.bool_).reshape(-1, count)),
        format="synthetic",
        station=end.station,
        device="pmutool synth",
        start_time_ns=None if case.start_time_ns is None else case.start_time_ns + clock_ns,
        nominal_hz=case.nominal_hz,
    )


def filter_delay_s(recorder: Recorder, frequency_hz: float) -> float:
    """Return the time by which the anti-alias filter delays a sinusoid."""
    lag_rad = -np.angle(_butterworth(recorder, np.array([frequency_hz])))[0] % math.tau
    return float(lag_rad) / (math.tau * frequency_hz)


def _butterworth(recorder: Recorder, frequency_hz: Floats) -> Complexes:
    order = recorder.filter_order
    s = 1j * frequency_hz / (recorder.cutoff_pu * recorder.sample_rate_hz)
    poles = np.exp(1j * np.pi * (2 * np.arange(order) + order + 1) / (2 * order))
    response: Complexes = 1 / np.prod(s - poles[:, None], axis=0)
    return response


def _sampled(transient: Transient, signals: Floats, recorder: Recorder, time_s: Floats) -> Floats:
    step_s, omega = transient.step_s, transient.equations.omega
    if core := recorder.saturation:
        signals = signals.copy()
        quarter = round(math.pi / 2 / (omega * step_s))
        for current in signals[3:]:
            # The steady current a quarter of a cycle later gives the flux at the start.
            current -= core.magnetising_a(current - 1j * current[quarter], omega * step_s)
    # The transform is quick for a length with small factors only.
    length = 1024 * math.ceil(signals.shape[1] / 1024)
    # The bilinear transform's frequencies keep the filter causal.
    warped_hz = np.tan(np.pi * np.fft.rfftfreq(length)) / (np.pi * step_s)
    filtered = np.fft.irfft(np.fft.rfft(signals, length) * _butterworth(recorder, warped_hz))
    gains = (*recorder.vt_gain, *recorder.ct_gain)
    leads_s = np.radians((*recorder.vt_angle_deg, *recorder.ct_angle_deg)) / omega
    return np.array(
        [
            gain * np.interp(time_s + lead_s, transient.time_s, row[: signals.shape[1]])
            for row, gain, lead_s in zip(filtered, gains, leads_s, strict=True)
        ]
    )


def _status(end: LineEnd, time_s: Floats) -> dict[StatusChannel, Booleans]:
    trip = np.zeros(time_s.size, np.bool_)
    closed = {phase: np.full(time_s.size, end.closed) for phase in PHASES}
    for operation in sorted(end.operations, key=lambda each: each.time_s):
        for phase in operation.poles:
            closed[phase][time_s >= operation.time_s] = isinstance(operation, Closing)
        if isinstance(operation, Opening) and operation.trip_s is not None:
            trip |= (time_s >= operation.trip_s) & (time_s < operation.time_s + TRIP_HOLD_S)
    contacts = {
        StatusChannel(f"52A_{phase.upper()}", phase, normal=True): row
        for phase, row in closed.items()
    }
    return {StatusChannel("TRIP"): trip} | contacts
