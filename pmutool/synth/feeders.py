"""Feeders, buses and current transformers. A current is positive when it leaves the bus."""

import cmath
import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pmutool.arguments import checked
from pmutool.arrays import Complexes, Floats
from pmutool.errors import UsageError
from pmutool.options import require_positive
from pmutool.synth.events import PHASES, require_among

Triple = tuple[float, float, float]

SATURATED_REACTANCE_PU = 0.1
"""The saturated winding's reactance over the burden. The secondary current collapses in 0.1 rad."""


@checked
@dataclass(frozen=True)
class Saturation:
    """A core that saturates, with a resistive burden.

    Parameters
    ----------
    knee_a
        The RMS primary current, without DC offset, that just reaches the knee. [A]
    remanence_pu
        The flux left in the core before a fault, signed and per unit of the knee flux. [pu]

    Examples
    --------
    >>> ct = Ct(saturation=Saturation(knee_a=4000, remanence_pu=0.5))
    """

    knee_a: float
    remanence_pu: float = 0.0

    def __post_init__(self) -> None:
        require_positive("a CT's knee current", self.knee_a)

    def magnetising_a(self, primary_a: Complexes, step_rad: float) -> Floats:
        """Return the magnetising current of one phase's core, in primary amperes.

        `primary_a` is analytic and instantaneous, and steady at its first sample; `step_rad` is the
        angle between samples. The flux, per unit of the knee's, integrates the burden's voltage:
        dλ/dθ = i − iₘ, where iₘ is 0 below the knee and `(|λ| − 1) / reactance` above it.
        """
        knee_a = math.sqrt(2) * self.knee_a
        flux = self.remanence_pu + float(primary_a[0].imag) / knee_a
        magnetising = [0.0]
        for current in (primary_a.real[1:] / knee_a).tolist():
            # Each backward Euler step is solved exactly, so it is stable at any sample rate.
            flux += step_rad * current
            excess = math.copysign(max(abs(flux) - 1, 0.0), flux)
            magnetising.append(excess / (SATURATED_REACTANCE_PU + step_rad))
            flux -= step_rad * magnetising[-1]
        return np.multiply(knee_a, magnetising, dtype=np.float64)


@checked
@dataclass(frozen=True)
class Ct:
    """A feeder's measuring errors. The record does not declare them.

    Parameters
    ----------
    gain
        For channels a, b and c: −1 is reversed, 2 a wrong ratio, 0 a dead channel.
    angle_deg
        The phase errors of those channels. A positive angle leads. [degrees]
    wiring
        The phase that each channel really measures: "acb" swaps b and c.
    skew_s
        How long after a sample's time the channels are sampled. [s]
    saturation
        The cores, if they can saturate.

    Examples
    --------
    >>> reversed_b = Feeder("f1", ct=Ct(gain=(1, -1, 1)))
    """

    gain: Triple = (1.0, 1.0, 1.0)
    angle_deg: Triple = (0.0, 0.0, 0.0)
    wiring: str = "abc"
    skew_s: float = 0.0
    saturation: Saturation | None = None

    def __post_init__(self) -> None:
        if len(self.wiring) != len(PHASES):
            raise UsageError(f"the wiring must name three phases, not {self.wiring!r}")
        require_among("phase", self.wiring, PHASES)


@checked
@dataclass(frozen=True)
class Feeder:
    """A circuit of currents. Its load is an impedance, so it follows the voltage.

    Parameters
    ----------
    name
        The first part of its channels' names.
    load_a
        RMS. In a bus, the feeder with None carries the current that balances the others. [A]
    angle_deg
        The load current's angle to the voltage. Near 180° the feeder supplies the bus. [degrees]
    infeed
        Its weight among the feeders that supply a fault elsewhere on its bus. 0 is a pure load.
    sign
        With −1 the CT points towards the bus, and the record declares that.
    noise_a
        The noise's standard deviation. None applies the scenario's SNR to this feeder's load. [A]
    ct
        Its measuring errors.
    channels
        Any of a, b, c and n (the true residual current). With none, the feeder is unmeasured.

    Examples
    --------
    >>> synthesize(Scenario(feeders=(Feeder("f1", 400),))).channels[3].name
    'f1/ia'
    """

    name: str
    load_a: float | None = 200.0
    angle_deg: float = -25.0
    infeed: float = 1.0
    sign: int = 1
    noise_a: float | None = None
    ct: Ct = Ct()
    channels: tuple[str, ...] = PHASES

    def __post_init__(self) -> None:
        require_among("current channel", self.channels, (*PHASES, "n"))

    @property
    def load(self) -> complex:
        return cmath.rect(self.load_a or 0.0, math.radians(self.angle_deg))

    def measured(self, currents: Complexes | Floats) -> Complexes:
        """Return channels a, b, c and n for the true currents of a, b and c."""
        gain = np.multiply(self.ct.gain, np.exp(1j * np.radians(self.ct.angle_deg)))
        wired = currents[[PHASES.index(phase) for phase in self.ct.wiring]]
        return self.sign * np.vstack([gain[:, None] * wired, currents.sum(axis=0)])


