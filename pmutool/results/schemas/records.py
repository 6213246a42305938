"""The table of what was run on which record, and how it ended."""

from pmutool.results.table import BIG_COUNT, FLAG, NUMBER, RECORD, TEXT, TEXTS, TIME, Column, Table

RECORDS = Table(
    "records",
    "record and run",
    (
        RECORD,
        Column("command", TEXT, "The command that was run"),
        Column("method", TEXT, "The estimator; null for the other commands"),
        Column("status", TEXT, "ok, skipped (nothing to analyse) or failed"),
        Column("message", TEXT, "Why it was skipped or failed, and what to try"),
        Column("source", TEXT, "The absolute path of the file"),
        Column("format", TEXT, "The file's format, revision and data type"),
        Column("station", TEXT, "As the file names it"),
        Column("device", TEXT, "As the file names it"),
        Column("start_time", TIME, "The first sample; null where the record has no clock"),
        Column("duration_s", NUMBER, "From the first sample to the last"),
        Column("samples", BIG_COUNT, "Samples of each channel"),
        Column("nominal_hz", NUMBER, "The nominal frequency that the analysis used"),
        Column("notes", TEXTS, "What was lost, assumed or repaired"),
        Column("has_voltage", FLAG, "It has a voltage waveform, which a sag needs"),
    ),
)

SUMMARIES = Table(
    "_summaries",
    "record and run",
    (RECORD, Column("json", TEXT, "What `--json` printed, for a rerun to print again")),
)
