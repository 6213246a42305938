"""The description of a line, its two ends and their recorders."""

import cmath
import math
from dataclasses import dataclass
from typing import Literal

from pmutool.arguments import checked
from pmutool.errors import UsageError
from pmutool.options import require_positive
from pmutool.synth.circuit.switching import (
    BusLoad,
    Closing,
    Inrush,
    Opening,
    PowerSwing,
    ShortCircuit,
    require_times,
)
from pmutool.synth.events import require_among, require_within
from pmutool.synth.feeders import Saturation, Triple


def _require_impedances(owner: str, *impedances_ohm: complex) -> None:
    for ohm in impedances_ohm:
        if not (cmath.isfinite(ohm) and ohm.real > 0 and ohm.imag > 0):
            raise UsageError(f"{owner} needs a positive resistance and reactance, not {ohm:g} Ω")


@checked
@dataclass(frozen=True)
class OverheadLine:
    """A transposed line.

    Parameters
    ----------
    length_km
        Its length. [km]
    z1_ohm, z0_ohm
        The positive- and zero-sequence series impedance of the whole line, at the nominal
        frequency. [Ω]
    c1_nf_per_km, c0_nf_per_km
        The positive- and zero-sequence capacitance. [nF/km]
    compensation_pu
        The share of the charging current that shunt reactors take, half at each end on the line's
        side of the CTs. Their neutral reactors make it the same in zero sequence. An open line
        rings at about its square root times the nominal frequency. [pu]
    discharge_s
        The time constant with which a trapped charge leaks away. [s]
    name
        Its name in a site file.

    Examples
    --------
    >>> short = LineCase(line=OverheadLine(20, z1_ohm=1 + 8j, z0_ohm=5 + 25j))
    """

    length_km: float = 80.0
    z1_ohm: complex = 4 + 32j
    z0_ohm: complex = 20 + 100j
    c1_nf_per_km: float = 9.2
    c0_nf_per_km: float = 6.0
    compensation_pu: float = 0.0
    discharge_s: float = 2.0
    name: str = "north-south"

    def __post_init__(self) -> None:
        require_within("the line's length", self.length_km, 0.1, 1000)
        _require_impedances("a line", self.z1_ohm, self.z0_ohm)
        require_positive("the line's capacitance", self.c1_nf_per_km)
        require_positive("the line's capacitance", self.c0_nf_per_km)
        require_within("the line's compensation", self.compensation_pu, 0, 2)
        require_positive("the line's discharge time", self.discharge_s)


@checked
@dataclass(frozen=True)
class Infeed:
    """A three-phase source behind an impedance.

    Parameters
    ----------
    z1_ohm, z0_ohm
        Its sequence impedances at the nominal frequency. A large Z1 with a small Z0 is a weak
        infeed behind a grounded transformer. [Ω]
    voltage_pu, angle_deg
        Its EMF. The angle is that of phase a's cosine at time 0.
    unbalance_pu
        The EMF's negative sequence over its positive sequence. [pu]
    swing
        How its angle moves, if it does.

    Examples
    --------
    >>> weak = LineEnd("South", Infeed(z1_ohm=10 + 200j, z0_ohm=1 + 20j))
    """

    z1_ohm: complex = 1 + 12j
    z0_ohm: complex = 2 + 15j
    voltage_pu: float = 1.0
    angle_deg: float = 0.0
    unbalance_pu: float = 0.0
    swing: PowerSwing | None = None

    def __post_init__(self) -> None:
        _require_impedances("a source", self.z1_ohm, self.z0_ohm)
        require_within("a source's voltage", self.voltage_pu, 0, 2)
        require_within("a source's angle", self.angle_deg, -720, 720)
        require_within("a source's unbalance", self.unbalance_pu, 0, 1)


