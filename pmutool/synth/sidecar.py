"""The truth beside a record: its scenario, as a small JSON file."""

import dataclasses
import json
import math
from pathlib import Path
from types import UnionType
from typing import Union, cast, get_args, get_origin, get_type_hints

import numpy as np

from pmutool import formats
from pmutool.arguments import AnyPath, as_path, checked
from pmutool.atomic import atomic_path
from pmutool.errors import RecordError, UsageError
from pmutool.record import Record
from pmutool.synth.events import Stage
from pmutool.synth.samples import synthesize
from pmutool.synth.scenario import Scenario

TRUTH_VERSION = 1
"""Increase it when a change makes a stored scenario give other samples."""

MATCH_TOLERANCE = 1e-4
"""The error allowed beyond a channel's resolution, per unit of its peak, as text has few digits."""


@checked
def truth_path(record_path: AnyPath) -> Path:
    """Return where the truth of a record is stored.

    Parameters
    ----------
    record_path : str or Path
        The record's file.

    Returns
    -------
    Path

    Examples
    --------
    >>> truth_path("a.cfg").name
    'a.cfg.truth.json'
    """
    return Path(f"{as_path(record_path)}.truth.json")


@checked
def write_with_truth(scenario: Scenario, path: AnyPath) -> list[str]:
    """Write a scenario's record, with its truth beside it.

    Parameters
    ----------
    scenario : Scenario
    path : str or Path
        Its ending names the format. A file that exists is replaced.

    Returns
    -------
    list of str
        Notes on what was lost.

    Examples
    --------
    >>> notes = write_with_truth(Scenario(frequency_hz=49.8), "made.cfg")
    >>> scenario_of(pmutool.read("made.cfg")).frequency_hz
    49.8
    """
    path = as_path(path)
    record = synthesize(scenario, path.name)
    lost = formats.write(record, path)
    write_scenario(scenario, truth_path(path))
    return [*record.notes, *lost]


def write_scenario(scenario: Scenario, path: Path) -> None:
    """Write a scenario as JSON."""
    document = {"version": TRUTH_VERSION, "scenario": _to_json(scenario)}
    with atomic_path(path) as scratch:
        scratch.write_bytes(f"{json.dumps(document, indent=1, allow_nan=False)}\n".encode())


@checked
def read_scenario(path: AnyPath) -> Scenario:
    """Read a stored scenario.

    Parameters
    ----------
    path : str or Path
        A .truth.json file. A field that it leaves out has its default.

    Returns
    -------
    Scenario

    Examples
    --------
    >>> read_scenario("samples/record.cfg.truth.json").nominal_hz
    50.0
    """
    try:
        document = json.loads(as_path(path).read_bytes())
        if not isinstance(document, dict) or document.get("version") != TRUTH_VERSION:
            raise ValueError(f'it is not an object with "version": {TRUTH_VERSION}')
        return cast(Scenario, _from_json(Scenario, document.get("scenario"), "scenario"))
    except OSError as error:
        cause = (error.strerror or str(error)).lower()
        raise UsageError(cause, path=path, remedy="check the path") from error
    except UsageError as error:
        raise UsageError(error.cause, path=path, remedy=error.remedy) from error
    except (ValueError, OverflowError, RecursionError) as error:
        raise UsageError(
            f"holds no scenario: {error}",
            path=path,
            remedy="start from a .truth.json file that pmutool synth wrote",
        ) from error


@checked
def scenario_of(record: Record) -> Scenario | None:
    """Return the scenario stored beside a record, or None if there is none.

    It takes the record's clock, which a format may have dropped, so that `truth_at` gives angles
    against the same cosine as an estimate. A truth that belongs to other samples is refused.

    Parameters
    ----------
    record : Record
        One that was read from a file.

    Returns
    -------
    Scenario or None

    Examples
    --------
    >>> scenario_of(pmutool.read("samples/record.cfg")).events[0].stages[0].sag_type
    'C'
    """
    if record.path is None or not (path := truth_path(record.path)).is_file():
        return None
    scenario = read_scenario(path)
    if not _same_samples(record, synthesize(scenario)):
        raise RecordError(
            f"does not describe the samples of {record.path.name}",
            path=path,
            remedy="delete it, or make the record again with pmutool synth --force",
        )
    return dataclasses.replace(scenario, start_time_ns=record.start_time_ns)


def _same_samples(record: Record, expected: Record) -> bool:
    position = {channel.name: index for index, channel in enumerate(record.channels)}
    names = [channel.name for channel in expected.channels]
    if record.sample_count != expected.sample_count or position.keys() != set(names):
        return False
    order = [position[name] for name in names]
    step = np.array([record.channels[index].resolution for index in order])
    for start, stop in record.blocks():
        wanted = expected.analog(start, stop)
        error = np.abs(record.analog(start, stop, order) - wanted).max(axis=1)
        if not np.all(error <= step + MATCH_TOLERANCE * np.abs(wanted).max(axis=1)):
            return False
    return True


def _to_json(value: object) -> object:
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value)]
        return {"kind": type(value).__name__} | {n: _to_json(getattr(value, n)) for n in names}
    if isinstance(value, tuple | list):
        return [_to_json(each) for each in value]
    return value.item() if isinstance(value, np.generic) else value


def _from_json(hint: object, value: object, where: str) -> object:
    """Return a JSON value as the type `hint`, or raise a ValueError that says `where` it failed."""
    options = get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)
    if isinstance(value, dict):
        return _instance(Stage.__subclasses__() if hint is Stage else list(options), value, where)
    if isinstance(value, list) and get_origin(hint) is tuple:
        if Ellipsis not in get_args(hint) and len(value) != len(get_args(hint)):
            raise ValueError(f"{where} needs {len(get_args(hint))} values")
        return tuple(_from_json(get_args(hint)[0], v, f"{where}[{i}]") for i, v in enumerate(value))
    if type(value) is int and float in options:
        return float(value)
    if type(value) in options and not (isinstance(value, float) and not math.isfinite(value)):
        return value
    raise ValueError(f"{where} cannot be {json.dumps(value)}")


def _instance(options: list[type], fields: dict[str, object], where: str) -> object:
    kinds = {each.__name__: each for each in options if dataclasses.is_dataclass(each)}
    if not kinds:
        raise ValueError(f"{where} cannot be an object")
    kind = kinds.get(str(fields.pop("kind", next(iter(kinds)) if len(kinds) == 1 else None)))
    if kind is None:
        raise ValueError(f'{where} needs a "kind" among {", ".join(kinds)}')
    hints = get_type_hints(kind)
    if unknown := fields.keys() - hints.keys():
        raise ValueError(f"{where} has no field {min(unknown)!r}")
    try:
        return kind(**{n: _from_json(hints[n], v, f"{where}.{n}") for n, v in fields.items()})
    except TypeError as error:
        raise ValueError(f"{where}: {error}") from error
