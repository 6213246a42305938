"""Check, discover and diagnose buses with the current law of Kirchhoff."""

from pmutool.kcl.check import buses_of, check_buses
from pmutool.kcl.settings import KclSettings

__all__ = ["KclSettings", "buses_of", "check_buses"]
