"""Phasor and frequency estimators, their registry and their bounds."""
