"""What a format tells the registry. docs/architecture.md has the recipe for adding one."""

from collections.abc import Callable, Sequence
from importlib import import_module
from types import ModuleType
from typing import NamedTuple

from pmutool.options import ReadOptions
from pmutool.record import Record

RecordReader = Callable[[ReadOptions], Record]


class Contents(NamedTuple):
    """The records in one file. It is kept while they are read, so it must leave no file open."""

    records: Sequence[tuple[str, RecordReader]]
    """The name of each within the file, such as "Sheet1", and the function that reads it."""
    passed_over: Sequence[str] = ()
    """A phrase for each kind of part that is no record, such as "27 trends"."""


class Format:
    """Recognises the files of one format, without a heavy import.

    A subclass stands in its package's `__init__.py`. Two modules beside it load on first use:
    `reader`, with `read(path, options)` or `contents(path)`, and `writer`, with
    `write(record, path, options)`.
    """

    title: str
    endings: tuple[str, ...]
    """The endings, in lower case, that a folder search tries."""
    written_endings: tuple[str, ...] = ()
    """A read-only format has none, and no `writer`."""
    signature: bytes | None = None
    """A pattern for the first 8 kB that no other format matches. It outranks any ending."""
    is_text = False
    """Otherwise a binary file with such an ending, but without the signature, is damaged."""
    may_be_csv = False
    """A text file that this format claims by its name is a table instead."""
    holds_many = False
    """One file may hold several records, and the reader has `contents` in place of `read`."""

    def claims(self, name: str) -> bool:
        """Tell whether the name is enough to identify a file that has no signature."""
        return self.signature is None and name.lower().endswith(self.endings)

    def resembles(self, start: bytes, encoding: str | None) -> bool:
        """Tell whether the content could be of this format, though it has no signature."""
        return False

    def record_files(self, name: str, siblings: frozenset[str]) -> list[str]:
        """Return the files of the record that `name` is part of, the main one first, or none."""
        return [name] if name.lower().endswith(self.endings) else []

    def written_files(self, name: str) -> list[str]:
        """Return the files that writing a record as `name` makes."""
        return [name]

    def module(self, name: str) -> ModuleType:
        return import_module(f"{type(self).__module__}.{name}")
