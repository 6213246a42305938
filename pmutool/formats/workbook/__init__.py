"""Waveforms in Excel workbooks. Each sheet is read as a CSV file is."""

from pmutool.formats.base import Format


class WorkbookFormat(Format):
    title = "Excel"
    endings = (".xlsx", ".xlsm", ".xls")
    # XLS is a compound file. XLSX is a ZIP file that may begin with any of its parts.
    signature = rb"(?s)\xd0\xcf\x11\xe0|PK\x03\x04.{26}(?:xl/|\[Content_Types|docProps/|_rels/)"
    is_text = True  # Instruments give text files the ending .xls, so that Excel opens them.
    holds_many = True
