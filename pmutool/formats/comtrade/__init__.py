"""COMTRADE: IEEE C37.111 of 1991, 1999 and 2013.

Each function is imported on first use, so that a folder search can use `files` without numpy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pmutool.formats.comtrade.reader import read

__all__ = ["read"]

_MODULES = {"read": "reader"}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
