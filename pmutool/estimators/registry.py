"""Every method by name. Its module is imported on first use."""

from collections.abc import Iterable
from dataclasses import asdict
from difflib import get_close_matches
from importlib import import_module
from typing import TYPE_CHECKING, Any, cast

from pmutool.errors import UsageError
from pmutool.estimators.parameters import describe

if TYPE_CHECKING:
    from pmutool.estimators.base import Estimator

DEFAULT_METHOD = "robust"

METHODS = {
    "robust": "robust.method:Robust",
    "dft": "dft:Dft",
    "iec-p": "iec:IecP",
    "iec-m": "iec:IecM",
    "clms": "xia.methods:Clms",
    "lmp": "xia.methods:Lmp",
    "lmmp": "xia.methods:Lmmp",
    "aclms": "xia.methods:Aclms",
    "wlar": "xia.methods:Wlar",
    "ml": "routtenberg.methods:Ml",
    "kcl-ml": "routtenberg.methods:KclMl",
    "phase-wls": "routtenberg.methods:PhaseWls",
    "kcl-wls": "routtenberg.methods:KclWls",
    "cond-ml": "choqueuse.methods:CondMl",
    "music": "chen.methods:Music",
    "esprit": "chen.methods:Esprit",
    "wls-music": "chen.methods:WlsMusic",
    "wls-esprit": "chen.methods:WlsEsprit",
    "iwls": "chen.methods:Iwls",
    "harmonic-ml": "chen.methods:HarmonicMl",
    "zpdft": "fang.methods:Zpdft",
    "candan": "fang.methods:Candan",
}


def method_named(name: str) -> "type[Estimator[Any]]":
    if name not in METHODS:
        near = get_close_matches(name.lower(), METHODS, n=2)
        remedy = " or ".join(f"--method {each}" for each in near) or f"one of {', '.join(METHODS)}"
        raise UsageError(f"unknown method {name!r}", remedy=f"{remedy}; see `pmutool methods`")
    module, estimator = METHODS[name].split(":")
    found = getattr(import_module(f"pmutool.estimators.{module}"), estimator)
    return cast("type[Estimator[Any]]", found)


def describe_methods(names: Iterable[str] | None = None) -> list[dict[str, Any]]:
    """Return what each method is good for, where it fails, and its parameters."""
    chosen = {name: method_named(name) for name in (METHODS if names is None else names)}
    return [
        {
            "name": name,
            "default": name == DEFAULT_METHOD,
            **asdict(method.about),
            "parameters": describe(method.defaults),
        }
        for name, method in chosen.items()
    ]
