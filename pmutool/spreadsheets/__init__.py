"""The tables of a results folder as an Excel workbook, or one of them as CSV."""
