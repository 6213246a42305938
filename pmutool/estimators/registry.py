"""Every method by name. Its module is imported on first use."""

import warnings
from collections.abc import Iterable
from dataclasses import asdict
from difflib import get_close_matches
from importlib import import_module
from typing import TYPE_CHECKING, Any, cast

from pmutool.arguments import CALLER, as_list, checked
from pmutool.errors import PmutoolWarning, UsageError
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

REGISTERED: "dict[str, type[Estimator[Any]]]" = {}
"""The users' own methods, which `register_method` has added in this process."""


def method_named(name: str) -> "type[Estimator[Any]]":
    """Return a built-in or registered method, that of "FILE.py:NAME", or that of an entry point."""
    if name in METHODS:
        module, estimator = METHODS[name].split(":")
        found = getattr(import_module(f"pmutool.estimators.{module}"), estimator)
        return cast("type[Estimator[Any]]", found)
    if name in REGISTERED:
        return REGISTERED[name]
    # Only an unknown name pays for the search of the installed packages.
    from pmutool.estimators.user import loading

    if loading.names_a_file(name):
        return loading.from_file(name)
    if name in (installed := loading.installed()):
        return loading.from_entry_points(name, installed[name])
    known = list(dict.fromkeys([*METHODS, *REGISTERED, *installed]))
    near = get_close_matches(name.lower(), known, n=2)
    remedy = " or ".join(f"--method {each}" for each in near) or f"one of {', '.join(known)}"
    raise UsageError(f"unknown method {name!r}", remedy=f"{remedy}; see `pmutool methods`")


def all_methods() -> tuple[list[str], list[str]]:
    """Return the name of each method that loads, and a warning for each entry point that fails."""
    from pmutool.estimators.user import loading

    problems = []
    for name, entries in loading.installed().items():
        try:
            if name not in REGISTERED:
                loading.from_entry_points(name, entries)
        except UsageError as error:
            problems.append(f"The method {name} is left out: {error.cause}.")
    return [*METHODS, *REGISTERED], problems


@checked
def describe_methods(names: Iterable[str] | None = None) -> list[dict[str, Any]]:
    """Return what each method is good for, where it fails, and its parameters.

    Parameters
    ----------
    names : str or list of str, optional
        The default is every method, your own included. An entry point that fails to load is left
        out with a `PmutoolWarning`.

    Returns
    -------
    list of dict
        What ``pmutool methods --json`` prints.

    Examples
    --------
    >>> (dft,) = pmutool.describe_methods("dft")
    >>> [each["name"] for each in dft["parameters"]]
    ['window_cycles']
    """
    if names is None:
        names, problems = all_methods()
        for problem in problems:
            warnings.warn(problem, PmutoolWarning, stacklevel=CALLER)
    chosen = {name: method_named(name) for name in as_list(names)}
    return [
        {
            "name": method.own_name or name,
            "default": name == DEFAULT_METHOD,
            **asdict(method.about),
            "parameters": describe(method.defaults),
        }
        for name, method in chosen.items()
    ]
