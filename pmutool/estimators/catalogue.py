"""The methods as plain data."""

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from pmutool.estimators.parameters import describe
from pmutool.estimators.registry import DEFAULT_METHOD, METHODS, method_named


def describe_methods(names: Iterable[str] | None = None) -> list[dict[str, Any]]:
    """Return what each method is good for, where it fails, and its parameters."""
    chosen = {name: method_named(name) for name in (METHODS if names is None else names)}
    return [
        {
            "name": name,
            "default": name == DEFAULT_METHOD,
            **asdict(method.about),
            "parameters": [each._asdict() for each in describe(method.defaults)],
        }
        for name, method in chosen.items()
    ]
