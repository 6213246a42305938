"""The tables of the bus check."""

from pmutool.kcl.findings import BusFinding
from pmutool.results.table import NUMBER, RECORD, TEXT, TEXTS, TIME, Column, Table

_BUS = Column("bus", TEXT, "The bus; for a neutral check, the group's name and ` neutral`")
_PHASE = Column("phase", TEXT, "a, b, c or single; n for a neutral check")

KCL = Table(
    "kcl",
    "bus, phase and finding",
    (
        RECORD,
        _BUS,
        Column("kind", TEXT, "declared, discovered, candidate (it does not close) or neutral"),
        Column("members", TEXTS, "The groups, or a neutral check's channels, each with its sign"),
        _PHASE,
        Column("verdict", TEXT, "pass, warn, fail or inconclusive"),
        Column("time", TIME, "`start_s` on the clock; null where the record has none"),
        Column("start_s", NUMBER, "The start of the finding, or else of the time checked"),
        Column("end_s", NUMBER, "Its end"),
        Column("residual_pu", NUMBER, "The residual over the summed magnitudes, at its worst"),
        Column("current_a", NUMBER, "The largest residual, primary RMS: a fault's current"),
        Column("cause", TEXT, "Why the currents do not add up; null where they do"),
        Column("suspect", TEXT, "The group or channel; several that fit equally, joined by ` or `"),
        Column("factor", NUMBER, "What the suspect reads, over what it should read"),
        Column("skew_s", NUMBER, "How late the suspect is sampled"),
        Column("detail", TEXT, "The finding in words"),
        Column("alternatives", TEXTS, "Less likely explanations that the data allow, in words"),
    ),
    time_from="start_s",
    commands=("kcl-check",),
    settings=("kcl_settings",),
    result=BusFinding,
)

KCL_RESIDUALS = Table(
    "kcl_residuals",
    "bus, phase and report time",
    (
        RECORD,
        _BUS,
        _PHASE,
        Column("time", TIME, "The report time; null where the record has no clock"),
        Column("time_s", NUMBER, "The report time from the first sample"),
        Column("residual_a", NUMBER, "The magnitude of the signed sum of the primary RMS phasors"),
        Column("restraint_a", NUMBER, "The largest residual that CT error and noise explain"),
        Column("total_a", NUMBER, "The sum of the members' magnitudes"),
    ),
    time_from="time_s",
    commands=KCL.commands,
    settings=KCL.settings,
    on_request=True,
)
