"""List the waveform observations of a PQDIF file. Each is decoded only when it is opened."""

from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from pmutool.errors import RecordError
from pmutool.formats.base import Contents, RecordReader
from pmutool.formats.pqdif import tags
from pmutool.formats.pqdif.definitions import DataSource, MonitorSettings
from pmutool.formats.pqdif.observation import read_observation
from pmutool.formats.pqdif.structure import (
    MAX_BODY_BYTES,
    Collection,
    Link,
    damaged,
    links,
    over_limit,
)
from pmutool.formats.table.limits import MAX_PACKING_RATIO
from pmutool.options import ReadOptions
from pmutool.record import Record
from pmutool.wording import counted

_NO_COMPRESSION, _EACH_BODY, _ZLIB = 0, 2, 1


def contents(path: Path) -> Contents:
    with path.open("rb") as file:
        chain, warnings = _chain(file)
        scan = _Scan(file, _is_compressed(chain[0], file), sum(each.size for each in chain))
        for link in chain[1:]:
            scan.add(link)
    if scan.errors and len(scan.errors) == scan.count:
        raise scan.errors[0]
    if warnings and not scan.observations:
        raise damaged("it breaks off before any waveform")
    records: list[tuple[str, RecordReader]] = [
        (str(number), partial(each.read, path.absolute(), warnings))
        for number, each in scan.observations.items()
    ]
    trends = scan.count - len(records)
    phrase = counted(trends, "observation") + " of trends or RMS values"
    return Contents(records, [phrase] if trends else [])


def _chain(file: IO[bytes]) -> tuple[list[Link], tuple[str, ...]]:
    """Return the links up to any break in the chain, and a warning of that break."""
    chain: list[Link] = []
    try:
        for link in links(file):
            chain.append(link)
    except RecordError as error:
        if not chain:
            raise
        return chain, (f"The file {error.cause}. Any observations after that are lost.",)
    return chain, ()


def _is_compressed(container: Link, file: IO[bytes]) -> bool:
    if container.kind != tags.CONTAINER:
        raise damaged("it does not start with a container")
    root = container.body(file, is_compressed=False).root()
    style, algorithm = (
        root.integer(tags.COMPRESSION_STYLE),
        root.integer(tags.COMPRESSION_ALGORITHM),
    )
    if style != _NO_COMPRESSION and (style, algorithm) != (_EACH_BODY, _ZLIB):
        obsolete = "as a whole" if style == 1 else "with PKZIP" if algorithm == 64 else None
        raise RecordError(
            f"is compressed {obsolete or 'in an unknown way'}, which pmutool does not read",
            remedy="export it again with zlib for each record, or as COMTRADE",
        )
    return style == _EACH_BODY


@dataclass(frozen=True)
class _Observation:
    link: Link
    is_compressed: bool
    source: DataSource
    settings: MonitorSettings

    def read(self, path: Path, warnings: tuple[str, ...], options: ReadOptions) -> Record:
        with path.open("rb") as file:
            root = self.link.body(file, self.is_compressed).root()
        with np.errstate(all="ignore"):  # Damage can put any number anywhere.
            record = read_observation(root, self.source, self.settings, options)
        return replace(record, warnings=record.warnings + warnings)


@dataclass
class _Scan:
    """One pass along the chain. An observation takes the last source and settings before it."""

    file: IO[bytes]
    is_compressed: bool
    stored_bytes: int
    unpacked_bytes: int = 0
    source: DataSource = field(default_factory=DataSource)
    settings: MonitorSettings = field(default_factory=MonitorSettings)
    count: int = 0
    errors: list[RecordError] = field(default_factory=list)
    observations: dict[int, _Observation] = field(default_factory=dict)
    """Those with waveforms, by their number among all observations, from 0."""

    def add(self, link: Link) -> None:
        if link.kind == tags.DATA_SOURCE:
            self.source = DataSource.of(self._root(link))
        elif link.kind == tags.MONITOR_SETTINGS:
            self.settings = MonitorSettings.of(self._root(link))
        elif link.kind == tags.OBSERVATION:
            if self._may_hold_waveforms(link):
                found = _Observation(link, self.is_compressed, self.source, self.settings)
                self.observations[self.count] = found
            self.count += 1
        if self.unpacked_bytes > max(2 * MAX_BODY_BYTES, MAX_PACKING_RATIO * self.stored_bytes):
            raise over_limit(f"data that unpacks to {MAX_PACKING_RATIO} times its size")

    def _may_hold_waveforms(self, link: Link) -> bool:
        """A damaged observation is listed too, so that it fails by name and spares the others."""
        try:
            instances = self._root(link).members(tags.CHANNEL_INSTANCES)
            definitions = [self.source.channels[self.source.index_of(each)] for each in instances]
        except RecordError as error:
            self.errors.append(RecordError(error.cause, remedy=error.remedy))  # Without its frames.
            return True
        return any(each.symbol is not None for each in definitions)

    def _root(self, link: Link) -> Collection:
        # A body that fails to unpack counts as the most that zlib could have made of it.
        most = min(1032 * link.size, MAX_BODY_BYTES)
        self.unpacked_bytes += most
        body = link.body(self.file, self.is_compressed)
        self.unpacked_bytes += len(body.content) - most
        return body.root()
