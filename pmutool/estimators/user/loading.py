"""Find a user's function in a file, or through an entry point of an installed package."""

import runpy
import sys
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from dataclasses import replace
from functools import lru_cache
from importlib.metadata import EntryPoint, distributions
from pathlib import Path
from typing import Any

from pmutool.arguments import as_path, shown
from pmutool.errors import UsageError
from pmutool.estimators.registry import REGISTERED
from pmutool.estimators.user.method import (
    UserEstimator,
    UserMethod,
    described,
    estimator_of,
    require_free_name,
)
from pmutool.process import allow_pandas

ENTRY_POINTS = "pmutool.methods"


def installed() -> dict[str, list[EntryPoint]]:
    """Return the entry points by name. None of them is loaded."""
    found: defaultdict[str, dict[str, EntryPoint]] = defaultdict(dict)
    for package in distributions():
        try:
            entries = package.entry_points.select(group=ENTRY_POINTS)
        except (TypeError, ValueError):  # One package's damaged list must not hide the others'.
            continue
        for entry in entries:
            found[entry.name][entry.value] = entry
    return {name: list(found[name].values()) for name in sorted(found)}


def from_entry_points(name: str, entries: Sequence[EntryPoint]) -> type[UserEstimator]:
    """Load and register the function that a package offers under a name."""
    require_free_name(name)
    if len(entries) > 1:
        offers = " and ".join(entry.value for entry in entries)
        raise UsageError(f"{offers} are both called {name}", remedy="uninstall one of them")
    source = f"the entry point {name} = {entries[0].value}"
    function = _run(entries[0].load, source)
    if not callable(function):
        raise UsageError(f"{source} is {shown(function)}", remedy="module:function")
    method = _registration(function) or UserMethod(name, function)
    REGISTERED[name] = estimator = estimator_of(replace(method, name=name))
    return estimator


def names_a_file(name: str) -> bool:
    return name.endswith(".py") or name.rpartition(":")[0].endswith(".py")


def from_file(file_and_name: str) -> type[UserEstimator]:
    """Return the method of "FILE.py:NAME". NAME is a function, or what the file registers."""
    file, _, name = file_and_name.rpartition(":")
    if file_and_name.endswith(".py"):
        raise UsageError("a file's method needs a name", remedy=f"{file_and_name}:FUNCTION")
    try:
        path = as_path(file).resolve()
        functions, methods = _contents(path, path.read_bytes())
    except OSError as error:
        raise UsageError(f"cannot be read: {error.strerror}", path=file) from None
    if name in methods:
        return estimator_of(methods[name])
    if name not in functions:
        own = [key for key, each in functions.items() if each.__module__ == _module_name(path)]
        remedy = f"one of {', '.join(methods or own)}" if methods or own else None
        raise UsageError(f"has no function {name!r}", path=file, remedy=remedy)
    registered = (each for each in methods.values() if each.function is functions[name])
    return estimator_of(next(registered, None) or UserMethod(name, functions[name]))


@lru_cache(maxsize=16)
def _contents(path: Path, _text: bytes) -> tuple[dict[str, Any], dict[str, UserMethod]]:
    """Run a file once for each text of it. Return its functions, and what it registers."""
    if str(path.parent) not in sys.path:  # As a script can, it may import the modules beside it.
        sys.path.append(str(path.parent))
    before = list(REGISTERED.values())
    names = _run(lambda: runpy.run_path(str(path), run_name=_module_name(path)), str(path))
    new = (each for each in _user_estimators() if each not in before)
    functions = {key: each for key, each in names.items() if callable(each)}
    return functions, {each.method.name: each.method for each in new}


def _module_name(path: Path) -> str:
    """No import finds this name, so the file's functions go to the workers by value."""
    return f"<{path.stem}>"


def _user_estimators() -> list[type[UserEstimator]]:
    return [each for each in REGISTERED.values() if issubclass(each, UserEstimator)]


def _registration(function: object) -> UserMethod | None:
    return next((e.method for e in _user_estimators() if e.method.function is function), None)


def _run(load: Callable[[], Any], source: str) -> Any:
    allow_pandas()
    try:
        with redirect_stdout(sys.stderr):  # What it prints must not get into our JSON.
            return load()
    except (Exception, SystemExit) as error:
        raise UsageError(f"{source} failed to load: {described(error)}") from error
