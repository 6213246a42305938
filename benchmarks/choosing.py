"""The table of docs/choosing.md: every method in the standard's tests and through faults.

python -m benchmarks.choosing [METHOD...]
"""

import math
import re
import sys

from benchmarks.robust import figures
from pmutool.compliance import Conditions, run_compliance
from pmutool.estimators.registry import METHODS
from pmutool.estimators.settings import EstimateSettings

# Shorter and slower signals than those of `pmutool compliance`, so that all methods take minutes.
CONDITIONS = Conditions(sample_rate_hz=3200, observation_s=1.0)
TRIALS = 70
COLUMNS = {
    "sags: worst FE, mHz": "sag FE, mHz",
    "sags: worst unflagged FE, mHz": "unflagged FE, mHz",
    "sags: worst TVE, %": "sag TVE, %",
    "sags: flagged, %": "flagged, %",
    "offset: worst unflagged TVE, %": "offset TVE, %",
}


def verdict(settings: EstimateSettings) -> str:
    """Return the kinds of test that fail, such as "step" for a phase step."""
    failed = [check.test for check in run_compliance(settings, CONDITIONS).failures]
    kinds = (re.sub("^(amplitude|phase|voltage|current)-", "", test) for test in failed)
    return ", ".join(dict.fromkeys(kinds)) or "none"


def cell(value: float) -> str:
    return "–" if math.isnan(value) else f"{float(f'{value:.2g}'):g}"


def main(methods: list[str]) -> None:
    print("| method | class P fails | class M fails |", " | ".join(COLUMNS.values()), "|")
    print("|---|---|---|" + "--:|" * len(COLUMNS))
    for method in methods:
        classes = [verdict(EstimateSettings.choose(method, performance_class=c)) for c in "PM"]
        found = figures(method, TRIALS)
        cells = [f"`{method}`", *classes, *(cell(found[heading]) for heading in COLUMNS)]
        print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or list(METHODS))
