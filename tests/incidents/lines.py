"""Solved lines, taken through the analysis and a results folder to their incidents."""

from collections import defaultdict
from dataclasses import replace

import pyarrow as pa

from pmutool.analysis import Analysis
from pmutool.incidents.folder import study_folder
from pmutool.record import Line
from pmutool.results.folder import Part
from pmutool.results.sink import MemorySink
from pmutool.results.writer import replace_rows


def write_tables(root, tables):
    replace_rows(root, "", [(Part(table, "", {}), rows) for table, rows in tables.items()])
    return root


def analyse_into(root, records, commands=("faults",)):
    """Write the tables of records that are given by name, with no file for each."""
    pieces = defaultdict(list)
    for name, record in records:
        for analysis in map(Analysis, commands):
            analysis.run(record, sink := MemorySink(name))
            for part in analysis.parts():
                pieces[part.table].append(sink.table(part.table))
    return write_tables(root, {table: pa.concat_tables(each) for table, each in pieces.items()})


def with_line(record, line, **changes):
    own = Line(line.name, "IA", "VA", line.length_km, line.z1_ohm, line.z0_ohm)
    return replace(record, lines=(replace(own, **changes),))


def ends_of(drawn, name=""):
    """Return both records by name, each with the line's stated data."""
    return [
        (f"{name}{side}", with_line(end.record, drawn.stated_line))
        for side, end in zip(("near", "far"), drawn.solve(), strict=True)
    ]


def rows_by_record(root, records, commands=("faults",)):
    incidents = study_folder(analyse_into(root, records, commands)).incidents
    return {row["record"]: row for row in incidents.drop_columns("time").to_pylist()}
