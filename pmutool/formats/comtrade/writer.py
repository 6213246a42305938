"""Write a record as a CFG with its DAT, or as a CFF."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from pmutool.arrays import Booleans, Floats
from pmutool.atomic import atomic_path, output_errors
from pmutool.errors import OutputError, UsageError
from pmutool.formats.comtrade.binary_samples import MISSING, row_type
from pmutool.formats.comtrade.coding import Coding, choose_coding, data_types
from pmutool.formats.comtrade.compose import Stamps, cfg_text, losses
from pmutool.formats.comtrade.files import data_name
from pmutool.formats.comtrade.repair import MAX_CHANNELS
from pmutool.formats.registry import WriteOptions
from pmutool.record import Record

_PLACEHOLDER = -(10**12)
"""Stands for a missing value until the text exists. No stored value is as low."""


def write(record: Record, path: Path, options: WriteOptions) -> list[str]:
    """Write a record whole or not at all, and return a note on each thing that was lost."""
    revision, data_type = options.revision or 2013, (options.data_type or "").upper()
    _check(record, path, revision, data_type)
    coding, stamps = choose_coding(record, revision, data_type or None), Stamps.of(record)
    cfg = cfg_text(record, revision, coding, stamps).encode(errors="replace")
    rows = _rows(record, revision, coding, stamps)
    if path.name.lower().endswith(".cff"):
        with atomic_path(path) as scratch, scratch.open("wb") as file:
            file.write(_cff_head(record, cfg, coding.data_type))
            file.writelines(rows)
    else:
        _write_pair(path, cfg, rows)
    return losses(record, revision, coding, stamps)


def _check(record: Record, path: Path, revision: int, data_type: str) -> None:
    if not (known := data_types(revision)):
        raise UsageError(f"COMTRADE {revision} cannot be written", remedy="1999 or 2013")
    if data_type and data_type not in known:
        raise UsageError(
            f"COMTRADE {revision} has no data type {data_type}", remedy=" or ".join(known)
        )
    width = len(record.channels) + len(record.status_channels)
    if not (0 < width <= MAX_CHANNELS and 0 < record.sample_count < 2**32):
        raise OutputError(
            f"COMTRADE cannot hold {width:,} channels of {record.sample_count:,} samples",
            path=path,
            remedy="HDF5",
        )


def _write_pair(path: Path, cfg: bytes, rows: Iterator[bytes]) -> None:
    """Move the CFG into place last, so that no CFG ever stands beside data that is not its own."""
    data_path = path.with_name(data_name(path.name))
    is_data_placed = False
    try:
        with atomic_path(path) as cfg_scratch:
            cfg_scratch.write_bytes(cfg)
            with atomic_path(data_path) as data_scratch:
                with data_scratch.open("wb") as file:
                    file.writelines(rows)
                with output_errors(path):
                    path.unlink(missing_ok=True)
            is_data_placed = True
    except BaseException:
        if is_data_placed and not path.exists():
            with suppress(OSError):
                data_path.unlink()
        raise


def _cff_head(record: Record, cfg: bytes, data_type: str) -> bytes:
    def marker(section: str) -> bytes:
        return f"--- file type: {section} ---\r\n".encode()

    data = f"DAT {data_type}"
    if data_type != "ASCII":
        row = row_type(data_type, len(record.channels), len(record.status_channels))
        data += f": {row.itemsize * record.sample_count}"
    return b"".join([marker("CFG"), cfg, marker("INF"), marker("HDR"), marker(data)])


def _rows(record: Record, revision: int, coding: Coding, stamps: Stamps) -> Iterator[bytes]:
    for start, stop in record.blocks():
        counters = np.array([np.arange(start, stop) + 1, stamps.ticks(start, stop)])
        raw, status = coding.raw(record.analog(start, stop)), record.status(start, stop)
        if coding.data_type == "ASCII":
            yield _ascii_rows(counters, raw, status, revision)
        else:
            yield _binary_rows(counters, raw, status, coding.data_type)


def _binary_rows(counters: Floats, raw: Floats, status: Booleans, data_type: str) -> bytes:
    rows = np.zeros(counters.shape[1], row_type(data_type, len(raw), len(status)))
    rows["counters"] = counters.T
    # Readers disagree on the marker of FLOAT32, but each of them reads NaN as NaN.
    missing = np.nan if data_type == "FLOAT32" else MISSING[data_type]
    rows["analog"] = np.where(np.isnan(raw), missing, raw).T
    packed = np.packbits(status, axis=0, bitorder="little")
    rows["status"][:, : len(packed)] = packed.T
    return rows.tobytes()


def _ascii_rows(counters: Floats, raw: Floats, status: Booleans, revision: int) -> bytes:
    import pyarrow as pa
    from pyarrow import csv

    numbers = np.vstack([counters, np.nan_to_num(raw, nan=_PLACEHOLDER), status])
    columns = [  # Built from buffers, because `pa.array` imports pandas.
        pa.Array.from_buffers(pa.int64(), len(row), [None, pa.py_buffer(row)])
        for row in numbers.astype(np.int64, order="C")
    ]
    sink = pa.BufferOutputStream()
    table = pa.Table.from_arrays(columns, names=[""] * len(columns))
    csv.write_csv(table, sink, csv.WriteOptions(include_header=False))
    text: bytes = sink.getvalue().to_pybytes()
    # The marker of 2013 is an empty field, at which the `comtrade` package fails.
    missing = b"99999" if revision == 1999 else b"NaN"
    return text.replace(b"%d" % _PLACEHOLDER, missing).replace(b"\n", b"\r\n")
