"""Workbooks, MATLAB and TDMS files, written with libraries that pmutool does not read them with."""

import numpy as np
import xlsxwriter
import xlwt
from nptdms import ChannelObject, RootObject, TdmsWriter
from scipy.io import savemat


def save_sheets(path, **sheets):
    book = xlwt.Workbook() if path.suffix == ".xls" else xlsxwriter.Workbook(path)
    for name, rows in sheets.items():
        sheet = book.add_sheet(name) if path.suffix == ".xls" else book.add_worksheet(name)
        for r, row in enumerate(rows):
            for c, cell in enumerate(row):
                if cell is not None and cell == cell:  # NaN is a blank cell.
                    sheet.write(r, c, cell)
    book.save(path) if path.suffix == ".xls" else book.close()
    return path


def time_unit(record):
    return f"s since {record.start_time}"


def save_workbook(record, path):
    labels = [f"time [{time_unit(record)}]", *(f"{c.name} [{c.unit}]" for c in record.channels)]
    labels += [f"{each.name} [status]" for each in record.status_channels]
    rows = np.vstack([record.time_s(), record.analog(), record.status()]).T.tolist()
    save_sheets(path, Sheet1=[labels, *rows])


def save_matlab(record, path):
    channels = [*record.channels, *record.status_channels]
    variables = {
        "data": np.vstack([record.time_s(), record.analog(), record.status()]).T,
        "names": np.array(["time", *(each.name for each in channels)], object),
        "units": np.array([time_unit(record), *(getattr(c, "unit", "status") for c in channels)]),
    }
    savemat(path, variables)


def save_tdms(record, path):
    """A TDMS channel is always in a group, and one without a name adds nothing to the channel's."""
    columns = [("time", record.time_s(), time_unit(record))]
    columns += [
        (c.name, row, c.unit) for c, row in zip(record.channels, record.analog(), strict=True)
    ]
    flags = zip(record.status_channels, record.status(), strict=True)
    columns += [(each.name, row.astype(np.uint8), "status") for each, row in flags]
    with TdmsWriter(path) as writer:
        channels = [
            ChannelObject("", name, row, {"unit_string": unit}) for name, row, unit in columns
        ]
        writer.write_segment([RootObject(), *channels])
