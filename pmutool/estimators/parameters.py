"""Typed, checked parameters of a method, given as Python values or as `key=value` text."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal, TypeVar, cast, get_args, get_origin, get_type_hints

from pmutool.errors import UsageError

Value = TypeVar("Value")
_BOOLEANS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


@dataclass(frozen=True)
class Parameters:
    """The base of each method's parameters, whose fields are made with `parameter`.

    A field is a bool, int, float, str, Literal or tuple[int, ...]. `--window` sets `window_cycles`.
    """


Own = TypeVar("Own", bound=Parameters)


def parameter(
    default: Value, meaning: str, low: float = -math.inf, high: float = math.inf
) -> Value:
    """Declare a parameter, with the range that its numbers must lie in."""
    return field(default=default, metadata={"meaning": meaning, "low": low, "high": high})


def _as_text(value: object) -> str:
    if isinstance(value, tuple | list):
        return ",".join(map(str, value))
    return str(value).lower() if isinstance(value, bool) else str(value)


def _accepts(hint: Any, limits: Mapping[str, float]) -> str:
    if get_origin(hint) is Literal:
        return " or ".join(map(str, get_args(hint)))
    if hint in (bool, str):
        return "true or false" if hint is bool else "text"
    kind = {int: "a whole number", float: "a number"}.get(hint, "whole numbers with commas")
    low, high = limits["low"], limits["high"]
    kind += f" from {low:g}" if low > -math.inf else ""
    return kind + (f" to {high:g}" if high < math.inf else "")


def describe(parameters: Parameters) -> list[dict[str, str]]:
    """Return each parameter as the user sees it."""
    hints = get_type_hints(type(parameters))
    return [
        {
            "name": each.name,
            "default": _as_text(getattr(parameters, each.name)),
            "accepts": _accepts(hints[each.name], each.metadata),
            "meaning": each.metadata["meaning"],
        }
        for each in fields(parameters)
    ]


def _parse(text: str, hint: Any, limits: Mapping[str, float]) -> object:
    """Return the value that `text` spells, or raise KeyError or ValueError."""
    if get_origin(hint) is Literal:
        return {str(choice).lower(): choice for choice in get_args(hint)}[text.lower()]
    if hint in (bool, str):
        return _BOOLEANS[text.lower()] if hint is bool else text
    numbers = [hint(text)] if hint in (int, float) else [int(part) for part in text.split(",")]
    if not all(math.isfinite(x) and limits["low"] <= x <= limits["high"] for x in numbers):
        raise ValueError(text)
    return numbers[0] if hint in (int, float) else tuple(numbers)


def with_values(defaults: Own, given: Mapping[str, object], method: str) -> Own:
    """Return the defaults with the given values, each checked."""
    if not given:
        return defaults
    hints = get_type_hints(type(defaults))
    limits = {each.name: each.metadata for each in fields(defaults)}
    values = {}
    for name, value in given.items():
        if name not in limits:
            remedy = f"one of {', '.join(limits)}" if limits else "no parameters: it takes none"
            raise UsageError(f"{method} has no parameter {name!r}", remedy=remedy)
        try:
            values[name] = _parse(_as_text(value).strip(), hints[name], limits[name])
        except (KeyError, ValueError):
            raise UsageError(
                f"{name} of {method} cannot be {_as_text(value)!r}",
                remedy=_accepts(hints[name], limits[name]),
            ) from None
    return cast(Own, replace(cast(Any, defaults), **values))
