"""The harmonics that the cursor shows: of a few cycles at a time, cut at each known step."""

import math
from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from pmutool.channels.stretches import Stretch
from pmutool.harmonics.spectrum import span_spectrum
from pmutool.report.gather import Gathered
from pmutool.report.page import packed
from pmutool.report.tracks import Window

HIGHEST_DRAWN = 25

# A fault lasts a few cycles, and inrush decays over as many.
_LONGEST_CYCLES = 5
# The times of the steps are good to about this, and the line rings as long after each.
_CLEARANCE_CYCLES = 0.25
# These keep the fits under about a second.
_MOST_WINDOWS, _MOST_SAMPLES = 60, 100_000


def spectra_data(gathered: Gathered, around_s: float) -> dict[str, dict[str, Any]]:
    """Return, by group, what harmonics.js reads: the windows that lie nearest to a time."""
    measured, groups = gathered.measured, gathered.measured.groups
    ranked = sorted(_windows(gathered), key=lambda each: abs(sum(each[1]) / 2 - around_s))
    weights = np.array([m.live / (m.level or 1.0) for group in groups for m in group.members])
    spans, rows, room = [], [np.empty((0, weights.size, HIGHEST_DRAWN + 2))], _MOST_SAMPLES
    for stretch, span_s in ranked[:_MOST_WINDOWS]:
        start, stop = np.ceil(stretch.positions(np.array(span_s))).astype(int).tolist()
        if room < 0:
            break
        room -= stop - start
        samples = np.vstack([each.samples for each in measured.read(stretch, groups, start, stop)])
        found = span_spectrum(samples, stretch.rate_hz / measured.nominal_hz, weights)
        magnitudes = found.magnitudes[0]
        distortion = np.sqrt(np.nansum(magnitudes[:, 1:] ** 2, axis=1))
        spans.append(span_s)
        rows.append(np.c_[distortion, found.spurious[0], magnitudes[:, :HIGHEST_DRAWN]][None])
    values = np.concatenate(rows)
    bounds = pairwise(accumulate((len(group.members) for group in groups), initial=0))
    return {
        group.name: {"spans": packed(spans, "f8"), "values": packed(values[:, first:stop])}
        for group, (first, stop) in zip(groups, bounds, strict=True)
    }


def _windows(gathered: Gathered) -> Iterator[tuple[Stretch, Window]]:
    """Yield windows of one to five cycles, in the parts that the page keeps in full."""
    cycle_s = 1 / gathered.survey.nominal_hz
    spans = [*gathered.main_faults, *(s for d in gathered.disturbances for s in d.worst.stages)]
    steps_s = [row["start_s"] + share * row["duration_s"] for row in spans for share in (0, 1)]
    for span in (each for each in gathered.layout.spans if not each.cells):
        cuts_s = [span.start_s, *sorted(s for s in steps_s if span.start_s < s < span.end_s)]
        for start_s, end_s in pairwise([*cuts_s, span.end_s]):
            first_s = start_s + _CLEARANCE_CYCLES * cycle_s
            last_s = end_s - _CLEARANCE_CYCLES * cycle_s
            if last_s - first_s >= cycle_s:
                count = math.ceil((last_s - first_s) / cycle_s / _LONGEST_CYCLES)
                for window in pairwise(np.linspace(first_s, last_s, count + 1).tolist()):
                    yield gathered.survey.stretches[span.part], window
