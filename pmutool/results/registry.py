"""Every table. The results folder, `--json`, the summaries and the index take their lists here."""

from pmutool.results.schemas.estimates import FREQUENCY, PHASORS
from pmutool.results.schemas.faults import FAULT_PHASORS, FAULTS, STATUS_CHANGES
from pmutool.results.schemas.harmonics import HARMONICS, POWER
from pmutool.results.schemas.incidents import INCIDENTS, SITES
from pmutool.results.schemas.kcl import KCL, KCL_RESIDUALS
from pmutool.results.schemas.methods import COMPARISON, COMPLIANCE
from pmutool.results.schemas.records import RECORDS
from pmutool.results.schemas.sags import SAG_STAGES, SAGS
from pmutool.results.table import Table

TABLES: list[Table] = [
    FREQUENCY,
    PHASORS,
    FAULTS,
    STATUS_CHANGES,
    FAULT_PHASORS,
    SAGS,
    SAG_STAGES,
    KCL,
    KCL_RESIDUALS,
    HARMONICS,
    POWER,
    RECORDS,
    INCIDENTS,
    SITES,
    COMPARISON,
    COMPLIANCE,
]
"""The first table of a command is its main one: without it, the record counts as skipped."""


def tables_of_findings() -> list[Table]:
    """Return the tables with a row for each finding, which are short enough to be summarised."""
    return [table for table in TABLES if table.result]
