"""Check each bus of a record."""

import numpy as np

from pmutool.channels.survey import Survey
from pmutool.errors import NothingToAnalyseError
from pmutool.kcl.bus import Bus, resolve
from pmutool.kcl.residual import REACH_CYCLES, balance_of
from pmutool.kcl.settings import KclSettings
from pmutool.results.schemas.kcl import KCL
from pmutool.results.sink import Sink


def buses_of(survey: Survey, settings: KclSettings) -> tuple[list[Bus], list[str]]:
    """Return the declared buses, and notes."""
    declared = settings.buses or survey.buses
    return [resolve(each, survey, settings.tolerance_pu) for each in declared], []


def check_buses(survey: Survey, settings: KclSettings, sink: Sink) -> None:
    """Write a verdict for each bus and phase."""
    if not any(group.quantity == "current" for group in survey.groups):
        raise NothingToAnalyseError("no channel carries a current waveform")
    for bus in buses_of(survey, settings)[0]:
        failed = np.zeros(len(bus.phases), dtype=bool)
        for stretch in survey.stretches:
            reach = REACH_CYCLES * stretch.rate_hz / survey.nominal_hz
            for own, blocks in survey.blocks(stretch, bus.groups, reach):
                time_s = survey.report_times_s(stretch, own, survey.nominal_hz)
                balance = balance_of(bus, blocks, stretch.positions(time_s))
                failed |= (np.abs(balance.residual) > balance.restraint_a).any(axis=1)
        shared = dict.fromkeys(KCL.schema.names[1:]) | {"bus": bus.name, "kind": "declared"}
        del shared["time"]
        rows = [
            shared | {"members": bus.signed_names, "phase": p, "verdict": "fail" if f else "pass"}
            for p, f in zip(bus.phases, failed, strict=True)
        ]
        sink.add_rows(KCL, rows)
