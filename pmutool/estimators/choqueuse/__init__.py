"""Choqueuse, Belouchrani and Benbouzid, on phasor estimation by conditional maximum likelihood.

"Phasor estimation using conditional maximum likelihood: strengths and limitations".
"""
