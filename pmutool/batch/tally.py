"""The summary of a whole run, in memory that does not grow with the number of records."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from pmutool.incidents.ranking import EventRanking
from pmutool.results.registry import tables_of_findings
from pmutool.results.table import Row

LISTED = 10
"""How many of the worst events, failed buses and causes are kept."""

_MOST_CAUSES = 200
_VERDICTS = ("fail", "warn", "pass", "inconclusive")


def _kind_of(message: str) -> str:
    """Return a message without the names and numbers that differ from file to file."""
    return re.sub(r"'[^']*'|\"[^\"]*\"|\S*\d\S*", "…", re.split(r"[;:]", message)[0])


def worst_of_each_bus(summary: Row) -> list[Row]:
    """Return the row of `kcl` that speaks for each of a record's buses, the worst bus first."""
    worst: dict[str, Row] = {}
    for row in sorted(summary.get("kcl", ()), key=lambda row: _VERDICTS.index(row["verdict"])):
        # A neutral that matches its phases, or may be another circuit's, says nothing of a bus.
        if row["kind"] != "neutral" or row["verdict"] == "fail":
            worst.setdefault(row["bus"], row)
    return list(worst.values())


@dataclass(eq=False, repr=False)
class Tally:
    statuses: Counter[str] = field(default_factory=Counter)
    unchanged: int = 0
    with_warnings: int = 0
    rows: Counter[str] = field(default_factory=Counter)
    """By the name of a table of findings."""
    events: Counter[str] = field(default_factory=Counter)
    verdicts: Counter[str] = field(default_factory=Counter)
    causes: dict[tuple[str, str], dict[str, Any]] = field(default_factory=dict)
    ranking: EventRanking = field(default_factory=EventRanking)
    failed_buses: list[Row] = field(default_factory=list)

    def add(self, summary: Row) -> None:
        self.statuses[summary["status"]] += 1
        self.unchanged += bool(summary.get("unchanged"))
        self.with_warnings += bool(summary.get("warnings"))
        if summary["status"] != "ok":
            self._add_cause(summary)
        for table in tables_of_findings():
            if table.name in summary:
                self.rows[table.name] += len(summary[table.name])
        for event in summary.get("sags", ()):
            self.events[event["kind"]] += 1
        self.ranking.add(summary)
        for worst in worst_of_each_bus(summary):
            self.verdicts[worst["verdict"]] += 1
            if worst["verdict"] == "fail":
                self.failed_buses.append({"record": summary["record"], **worst})
                self.failed_buses.sort(key=lambda row: row["record"])
                del self.failed_buses[LISTED:]

    def _add_cause(self, summary: Row) -> None:
        key = (summary["status"], _kind_of(summary["message"]))
        if key not in self.causes and len(self.causes) >= _MOST_CAUSES:
            key = (summary["status"], "other causes")
        first = {"status": summary["status"], "records": 0, "example": summary["record"]}
        self.causes.setdefault(key, {**first, "message": summary["message"]})["records"] += 1

    def as_json(self) -> dict[str, Any]:
        return {
            "counts": {
                **{status: self.statuses[status] for status in ("ok", "skipped", "failed")},
                "unchanged": self.unchanged,
                "with_warnings": self.with_warnings,
            },
            "causes": sorted(self.causes.values(), key=lambda c: (c["status"], -c["records"])),
            "rows": dict(self.rows),
            "events": dict(self.events),
            **self.ranking.as_json(LISTED),
            "verdicts": {each: self.verdicts[each] for each in _VERDICTS if self.verdicts[each]},
            "failed_buses": self.failed_buses,
        }
