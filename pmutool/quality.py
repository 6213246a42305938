"""The bit flags of the `quality` column."""

from enum import IntFlag
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pmutool.arrays import Booleans, Integers

OFF_GRID_PU = 0.11
"""Class M of the synchrophasor standard reaches 10 % from nominal, and no grid goes further."""


class Quality(IntFlag):
    """Why a value is in doubt. A value with none of these set can be relied on.

    Examples
    --------
    >>> pmutool.Quality(10).name
    'TRANSIENT|CLIPPED'
    """

    SETTLING = 1
    """The window leaves the samples, or a recursion has not yet converged."""
    TRANSIENT = 2
    """The waveform changes abruptly inside the window, or at the report."""
    MISSING_SAMPLES = 4
    """Samples are missing, stuck or overloaded inside the window."""
    CLIPPED = 8
    """A channel is at the end of its range inside the window."""
    LOW_SIGNAL = 16
    """There is too little signal to have a frequency or an angle."""
    OFF_GRID = 32
    """The frequency is measured, but is not the grid's: a ring-down, or far from nominal."""
    POOR_FIT = 64
    """The method's model does not describe the samples, or the value is too uncertain."""
    KCL_LIFTED = 128
    """The bus's currents do not add up here, so they were not made to."""
    UNIDENTIFIABLE = 256
    """The samples cannot determine what the method estimates."""

    # pandas takes anything iterable for a list, and would refuse `column & Quality.CLIPPED`.
    __iter__ = None  # type: ignore[assignment]


DOUBTS = ~int(Quality.KCL_LIFTED)
"""The mask of flags that speak against a value. A lifted constraint says nothing against it."""


def flag_names(quality: int) -> list[str]:
    """Return the flags that are set, in words, such as "low signal"."""
    flags = Quality.__members__.items()
    return [name.lower().replace("_", " ") for name, flag in flags if quality & flag]


def flag_where(flag: Quality, where: "Booleans") -> "Integers":
    """Return a column of `quality` with this flag in some rows."""
    return where * int(flag)
