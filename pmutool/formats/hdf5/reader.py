"""Make a table of the series in an HDF5 file, with their names, metadata and buses."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from pmutool.arrays import Floats
from pmutool.errors import NotARecordError, RecordError
from pmutool.formats.hdf5.pandas_store import is_store, series_in_store
from pmutool.formats.hdf5.selection import largest_set
from pmutool.formats.hdf5.series import Place, Series, is_complex, series_in
from pmutool.formats.hdf5.storage import check_storage
from pmutool.formats.hdf5.tree import Node, Tree, opened, walk
from pmutool.formats.isolated import Converted
from pmutool.formats.table.assemble import assemble
from pmutool.formats.table.chunks import Chunks, block_rows
from pmutool.formats.table.columns import SampleTable, SourceColumn, checked_segments
from pmutool.formats.table.labels import is_time_name
from pmutool.formats.table.limits import check_columns
from pmutool.formats.table.metadata import Metadata
from pmutool.options import ReadOptions
from pmutool.record import DeclaredBus, Record
from pmutool.wording import some_of

SEGMENTS_DATASET = "time_segments"
_SHORTEST_WAVEFORM = 32
"""A shorter dataset holds settings, so it is left out without a warning."""
_SETTINGS_GROUPS = ("meta", "metadata", "info", "header", "settings", "config", "params")
_SIGNS = {"1": 1, "1.0": 1, "+1": 1, "+": 1, "-1": -1, "-1.0": -1, "-": -1}


def read(path: Path, options: ReadOptions) -> Record:
    return _read(path, None, options)


def read_converted(module: str, path: Path, title: str, options: ReadOptions) -> Record:
    """Read a file of another format, which the function `convert` of `module` copies to HDF5."""
    copy = Converted(module, path, title)
    record = _read(path, copy, options)
    return replace(record, format=title, warnings=(*copy.result, *record.warnings))


def _read(path: Path, copy: Converted | None, options: ReadOptions) -> Record:
    with opened(copy.file if copy else path) as file:
        tree = walk(file)
        is_native = tree.nodes[0].own.is_native
        found = _all_series(tree, is_native, options)
        chosen = largest_set(found, file, options)
        if not chosen:
            raise _nothing_found(tree)
        check_columns(len(chosen))
        left_out = list(_left_out(tree, found, chosen))
        chosen, unwritten = check_storage(chosen, file)
        count, length = chosen[0].length, block_rows(len(chosen))
        loader = _Slabs(path, copy, [each.place for each in chosen], length)
        columns = _columns(chosen)
        listing = tree.nodes[0].children.get(SEGMENTS_DATASET) if is_native else None
        is_listed = listing and not listing.is_group and listing.item.size <= count
        metadata = _shared_metadata(chosen, tree)
        table = SampleTable(
            format="MATLAB 7.3" if chosen[0].node.own.text("MATLAB_class") else "HDF5",
            columns=columns,
            cells=Chunks(path, loader, [*range(0, count, length), count]),
            metadata=metadata,
            segments=checked_segments(listing.item[()], count) if listing and is_listed else (),
            buses=_buses(chosen, columns),
            notes=_scaling_notes(chosen),
            warnings=[*unwritten, *left_out],
        )
    return assemble(table, options)


@dataclass(frozen=True)
class _Slabs:
    """Decodes `length` rows at a time, and reads a dataset once for all the series in it."""

    path: Path
    copy: Converted | None
    places: Sequence[Place]
    length: int

    def __call__(self, chunk: int, columns: Sequence[int]) -> list[Floats]:
        places = [self.places[k] for k in columns]
        start, stop = chunk * self.length, (chunk + 1) * self.length
        with opened(self.copy.file if self.copy else self.path) as file:
            readers = {place.dataset: place for place in places}
            slabs = {name: place.slab(file, start, stop) for name, place in readers.items()}
            return [place.values(slabs[place.dataset], start) for place in places]


def _all_series(tree: Tree, is_native: bool, options: ReadOptions) -> list[Series]:
    datasets = [
        node
        for node in tree.nodes
        if not node.is_group and not any(map(is_store, node.lineage()))
        if not (is_native and node.path == SEGMENTS_DATASET)
    ]
    time_lengths = {node.item.size for node in datasets if is_time_name(node.name)}
    found = [each for node in filter(is_store, tree.nodes) for each in series_in_store(node)]
    for node in datasets:
        found += series_in(node, time_lengths, options)
        check_columns(len(found))
    found = [each for each in found if each.length]
    if is_native:
        found = [replace(each, column=each.column.as_native(each.node.own)) for each in found]
        found.sort(key=lambda each: each.node.own.number("index") or 0)
    return found


def _nothing_found(tree: Tree) -> RecordError:
    if tree.external:
        return RecordError(
            f"its data lie in other files, which are not followed: {some_of(tree.external)}",
            remedy="open the file that holds the samples",
        )
    if any(node.own.text("MATLAB_object_decode") for node in tree.nodes):
        return NotARecordError(
            "holds MATLAB objects, such as tables, which only MATLAB can read",
            remedy="save plain arrays, or export CSV with writetable",
        )
    if names := some_of(_complex_arrays(tree)):
        return NotARecordError(
            f"holds only complex arrays, which are no sampled waveforms: {names}",
            remedy="save real samples",
        )
    return NotARecordError("holds no dataset of samples")


def _complex_arrays(tree: Tree) -> list[str]:
    datasets = (node for node in tree.nodes if not node.is_group and is_complex(node.item.dtype))
    return [node.path for node in datasets if (node.item.size or 0) >= _SHORTEST_WAVEFORM]


def _left_out(tree: Tree, found: Sequence[Series], chosen: Sequence[Series]) -> Iterator[str]:
    taken = set(chosen)
    others = [
        each.node.path for each in found if each not in taken and each.length >= _SHORTEST_WAVEFORM
    ]
    if others:
        names = some_of([*dict.fromkeys(others)])
        yield f"Datasets of another length or time base were left out: {names}."
    if names := some_of(_complex_arrays(tree)):
        yield f"Complex arrays are no sampled waveforms, and were left out: {names}."
    if tree.external:
        yield f"Data in other files were left out: {some_of(tree.external)}."


def _columns(chosen: Sequence[Series]) -> list[SourceColumn]:
    """Name each series after its group, and after its table too where two tables share a name."""
    plain = [_circuit((each.table or each.node).parent) for each in chosen]
    names = [each.column.channel.name for each in chosen]
    keys = dict(zip(chosen, zip(plain, names, strict=True), strict=True))
    uses = Counter(keys.values())
    clashing = {each.table for each in chosen if uses[keys[each]] > 1 and not each.may_be_time}
    columns = []
    for series, circuit in zip(chosen, plain, strict=True):
        channel = series.column.channel
        if series.table and series.table in clashing:
            circuit = series.table.path
        if circuit and channel.name and not series.column.is_native:
            declared = series.node.own.values.get("circuit", circuit)
            channel = replace(channel, name=f"{circuit}/{channel.name}", circuit=declared)
        columns.append(replace(series.column, channel=channel))
    return columns


def _circuit(group: Node | None) -> str:
    path = group.path if group else ""
    return "" if path == "status" else path.removeprefix("status/")


def _shared_metadata(chosen: Sequence[Series], tree: Tree) -> Metadata:
    """Merge the attributes of the chosen datasets and of the groups around them."""
    metadata = Metadata()
    for node in dict.fromkeys(each.node for each in chosen):
        metadata = metadata.over(node.metadata)
    # Some writers keep the settings in a group of their own, beside the samples.
    holders = {node for each in chosen for node in each.node.lineage()}
    for node in tree.nodes:
        if node.is_group and node not in holders and node.name.lower() in _SETTINGS_GROUPS:
            metadata = metadata.over(node.own)
    return metadata


def _scaling_notes(chosen: Sequence[Series]) -> list[str]:
    scaled = any(each.place.is_scaled and each.column.role != "time" for each in chosen)
    return ["Values are the stored ones times the scale attribute, plus the offset."] * scaled


def _buses(chosen: Sequence[Series], columns: Sequence[SourceColumn]) -> tuple[DeclaredBus, ...]:
    """A circuit, or a single channel, joins each bus that its attribute `bus` lists."""
    members: dict[Node, str] = {}
    for series, column in zip(chosen, columns, strict=True):
        if (group := series.node.parent) and group.path:
            members.setdefault(group, group.path)
        members.setdefault(series.node, column.channel.name)
    buses = defaultdict(list)
    for node, member in members.items():
        names = node.attributes.get("bus", [])
        signs = node.attributes.get("sign", ["1"] * len(names))
        if names and (len(signs) != len(names) or not _SIGNS.keys() >= set(signs)):
            raise RecordError(
                f"the sign of {node.path} is {some_of(signs)}",
                remedy="1 or -1 for each of its buses",
            )
        for name, sign in zip(names, signs, strict=False):
            buses[name].append((_SIGNS[sign], member))
    return tuple(DeclaredBus(name, tuple(each)) for name, each in buses.items())
