"""Read a page without a browser, and make the results that an index is written from."""

import base64
import html
import json
import re
from dataclasses import replace

import numpy as np
import pyarrow.parquet as pq

from pmutool.record import Line
from pmutool.report.tracks import EvenRun
from pmutool.results.schemas.kcl import KCL
from pmutool.results.schemas.records import RECORDS
from pmutool.results.schemas.sags import SAG_STAGES, SAGS
from pmutool.results.writer import open_folder
from pmutool.synth import (
    Flashover,
    Infeed,
    LineCase,
    LineEnd,
    Opening,
    Recorder,
    ShortCircuit,
    solve_line,
)

HOSTILE = "</script><b>x"


def words_of(path, section=None):
    """Return the text of a page, or of one section, with plain spaces."""
    page = (
        path.read_text(encoding="utf-8")
        .partition("<main")[2]
        .partition(">")[2]
        .partition("</main>")[0]
    )
    if section:
        page = page.partition(f'<section id="{section}">')[2].partition("</section>")[0]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split())


def data_of(path):
    page = path.read_text(encoding="utf-8")
    return json.loads(page.partition('id="data">')[2].partition("</script>")[0])


def unpacked(array):
    values = np.frombuffer(base64.b64decode(array["bytes"]), f"<{array['kind']}").astype(float)
    if "scale" in array:
        return np.where(values == -32768, np.nan, values * array["scale"])
    return values


def runs_of(track):
    return [EvenRun(*row) for row in unpacked(track["runs"]).reshape(-1, len(EvenRun._fields))]


def line_of(track, place):
    """Return the times and values of a line, and whether each is an extreme of its cell."""
    times_s, thinned = [], []
    for run in runs_of(track):
        own_s = run.start_s + run.step_s * np.arange(run.steps)
        times_s += np.repeat(own_s, 2 if run.thinned else 1).tolist()
        thinned += [bool(run.thinned)] * (len(times_s) - len(thinned))
    return np.array(times_s), unpacked(track["lines"][place]), np.array(thinned)


def run_row(record, **more):
    return {"record": record, "command": "sags", "status": "ok", "duration_s": 1.0, **more}


def event_row(record, residual_pu=0.5, **more):
    usual = {"group": "bus", "kind": "sag", "start_s": 0.2, "duration_s": 0.1, "sag_type": "B"}
    return {"record": record, "residual_pu": residual_pu, **usual, **more}


def results_of(root, records=(), sags=(), kcl=(), stages=()):
    """Write a results folder with the tables that have rows, each in one file."""
    given = {RECORDS: records, SAGS: sags, KCL: kcl, SAG_STAGES: stages}
    tables = {table: rows for table, rows in given.items() if rows}
    with open_folder(root, tables):
        for table, rows in tables.items():
            pq.write_table(table.from_rows(rows), root / table.name / "rows.parquet")
    return root


def line_ends(frequency_hz=50.0, far_clock_s=0.0):
    """Return both solved ends of an 80 km line with a B-G fault at 0.1 s, each with its line."""
    trip = (Opening(0.2, trip_s=0.13),)
    far = Recorder(sample_rate_hz=3200, start_s=-0.05, clock_offset_s=far_clock_s)
    case = LineCase(
        near=LineEnd(
            "North", recorder=Recorder(sample_rate_hz=3200, vt_side="line"), operations=trip
        ),
        far=LineEnd("South", Infeed(angle_deg=-8), far, operations=trip),
        fault=ShortCircuit((Flashover(0.1, "BG", 2),), location=0.3),
        duration_s=0.8,
        frequency_hz=frequency_hz,
        start_time_ns=1_700_000_000_250_000_000,
    )
    line = Line("north-south", "IA", "VA", 80.0, case.line.z1_ohm, case.line.z0_ohm)
    return [replace(end, record=replace(end.record, lines=(line,))) for end in solve_line(case)]
