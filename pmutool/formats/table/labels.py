"""Column labels: read and write a name with its unit."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from pmutool.record import Channel

STATUS_UNIT = "status"
ANALOG_MARK = "analog"
"""After the unit, it keeps a channel from being read as a time, a counter or a status."""

_SECONDS = {
    1.0: "s sec secs second seconds с сек 秒",
    1e-3: "ms msec millis millisecond milliseconds мс 毫秒",
    1e-6: "us μs usec μsec micros microsecond microseconds мкс 微秒",
    1e-9: "ns nsec nanos nanosecond nanoseconds нс",
    60.0: "min minutes",
    3600.0: "h hours",
    86400.0: "days",
}
_SECONDS_PER_UNIT = {word: scale for scale, words in _SECONDS.items() for word in words.split()}
_OTHER_UNIT = re.compile(
    r"(?:[kmμu]|kilo|milli)?(?:v|a|volts?|amps?|amperes?|w|va|vars?|hz|ohms?|ω)(?: ?(?:rms|[ad]c))?"
    r"|[км]?(?:в|а|вт|вар|гц)|千?[伏安]|p\.?u\.?|%|°[cf]?|deg(?:rees?)?|rad(?:/s)?|rpm|nm|hz/s"
    rf"|counts?|{STATUS_UNIT}"
)
_TIME_NAME = re.compile(
    r"^(?:t|ts|tout|x.?(?:axis|value)|domain|epoch|utc|elapsed|clock)$|时间|時間"
    r"|(?<![^\W\d_])(?:(?:date|rel|abs|unix|epoch|sample)?times?(?:stamps?)?"
    r"|(?:uhr)?zeit(?:stempel)?|temps|tiempo|tempo|czas|tijd|tid|hora|время)(?![^\W\d_])"
)
_ELECTRICAL_NAME = re.compile(
    r"(?i)(?<![a-z])(?:3?[uvi]_?(?:l?[0-3]{1,2}[ne]?|[abcnegrst]{1,2})?|ch ?\d+)$"
    r"|volt|curr|电[压流]"
)
_COUNTER_NAME = re.compile(
    r"(?i)|[#inkx№]|n[or]\.?|idx|id|row|seq(uence)?|.*index.*|unnamed.*|序号"
    r"|(samples?|smp|points?|record)[ _]?(#|n[or]\.?|num(ber)?|id|cnt|count(er)?)?|cnt|count(er)?"
)
_PHASE_ENDINGS = ("A B C", "VA VB VC", "R S T", "U V W")
_VOLTAGE_NAME = re.compile(r"(?i)[uv]\d?|.*volt(age)?s?")
_CURRENT_AT_LEVEL = re.compile(r"(?i).*(?<![a-z])i_?(?:[abcn]|l?[123])[\W_](?:.*\D)?\d+_kv")
_CLOSERS = (")", "）", "]")
_BRACKETED = re.compile(r"(?s)(?P<name>.*?)(?:[(（](?P<round>[^(（]*)[)）]|\[(?P<square>[^][]*)\])")
_SUFFIXED = re.compile(r"(?P<name>.+?)(?:_| ?/ ?| in |, )(?P<unit>[^\W\d_]{1,12})")
_TIMED = re.compile(r"(?i)(?P<name>.*time(?:stamp)?) ?(?P<unit>[mnuμ]s(?:ec)?|sec(?:onds)?)")
_SIDE = re.compile(r"(?P<unit>.*?) ?secondary (?P<primary>[\d.e+-]+):(?P<secondary>[\d.e+-]+)")
_SINCE = re.compile(r"(?P<unit>\w+) since (?P<timestamp>.+)")
# A spreadsheet would run these as a formula, or a terminal as a command.
_FORMULA_START = r"'*[=+\-@]"
_UNSAFE = re.compile(r"[\x00-\x1f\x7f-\x9f]|\\(?=x[0-9a-f]{2})|;(?=[\s\"]*[=+\-@])")


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold().strip()


def split_since(unit: str) -> tuple[str, str]:
    """Split "s since 2024-03-01T12:00:00Z" into the unit and the timestamp, which may be ""."""
    match = _SINCE.fullmatch(unit)
    return (match["unit"], match["timestamp"]) if match else (unit, "")


def seconds_per(unit: str) -> float | None:
    """Return the length of a unit of time, or None if it is another unit."""
    return _SECONDS_PER_UNIT.get(_folded(split_since(unit)[0]))


def is_unit(text: str) -> bool:
    return seconds_per(text) is not None or bool(_OTHER_UNIT.fullmatch(_folded(text)))


def is_time_name(name: str) -> bool:
    last = _folded(name.rpartition("/")[2])
    return bool(_TIME_NAME.search(last)) or (len(last) > 2 and last in _SECONDS_PER_UNIT)


def is_counter_name(name: str) -> bool:
    return bool(_COUNTER_NAME.fullmatch(name.rpartition("/")[2]))


def is_electrical_name(name: str) -> bool:
    return bool(_ELECTRICAL_NAME.search(name))


def bare_unit(cell: str) -> str:
    """Return the unit that a cell of a units row or an attribute gives."""
    match = _BRACKETED.fullmatch(cell)
    unit = (match["round"] or match["square"] or "") if match and not match["name"] else cell
    return "" if unit.strip() in ("-", "--") else unit.strip()


def channels_from_labels(labels: Sequence[str]) -> list[Channel]:
    """Return the name and unit in each label. Names may still be blank or repeated."""
    labels = [label.strip() for label in labels]
    parts = [_split(label) for label in labels]
    endings = defaultdict(set)
    for label, (name, unit) in zip(labels, parts, strict=True):
        if unit and label.endswith(_CLOSERS):
            endings[name].add(unit)
    # In "I (A)" beside "I (B)", A is a phase and no unit.
    phased = {key for key, end in endings.items() if len(end) > 1 and not all(map(is_unit, end))}
    # So it is in "CH1 (A)", "CH2 (B)" and "CH3 (C)", though their names differ.
    tails = [
        unit if unit and not labels[k].endswith("]") else "" for k, (_, unit) in enumerate(parts)
    ]
    firsts = [k for k in range(len(tails)) if " ".join(tails[k : k + 3]).upper() in _PHASE_ENDINGS]
    for k in firsts:
        parts[k : k + 3] = [(label, None) for label in labels[k : k + 3]]
    return [
        _channel(name, unit)
        if unit is not None and name not in phased and _ends_in_unit(label, name, unit)
        else _channel(label, "")
        for label, (name, unit) in zip(labels, parts, strict=True)
    ]


def _split(label: str) -> tuple[str, str | None]:
    """Return the label without its ending, and the ending if it has the form of a unit."""
    if (match := _BRACKETED.fullmatch(label)) and match["name"]:
        return match["name"].rstrip(), (match["round"] or match["square"] or "").strip()
    if (unit := bare_unit(label.removeprefix("in "))) != label and seconds_per(unit):
        return "", unit
    if match := _SUFFIXED.fullmatch(label) or _TIMED.fullmatch(label):
        return match["name"], match["unit"]
    return label, None


def _channel(name: str, unit: str) -> Channel:
    channel = Channel(name, bare_unit(unit), circuit=name.rpartition("/")[0])
    if match := _SIDE.fullmatch(unit):
        with suppress(ValueError):
            return with_ratio(
                replace(channel, unit=match["unit"], side="secondary"),
                float(match["primary"]),
                float(match["secondary"]),
            )
    return channel


def _ends_in_unit(label: str, name: str, unit: str) -> bool:
    is_square = label.endswith("]")  # pmutool writes its own units so.
    is_voltage = name.lower() in ("u", "v") if is_square else _VOLTAGE_NAME.fullmatch(name)
    if unit.upper() == "A" and is_voltage:
        return False
    # "Ia (MV)" and "Ia_132_kV" name the voltage level at which a current flows.
    if (unit == "MV" and not is_square) or _CURRENT_AT_LEVEL.fullmatch(label[-80:]):
        return False
    if label.endswith(_CLOSERS) or not name:
        return is_unit(unit) or label[len(name) :].startswith(" [")
    if seconds_per(unit):
        return is_time_name(name) or label.startswith(f"{name} in ")
    # The A of "bus_A" and the VA of "bus/VA" name a phase.
    spelled_out = " " in label[len(name) :] and is_unit(unit)
    return spelled_out or bool(re.fullmatch("[km][VA]|K[VA]|kv", unit))


def with_ratio(channel: Channel, primary: float | None, secondary: float | None) -> Channel:
    """Return the channel with a transformer ratio, if the two numbers make one."""
    if primary and secondary and 0 < min(primary, secondary) <= primary + secondary < float("inf"):
        return replace(channel, primary=primary, secondary=secondary)
    return channel


def label_of(channel: Channel, *, is_marked: bool = False) -> str:
    """Return the label that `channels_from_labels` reads back as this name, unit and scale."""
    unit = channel.unit.replace("[", "(").replace("]", ")")
    unit = f"{unit} {ANALOG_MARK}".strip() if is_marked else unit
    if channel.side == "secondary" and channel.primary != channel.secondary:
        unit = f"{unit} secondary {channel.primary:.12g}:{channel.secondary:.12g}".strip()
    has_letters = any(map(str.isalpha, channel.name))
    plain = (
        not unit and has_letters and channels_from_labels([channel.name])[0].name == channel.name
    )
    return channel.name if plain else f"{channel.name} [{unit}]"


def escape(label: str) -> str:
    """Make a label inert in spreadsheets and terminals."""
    label = _UNSAFE.sub(lambda match: f"\\x{ord(match[0]):02x}", label.strip(" "))
    return f"'{label}" if re.match(_FORMULA_START, label) else label


def unescape(label: str) -> str:
    label = label[1:] if re.match(f"'{_FORMULA_START}", label) else label
    return re.sub(r"\\x([0189][0-9a-f]|7f|5c|3b)", lambda match: chr(int(match[1], 16)), label)
