"""The tables of sags, swells and interruptions."""

from pmutool.results.table import COUNT, FLAG, NUMBER, RECORD, TEXT, TIME, Column, Table
from pmutool.sags import SagEvent, SagStage

_EVENT = (
    RECORD,
    Column("group", TEXT, "The group of voltages"),
    Column("event", COUNT, "Counts the group's events from 1"),
)
_SPAN = (
    Column("kind", TEXT, "sag, swell or interruption"),
    Column("time", TIME, "The onset; null where the record has no clock"),
    Column("start_s", NUMBER, "The onset from the first sample"),
    Column("duration_s", NUMBER, "From the onset to the recovery"),
    Column("residual_pu", NUMBER, "The lowest one-cycle RMS of any channel; a swell's highest"),
    Column("highest_pu", NUMBER, "The highest one-cycle RMS of any channel"),
    Column("phases", TEXT, "The channels beyond the threshold: a, bc, or ab+ca for line voltages"),
)
_TYPE = (
    Column("sag_type", TEXT, "A to G; null where none fits"),
    Column("alternative_type", TEXT, "A type that the channels cannot tell from it"),
    Column("dip_class", TEXT, "Bollen's A, Ca, Cb, Cc, Da, Db or Dc"),
    Column("special_phase", TEXT, "The phase that differs from the other two; null for type A"),
    Column("characteristic_pu", NUMBER, "The magnitude of the type's characteristic voltage"),
    Column("phase_jump_deg", NUMBER, "Its angle against the voltage before the event"),
    Column("pn_factor_pu", NUMBER, "The magnitude of the PN factor"),
    Column("zero_sequence_pu", NUMBER, "The zero sequence's magnitude; null for line voltages"),
    Column("noncircularity", NUMBER, "0 for a balanced set, 1 for a line"),
    Column("confidence", NUMBER, "The confidence in the type and special phase, from 0 to 1"),
    Column("cause", TEXT, "What the voltages and currents show, such as phase-to-ground fault"),
    Column("cause_confidence", NUMBER, "The confidence in the cause, from 0 to 1"),
    Column("fault_phases", TEXT, "The phases that the cause involves"),
    Column("remark", TEXT, "What is in doubt, and why"),
)

SAGS = Table(
    "sags",
    "event and voltage group",
    (
        *_EVENT,
        *_SPAN,
        *_TYPE,
        Column("main_stage", COUNT, "The stage that gives the type and the cause"),
        Column("main_residual_pu", NUMBER, "The residual voltage of that stage alone"),
        Column("early_type", TEXT, "The type from the first quarter cycle alone"),
        Column("early_special_phase", TEXT, "The special phase from the first quarter cycle alone"),
        Column("early_confidence", NUMBER, "The confidence in those two"),
        Column("open_start", FLAG, "The event was already in progress at the first sample"),
        Column("open_end", FLAG, "The event was still in progress at the end of the record"),
        Column("reference", TEXT, "What 1 pu is: declared, pre-event, post-event or estimated"),
        Column("reference_v", NUMBER, "1 pu of the group's channels, RMS"),
        Column("prefault_hz", NUMBER, "The frequency just before, if the voltage was steady"),
        Column("rms_duration_s", NUMBER, "The duration by the half-cycle RMS values alone"),
        Column("interruption_s", NUMBER, "The time with all channels below that threshold"),
        Column("category", TEXT, "After IEEE 1159, such as instantaneous sag"),
        Column("energy_s", NUMBER, "The sag or swell energy of IEEE 1564, summed over channels"),
        Column("severity", NUMBER, "After IEEE 1564: above 1 is below the SEMI F47 curve"),
        Column("itic", TEXT, "within, below or above the ITIC curves; null if open and within"),
        Column("semi_f47", TEXT, "within or below the SEMI F47 curve; null if open and within"),
    ),
    time_from="start_s",
    commands=("estimate", "sags"),
    settings=("sag_settings",),
    result=SagEvent,
)

SAG_STAGES = Table(
    "sag_stages",
    "steady stage of an event",
    (*_EVENT, Column("stage", COUNT, "Counts the event's stages from 1"), *_SPAN, *_TYPE),
    time_from="start_s",
    commands=SAGS.commands,
    settings=SAGS.settings,
    result=SagStage,
)
