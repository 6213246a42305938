"""Incidents: the distance from both ends, the grouping of an archive, and the time that it takes.

python -m benchmarks.incidents [location] [grouping] [speed] [--count N]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import pmutool
from pmutool.incidents.folder import study_folder
from pmutool.results.reader import FolderReader
from pmutool.results.schemas.faults import FAULT_PHASORS, FAULTS
from pmutool.results.schemas.incidents import INCIDENTS
from pmutool.results.schemas.records import RECORDS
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


def speed(root, count=100_000):
    """The archive is rows, in which every line end has the phasors of one solved fault.

    Its analysis is timed on solved records of 0.4 s and six channels, the shortest usual kind.
    """
    paths = []
    for seed in range(50):
        for name, record in ends_of(two_ended_fault(seed), str(seed)):
            pmutool.write(replace(record, lines=()), path := root / f"{name}.cfg")
            paths.append(path)
    analysis_s = {}
    for call in (pmutool.find_faults, pmutool.find_sags, pmutool.estimate):
        call(pmutool.read(paths[0]))
        started_s = time.process_time()
        for path in paths:
            call(pmutool.read(path))
        analysis_s[call.__name__] = (time.process_time() - started_s) / len(paths)
    solved = FolderReader(analyse_into(root / "one", ends_of(two_ended_fault(0))))
    ends = solved.read(FAULT_PHASORS).to_pylist()
    archive = draw_archive(0, incidents=round(count / 5.4), years=count / 10_800)
    for row in archive.rows[FAULTS]:
        is_far = not row["record"].startswith(f"S{row['line'][2:].split(',')[0]}/")
        own = {name: row[name] for name in ("record", "group", "fault", "line")}
        archive.rows[FAULT_PHASORS].append({**ends[is_far], **own})
    records, folder = len(archive.rows[RECORDS]), archive.write(root / "archive")
    before = os.times()
    subprocess.run([sys.executable, "-m", "pmutool", "incidents", folder, "-q"], check=True)
    taken_s = sum(os.times()[2:4]) - sum(before[2:4])
    located = FolderReader(folder).read(INCIDENTS)["distance_km"].drop_null()
    print(f"{records:,} records, {len(located):,} with a distance: {taken_s:.1f} s of CPU")
    for name, each_s in analysis_s.items():
        print(f"  {taken_s / (records * each_s):.1%} of {name}, at {1e3 * each_s:.1f} ms a record")


PARTS = {"location": location, "grouping": grouping, "speed": speed}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--count", type=int)
    arguments = parser.parse_args()
    for part in arguments.parts:
        with tempfile.TemporaryDirectory() as scratch:
            PARTS[part](Path(scratch), *filter(None, [arguments.count]))
