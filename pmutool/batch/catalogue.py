"""The records that a results folder knows: their names, where they are, and which are done."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count

from pmutool.batch.discover import Found
from pmutool.batch.job import Job
from pmutool.batch.moves import Address, Moves, moved_along, moved_unchanged, renamed, respelled
from pmutool.batch.sources import Source
from pmutool.errors import RecordError
from pmutool.formats.registry import may_hold_many
from pmutool.results.columns import storable
from pmutool.results.files import Entry, Origin
from pmutool.results.gaps import lost_records
from pmutool.results.migration import outline_of
from pmutool.results.registry import TABLES
from pmutool.results.schemas.records import RECORDS, SUMMARIES
from pmutool.results.shelf import Share, Shelf
from pmutool.results.writer import FolderWriter
from pmutool.wording import counted, some_of

# Under this key, an entry without rows says where a record has moved to, until it is redone there.
_MOVED = "moved"


class Catalogue:
    """What the footers of a folder's files say of each record, for one job."""

    def __init__(self, writer: FolderWriter, job: Job) -> None:
        self._writer, self._job = writer, job
        self.own = {part.table.name: writer.shelf(part.table, part.key) for part in job.parts}
        """The job's shelves, by table."""
        self.moved = writer.shelf(SUMMARIES, _MOVED)
        self.others = [
            shelf
            for shelf in writer.shelves.values()
            if (shelf.table.commands or shelf.table in (RECORDS, SUMMARIES))
            and shelf not in self.own.values()
        ]
        """Those of other commands and methods."""
        self._origins: dict[str, Origin] = {}
        for shelf in self.shelves:
            for record, entry in shelf.entries.items():
                best = self._origins.setdefault(record, entry.origin)
                if best is not entry.origin and _rank(entry.origin) > _rank(best):
                    self._origins[record] = entry.origin
        self._run = 1 + max((origin.run for origin in self._origins.values()), default=0)
        self._in_file: defaultdict[str, list[Origin]] = defaultdict(list)
        for origin in self._origins.values():
            if may_hold_many(origin.file):
                self._in_file[origin.file].append(origin)

    @property
    def shelves(self) -> list[Shelf]:
        return [*self.others, *self.own.values()]

    def parts_of(self, source: Source) -> list[str]:
        """Return the names of the records in a file, without parsing it if it is unchanged."""
        known = [] if source.part else self._in_file.get(source.real_file(), [])
        if known and {(o.stamp, o.parts) for o in known} == {(source.stamp(), len(known))}:
            return [origin.part for origin in known]
        return source.list_parts()

    def origin_of(self, source: Source) -> Origin:
        """Return all of a source's origin but its content. Unreachable files give no stamp."""
        parts = len(source.parts) or 1
        return Origin(source.real_file(), source.part, parts, _stamp(source), run=self._run)

    def is_done(self, source: Source) -> bool:
        """Tell whether every table has the rows of these very files and settings."""
        if source.name not in self._origins or not (stamp := _stamp(source)):
            return False
        for part in self._job.parts:
            entry = self.own[part.table.name].entries.get(source.name)
            if not entry or entry.origin.stamp != stamp or entry.settings != part.settings:
                return False
        return True

    def in_stored_order(self, found: list[Found]) -> list[Found]:
        """Put the records of each file together, so that a rerun need not rewrite it many times."""
        shelf = max(self.own.values(), key=lambda each: each.last)
        entries, last = shelf.entries, shelf.last
        return sorted(found, key=lambda f: entries[f.name].file if f.name in entries else last)

    def name(self, sources: Sequence[Source]) -> list[Source]:
        """Return the sources, each under a name that no other record in the folder has.

        A record keeps its first name, by whatever way it is reached later and when its files move.
        """
        addresses = [Address(source.real_file(), source.part) for source in sources]
        names = {Address(o.file, o.part): record for record, o in self._origins.items() if o.file}
        if new := {p: s for p, s in zip(addresses, sources, strict=True) if p not in names}:
            self._follow_moves(names, set(addresses), new)
        self._drop_lost_parts(names, sources, addresses)
        taken = {record for record, origin in self._origins.items() if origin.file}
        for address, source in new.items():
            if address not in names:
                names[address] = next(name for name in _names_for(source) if name not in taken)
                taken.add(names[address])
        return [
            source if source.name == names[address] else replace(source, name=names[address])
            for address, source in zip(addresses, sources, strict=True)
        ]

    def _follow_moves(
        self, names: dict[Address, str], found: set[Address], new: dict[Address, Source]
    ) -> None:
        """Give each record that has moved its new address in `names`, and store that."""
        missing = {name: self._origins[name] for at, name in names.items() if at not in found}
        free, changes = dict(new), {}

        def follow(moves: Moves) -> None:
            for record, address in moves.items():
                origin = missing.pop(record)
                names[address] = names.pop(Address(origin.file, origin.part))
                free.pop(address, None)
                origin = origin._replace(file=address.file, run=self._run)
                changes[record] = Share(Entry(record, 0, self._job.parts[-1].settings, origin), [])

        follow(respelled(missing, free))
        unchanged = moved_unchanged(missing, free, lambda at, how: self._mark(new[at], how))
        paths = {missing[record].file: address.file for record, address in unchanged.items()}
        follow(unchanged)
        sizes = {at: new[at].sizes() for at in free} if missing else {}
        follow(renames := renamed(missing, sizes, lambda at: self._mark(new[at], False)))
        follow(along := moved_along(missing, free, names, paths))
        # This is stored at once, because a later run may lack the neighbours that show the move.
        self._writer.commit({self.moved: changes})
        if renames:
            self._writer.notify(
                f"The files of these records were renamed: {some_of(list(renames))}. Each keeps"
                " its first name in `record`, and `source` in the records table names its file."
            )
        if assumed := [record for record, address in along.items() if address in new]:
            self._writer.notify(
                "These records are taken to have moved with their folder, though their files may"
                f" have changed: {some_of(assumed)}."
            )

    def _mark(self, source: Source, by_outline: bool) -> str:
        analysis = self._job.analysis
        try:
            if not by_outline:
                return source.content()
            with source.open(analysis.reading, analysis.options.sites) as record:
                return outline_of(source.real_file(), record.start_time_ns, record.sample_count)
        except Exception:  # The record's run meets the same error, and reports it.
            return ""

    def _drop_lost_parts(
        self, names: dict[Address, str], sources: Sequence[Source], addresses: Sequence[Address]
    ) -> None:
        """Remove the records that their file holds no more, or holds under another name."""
        listed = {at.file: s.parts for s, at in zip(sources, addresses, strict=True) if s.parts}
        lost = [
            n for at, n in names.items() if at.file in listed and at.part not in listed[at.file]
        ]
        self._writer.commit({shelf: dict.fromkeys(lost) for shelf in self.shelves})
        if lost := [record for record in lost if self._origins[record].stamp]:
            self._writer.notify(
                f"The rows of {counted(len(lost), 'record')} are removed, such as {lost[0]}: the"
                " file has changed, and holds no record of that name."
            )

    def gaps(self) -> dict[str, set[str]]:
        """Return, for each command and method, the records that lack their rows in some table."""
        keys = {shelf.key for shelf in self.shelves if shelf.table in (RECORDS, SUMMARIES)}
        return {
            key: lost_records(key, TABLES, lambda *at: self._writer.shelf(*at).entries)
            for key in keys - {_MOVED}
        }


def _rank(origin: Origin) -> tuple[bool, int]:
    """The latest origin counts, but one of a failed run may lack the content."""
    return bool(origin.stamp), origin.run


def _stamp(source: Source) -> str:
    try:
        return source.stamp()
    except (OSError, KeyError, RecordError):
        return ""


def _names_for(source: Source) -> Iterator[str]:
    """Yield the source's name, then that name under more and more of the folders above it."""
    name = first = storable(source.name)
    yield name
    for folder in reversed(source.absolute_path.parts[1 : -len(name.split("/"))]):
        name = f"{storable(folder)}/{name}"
        yield name
    yield from (f"{first} ({copy})" for copy in count(2))
