"""Fang and Yang, "Frequency estimation for synchrophasor measurement units in power system"."""
