"""The tables that `pmutool incidents` derives from all the records of a folder."""

from pmutool.results.table import COUNT, FLAG, NUMBER, RECORD, TEXT, TIME, Column, Table

_STATION = Column("station", TEXT, "As the file names it; otherwise its device or its folder")

INCIDENTS = Table(
    "incidents",
    "incident and record that saw it",
    (
        Column("incident", COUNT, "Counts the folder's incidents from 1, in time order"),
        RECORD,
        Column("time", TIME, "The incident's start by its best clock; null without a usable one"),
        _STATION,
        Column("start_s", NUMBER, "Where this record first shows it, from the first sample"),
        Column("duration_s", NUMBER, "The duration of that first fault or sag"),
        Column("shots", COUNT, "The faults or sags in this record: 2 with one failed reclosing"),
        Column("fault_type", TEXT, "As this record's currents show it; null for a sag alone"),
        Column("current_a", NUMBER, "The highest fault current in this record, primary RMS"),
        Column("residual_pu", NUMBER, "The deepest sag of the supply in this record"),
        Column("clock_offset_s", NUMBER, "This record's clock less the clock of `time`"),
        Column("line", TEXT, "The line that has the fault ahead of it"),
        Column("distance_pu", NUMBER, "From this record's end, as a share of the line"),
        Column("distance_km", NUMBER, "From this record's end, by both ends together"),
        Column("distance_low_km", NUMBER, "The near end of an interval that holds about 95 %"),
        Column("distance_high_km", NUMBER, "Its far end"),
        Column("doubtful", FLAG, "The record may belong to another incident"),
        Column("remark", TEXT, "What is in doubt, and what the check of the line found"),
    ),
)

SITES = Table(
    "sites",
    "station",
    (
        _STATION,
        Column("records", COUNT, "Its analysed records, with or without an event"),
        Column("incidents", COUNT, "The incidents that it saw"),
        Column("sarfi_90", COUNT, "Sags below 0.9 pu; null if no voltage was searched for sags"),
        Column("sarfi_70", COUNT, "Sags below 0.7 pu"),
        Column("sarfi_50", COUNT, "Sags below 0.5 pu"),
        Column("sarfi_10", COUNT, "Sags below 0.1 pu"),
        Column("sarfi_itic", COUNT, "Sags below the lower ITIC curve"),
        Column("switched_off", COUNT, "Records with a dead line, an open pole or a lost VT signal"),
        Column("first_time", TIME, "The start of its first record with a usable clock"),
        Column("last_time", TIME, "The start of its last one"),
    ),
)
