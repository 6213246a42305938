"""The public call that makes a method of a function."""

from collections.abc import Callable
from typing import Any, TypeVar, overload

from pmutool.arguments import checked
from pmutool.errors import UsageError
from pmutool.estimators.registry import REGISTERED
from pmutool.estimators.user.method import UserMethod, estimator_of
from pmutool.options import require_positive

Function = TypeVar("Function", bound=Callable[..., Any])


@overload
def register_method(
    name: str,
    *,
    window_cycles: float = ...,
    shortest_cycles: float | None = ...,
    one_tone: bool = ...,
) -> Callable[[Function], Function]: ...
@overload
def register_method(
    name: str | Function,
    function: Function | None = None,
    *,
    window_cycles: float = ...,
    shortest_cycles: float | None = ...,
    one_tone: bool = ...,
) -> Function: ...
@checked
def register_method(
    name: str | Callable[..., Any],
    function: Callable[..., Any] | None = None,
    *,
    window_cycles: float = UserMethod.window_cycles,
    shortest_cycles: float | None = None,
    one_tone: bool = False,
) -> Callable[..., Any]:
    """Add your own frequency estimator to the methods, by a call or as a decorator.

    It gets the conditioning, phasors, ROCOF and flags of the published methods.

    Parameters
    ----------
    name : str or callable
        Letters, digits, "-" and "_". It replaces an earlier registration, but never a built-in
        method. A function in this place is registered under its own name.
    function : callable, optional
        ``function(windows, sample_rate_hz)`` gets α + jβ with a row for each window, and the rate
        of those values [Hz]. It returns each row's frequency [Hz], or NaN. A parameter
        ``nominal_hz`` is filled in, and its other keywords are the method's parameters.
    window_cycles : float
        The default length of a window. [nominal cycles]
    shortest_cycles : float, optional
        Between close edges the window is halved until it fits, but not below this. By default it
        keeps its length, and is flagged there. [nominal cycles]
    one_tone : bool
        Filter out the negative sequence too, for an estimator whose model is one complex tone.

    Returns
    -------
    callable
        The function, unchanged. Without `function`, a decorator.

    Examples
    --------
    >>> @pmutool.register_method("turn", one_tone=True)
    ... def turn(windows, sample_rate_hz):
    ...     step = np.sum(windows[:, 1:] * windows[:, :-1].conj(), axis=1)
    ...     return np.angle(step) * sample_rate_hz / (2 * np.pi)
    >>> record = pmutool.synth.synthesize(pmutool.synth.Scenario(frequency_hz=49.8))
    >>> round(pmutool.estimate(record, "turn").frequency["frequency_hz"][25].as_py(), 3)
    49.8
    """
    require_positive("shortest_cycles", shortest_cycles)
    if not isinstance(name, str):
        if function is not None:
            raise UsageError("the name comes first", remedy="register_method(name, function)")
        function = name
        name = str(getattr(function, "__name__", ""))

    @checked
    def register(function: Callable[..., Any]) -> Callable[..., Any]:
        method = UserMethod(name, function, window_cycles, shortest_cycles, one_tone)
        REGISTERED[name] = estimator_of(method)
        return function

    return register if function is None else register(function)
