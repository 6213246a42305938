"""Incidents: the distance from both ends, the grouping of an archive, and the time that it takes.

python -m benchmarks.incidents [location] [grouping] [speed] [--count N]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from pmutool.incidents import study_folder
from pmutool.results.reader import FolderReader
from pmutool.results.schemas.faults import FAULTS
from tests.faults.circuits import two_ended_fault, with_errors
from tests.incidents.grid import draw_archive, score
from tests.incidents.lines import analyse_into, ends_of


def location(root, count=500):
    """Each case is a folder of its own, so its two records have no history to go by."""
    for title, spoil in (("exact", lambda drawn: drawn), ("with errors", with_errors)):
        errors, covered, widths, seen, matched = [], [], [], 0, 0
        for seed in range(count):
            drawn = spoil(two_ended_fault(seed))
            folder = analyse_into(root / f"{title}-{seed}", ends_of(drawn))
            if len(set(FolderReader(folder).read(FAULTS)["record"].to_pylist())) < 2:
                continue
            rows = study_folder(folder).incidents.drop_columns("time").to_pylist()
            near = next(row for row in rows if row["record"] == "near")
            seen += 1
            matched += sum(row["incident"] == near["incident"] for row in rows) == 2
            if near["distance_km"] is None:
                print(f"  seed {seed}: {near['remark']}")
                continue
            length_km, true_pu = drawn.case.line.length_km, drawn.case.fault.location
            errors.append((100 * abs(near["distance_pu"] - true_pu), seed))
            low_pu, high_pu = (near[f"distance_{end}_km"] / length_km for end in ("low", "high"))
            covered.append(low_pu <= true_pu <= high_pu)
            widths.append(50 * (high_pu - low_pu))
        print(
            f"{title}: both ends see {seen} of {count}, {matched} matched, {len(errors)} located;"
            f" error {np.median([each for each, _ in errors]):.3f} % in the median, worst"
            f" {', '.join(f'{each:.2f} % (seed {seed})' for each, seed in sorted(errors)[-3:])};"
            f" interval ±{np.median(widths):.2f} % in the median, holds {np.mean(covered):.1%}"
        )


def grouping(root, count=2000):
    for seed in range(3):
        archive = draw_archive(seed, incidents=count)
        study = study_folder(archive.write(root / f"grid-{seed}"))
        print(f"seed {seed}, {study.counts['records']} records: {dict(score(archive, study))}")


PARTS = {"location": location, "grouping": grouping}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--count", type=int)
    arguments = parser.parse_args()
    for part in arguments.parts:
        with tempfile.TemporaryDirectory() as scratch:
            PARTS[part](Path(scratch), *filter(None, [arguments.count]))
