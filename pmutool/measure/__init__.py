"""What is true of a record, found once and shared. Nothing here judges what happened."""

from pmutool.measure.measurements import Measurements, measure

__all__ = ["Measurements", "measure"]
