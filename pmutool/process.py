"""Set up a process that runs nothing but pmutool: the command line, or one of its workers."""

import os
import sys

_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def limit_threads() -> None:
    """Our matrices are small, so threads gain nothing, and with -j they fight for the cores."""
    for name in _THREAD_LIMITS:
        os.environ.setdefault(name, "1")


def keep_lean() -> None:
    """Call this before numpy is imported. A library call never does: the process is not ours."""
    limit_threads()
    # comtrade imports pandas wherever it is installed, which takes longer than a record does.
    sys.modules.setdefault("pandas", None)  # type: ignore[arg-type]
