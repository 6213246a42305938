"""Harmonics after IEC 61000-4-7, and each circuit's power on the same windows."""
