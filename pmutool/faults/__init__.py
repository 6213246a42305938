"""Find faults from the currents, voltages and contacts together, and locate them."""

from pmutool.faults.find import find_faults
from pmutool.faults.results import Fault

__all__ = ["Fault", "find_faults"]
