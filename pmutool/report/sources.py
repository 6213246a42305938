"""Open the records of a results folder again, with the settings that they were run with."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, is_dataclass, replace
from pathlib import Path
from types import UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

from pmutool.analysis import Analysis
from pmutool.batch.discover import Discovery
from pmutool.batch.sources import Source, release_files
from pmutool.errors import RecordError
from pmutool.record import Record
from pmutool.results.reader import FolderReader
from pmutool.results.schemas.records import RECORDS

# The estimator is left out: a folder may hold several, and a page has the default one.
_SETTINGS = ("reading", "options", "sag_settings", "kcl_settings")


@dataclass
class RecordSources:
    """Where each record of a folder was read from."""

    runs: dict[str, tuple[str, list[str]]] = field(default_factory=dict)
    """By record, its path and the parameters of its runs. A record that only failed is absent."""
    _zipped: dict[Path, dict[Path, Source]] = field(default_factory=dict)

    @classmethod
    def of(cls, root: Path) -> "RecordSources":
        sources, columns = cls(), ["record", "source", "status"]
        for parameters, rows in FolderReader(root).batches_with_parameters(RECORDS, columns):
            for row in rows.to_pylist():
                if row["source"] and row["status"] != "failed":
                    sources.runs.setdefault(row["record"], (row["source"], []))[1].append(
                        parameters
                    )
        return sources

    @contextmanager
    def open(self, name: str) -> Iterator[tuple[Record, Analysis]]:
        if name not in self.runs:
            raise RecordError("the folder does not say where this record is", path=name)
        path, runs = self.runs[name]
        analysis = _analysis_of(runs)
        source = replace(self._find(Path(path), analysis.reading.encoding), name=name)
        try:
            with source.open(analysis.reading, analysis.options.sites) as record:
                yield record, analysis
        finally:
            release_files()

    def _find(self, path: Path, encoding: str | None) -> Source:
        def listed(place: Path) -> dict[Path, Source]:
            found = Discovery(encoding).find([str(place)])
            return {each.absolute_path: each for each in found if isinstance(each, Source)}

        packed = next((p for p in path.parents if p.suffix.lower() == ".zip" and p.is_file()), None)
        if packed and packed not in self._zipped:
            self._zipped[packed] = listed(packed)
        if source := (self._zipped[packed] if packed else listed(path)).get(path):
            return source
        remedy = "run the command on the archive's new place, into the same folder"
        raise RecordError("the record is no longer there", path=path, remedy=remedy)


def _analysis_of(runs: list[str]) -> Analysis:
    """Return the settings of a record's runs. Those of a run with a site file count most."""
    stored: dict[str, Any] = {}
    for run in sorted(map(json.loads, runs), key=lambda r: bool(r.get("options", {}).get("sites"))):
        stored |= {name: run[name] for name in _SETTINGS if name in run}
    analysis: Analysis = _restored(Analysis, {"command": "estimate", **stored})
    return analysis


def _restored(kind: Any, value: Any) -> Any:
    """Return what `Analysis.parts` wrote as JSON, as the type that it had."""
    origin, arguments = get_origin(kind), get_args(kind)
    if value is None:
        return None
    if origin in (Union, UnionType):
        return _restored(arguments[0], value)
    if isinstance(kind, type) and is_dataclass(kind):
        hints = get_type_hints(kind)
        return kind(**{k: _restored(hints[k], each) for k, each in value.items() if k in hints})
    if origin is Mapping:
        return {key: _restored(arguments[1], each) for key, each in value.items()}
    if origin is tuple:
        kinds = arguments[:1] * len(value) if arguments[-1] is ... else arguments
        return tuple(map(_restored, kinds, value))
    return complex(*value) if kind is complex else value
