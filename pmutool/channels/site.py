"""The site file: what the user knows about stations and files, and the records do not say."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, Literal, TypeVar, cast, get_args, get_origin, get_type_hints

from pmutool.channels.contacts import Role
from pmutool.channels.groups import LINES, PHASES, SINGLE, Quantity, Rotation
from pmutool.channels.lines import parse_line
from pmutool.errors import UsageError
from pmutool.options import ReadOptions, Side, require_positive
from pmutool.record import DeclaredBus, Line

SITE_FILE_VERSION = 1

_COMPONENTS = (*PHASES, *LINES, SINGLE, "n")

Settings = TypeVar("Settings", "ChannelSettings", "GroupSettings", "Site", ReadOptions)


@dataclass(frozen=True)
class ChannelSettings:
    """Corrections to one channel."""

    unit: str | None = None
    ratio: float | None = None
    side: Side | None = None
    skew_s: float | None = None
    invert: bool | None = None
    noise: float | None = None
    """The standard deviation of its noise, in primary V or A."""

    def __post_init__(self) -> None:
        require_positive("ratio", self.ratio)
        require_positive("noise", self.noise)


@dataclass(frozen=True)
class GroupSettings:
    """A group by its channels or, with none named, facts about a group that is found."""

    a: str | None = None
    b: str | None = None
    c: str | None = None
    ab: str | None = None
    bc: str | None = None
    ca: str | None = None
    single: str | None = None
    n: str | None = None
    quantity: Quantity | None = None
    rotation: Rotation | None = None
    nominal_voltage_v: float | None = None
    derived: bool | None = None

    def __post_init__(self) -> None:
        require_positive("nominal_voltage_v", self.nominal_voltage_v)
        named = set(self.channels) - {"n"}
        whole = named == {SINGLE} or (len(named) > 1 and (named <= {*PHASES} or named <= {*LINES}))
        if self.channels and not whole:
            raise UsageError(
                "a group has two or three of a, b and c or of ab, bc and ca, or single"
            )
        if len(set(self.channels.values())) < len(self.channels):
            raise UsageError("a group names one channel twice")

    @property
    def channels(self) -> dict[str, str]:
        """The name of the channel for each component that has one."""
        named = {key: getattr(self, key) for key in _COMPONENTS}
        return {component: name for component, name in named.items() if name is not None}


@dataclass(frozen=True)
class Site:
    """One `[[site]]` table, or all those that match a record, merged."""

    station: str | None = None
    file: str | None = None
    nominal_hz: float | None = None
    read: ReadOptions = field(default_factory=ReadOptions)
    ignore: tuple[str, ...] = ()
    channels: Mapping[str, ChannelSettings] = field(default_factory=dict)
    groups: Mapping[str, GroupSettings] = field(default_factory=dict)
    buses: Mapping[str, DeclaredBus] = field(default_factory=dict)
    lines: Mapping[str, Line] = field(default_factory=dict)
    contacts: Mapping[Role, tuple[str, ...]] = field(default_factory=dict)
    """Patterns for the names of the status channels that have each role."""

    def __post_init__(self) -> None:
        require_positive("nominal_hz", self.nominal_hz)

    @property
    def patterns(self) -> str:
        given = {"station": self.station, "file": self.file}
        return " and ".join(f"{key} {text!r}" for key, text in given.items() if text is not None)

    def ignores(self, channel: str) -> bool:
        return any(_matches(channel, pattern) for pattern in self.ignore)

    def role_of(self, channel: str) -> Role | None:
        roles = self.contacts.items()
        return next((role for role, each in roles if any(_matches(channel, p) for p in each)), None)

    def applies_to(self, station: str | None, path: str) -> bool:
        """Tell whether the patterns match. `station` is None while it is not yet known."""
        if self.station is not None and (station is None or not _matches(station, self.station)):
            return False
        if self.file is None:
            return True
        pattern = self.file.replace("\\", "/").removeprefix("./")
        paths, holder = [path], Path(path).parent
        # A pattern for a file also applies to the records in it, such as book.xlsx/Sheet1.
        if holder.suffix.lower() not in ("", ".zip") and not holder.is_dir():
            paths.append(holder.as_posix())
        return any(_matches(each, pattern) or _matches(each, f"*/{pattern}") for each in paths)


_NO_SITE = Site()


def _matches(text: str, pattern: str) -> bool:
    """Match with * and ? in any letter case. Brackets, common in names, stand for themselves."""
    return fnmatchcase(text.casefold(), pattern.casefold().replace("[", "[[]"))


def overlay(base: Settings, top: Settings) -> Settings:
    """Return `base` with every field that `top` sets."""
    given = {each.name: getattr(top, each.name) for each in fields(top)}
    return replace(base, **{key: value for key, value in given.items() if value is not None})


def _overlay_tables(
    base: Mapping[str, Settings], top: Mapping[str, Settings]
) -> dict[str, Settings]:
    """Merge key by key, so that a later `invert` does not undo an earlier `ratio`."""
    merged = dict(base)
    for name, settings in top.items():
        earlier = merged.get(name, settings)
        if isinstance(settings, GroupSettings) and settings.channels:
            # Channels are named as a whole set, never some by one site and some by another.
            earlier = replace(earlier, **dict.fromkeys(_COMPONENTS))
        merged[name] = overlay(earlier, settings)
    return merged


def site_for(sites: Iterable[Site], station: str | None, path: str) -> Site:
    """Merge the sites that apply to a record. A later one overrides an earlier one."""
    merged = _NO_SITE
    for site in sites:
        if site.applies_to(station, path):
            merged = Site(
                nominal_hz=site.nominal_hz or merged.nominal_hz,
                read=overlay(merged.read, site.read),
                ignore=merged.ignore + site.ignore,
                channels=_overlay_tables(merged.channels, site.channels),
                groups=_overlay_tables(merged.groups, site.groups),
                buses={**merged.buses, **site.buses},
                lines={**merged.lines, **site.lines},
                contacts={**merged.contacts, **site.contacts},
            )
    return merged


def parse_bus(name: str, members: Iterable[str]) -> DeclaredBus:
    """Read members such as "f1", "+f2" and "-f3"."""
    texts = [member.strip() for member in members]
    signed = tuple(
        (-1 if text.startswith(("-", "−")) else 1, text[text.startswith(("+", "-", "−")) :].strip())
        for text in texts
    )
    if len(signed) < 2 or not all(member for _, member in signed):
        raise UsageError(
            f"the bus {','.join(texts)!r} needs two or more members", remedy='"f1,f2,-f3"'
        )
    return DeclaredBus(name, signed)


def parse_buses(buses: Iterable[str | Iterable[str]]) -> tuple[DeclaredBus, ...]:
    """Read and number buses that are each "f1,f2,-f3" or a list of such members."""
    return tuple(
        parse_bus(f"bus {number}", bus.split(",") if isinstance(bus, str) else bus)
        for number, bus in enumerate([buses] if isinstance(buses, str) else buses, start=1)
    )


def load_sites(path: Path) -> tuple[Site, ...]:
    """Read and check a site file."""
    import tomllib

    try:
        raw = path.read_bytes()
        encoding = "utf-16" if raw.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
        return _parse_document(tomllib.loads(raw.decode(encoding)))
    except OSError as error:
        raise UsageError(f"cannot be read: {error.strerror}", path=path) from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        remedy = "start from the text that `pmutool info --toml` prints, saved as UTF-8"
        raise UsageError(f"is not valid TOML: {error}", path=path, remedy=remedy) from None
    except UsageError as error:
        raise UsageError(error.cause, path=path, remedy=error.remedy) from None


def _parse_document(document: dict[str, Any]) -> tuple[Site, ...]:
    version = document.pop("version", SITE_FILE_VERSION)
    if version != SITE_FILE_VERSION:
        raise UsageError(
            f"has version {version!r}, and this pmutool reads version {SITE_FILE_VERSION}",
            remedy="upgrade pmutool",
        )
    tables = document.pop("site", [])
    if document or not isinstance(tables, list):
        raise UsageError("has settings outside a [[site]] table", remedy="put [[site]] above them")
    return tuple(_parse_site(_table("a site", table)) for table in tables)


def _parse_site(table: dict[str, Any]) -> Site:
    read = {each.name: table.pop(each.name) for each in fields(ReadOptions) if each.name in table}
    keys = ("channels", "groups", "buses", "lines", "contacts")
    nested = {key: _table(key, table.pop(key, {})) for key in keys}
    ignore = _texts("ignore", table.pop("ignore", []))
    return replace(
        _build(Site, "[[site]]", table),
        read=_build(ReadOptions, "[[site]]", read),
        ignore=ignore,
        channels={n: _build(ChannelSettings, n, t) for n, t in nested["channels"].items()},
        groups={n: _build(GroupSettings, n, t) for n, t in nested["groups"].items()},
        buses={n: parse_bus(n, _texts(f"the bus {n}", m)) for n, m in nested["buses"].items()},
        lines={n: parse_line(n, _table(f"the line {n!r}", t)) for n, t in nested["lines"].items()},
        contacts={_role(r): _texts(r, names) for r, names in nested["contacts"].items()},
    )


def _role(key: Any) -> Role:
    _check_value("a key of contacts", key, Role)
    return cast(Role, key)


def _table(what: str, value: object) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise UsageError(f"{what} must be a table, not {value!r}")
    return dict(value)


def _texts(what: str, value: object) -> tuple[str, ...]:
    if not isinstance(value, list) or not all(isinstance(item, str) for item in value):
        raise UsageError(f"{what} must be a list of names in quotes, not {value!r}")
    return tuple(value)


def _build(kind: type[Settings], where: str, table: object) -> Settings:
    hints = get_type_hints(kind)
    if reading := hints.pop("read", None):  # Its keys stand among those of the site.
        hints |= get_type_hints(reading)
    values = _table(where, table)
    try:
        for key, value in values.items():
            if key not in hints:
                raise UsageError(f"unknown key {key!r}", remedy=f"one of {', '.join(hints)}")
            _check_value(key, value, get_args(hints[key])[0])
        return kind(**values)
    except UsageError as error:
        raise UsageError(f"in {where}: {error.cause}", remedy=error.remedy) from None


def _check_value(key: str, value: Any, hint: Any) -> None:
    if get_origin(hint) is Literal:
        fits, wanted = value in get_args(hint), " or ".join(map(repr, get_args(hint)))
    elif hint is float:
        fits, wanted = type(value) in (int, float) and math.isfinite(value), "a number"
    else:
        fits, wanted = isinstance(value, hint), "text in quotes" if hint is str else "true or false"
    if not fits:
        raise UsageError(f"{key} must be {wanted}, not {value!r}")
