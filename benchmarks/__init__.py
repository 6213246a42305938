"""Measurements of speed and accuracy. Run one with `python -m benchmarks.NAME`."""

from pmutool.process import limit_threads

limit_threads()
