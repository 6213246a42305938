"""A folder's incidents in a few numbers and rows, for the terminal and for `--json`."""

from heapq import nsmallest
from itertools import groupby
from operator import itemgetter
from typing import Any

import pyarrow as pa

from pmutool.incidents.folder import ArchiveStudy
from pmutool.results.table import TIME, Row

_LISTED = 10


def summarise(study: ArchiveStudy) -> dict[str, Any]:
    """Return the counts, the worst incidents with their rows, the sites and the notes."""
    rows = study.incidents
    ranked = rows.group_by("incident").aggregate(
        [
            ("residual_pu", "min"),
            ("current_a", "max"),
            ("distance_pu", "count"),
            ("doubtful", "any"),
            ("record", "count"),
        ]
    )
    each = ranked.to_pylist()
    worst = nsmallest(_LISTED, each, key=_severity)
    located = [one for one in each if one["distance_pu_count"]]
    return {
        "counts": {
            **study.counts,
            "incidents": len(each),
            "in_several_records": sum(one["record_count"] > 1 for one in each),
            "located": len(located),
            "doubtful": sum(one["doubtful_any"] for one in each),
        },
        "worst_incidents": _with_rows(rows, worst),
        "located_incidents": _with_rows(rows, nsmallest(_LISTED, located, key=_severity)),
        "sites": _plain(study.sites),
        "notes": study.notes,
    }


def _severity(incident: Row) -> tuple[float, float, int]:
    """The deepest sag comes first. Faults with no sag follow by their current."""
    residual_pu = incident["residual_pu_min"]
    current_a = incident["current_a_max"] or 0.0
    return 1.0 if residual_pu is None else residual_pu, -current_a, incident["incident"]


def _with_rows(rows: pa.Table, chosen: list[Row]) -> list[Row]:
    import pyarrow.compute as pc

    numbers = pa.array([each["incident"] for each in chosen], pa.int32())
    kept = _plain(rows.filter(pc.is_in(rows["incident"], numbers)))
    by_number = {number: list(own) for number, own in groupby(kept, itemgetter("incident"))}
    return [{"incident": number, "records": by_number[number]} for number in numbers.to_pylist()]


def _plain(rows: pa.Table) -> list[Row]:
    """Return rows that JSON can hold, with the times in ISO 8601."""
    times = [field.name for field in rows.schema if field.type == TIME]
    for name in times:
        texts = rows[name].cast(pa.timestamp("ns")).cast(pa.string())
        rows = rows.set_column(rows.schema.get_field_index(name), name, texts)
    return [
        {**row, **{name: row[name] and f"{row[name].replace(' ', 'T')}Z" for name in times}}
        for row in rows.to_pylist()
    ]
