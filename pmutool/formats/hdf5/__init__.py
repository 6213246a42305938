"""HDF5 waveforms."""

from collections.abc import Sequence
from pathlib import Path

import h5py
import numpy as np

from pmutool.atomic import atomic_path
from pmutool.formats.registry import WriteOptions
from pmutool.options import ReadOptions
from pmutool.record import ArraySource, Channel, DeclaredBus, Record, Segment, StatusChannel


def read(path: Path, options: ReadOptions) -> Record:
    with h5py.File(path) as file:
        names: list[str] = []
        file.visit(names.append)
        sets = [name for name in names if isinstance(file[name], h5py.Dataset) and name != "time_s"]
        analog = [name for name in sets if not name.startswith("status/")]
        status = [name for name in sets if name.startswith("status/")]
        count = len(file[sets[0]])
        buses: dict[str, list[tuple[int, str]]] = {}
        for name in names:
            if "bus" in (attrs := file[name].attrs):
                buses.setdefault(attrs["bus"], []).append((int(attrs.get("sign", 1)), name))
        start = file.attrs.get("start_time")
        return Record(
            name=path.name,
            path=path,
            format="HDF5",
            channels=tuple(
                Channel(name, file[name].attrs.get("unit", ""), circuit=name.rpartition("/")[0])
                for name in analog
            ),
            status_channels=tuple(StatusChannel(name.removeprefix("status/")) for name in status),
            segments=(
                Segment(
                    0, count, 0.0, options.sample_rate_hz or float(file.attrs["sample_rate_hz"])
                ),
            ),
            source=ArraySource(
                np.array([file[name][:] for name in analog], np.float64).reshape(-1, count),
                np.array([file[name][:] for name in status], np.bool_).reshape(-1, count),
            ),
            nominal_hz=float(file.attrs.get("nominal_hz", 0)) or None,
            station=file.attrs.get("station", ""),
            start_time_ns=int(np.datetime64(start.rstrip("Z"), "ns").astype(int))
            if start
            else None,
            buses=tuple(DeclaredBus(name, tuple(members)) for name, members in buses.items()),
        )


def write(record: Record, path: Path, options: WriteOptions) -> Sequence[str]:
    with atomic_path(path) as scratch, h5py.File(scratch, "w", track_order=True) as file:
        file.attrs["sample_rate_hz"] = record.segments[0].rate_hz
        for key in ("nominal_hz", "start_time", "station"):
            if value := getattr(record, key):
                file.attrs[key] = value
        for channel, row in zip(record.channels, record.analog(), strict=True):
            file.create_dataset(channel.name, data=row).attrs["unit"] = channel.unit
        for flag, states in zip(record.status_channels, record.status(), strict=True):
            file[f"status/{flag.name}"] = states.astype(np.uint8)
        for bus in record.buses:
            for sign, circuit in bus.members:
                file[circuit].attrs.update(bus=bus.name, sign=sign)
    return []
