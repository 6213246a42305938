"""Phasors, frequency, voltage sags and bus checks from recorded power-system waveforms."""
