"""What a CFG says, from the `comtrade` package's parser."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from pmutool.arrays import Floats
from pmutool.formats.comtrade.lines import COMMA
from pmutool.options import Side
from pmutool.record import Channel, StatusChannel
from pmutool.wording import some_of, unique

if TYPE_CHECKING:
    import comtrade

_SIDES: dict[str, Side] = {"p": "primary", "s": "secondary"}
_MEASURED_WITHIN = 0.05
"""A nominal frequency this close to 50 or 60 Hz is the recorder's measurement of it."""
_HEADERS_KEPT = 16
"""The CFGs of one station mostly differ only in their dates, which are parsed separately."""
_UNIT_OF_EACH_SIDE = r"(?P<secondary>[VAВА])/(?P<primary>[kKкК][VAВА])"
_VT_SECONDARIES_V = (58, 100)
_HIGHEST_GRID_KV = 1200


@dataclass(frozen=True, eq=False)
class CfgHeader:
    """The channels, scaling and rates of a record."""

    station: str
    device: str
    revision: int
    """The layout: 1991, 1999 or 2013."""
    channels: tuple[Channel, ...]
    """Each has the resolution of whole raw values, which the data may not have."""
    status_channels: tuple[StatusChannel, ...]
    gain: Floats
    offset: Floats
    lowest: Floats
    highest: Floats
    """A value is gain · raw + offset, and raw lies from lowest to highest, for each channel."""
    has_huge_scaling: bool
    """Scaling may overflow even a 32-bit raw value."""
    nominal_hz: float | None
    rates: tuple[tuple[float, int], ...]
    """Each rate with the number of its last sample, as the CFG has them."""
    timed_by_stamps: bool
    time_multiplier: float
    data_type: str
    notes: tuple[str, ...]


@lru_cache(maxsize=_HEADERS_KEPT)
def parse(standard_text: str, revision: int) -> CfgHeader:
    """Parse a CFG that `repair` has put into the standard's form."""
    import comtrade  # It loads pandas if that is installed, so it is imported late.

    cfg = comtrade.Cfg(ignore_warnings=True)
    cfg.read(standard_text)
    return header_of(cfg, revision)


def resolved_channels(header: CfgHeader, holds_integers: Sequence[bool]) -> tuple[Channel, ...]:
    """Return the channels, with a resolution only for those whose raw values are whole."""
    pairs = zip(header.channels, holds_integers, strict=True)
    return tuple(each if is_whole else replace(each, resolution=0.0) for each, is_whole in pairs)


def header_of(cfg: "comtrade.Cfg", revision: int) -> CfgHeader:
    """Return what a parsed CFG says, with unique channel names."""
    analog, status = cfg.analog_channels, cfg.status_channels
    given = [_text(each.name) for each in (*analog, *status)]
    names = unique(
        name or (f"A{at}" if at <= len(analog) else f"D{at - len(analog)}")
        for at, name in enumerate(given, 1)
    )
    scales = [(each.a, each.b, each.cmin, each.cmax) for each in analog]
    gain, offset, lowest, highest = np.array(scales, dtype=np.float64).reshape(-1, 4).T
    nominal_hz, notes = _nominal(cfg.frequency)
    if names != given:
        notes.append("Blank or repeated channel names were numbered.")
    if dead := [name for name, each in zip(names, analog, strict=False) if not each.a]:
        notes.append(f"A multiplier of 0 leaves no signal in {some_of(dead)}.")
    channels = tuple(map(_channel, names, analog))
    if doubtful := [each.name for each in channels if _may_mix_units(each)]:
        notes.append(
            f"The ratio of {some_of(doubtful)} may be in kV to V, but was used as it stands;"
            " a site file can correct it."
        )
    return CfgHeader(
        station=_text(cfg.station_name),
        device=_text(cfg.rec_dev_id),
        revision=revision,
        channels=channels,
        status_channels=tuple(
            StatusChannel(name, _text(each.ph), _text(each.ccbm), bool(each.y))
            for name, each in zip(names[len(analog) :], status, strict=True)
        ),
        gain=gain,
        offset=offset,
        lowest=lowest,
        highest=highest,
        has_huge_scaling=any(abs(each.a) + abs(each.b) > 1e200 for each in analog),
        nominal_hz=nominal_hz,
        rates=tuple((rate_hz, last) for rate_hz, last in cfg.sample_rates),
        timed_by_stamps=cfg.timestamp_critical or not any(rate for rate, _ in cfg.sample_rates),
        time_multiplier=cfg.timemult,
        data_type=cfg.ft.upper(),
        notes=tuple(notes),
    )


def _text(field: str) -> str:
    return field.replace(COMMA, ",")


def _channel(name: str, parsed: "comtrade.AnalogChannel") -> Channel:
    has_ratio = 0 < parsed.primary < math.inf and 0 < parsed.secondary < math.inf
    side, unit, primary = _SIDES.get(parsed.pors.lower()), _text(parsed.uu), parsed.primary
    # "V/kV" says that the secondary rating is in V and the primary one in kV.
    if side and "/" in unit and (units := re.fullmatch(_UNIT_OF_EACH_SIDE, unit)):
        unit, primary = units[side], 1e3 * primary
    return Channel(
        name,
        unit=unit,
        phase=_text(parsed.ph),
        circuit=_text(parsed.ccbm),
        skew_s=parsed.skew / 1e6,
        primary=primary if has_ratio else None,
        secondary=parsed.secondary if has_ratio else None,
        side=side,
        resolution=abs(parsed.a),
    )


def _may_mix_units(channel: Channel) -> bool:
    """Detect a VT ratio such as 220:100, whose primary is probably in kV."""
    if channel.side != "secondary" or channel.unit not in ("V", "В"):
        return False
    primary, secondary = channel.primary or math.inf, round(channel.secondary or 0)
    is_small = primary <= _HIGHEST_GRID_KV and round(primary) != secondary
    return is_small and secondary in _VT_SECONDARIES_V


def _nominal(declared_hz: float) -> tuple[float | None, list[str]]:
    if not 0 < declared_hz < math.inf:
        return None, ["The CFG gives no nominal frequency."]
    for grid_hz in (50.0, 60.0):
        if 0 < abs(declared_hz / grid_hz - 1) <= _MEASURED_WITHIN:
            return grid_hz, [f"The CFG's {declared_hz:g} Hz was taken as nominal {grid_hz:g} Hz."]
    return declared_hz, []
