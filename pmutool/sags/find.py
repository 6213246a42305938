"""Find the events of a record's voltage groups."""

import numpy as np

from pmutool.channels.survey import Survey
from pmutool.dsp.windows import runs
from pmutool.results.schemas.sags import SAGS
from pmutool.results.sink import Sink
from pmutool.sags.settings import SagSettings


def find_sags(survey: Survey, settings: SagSettings, sink: Sink) -> None:
    """Send a row for each run of cycles in which a voltage is below the threshold."""
    rows = []
    for group in (each for each in survey.groups if each.quantity == "voltage"):
        for stretch in survey.stretches:
            cycle = round(stretch.rate_hz / survey.nominal_hz)
            (block,) = survey.read(stretch, [group], 0, stretch.count // cycle * cycle)
            cycles = block.conductors.reshape(len(group.conductors), -1, cycle)
            rms = np.sqrt((cycles**2).mean(axis=2))
            lowest_pu = rms.min(axis=0) / rms[:, 0].mean()
            for first, last in runs(lowest_pu < settings.threshold_pu).tolist():
                rows.append(
                    {
                        "group": group.name,
                        "event": len(rows) + 1,
                        "kind": "sag",
                        "start_s": stretch.start_s + first * cycle / stretch.rate_hz,
                        "duration_s": (last + 1 - first) * cycle / stretch.rate_hz,
                        "residual_pu": float(lowest_pu[first : last + 1].min()),
                    }
                )
    sink.add_rows(SAGS, rows)
    sink.progress(1.0)
