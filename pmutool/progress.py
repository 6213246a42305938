"""How a long piece of work tells its caller how far it has come."""

from collections.abc import Callable

Progress = Callable[[float], None]
"""It is called with the share of the work that is done, from 0 to 1."""


def ignore(_: object) -> None:
    """Stand in for a callback that the caller does not need."""


def part_of(progress: Progress, start: float, stop: float) -> Progress:
    """Return the progress of a step that makes up the shares from `start` to `stop`."""
    return lambda share: progress(start + share * (stop - start))
