"""Send a user's function to a worker, and tell whether it has changed since an earlier run.

cloudpickle takes a function of a script or notebook by value: its code, and each global that it
refers to. It takes a function of an importable module by name.
"""

import hashlib
import os
import pickle
import site
import sys
import sysconfig
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cloudpickle

from pmutool.errors import UsageError
from pmutool.process import allow_pandas


def packed(name: str, method: object) -> bytes:
    try:
        return bytes(cloudpickle.dumps(method))
    except Exception as error:
        raise UsageError(
            f"the method {name} cannot be sent to a worker: {error}",
            remedy="-j 1, or make it an entry point of a package",
        ) from error


def unpacked(data: bytes) -> Any:
    allow_pandas()
    return pickle.loads(data)


def fingerprint(method: object, function: Callable[..., Any]) -> str:
    """Return a digest of a method and of the user's source files.

    Where it cannot be found, the digest is random, so that no run passes for an earlier one.
    """
    try:
        digest = hashlib.blake2b(cloudpickle.dumps(method), digest_size=16)
        for path in sorted(_source_files(function)):
            digest.update(path.read_bytes())
    except Exception:
        return os.urandom(16).hex()
    return digest.hexdigest()


def _source_files(function: Callable[..., Any]) -> set[Path]:
    """Return the files of the function's package, and of each loaded module that is no library."""
    home = (getattr(function, "func", function).__module__ or "").partition(".")[0]
    libraries = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
    files = set()
    for name, module in list(sys.modules.items()):
        # `getattr` would make a lazy module load.
        members, package = getattr(module, "__dict__", {}), name.partition(".")[0]
        if package in ("pmutool", "__main__", "__mp_main__"):
            continue
        if name == home:
            files |= {f for path in members.get("__path__", ()) for f in Path(path).rglob("*.py")}
        file = members.get("__file__")
        if isinstance(file, str) and (package == home or not file.startswith(libraries)):
            files.add(Path(file))
    return {file for file in files if file.is_file()}
