"""Named values that describe a record: attributes, or the lines above a table."""

import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

from pmutool.errors import RecordError
from pmutool.formats.dates import written_start
from pmutool.formats.rates import RateRange, has_digits
from pmutool.formats.table.labels import seconds_per, with_ratio
from pmutool.options import Side
from pmutool.record import Channel, Record, StatusChannel

VERSION_KEY = "pmutool_format_version"
FORMAT_VERSION = 1
UNIT_KEYS = ("unit", "units", "unit_string", "eu")

Attributes = dict[str, str | float | int]

_RATE_KEY = re.compile(
    r"(?:sampl(?:e|ing)?(?:rate|freq(?:uency)?)|fs(?:amp(?:le)?)?|sr|srate|sfreq|rate|abtastrate"
    r"|samplespersecond|采样(?:频率|率))(?:in)?(?P<unit>[km]?hz|[km]?sa?s)?"
)
_STEP_KEY = re.compile(
    r"(?:dt|ts|delta[tx]|(?:sampl(?:e|ing)|time)(?:interval|period|step)|sample?(?:ing)?time"
    r"|(?:[xt]|wf)?inc(?:rement)?|hresolution|t?interval)(?:in)?(?P<unit>[mnuμ]?s|sec(?:onds)?)?"
)
_NOMINAL_KEY = re.compile(r"(?:nominal|(?:nominal|line|grid|system)freq(?:uency)?|fnom|f0)(?:hz)?")
_QUANTITY = re.compile(r"(?P<number>\+?[\d.,]+(?:[eE][+-]?\d+)?) ?(?P<unit>[^\d\s]*)")
_HERTZ = re.compile(r"(?P<prefix>[kmg]?)(?:hz|sa?/?s|sps|samples/s(?:ec)?)?")
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_SIDES: dict[str, Side] = {"primary": "primary", "secondary": "secondary"}
_RATES_HZ = (1e-6, 1e12)


def metadata_key(name: str) -> str:
    """Return the spelling under which "Sample Rate", "sample_rate" and "sampleRate" are one."""
    return re.sub(r"[\W_]", "", name.casefold())


@dataclass(frozen=True)
class Metadata:
    """Named values as text. Where a name comes twice, the first counts."""

    values: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, pairs: Iterable[tuple[str, object]]) -> Self:
        values: dict[str, str] = {}
        for name, value in pairs:
            values.setdefault(metadata_key(name), str(value))
        return cls(values)

    def over(self, outer: "Metadata") -> "Metadata":
        """Return these values, and those of `outer` that they do not override."""
        return Metadata.of([*self.values.items(), *outer.values.items()])

    def text(self, *names: str) -> str:
        keys = map(metadata_key, names)
        return next((self.values[key] for key in keys if key in self.values), "")

    def number(self, *names: str) -> float | None:
        try:
            value = float(self.text(*names))
        except ValueError:
            return None
        return value if math.isfinite(value) else None

    @property
    def start(self) -> str:
        return self.text("start_time", "start_time_utc", "wf_start_time", "t0", "start").strip()

    def native_integer(self, name: str, valid: range) -> int | None:
        """Return a whole number that pmutool stored. Other files may mean something else by it."""
        value = self.number(name) if self.is_native else None
        return int(value) if value is not None and int(value) in valid else None

    @property
    def rate_hz(self) -> float | None:
        rate = self.rate(is_printed=False)
        return rate.hz if rate else None

    def rate(self, *, is_printed: bool) -> RateRange | None:
        """Return the declared rate. Of several that agree, the one with the most digits counts."""
        rates = list(self._rates(is_printed))
        agreeing = (each for each in rates if each.overlap(rates[0]))
        return min(agreeing, key=lambda each: each.doubt, default=None)

    def _rates(self, is_printed: bool) -> Iterator[RateRange]:
        for key, text in self.values.items():
            rate_hz = doubt = 0.0
            if match := _RATE_KEY.fullmatch(key):
                rate_hz = _hertz(text, match["unit"] or "")
            elif match := _STEP_KEY.fullmatch(key):
                number, unit = _quantity(text)
                step_s = number * (seconds_per(unit or match["unit"] or "s") or 0)
                rate_hz = step_s and float(f"{1 / step_s:.13g}")
                doubt = _rounding_doubt(text, rate_hz) if is_printed and rate_hz else 0.0
            if _RATES_HZ[0] < rate_hz < _RATES_HZ[1]:
                yield RateRange.around(rate_hz, doubt)

    @property
    def nominal_hz(self) -> float | None:
        found = (_hertz(text) for key, text in self.values.items() if _NOMINAL_KEY.fullmatch(key))
        return next((each for each in found if 0 < each < math.inf), None)

    @property
    def is_native(self) -> bool:
        """Tell whether pmutool wrote the file, and refuse one that a later pmutool wrote."""
        version = self.text(VERSION_KEY)
        if version and self.number(VERSION_KEY) != FORMAT_VERSION:
            raise RecordError(
                f"has format version {version[:20]}, and this pmutool reads {FORMAT_VERSION}",
                remedy="pip install --upgrade pmutool",
            )
        return bool(version)


