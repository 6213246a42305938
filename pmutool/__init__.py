"""Faults, phasors, frequency, sags and CT checks from recorded power-system waveforms.

The names in `__all__` are the public API. They are imported on first use, so that the command
line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from pmutool.errors import OutputError, PmutoolError, PmutoolWarning, RecordError, UsageError
from pmutool.quality import Quality
from pmutool.version import __version__

if TYPE_CHECKING:
    from pmutool.api import (
        check_kcl,
        estimate,
        export,
        find_faults,
        find_sags,
        info,
        list_records,
        measure_harmonics,
        read,
        write,
    )
    from pmutool.estimators.registry import describe_methods
    from pmutool.estimators.user.register import register_method
    from pmutool.formats.comtrade.loaded import from_comtrade
    from pmutool.incidents.api import find_incidents
    from pmutool.record import Channel, Record, StatusChannel
    from pmutool.results.in_memory import Tables
    from pmutool.sags import SagSettings
    from pmutool.vectors import alpha_beta, clarke, noncircularity

__all__ = [
    "Channel",
    "OutputError",
    "PmutoolError",
    "PmutoolWarning",
    "Quality",
    "Record",
    "RecordError",
    "SagSettings",
    "StatusChannel",
    "Tables",
    "UsageError",
    "__version__",
    "alpha_beta",
    "check_kcl",
    "clarke",
    "describe_methods",
    "estimate",
    "export",
    "find_faults",
    "find_incidents",
    "find_sags",
    "from_comtrade",
    "info",
    "list_records",
    "measure_harmonics",
    "noncircularity",
    "read",
    "register_method",
    "write",
]

_HOMES = {
    "api": (
        "check_kcl",
        "estimate",
        "export",
        "find_faults",
        "find_sags",
        "info",
        "list_records",
        "measure_harmonics",
        "read",
        "write",
    ),
    "estimators.registry": ("describe_methods",),
    "estimators.user.register": ("register_method",),
    "formats.comtrade.loaded": ("from_comtrade",),
    "incidents.api": ("find_incidents",),
    "record": ("Channel", "Record", "StatusChannel"),
    "results.in_memory": ("Tables",),
    "sags": ("SagSettings",),
    "vectors": ("alpha_beta", "clarke", "noncircularity"),
}
_SUBPACKAGES = ("compare", "compliance", "report", "synth")

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in _SUBPACKAGES:
            return import_module(f"pmutool.{name}")
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"pmutool.{home}"), name)
        raise AttributeError(f"module 'pmutool' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, *_SUBPACKAGES]
