"""How a user's function is called, and which of its keywords `--param` can set."""

import inspect
from collections.abc import Callable
from dataclasses import fields
from inspect import Parameter
from types import NoneType, UnionType
from typing import Any, Literal, NamedTuple, Union, get_args, get_origin

import numpy as np

from pmutool.errors import UsageError
from pmutool.estimators.conditioning.sliding import ConditionedParameters

_FORM = "def estimator(windows, sample_rate_hz, *, gain=1.0)"
_PLAIN_TYPES = (bool, int, float, str)


class CallForm(NamedTuple):
    rate_by_keyword: bool
    takes_nominal: bool
    keywords: dict[str, tuple[Any, object]]
    """The type and default of each keyword that the user can set."""


def call_form(name: str, function: Callable[..., Any]) -> CallForm:
    """Read a function's signature, and refuse one that an estimator cannot have."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        raise UsageError(f"the method {name} has no signature to read", remedy=_FORM) from None
    variadic = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
    named = [each for each in signature.parameters.values() if each.kind not in variadic]
    if len(named) < 2 or named[0].kind is Parameter.KEYWORD_ONLY or not _is_rate(named[1]):
        cause = f"the method {name} must take the windows and then their sample rate"
        raise UsageError(f"{cause}, not {signature}", remedy=_FORM)
    keywords = {}
    for each in named[2:]:
        if each.name in (shared.name for shared in fields(ConditionedParameters)):
            cause = f"the method {name} has a parameter {each.name}, which pmutool applies itself"
            raise UsageError(cause, remedy="another name")
        if each.name == "nominal_hz":
            continue
        if each.default is Parameter.empty:
            raise UsageError(f"{each.name} of the method {name} has no default", remedy=_FORM)
        default = each.default.item() if isinstance(each.default, np.generic) else each.default
        hint = _type_of(_annotation(function, each), default)
        if hint and each.kind is not Parameter.POSITIONAL_ONLY:
            keywords[each.name] = hint, default
    by_keyword = named[1].kind is Parameter.KEYWORD_ONLY
    return CallForm(by_keyword, any(each.name == "nominal_hz" for each in named[2:]), keywords)


def _is_rate(second: Parameter) -> bool:
    """A second parameter with another name and a default is a setting, and must not get a rate."""
    is_required = second.default is Parameter.empty and second.kind is not Parameter.KEYWORD_ONLY
    return second.name == "sample_rate_hz" or (is_required and second.name != "nominal_hz")


def _annotation(function: Callable[..., Any], parameter: Parameter) -> Any:
    """Evaluate one annotation by itself, since another may name what is imported only for mypy."""
    if not isinstance(parameter.annotation, str):
        return parameter.annotation
    try:
        return eval(parameter.annotation, getattr(inspect.unwrap(function), "__globals__", {}))
    except Exception:
        return None


def _type_of(annotation: Any, default: object) -> Any:
    """Return the type that text is parsed to, or None for a keyword that text cannot set."""
    is_whole_numbers = isinstance(default, tuple) and {*map(type, default)} == {int}
    if is_whole_numbers:
        return tuple[int, ...]
    if not isinstance(default, (*_PLAIN_TYPES, NoneType)):
        return None
    options = get_args(annotation) if get_origin(annotation) in (Union, UnionType) else [annotation]
    if float in options:
        return float
    kinds = (*options, type(default))
    return next((k for k in kinds if k in _PLAIN_TYPES or get_origin(k) is Literal), None)
