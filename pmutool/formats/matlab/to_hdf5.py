"""Copy a MATLAB file to HDF5: arrays become datasets, and structures become groups.

This runs in a child process.
"""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
from numpy.typing import NDArray
from scipy.io import loadmat, whosmat
from scipy.io.matlab import MatlabOpaque

from pmutool.errors import RecordError
from pmutool.formats.table.limits import MAX_HDF5_DEPTH, MAX_HDF5_OBJECTS
from pmutool.wording import some_of, unique

Members = list[tuple[str, Any]]


def convert(source: Path, target: Path) -> list[str]:
    """Return a warning on what was left out."""
    with source.open("rb") as file:
        variables = _load(file, None)
    members = [(name, value) for name, value in variables.items() if not name.startswith("__")]
    with h5py.File(target, "w", track_order=True) as file:
        objects = []
        for count, (path, is_object) in enumerate(_copy(members, file)):
            if count > MAX_HDF5_OBJECTS:
                raise RecordError(f"has over {MAX_HDF5_OBJECTS:,} arrays, which is the limit")
            objects += [path] * is_object
    if not objects:
        return []
    return [f"Objects, which only MATLAB can read, were left out: {some_of(objects)}."]


def _load(file: IO[bytes], names: list[str] | None) -> dict[str, Any]:
    """MATLAB stores whole doubles and truth values as small integers, which `mat_dtype` undoes.

    It also drops imaginary parts, so a variable that holds any is loaded without it.
    """
    with warnings.catch_warnings(), suppress(np.exceptions.ComplexWarning):
        warnings.simplefilter("error", np.exceptions.ComplexWarning)
        return dict(loadmat(file, mat_dtype=True, variable_names=names))
    if names:
        return dict(loadmat(file, variable_names=names))
    return {key: value for name, *_ in whosmat(file) for key, value in _load(file, [name]).items()}


def _copy(members: Members, group: h5py.Group) -> Iterator[tuple[str, bool]]:
    """Store the members, and yield the path of each with whether it is an object."""
    if group.name.count("/") > MAX_HDF5_DEPTH:
        raise RecordError(f"nests its structures over {MAX_HDF5_DEPTH} deep, which is the limit")
    names = unique(name.replace("/", "_").strip(". ") or "_" for name, _ in members)
    for name, (_, value) in zip(names, members, strict=True):
        is_object = isinstance(value, MatlabOpaque)
        yield f"{group.name}/{name}".lstrip("/"), is_object
        if is_object:
            group.create_group(name).attrs["MATLAB_object_decode"] = 1
        elif not isinstance(value, np.ndarray) or not value.size:
            continue
        elif value.dtype.kind in "fiubc":
            group[name] = value.squeeze()
        elif (texts := _texts(value)) is not None:
            group[name] = np.array(texts, h5py.string_dtype())
        elif value.dtype.kind in "OV":
            yield from _copy(_members(value), group.create_group(name, track_order=True))


def _texts(value: Any) -> list[str] | None:
    """Return the lines of a character array or of a cell array of them, else None."""
    cells = value.ravel() if value.dtype == object else [value]
    if not all(isinstance(each, np.ndarray) and each.dtype.kind == "U" for each in cells):
        return None
    lines = [line for each in cells for line in each.ravel().tolist() or [""]]
    return [" ".join(line.replace("\0", " ").split()) for line in lines]


def _members(value: NDArray[Any]) -> Members:
    """Return the fields of a structure, or the numbered elements of an array."""
    flat = value.ravel(order="F")
    if not value.dtype.names:
        return [(str(k + 1), each) for k, each in enumerate(flat)]
    if value.size > 1:
        return [(str(k + 1), flat[k : k + 1]) for k in range(min(value.size, MAX_HDF5_OBJECTS + 1))]
    fields = {name: flat[0][name] for name in value.dtype.names}
    signals = fields.get("signals")
    if isinstance(signals, np.ndarray) and "values" in (signals.dtype.names or ()):
        return [("time", fields.get("time")), *_simulink_signals(signals.ravel())]
    return list(fields.items())


def _simulink_signals(signals: NDArray[Any]) -> Iterator[tuple[str, Any]]:
    """Name each signal of Simulink's "structure with time" after its label, title or block."""
    keys = [key for key in ("label", "title", "blockName") if key in (signals.dtype.names or ())]
    for k, signal in enumerate(signals):
        texts = (text for key in keys for text in _texts(signal[key]) or ())
        name = next(filter(None, texts), "signal" if len(signals) == 1 else f"signal{k + 1}")
        # A label in angle brackets came along a bus, and a block is named with its path.
        yield name.rpartition("/")[2].strip("<>"), signal["values"]
