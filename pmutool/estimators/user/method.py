"""Make an estimator of a user's function."""

import inspect
import re
import traceback
from collections.abc import Callable
from dataclasses import asdict, dataclass, make_dataclass
from functools import lru_cache
from typing import Any, ClassVar, cast

import numpy as np

from pmutool.arguments import shown
from pmutool.arrays import Complexes, Floats
from pmutool.errors import UsageError
from pmutool.estimators.base import About, Setup
from pmutool.estimators.conditioning.estimator import WindowEstimator
from pmutool.estimators.conditioning.sliding import ConditionedParameters
from pmutool.estimators.parameters import parameter, with_values
from pmutool.estimators.registry import METHODS
from pmutool.estimators.user import transfer
from pmutool.estimators.user.signature import CallForm, call_form
from pmutool.process import allow_pandas

# A name goes into file names, and `compare` gives "," and "+" a meaning.
_NAME = re.compile(r"\w[\w-]{0,39}", re.ASCII)


@dataclass(frozen=True)
class UserMethod:
    """A function with the options of `register_method`."""

    name: str
    function: Callable[..., Any]
    window_cycles: float = ConditionedParameters.window_cycles
    shortest_cycles: float | None = None
    one_tone: bool = False

    def __post_init__(self) -> None:
        require_free_name(self.name)


def require_free_name(name: str) -> None:
    if not _NAME.fullmatch(name):
        remedy = "a name of up to 40 letters, digits, - and _"
        raise UsageError(f"a method cannot be called {name!r}", remedy=remedy)
    if name.lower() in (*METHODS, "all"):
        raise UsageError(f"the name {name!r} is built in", remedy=f"my-{name}")


@dataclass(frozen=True)
class UserParameters(ConditionedParameters):
    """They carry their estimator, so a worker needs no registration."""

    bound_estimator: ClassVar[type["UserEstimator"]]

    def __reduce__(self) -> tuple[Any, ...]:
        method = self.bound_estimator.method
        return _on_worker, (transfer.packed(method.name, method), asdict(self))


class UserEstimator(WindowEstimator):
    method: ClassVar[UserMethod]
    form: ClassVar[CallForm]

    def __init__(self, setup: Setup, parameters: ConditionedParameters) -> None:
        super().__init__(setup, parameters)
        allow_pandas()  # A script may register its function, and then start the command line.

    @classmethod
    def fingerprint(cls) -> str:
        return transfer.fingerprint(cls.method, cls.method.function)

    def frequencies_hz(self, windows: Complexes) -> Floats:
        keywords = {name: getattr(self.parameters, name) for name in self.form.keywords}
        if self.form.takes_nominal:
            keywords["nominal_hz"] = self.setup.nominal_hz
        shape, function = windows.shape, self.method.function
        try:
            if self.form.rate_by_keyword:
                result = function(windows, sample_rate_hz=self.signal_rate_hz, **keywords)
            else:
                result = function(windows, self.signal_rate_hz, **keywords)
        except (Exception, SystemExit) as error:
            raise UsageError(
                f"the method {self.method.name} raised {described(error)}",
                remedy=f"the function by itself, on a complex array of shape {shape}",
            ) from error
        return self._as_frequencies(result, shape)

    def _as_frequencies(self, result: Any, shape: tuple[int, ...]) -> Floats:
        try:
            values = np.ma.asarray(result)
        except (TypeError, ValueError):
            values = np.ma.asarray(None)
        if values.dtype.kind not in "iufc":
            found = shown(result)
        elif values.dtype.kind == "c":
            found = "complex numbers"
        elif values.shape != shape[:1]:
            found = f"shape {values.shape}"
        else:
            frequency_hz = np.ma.filled(values.astype(np.float64), np.nan)
            return np.where(np.isfinite(frequency_hz), frequency_hz, np.nan)
        raise UsageError(
            f"the method {self.method.name} returned {found} for windows of shape {shape}",
            remedy=f"return one real frequency in Hz for each row, of shape {shape[:1]}",
        )


def estimator_of(method: UserMethod) -> type[UserEstimator]:
    """Return a class that has all that a built-in method's class has."""
    form = call_form(method.name, method.function)
    own = [
        (name, hint, parameter(default, "A keyword of the function"))
        for name, (hint, default) in form.keywords.items()
    ]
    parameters: Any = make_dataclass("Keywords", own, bases=(UserParameters,), frozen=True)
    documented = getattr(method.function, "func", method.function)  # Not `partial`'s own text.
    summary = (inspect.getdoc(documented) or "A user's own estimator").splitlines()[0]
    members = {
        "method": method,
        "form": form,
        "own_name": method.name,
        "about": About(summary.removesuffix("."), good_for="", fails=""),
        "defaults": with_values(parameters(), {"window_cycles": method.window_cycles}, method.name),
        "one_tone": method.one_tone,
        "shortest_cycles": method.shortest_cycles or WindowEstimator.shortest_cycles,
    }
    parameters.bound_estimator = type("FunctionEstimator", (UserEstimator,), members)
    return cast(type[UserEstimator], parameters.bound_estimator)


def described(error: BaseException) -> str:
    """Return an error of a user's code, with the deepest line of the first file of that code."""
    ours = ("pmutool.", "importlib", "runpy")
    # Code that was sent to a worker may lose its file name, which its globals keep.
    places = [
        (frame.f_globals.get("__file__", frame.f_code.co_filename), line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if not frame.f_globals.get("__name__", "").startswith(ours)
    ]
    lines = [f" ({file}, line {line})" for file, line in places if file == places[0][0]]
    return f"{type(error).__name__}: {error}{''.join(lines[-1:])}"


def _on_worker(packed: bytes, values: dict[str, Any]) -> ConditionedParameters:
    return type(_unpacked(packed).defaults)(**values)


@lru_cache(maxsize=4)
def _unpacked(packed: bytes) -> type[UserEstimator]:
    return estimator_of(transfer.unpacked(packed))
