"""COMTRADE: IEEE C37.111 of 1991, 1999 and 2013.

Each function is imported on first use, so that a folder search loads `files` alone.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pmutool.formats.comtrade.loaded import from_comtrade
    from pmutool.formats.comtrade.reader import read
    from pmutool.formats.comtrade.writer import write

__all__ = ["from_comtrade", "read", "write"]

_MODULES = {"from_comtrade": "loaded", "read": "reader", "write": "writer"}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
