"""Xia, Douglas and Mandic, "Adaptive frequency estimation in smart grid applications" (2012)."""
