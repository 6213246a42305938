"""Set up a process that runs nothing but pmutool: the command line, or one of its workers."""

import atexit
import gc
import os
import sys

# The imports of a command make about 90,000 objects, so a run on one short record never collects.
_OBJECTS_AT_START, _OBJECTS_PER_COLLECTION = 110_000, 5000
# Once glibc has freed a block, it keeps twice that much memory for reuse. Otherwise it returns each
# record's arrays to the system, which costs a page fault for every 4 kB of the next record's.
_REUSED_BLOCK_BYTES = 16 << 20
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
    bytes(_REUSED_BLOCK_BYTES)
    # With one pool for numpy and Arrow, each reuses what the other frees.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    # Imports make many objects and no garbage, and what is left at the exit needs no collecting.
    gc.set_threshold(_OBJECTS_AT_START)
    gc.callbacks.append(_collect_more_often)
    atexit.register(gc.freeze)
    sys.meta_path.insert(0, _WithoutPandas())


def _collect_more_often(phase: str, _: object) -> None:
    if phase == "stop":
        gc.freeze()  # Later collections need not look at the modules again.
        gc.set_threshold(_OBJECTS_PER_COLLECTION)
        gc.callbacks.remove(_collect_more_often)


def allow_pandas() -> None:
    """Call this before a user's code runs, which may need pandas."""
    sys.meta_path[:] = [each for each in sys.meta_path if not isinstance(each, _WithoutPandas)]


class _WithoutPandas:
    """comtrade and pyarrow import pandas if they can, which takes longer than a record does."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name == "pandas":
            raise ModuleNotFoundError("pmutool does not use pandas", name=name)
        # pyarrow tries cloudpickle too, while it loads. Only users' methods and Dask need it.
        arrow = sys.modules.get("pyarrow")
        if name == "cloudpickle" and arrow and not hasattr(arrow, "Table"):
            raise ModuleNotFoundError("pyarrow can do with pickle", name=name)
