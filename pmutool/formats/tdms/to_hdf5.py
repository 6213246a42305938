"""Copy a TDMS file to HDF5, a chunk at a time. This runs in a child process."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from nptdms import TdmsChannel, TdmsFile

from pmutool.formats.hdf5.series import OFFSET_KEYS, SCALE_KEYS
from pmutool.formats.hdf5.writer import free_paths, set_attributes
from pmutool.formats.table.limits import check_columns
from pmutool.formats.table.metadata import Attributes, metadata_key

_SECOND = np.timedelta64(1, "s")
_FIRST_DATE = np.datetime64("1970-01-01")
"""A waveform without a clock starts at LabVIEW's epoch, in 1904."""


def convert(source: Path, target: Path) -> list[str]:
    """Return a warning if the file is cut short."""
    with (
        source.open("rb") as stream,
        TdmsFile.open(stream) as tdms,
        h5py.File(target, "w", track_order=True) as file,
    ):
        channels = [each for group in tdms.groups() for each in group.channels() if len(each)]
        channels = [each for each in channels if each.dtype.kind in "fiubM"]
        check_columns(len(channels))
        is_cut = tdms.file_status.incomplete_final_segment
        set_attributes(file, _attributes(tdms.properties))
        paths = free_paths([f"{each.group_name}/{each.name}".lstrip("/") for each in channels], ())
        for channel, path in zip(channels, paths, strict=True):
            name = path.partition("/")[0] if channel.group_name else "/"
            group = file[name] if name in file else file.create_group(name, track_order=True)
            set_attributes(group, _attributes(tdms[channel.group_name].properties))
            _copy(channel, file, path, _shortest(channel, channels) if is_cut else len(channel))
    return ["The file is cut short; the samples before the cut were read."] * is_cut


def _shortest(channel: TdmsChannel, channels: Sequence[TdmsChannel]) -> int:
    """A cut leaves the channels of one time base with different lengths."""

    def time_base(each: TdmsChannel) -> object:
        return each.group_name, each.properties.get("wf_increment")

    return min(len(each) for each in channels if time_base(each) == time_base(channel))


def _copy(channel: TdmsChannel, file: h5py.File, path: str, count: int) -> None:
    origin = channel[0] if channel.dtype.kind == "M" else None
    data = file.create_dataset(path, (count,), channel.dtype if origin is None else "f8")
    attributes = _attributes(channel.properties)
    if origin is not None:
        attributes["unit"] = f"s since {origin}Z"
    set_attributes(data, attributes)
    for chunk in channel.data_chunks():
        if chunk.offset < count:
            values = chunk[:][: count - chunk.offset]
            values = values if origin is None else (values - origin) / _SECOND
            data[chunk.offset : chunk.offset + len(values)] = values


def _attributes(properties: Mapping[str, Any]) -> Attributes:
    attributes: Attributes = {}
    for key, value in properties.items():
        # npTDMS has applied the file's own scaling, and a step of 1 is LabVIEW's default for none.
        is_scaling = metadata_key(key) in (*SCALE_KEYS, *OFFSET_KEYS)
        if is_scaling or not key.strip("\0") or (key == "wf_increment" and value == 1):
            continue
        if not isinstance(value, np.datetime64):
            attributes[key] = str(value)
        elif value >= _FIRST_DATE:
            offset_s = properties.get("wf_start_offset", 0) if key == "wf_start_time" else 0
            attributes[key] = f"{value + np.timedelta64(round(offset_s * 1e6), 'us')}Z"
    return attributes