@checked
@dataclass(frozen=True, kw_only=True)
class Recorder:
    """A recorder with its CTs and VTs. Currents are positive into the line.

    Parameters
    ----------
    sample_rate_hz
        Any rate; it need not be a multiple of the frequency. [Hz]
    start_s
        The time of its first sample on the case's time axis. [s]
    clock_offset_s
        How far its clock is ahead of the true time. [s]
    vt_side
        The side of the breaker that its VTs are on.
    vt_gain, vt_angle_deg, ct_gain, ct_angle_deg
        The errors of phases a, b and c. A positive angle leads, and a gain of −1 is a reversal.
    saturation
        The CTs' cores, if they can saturate.
    residual
        Whether it records IN, the sum of the three CTs' currents.
    status
        Whether it records TRIP and each pole's auxiliary contact, 52A_A to 52A_C.
    filter_order, cutoff_pu
        Its Butterworth anti-alias filter. The cutoff is per unit of the sample rate.
    snr_db
        White noise, against the nominal voltage and against the steady current at the start, or 100
        A if that is more. None is no noise. [dB]

    Examples
    --------
    >>> relay = LineEnd("North", recorder=Recorder(sample_rate_hz=1000, vt_side="line"))
    """

    sample_rate_hz: float = 6400.0
    start_s: float = 0.0
    clock_offset_s: float = 0.0
    vt_side: Literal["bus", "line"] = "bus"
    vt_gain: Triple = (1.0, 1.0, 1.0)
    vt_angle_deg: Triple = (0.0, 0.0, 0.0)
    ct_gain: Triple = (1.0, 1.0, 1.0)
    ct_angle_deg: Triple = (0.0, 0.0, 0.0)
    saturation: Saturation | None = None
    residual: bool = False
    status: bool = True
    filter_order: int = 3
    cutoff_pu: float = 0.4
    snr_db: float | None = None

    def __post_init__(self) -> None:
        require_within("the sample rate", self.sample_rate_hz, 200, 1e5)
        require_times(self.start_s)
        require_within("the clock's offset", self.clock_offset_s, -1e9, 1e9)
        require_among("VT side", [self.vt_side], ("bus", "line"))
        for gain in (*self.vt_gain, *self.ct_gain):
            require_within("a CT's or VT's gain", gain, -1000, 1000)
        for angle_deg in (*self.vt_angle_deg, *self.ct_angle_deg):
            require_within("a CT's or VT's angle", angle_deg, -90, 90)
        require_within("the filter's order", self.filter_order, 1, 8)
        require_within("the filter's cutoff", self.cutoff_pu, 0.1, 1)
        if self.snr_db is not None:
            require_within("the SNR", self.snr_db, -100, 400)


@checked
@dataclass(frozen=True)
class LineEnd:
    """A station at one end of the line.

    Parameters
    ----------
    station
        Its name, and that of its record.
    infeed
        The source behind its bus. None is no source.
    recorder
        None is no record of this end.
    closed
        Whether the line's breaker is closed at the start.
    operations
        What that breaker does.
    loads, inrush
        What else is on its bus.

    Examples
    --------
    >>> radial = LineCase(far=LineEnd("South", infeed=None, loads=(BusLoad(300),)))
    """

    station: str
    infeed: Infeed | None = Infeed()
    recorder: Recorder | None = Recorder()
    closed: bool = True
    operations: tuple[Opening | Closing, ...] = ()
    loads: tuple[BusLoad, ...] = ()
    inrush: Inrush | None = None


@checked
@dataclass(frozen=True, kw_only=True)
class LineCase:
    """All that decides the records of a line's two ends.

    Parameters
    ----------
    line, near, far
        The line and its ends.
    fault
        None is no fault.
    duration_s
        The length of each record. [s]
    voltage_v
        The nominal voltage: RMS, phase to ground. [V]
    nominal_hz, frequency_hz
        The frequency at which reactances are given, and the true one. None is the nominal one. [Hz]
    start_time_ns
        The true time at time 0, in nanoseconds since 1970 UTC. None is no clock.
    seed
        It fixes the noise.

    Examples
    --------
    >>> case = LineCase(fault=ShortCircuit((Flashover(0.1, "BG"),), location=0.3), duration_s=0.2)
    """

    line: OverheadLine = OverheadLine()
    near: LineEnd = LineEnd("North")
    far: LineEnd = LineEnd("South", Infeed(angle_deg=-8))
    fault: ShortCircuit | None = None
    duration_s: float = 0.4
    voltage_v: float = 220e3 / math.sqrt(3)
    nominal_hz: float = 50.0
    frequency_hz: float | None = None
    start_time_ns: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        require_positive("the duration", self.duration_s)
        require_times(self.duration_s)
        require_positive("the voltage", self.voltage_v)
        require_within("the nominal frequency", self.nominal_hz, 10, 100)
        if self.frequency_hz is not None:
            require_within("the frequency", self.frequency_hz, 10, 100)
        if self.seed < 0:
            raise UsageError(f"the seed must not be negative, but is {self.seed}")
        if not (self.near.recorder or self.far.recorder):
            raise UsageError("neither end of the line has a recorder")
        if self.near.station == self.far.station:
            raise UsageError(f"both ends of the line are named {self.near.station!r}")

    @property
    def ends(self) -> dict[str, LineEnd]:
        """The two ends, under "near" and "far"."""
        return {"near": self.near, "far": self.far}

    @property
    def grid_hz(self) -> float:
        """The true frequency."""
        return self.frequency_hz or self.nominal_hz
