"""Kernels that are compiled once there is enough work to pay for loading the compiler."""

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, update_wrapper
from typing import Generic, ParamSpec, TypeVar, cast

import numpy as np

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Loading numba takes as long as interpreting about this many steps of a recursion.
_BREAK_EVEN_STEPS = 150_000
# Where the program has imported numba already, only the kernel is left to load.
_BREAK_EVEN_STEPS_WITH_NUMBA = 20_000


class Kernel(Generic[Arguments, Result]):
    """Decorates a loop whose first argument is an array with an element for each step.

    The loop runs as plain Python until this process has given it `_BREAK_EVEN_STEPS`, and
    compiled from then on. Both ways give the same numbers, so no fastmath is used.
    """

    def __init__(self, loop: Callable[Arguments, Result]) -> None:
        update_wrapper(self, loop)
        self.interpreted = loop
        self._steps = 0

    @cached_property
    def compiled(self) -> Callable[Arguments, Result]:
        import numba

        jit = numba.njit(nogil=True, error_model="numpy")
        cached, uncached = jit(self.interpreted), jit(self.interpreted)
        try:
            cached.enable_caching()
        except RuntimeError:  # There is no folder that the cache can be written to.
            return cast(Callable[Arguments, Result], uncached)

        def run(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
            if not uncached.signatures:
                # Unpickling a damaged cache may raise anything, and does so before the loop runs.
                with suppress(Exception):
                    return cast(Result, cached(*args, **kwargs))
                with suppress(OSError):
                    cached.recompile()  # This empties the cache, and the next call fills it.
                    return cast(Result, cached(*args, **kwargs))
            return cast(Result, uncached(*args, **kwargs))

        return run

    def __call__(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        self._steps += np.asarray(args[0]).size
        loaded = "numba" in sys.modules
        if self._steps > (_BREAK_EVEN_STEPS_WITH_NUMBA if loaded else _BREAK_EVEN_STEPS):
            return self.compiled(*args, **kwargs)
        with np.errstate(all="ignore"):
            return self.interpreted(*args, **kwargs)
