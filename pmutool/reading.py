"""Open a record with the reading options of its site file."""

from pathlib import Path

from pmutool import formats
from pmutool.channels.site import Site, overlay, site_for
from pmutool.options import ReadOptions
from pmutool.record import Record


def open_record(
    path: Path, options: ReadOptions, sites: tuple[Site, ...] = (), known_as: str | None = None
) -> Record:
    """Read a record with the user's options over those of the sites that match it."""
    if not sites:
        return formats.read(path, options)
    where = known_as or path.absolute().as_posix()
    by_file = overlay(site_for(sites, None, where).read, options)
    record = formats.read(path, by_file)
    by_station = overlay(site_for(sites, record.station, where).read, options)
    return record if by_station == by_file else formats.read(path, by_station)
