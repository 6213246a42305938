"""Waveforms in delimited text."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pmutool.atomic import atomic_path
from pmutool.errors import NotARecordError
from pmutool.formats.registry import WriteOptions
from pmutool.options import ReadOptions
from pmutool.record import ArraySource, Channel, Record, Segment, StatusChannel


def read(path: Path, options: ReadOptions) -> Record:
    try:
        with path.open(encoding="utf-8") as file:
            labels = file.readline().split(",")[1:]
            time_s, *columns = np.loadtxt(file, delimiter=",", ndmin=2).T
    except ValueError:
        raise NotARecordError("holds no table of numbers", path=path) from None
    rows = np.array(columns)
    flags = np.isin(rows, (0, 1)).all(axis=1) & rows.any(axis=1)
    parts = [[*re.split(r" \(|\)", label.strip()), ""] for label in labels]
    rate_hz = options.sample_rate_hz or round((time_s.size - 1) / (time_s[-1] - time_s[0]), 2)
    return Record(
        name=path.name,
        path=path,
        format="CSV",
        channels=tuple(
            Channel(part[0], part[1], circuit=part[0].rpartition("/")[0])
            for part, flag in zip(parts, flags, strict=True)
            if not flag
        ),
        status_channels=tuple(StatusChannel(parts[k][0]) for k in np.flatnonzero(flags)),
        segments=(Segment(0, time_s.size, 0.0, float(rate_hz)),),
        source=ArraySource(rows[~flags], rows[flags] == 1),
    )


def write(record: Record, path: Path, options: WriteOptions) -> Sequence[str]:
    labels = [f"{each.name} ({each.unit})" if each.unit else each.name for each in record.channels]
    header = ",".join(["time_s", *labels, *(each.name for each in record.status_channels)])
    rows = np.vstack([record.time_s(), record.analog(), record.status()]).T
    with atomic_path(path) as scratch:
        np.savetxt(scratch, rows, "%.10g", ",", header=header, comments="", encoding="utf-8")
    return []
