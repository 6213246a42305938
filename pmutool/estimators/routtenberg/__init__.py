"""Routtenberg and Tong, "Joint frequency and phasor estimation under the KCL constraint" (2013)."""
