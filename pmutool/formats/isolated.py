"""Convert a file to CSV or HDF5 in a child process, within limits on memory, size and time.

The libraries for workbooks and MATLAB files trust the sizes in a file. A wrong one aborts the
process that they run in, which no exception handler can prevent.
"""

import errno
import json
import os
import shutil
import subprocess
import sys
import threading
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from pmutool.errors import RecordError
from pmutool.formats.table import limits
from pmutool.formats.table.chunks import spool_for

_CHILD = "import sys; from pmutool.formats.isolated import main; main(*sys.argv[1:])"


class Converted:
    """What the function `convert(source, target)` of a module wrote and returned for a file."""

    def __init__(self, module: str, path: Path, title: str) -> None:
        self.file = spool_for(self)
        self._lock = threading.Lock()
        with TemporaryDirectory(prefix="pmutool-", ignore_cleanup_errors=True) as scratch:
            target = Path(scratch, "converted")
            self.result: Any = _run(module, path, target, title)
            with target.open("rb") as converted:
                shutil.copyfileobj(converted, self.file)

    def blocks(self, start: int, stop: int, size: int) -> Iterator[bytes]:
        for offset in range(start, stop, size):
            with self._lock:
                self.file.seek(offset)
                block = self.file.read(min(size, stop - offset))
            yield block


def _run(module: str, path: Path, target: Path, title: str) -> Any:
    size = path.stat().st_size
    allowed_bytes = limits.CONVERTER_BYTES + limits.CONVERTER_RATIO * size
    allowed_s = limits.CONVERTER_S + limits.CONVERTER_S_PER_MB * size / 1e6
    command = [sys.executable, "-P", "-c", _CHILD, module, *map(str, (path, target, allowed_bytes))]
    environment = {
        **os.environ,
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        "OPENBLAS_NUM_THREADS": "1",
    }
    remedy = "copy it again, or export it as CSV"
    try:
        child = subprocess.run(
            command, input=b"", capture_output=True, timeout=allowed_s, env=environment, check=False
        )
    except subprocess.TimeoutExpired:
        cause = f"takes over {allowed_s:.0f} s to read as {title}, which is the limit for its size"
        raise RecordError(cause, remedy=remedy) from None
    answer = {} if child.returncode else json.loads(target.with_suffix(".json").read_bytes())
    if "result" in answer:
        return answer["result"]
    cause = answer.get("cause") or (
        f"is damaged, or needs over {allowed_bytes >> 20:,} MB, which is the limit for its size"
    )
    raise RecordError(f"cannot be read as {title}: it {cause}", remedy=remedy)


def main(module: str, source: str, target: str, allowed_bytes: str) -> None:
    """Run in the child, and leave the result or the cause of a failure beside `target`."""
    try:
        convert = import_module(module).convert
        _limit_memory(int(allowed_bytes))
        answer = {"result": convert(Path(source), Path(target))}
    except MemoryError:
        answer = {}
    except RecordError as error:
        answer = {"cause": error.cause}
    except ImportError as error:
        answer = {"cause": f"needs the package {error.name}, which is not installed"}
    except Exception as error:  # The libraries report damage with errors of every type.
        reason = str(error).strip().partition("\n")[0][:100] or type(error).__name__
        answer = {"cause": f"is damaged or too large ({reason})"}
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EFBIG):
            answer = {"cause": "unpacks to more than the limit for its size, or than TMPDIR holds"}
    Path(target).with_suffix(".json").write_text(json.dumps(answer))


def _limit_memory(allowed_bytes: int) -> None:
    """Only Linux enforces a limit. Elsewhere the child ends where the system refuses it more."""
    if sys.platform == "linux":
        import resource

        used_bytes = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        for kind, most in (
            (resource.RLIMIT_AS, used_bytes + allowed_bytes),
            (resource.RLIMIT_FSIZE, allowed_bytes),
            (resource.RLIMIT_CORE, 0),
        ):
            present, ceiling = resource.getrlimit(kind)
            resource.setrlimit(kind, (most if present < 0 else min(most, present), ceiling))