def _quantity(text: str) -> tuple[float, str]:
    """Return the number and unit in "6.4 kHz". The number is 0 if it is ambiguous."""
    match = _QUANTITY.fullmatch(text.strip())
    if not match or re.fullmatch(r"[1-9]\d{0,2},\d{3}", match["number"]):
        return 0.0, ""
    try:
        return float(match["number"].replace(",", ".")), match["unit"]
    except ValueError:
        return 0.0, ""


def _rounding_doubt(step: str, rate_hz: float) -> float:
    """Return half a unit of a printed step's last digit, relative to the step.

    A step of one digit, or of a round rate, is exact unless trailing zeros show a fixed format.
    """
    digits = re.sub(r"\D", "", re.split(r"[^\d.,+]", step.strip())[0]).lstrip("0")
    is_padded = bool(re.search(r"[.,]\d*0(?!\d)", step))
    if not is_padded and (len(digits.rstrip("0")) == 1 or has_digits(rate_hz, 4)):
        return 0.0
    return 0.5 / (float(digits) - 0.5)


def _hertz(text: str, default_unit: str = "") -> float:
    number, unit = _quantity(text)
    match = _HERTZ.fullmatch(unit.lower() or default_unit)
    return number * _PREFIXES[match["prefix"]] if match else 0.0


def record_attributes(record: Record) -> Attributes:
    """Return the attributes that HDF5 and Parquet files store for the whole record."""
    finding = record.device_finding
    attributes = {
        VERSION_KEY: FORMAT_VERSION,
        "sample_rate_hz": record.segments[0].rate_hz if len(record.segments) == 1 else None,
        "nominal_hz": record.nominal_hz,
        "start_time": written_start(record),
        "utc_offset_s": record.utc_offset_s or None,
        "time_quality": record.time_quality,
        "trigger_s": record.trigger_s,
        "station": record.station or None,
        "device": record.device or None,
        "lines": json.dumps([each.as_json() for each in record.lines]) if record.lines else None,
        "device_finding": json.dumps(vars(finding)) if finding else None,
        "is_filtered": int(record.is_filtered) or None,
    }
    return {key: value for key, value in attributes.items() if value is not None}


def channel_attributes(channel: Channel | StatusChannel) -> Attributes:
    """Return the fields of a channel that are set. `with_metadata` reads them back."""
    always = ("name", "unit", "circuit")
    return {
        key: int(value) if isinstance(value, bool) else value
        for key, value in vars(channel).items()
        if value or key in always
    }


def with_metadata(channel: Channel, metadata: Metadata) -> Channel:
    """Return a channel completed from its own attributes."""
    channel = replace(
        channel,
        unit=metadata.text(*UNIT_KEYS) or channel.unit,
        phase=metadata.text("phase"),
        circuit=metadata.values.get("circuit", channel.circuit),
        skew_s=metadata.number("skew_s") or 0.0,
        side=_SIDES.get(metadata.text("side").lower(), channel.side),
        resolution=abs(metadata.number("resolution") or 0.0),
    )
    return with_ratio(channel, metadata.number("primary"), metadata.number("secondary"))
