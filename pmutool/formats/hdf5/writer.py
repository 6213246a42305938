"""Write our layout: a group for each circuit, and a dataset for each channel."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple
from pathlib import Path

import h5py
import numpy as np

from pmutool.atomic import atomic_path
from pmutool.formats.hdf5.reader import SEGMENTS_DATASET, read
from pmutool.formats.registry import WriteOptions
from pmutool.formats.table.limits import MAX_HDF5_DEPTH
from pmutool.formats.table.metadata import Attributes, channel_attributes, record_attributes
from pmutool.formats.table.read_back import read_back
from pmutool.record import Record
from pmutool.wording import some_of

_SEGMENT = np.dtype(
    [
        ("first", "<i8"),
        ("count", "<i8"),
        ("start_s", "<f8"),
        ("rate_hz", "<f8"),
        ("after_pause", "?"),
    ]
)
_RESERVED = ("time_s", SEGMENTS_DATASET, "status")
_UNFIT_PART = re.compile(r"\.?|#refs#|#subsystem#|_i_table")


def write(record: Record, path: Path, options: WriteOptions) -> Sequence[str]:
    with atomic_path(path) as scratch:
        return _write(record, scratch, options) + read_back(read, scratch, path, record)


def _write(record: Record, path: Path, options: WriteOptions) -> list[str]:
    analog_paths = free_paths(
        [options.datasets.get(each.name, each.name) for each in record.channels], _RESERVED
    )
    status_paths = free_paths([each.name for each in record.status_channels], ())
    # Through a Python file, a full disk is an OSError, which HDF5 would otherwise raise too late.
    with path.open("w+b") as stream, h5py.File(stream, "w") as file:
        set_attributes(file, record_attributes(record))
        count = record.sample_count
        datasets = [file.create_dataset(each, (count,), "<f8") for each in analog_paths]
        datasets += [file.create_dataset(f"status/{each}", (count,), "u1") for each in status_paths]
        described = map(channel_attributes, record.channels + record.status_channels)
        for index, attributes in enumerate(described):
            set_attributes(datasets[index], attributes | {"index": index})
        _write_samples(record, file, datasets)
        names = [each.name for each in record.channels]
        return list(_declare_buses(record, file, dict(zip(names, analog_paths, strict=True))))


def free_paths(names: Sequence[str], reserved: Sequence[str]) -> list[str]:
    """Return each name as a path, changed only where HDF5 or our layout cannot take it."""
    datasets, groups, paths = set(reserved), set[str](), []
    for name in names:
        path = ""
        parts = name.replace("\0", "_").split("/", MAX_HDF5_DEPTH // 2)
        for remaining, part in zip(range(len(parts) - 1, -1, -1), parts, strict=True):
            part = f"{part}_" if _UNFIT_PART.fullmatch(part) else part.replace("/", "_")
            path = f"{path}/{part}".lstrip("/")
            while path in datasets or (not remaining and path in groups):
                path += "_"
            (groups if remaining else datasets).add(path)
        paths.append(path)
    return paths


def set_attributes(item: h5py.HLObject, attributes: Attributes) -> None:
    for key, value in attributes.items():
        item.attrs[key] = value.replace("\0", "") if isinstance(value, str) else value


def _write_samples(record: Record, file: h5py.File, datasets: Sequence[h5py.Dataset]) -> None:
    time = None
    if len(record.segments) > 1:
        file[SEGMENTS_DATASET] = np.array([astuple(each) for each in record.segments], _SEGMENT)
        time = file.create_dataset("time_s", (record.sample_count,), "<f8")
    for start, stop in record.blocks():
        rows = [*record.analog(start, stop), *record.status(start, stop).astype(np.uint8)]
        for dataset, row in zip(datasets, rows, strict=True):
            dataset[start:stop] = row
        if time is not None:
            time[start:stop] = record.time_s(start, stop)


def _declare_buses(record: Record, file: h5py.File, paths: Mapping[str, str]) -> Iterator[str]:
    """Mark the members of each bus, and say which buses name something that is not there."""
    circuits = {path.rpartition("/")[0] for path in paths.values()} - {""}
    holders = {**paths, **{circuit: circuit for circuit in circuits}}
    memberships = defaultdict(list)
    for bus in record.buses:
        if unknown := [member for _, member in bus.members if member not in holders]:
            yield f"The bus {bus.name} was left out, since no circuit is named {some_of(unknown)}."
            continue
        for sign, member in bus.members:
            memberships[holders[member]].append((bus.name, sign))
    for path, pairs in memberships.items():
        names, signs = pairs[0] if len(pairs) == 1 else map(list, zip(*pairs, strict=True))
        file[path].attrs.update(bus=names, sign=signs)
