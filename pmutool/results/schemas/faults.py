"""The tables of faults and of the status channels."""

from pmutool.faults import Fault
from pmutool.results.table import COUNT, FLAG, NUMBER, RECORD, TEXT, TIME, Column, Table

FAULTS = Table(
    "faults",
    "fault and current group that feeds it",
    (
        RECORD,
        Column(
            "group", TEXT, "The currents; null if the fault shows only in the neutral's voltage"
        ),
        Column("fault", COUNT, "Counts the record's faults from 1"),
        Column("main", FLAG, "This group carries the fault; the others only feed it"),
        Column("time", TIME, "The inception; null where the record has no clock"),
        Column("start_s", NUMBER, "The inception from the first sample"),
        Column("duration_s", NUMBER, "Until this group's fault current ends"),
        Column("open_start", FLAG, "The fault was already there when the samples begin"),
        Column("open_end", FLAG, "The fault was still there when the samples end"),
        Column("fault_type", TEXT, "AG, BG, CG, AB, BC, CA, ABG, BCG, CAG or ABC"),
        Column("phases", TEXT, "The faulted phases: a, bc, abc"),
        Column("ground", FLAG, "Current flows to ground"),
        Column("current_a", NUMBER, "The largest phase's fundamental, primary RMS"),
        Column("prefault_current_a", NUMBER, "The same before the fault"),
        Column("unit", TEXT, "Of those two: A, or the file's own relative unit"),
        Column("voltage_group", TEXT, "The voltages that go with the currents"),
        Column("direction", TEXT, "forward (where positive current flows) or reverse"),
        Column("trip_s", NUMBER, "The first trip, from the first sample"),
        Column("relay_time_s", NUMBER, "From the inception to the trip"),
        Column("breaker_time_s", NUMBER, "From the trip to the end of the fault current"),
        Column("opened_phases", TEXT, "The poles that opened as the fault ended"),
        Column("reclose_s", NUMBER, "When they carry current again, from the first sample"),
        Column("resistance_ohm", NUMBER, "Of the fault loop, primary"),
        Column("reactance_ohm", NUMBER, "Of the fault loop, primary"),
        Column("line", TEXT, "The line that the currents feed"),
        Column("distance_pu", NUMBER, "The distance as a share of the line"),
        Column("distance_km", NUMBER, "The distance from this end alone"),
        Column("distance_low_km", NUMBER, "The near end of an interval that holds about 95 %"),
        Column("distance_high_km", NUMBER, "Its far end"),
        Column("device_fault_type", TEXT, "The type that the recording device gives"),
        Column("device_location", NUMBER, "The location that it gives"),
        Column("device_location_unit", TEXT, "Of that location, where the file says"),
        Column("confidence", NUMBER, "That it is a fault, and of this type, from 0 to 1"),
        Column("remark", TEXT, "What else happened, and what is in doubt"),
    ),
    time_from="start_s",
    commands=("estimate", "faults"),
    result=Fault,
)

STATUS_CHANGES = Table(
    "status_changes",
    "change of a status channel",
    (
        RECORD,
        Column("channel", TEXT, "The channel's name"),
        Column("time", TIME, "The first sample in the new state; null where there is no clock"),
        Column("time_s", NUMBER, "That time from the first sample"),
        Column("state", FLAG, "The new state"),
        Column("role", TEXT, "trip, pickup, breaker or close; null for any other channel"),
    ),
    time_from="time_s",
    commands=FAULTS.commands,
)
