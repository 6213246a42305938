"""The loops of the recursions in `published`, which checks their arguments.

Compiled, they check no index: each array of step sizes needs len(voltage) − 1 elements.
"""

import math

import numpy as np

from pmutool.arrays import Complexes, Floats
from pmutool.dsp.compiled import Kernel


@Kernel
def clms(voltage: Complexes, step_sizes: Floats, w: complex) -> Complexes:
    weights = np.empty(voltage.size - 1, dtype=np.complex128)
    for k in range(voltage.size - 1):
        if step_sizes[k] > 0:
            v = voltage[k]
            w += step_sizes[k] * (voltage[k + 1] - w * v) * v.conjugate()
        weights[k] = w
    return weights


@Kernel
def lmp(voltage: Complexes, step_sizes: Floats, w: complex, keep_unit: bool) -> Complexes:
    weights = np.empty(voltage.size - 1, dtype=np.complex128)
    for k in range(voltage.size - 1):
        if step_sizes[k] > 0:
            turn = voltage[k + 1] * (w * voltage[k]).conjugate()
            phase_error = math.atan2(turn.imag, turn.real)
            # v*(k) / (v(k)·w)* is w / |w|².
            w += 1j * w * (step_sizes[k] * phase_error / (w.real * w.real + w.imag * w.imag))
            if keep_unit:
                w *= 1 / math.sqrt(w.real * w.real + w.imag * w.imag)
        weights[k] = w
    return weights


@Kernel
def lmmp(
    voltage: Complexes, magnitude_step_sizes: Floats, phase_step_sizes: Floats, w: complex
) -> Complexes:
    weights = np.empty(voltage.size - 1, dtype=np.complex128)
    for k in range(voltage.size - 1):
        v, wanted = voltage[k], voltage[k + 1]
        predicted = w * v
        if phase_step_sizes[k] > 0 and predicted != 0:
            ratio = (wanted * wanted.conjugate()).real / (predicted * predicted.conjugate()).real
            rescaled = math.sqrt(ratio) * predicted  # |v(k+1)|·sgn v̂(k+1)
            w += magnitude_step_sizes[k] * (rescaled - predicted) * v.conjugate()
            w += phase_step_sizes[k] * (wanted - rescaled) * v.conjugate()
        weights[k] = w
    return weights


@Kernel
def aclms(
    voltage: Complexes, step_sizes: Floats, h: complex, g: complex
) -> tuple[Complexes, Complexes]:
    hs = np.empty(voltage.size - 1, dtype=np.complex128)
    gs = np.empty(voltage.size - 1, dtype=np.complex128)
    for k in range(voltage.size - 1):
        if step_sizes[k] > 0:
            # Each step waits for the last one's weights, so μ·v is formed without them.
            v, scaled = voltage[k], step_sizes[k] * voltage[k]
            error = voltage[k + 1] - (h * v + g * v.conjugate())
            h += error * scaled.conjugate()
            g += error * scaled
        hs[k] = h
        gs[k] = g
    return hs, gs