@checked
@dataclass(frozen=True)
class Bus:
    """Feeders whose true currents add up to zero. Exactly one has ``load_a=None``.

    Parameters
    ----------
    name
        What an event's `location` calls it.
    feeders
        Its members.
    declared
        Whether the record names the bus and its members.

    Examples
    --------
    >>> bus = Bus("main", (Feeder("f1", None), Feeder("f2", 300, angle_deg=0)))
    >>> bus.load(bus.feeders[0]).real
    -300.0
    """

    name: str
    feeders: tuple[Feeder, ...]
    declared: bool = True

    def __post_init__(self) -> None:
        if sum(feeder.load_a is None for feeder in self.feeders) != 1:
            raise UsageError(
                f"the currents of {self.name} cannot balance",
                remedy="load_a=None on exactly one feeder, which then carries the rest",
            )

    def load(self, feeder: Feeder) -> complex:
        """Return a member's load current as a phasor against the voltage."""
        return -sum(each.load for each in self.feeders) if feeder.load_a is None else feeder.load

    def fault_share(self, feeder: Feeder, location: str | None) -> float:
        """Return how much of a fault current at `location` leaves the bus through a member."""
        if location == feeder.name:
            return 1.0
        if location not in (self.name, *(each.name for each in self.feeders)):
            return 0.0
        supply = sum(each.infeed for each in self.feeders if each.name != location)
        if supply <= 0:
            raise UsageError(f"no feeder of {self.name} supplies the fault at {location}")
        return -feeder.infeed / supply

    def with_feeder(self, name: str, /, **fields: Any) -> Self:
        """Return the bus with some fields of one feeder replaced."""
        require_among("feeder", [name], [each.name for each in self.feeders])
        feeders = (replace(each, **fields) if each.name == name else each for each in self.feeders)
        return replace(self, feeders=tuple(feeders))


@checked
def random_bus(
    feeders: int, *, seed: int = 0, ct_error: float = 0.01, name: str = "bus1", prefix: str = "f"
) -> Bus:
    """Return a healthy bus on which ``f1`` supplies loads of 100 to 600 A.

    Parameters
    ----------
    feeders : int
        How many: 2 or more.
    seed : int
        It fixes the loads and the errors.
    ct_error : float
        The largest error of a CT's ratio [pu], and of its angle [rad].
    name, prefix : str
        The name of the bus, and how those of its feeders begin.

    Returns
    -------
    Bus

    Examples
    --------
    >>> [feeder.name for feeder in random_bus(3).feeders]
    ['f1', 'f2', 'f3']
    """
    if feeders < 2:
        raise UsageError(f"a bus needs at least 2 feeders, not {feeders}")
    if seed < 0:
        raise UsageError(f"the seed must not be negative, but is {seed}")
    rng = np.random.default_rng(seed)

    def triple(centre: float, spread: float) -> Triple:
        return tuple((centre + spread * rng.uniform(-1, 1, 3)).tolist())

    def feeder(number: int) -> Feeder:
        supplies = number == 1
        return Feeder(
            f"{prefix}{number}",
            load_a=None if supplies else rng.uniform(100, 600),
            angle_deg=rng.uniform(-40, 5),
            infeed=1.0 if supplies else rng.uniform(0.05, 0.5),
            ct=Ct(gain=triple(1, ct_error), angle_deg=triple(0, math.degrees(ct_error))),
        )

    return Bus(name, tuple(feeder(number) for number in range(1, feeders + 1)))
