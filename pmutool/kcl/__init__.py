"""Kirchhoff's current law on buses, lines and windings. Start reading at `check`.

A constant marked "empirical" has no derivation. `python -m benchmarks.kcl` measures its effect.
"""
