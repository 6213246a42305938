"""The Clarke vector α + jβ and its noncircularity, as public calls that check their input."""

import math

import numpy as np
from numpy.typing import ArrayLike

from pmutool.api import groups_named, survey_options
from pmutool.arguments import AnyPath, checked
from pmutool.arrays import Complexes, Floats
from pmutool.dsp import clarke as transform
from pmutool.errors import UsageError
from pmutool.given import as_numbers
from pmutool.measure import measure
from pmutool.options import Side
from pmutool.record import Record


def clarke(phases: ArrayLike) -> Complexes:
    """Return the Clarke vector α + jβ = ⅔·(a + b·e^(j120°) + c·e^(−j120°)) of three phases.

    Parameters
    ----------
    phases : array_like, shape (3, ...)
        Instantaneous values of phases a, b and c. [V or A]

    Returns
    -------
    ndarray of complex, shape (...)
        A balanced set draws a circle whose radius is its peak. The zero sequence drops out, and
        a NaN in any phase gives NaN. Multiply by √1.5 for the power-invariant form. [V or A]

    Examples
    --------
    >>> vector = pmutool.clarke([[2, 0], [-1, 3], [-1, -3]])
    >>> np.abs(vector).round(3), np.angle(vector, deg=True).round().astype(int)
    (array([2.   , 3.464]), array([ 0, 90]))
    """
    samples = as_numbers(phases, "the phases")
    if samples.shape[:1] != (3,):
        raise UsageError(
            f"the first axis must hold phases a, b and c, and the shape is {samples.shape}",
            remedy="the transpose" if samples.shape[-1:] == (3,) else "clarke([va, vb, vc])",
        )
    return transform.clarke(samples)


def noncircularity(signal: ArrayLike) -> Floats:
    """Return the noncircularity `η = |mean v²| / mean |v|²` of a complex signal v [1]_.

    Parameters
    ----------
    signal : array_like, shape (..., n_samples)
        Such as the result of `clarke`. Use whole half cycles, or many cycles: a part of a circle
        is not circular. [V or A]

    Returns
    -------
    float or ndarray, shape (...)
        0 for a circle, and 1 for a line, as any real signal is. NaN for a signal that is all
        zeros or holds a NaN.

    References
    ----------
    .. [1] Y. Xia, S. C. Douglas and D. P. Mandic (2012), equation (11).

    Examples
    --------
    >>> turn = np.exp(2j * np.pi * np.arange(64) / 64)
    >>> pmutool.noncircularity([turn, turn + 0.5 * turn.conj(), turn.real]).round(3)
    array([0. , 0.8, 1. ])
    """
    values = as_numbers(signal, "the signal", np.complex128)
    if values.shape[-1:] in ((), (0,)):
        raise UsageError(f"the last axis must hold samples, and the shape is {values.shape}")
    with np.errstate(invalid="ignore"):
        index = np.abs(np.sum(values**2, axis=-1)) / np.vecdot(values, values).real
    bounded: Floats = np.minimum(index, 1.0)  # Rounding may leave a line just above 1.
    return bounded


@checked
def alpha_beta(
    record: Record,
    group: str | None = None,
    *,
    start_s: float = -math.inf,
    end_s: float = math.inf,
    config: AnyPath | None = None,
    nominal_hz: float | None = None,
    side: Side = "primary",
) -> tuple[Floats, Complexes]:
    """Return a group's Clarke vector α + jβ, as the estimators get it before any filter.

    Parameters
    ----------
    record : Record
    group : str, optional
        The name of a group, or of a channel in it. The default is the first three-phase voltage,
        or else the first group.
    start_s, end_s : float
        Only the samples from `start_s` up to `end_s`, counted from the first sample. [s]
    config, nominal_hz, side
        As in `estimate`.

    Returns
    -------
    time_s : ndarray, shape (n_samples,)
        Where the record's rate drifts, the samples are put on an even grid. [s]
    vector : ndarray of complex, shape (n_samples,)
        Free of skew, with NaN for a missing sample. It turns forwards whatever the phase
        rotation. Line voltages give that of the phase voltages, and one channel is α. [V or A]

    Examples
    --------
    >>> time_s, vector = pmutool.alpha_beta(pmutool.read("samples/bus.h5"), "f1", end_s=0.02)
    >>> bool(pmutool.noncircularity(vector) < 0.05)
    True
    """
    if not start_s <= end_s:
        raise UsageError(f"start_s is {start_s}, which is not before end_s, {end_s}")
    measured = measure(record, survey_options(config, nominal_hz, side))
    measured.survey.require_waveforms()
    chosen = groups_named(measured, [] if group is None else [group])[:1]
    times, vectors = [np.empty(0)], [np.empty(0, np.complex128)]
    for stretch in measured.stretches:
        # A time that is a sample's own must not slip to the next one by rounding.
        bounds = np.ceil(stretch.positions(np.array([start_s, end_s])) - 1e-6)
        start, stop = map(int, np.clip(bounds, 0, stretch.count))
        if start < stop:
            times.append(stretch.time_s(np.arange(start, stop, dtype=np.float64)))
            vectors.append(measured.read(stretch, chosen, start, stop)[0].alpha_beta)
    return np.concatenate(times), np.concatenate(vectors)
