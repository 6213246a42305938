"""Check the arguments of a public call against its annotations, before they get deep inside."""

import inspect
import numbers
import reprlib
from collections.abc import Callable, Iterable, Mapping
from functools import cache, wraps
from os import PathLike
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, cast, get_args, get_origin, get_type_hints

from pmutool.errors import UsageError

Public = TypeVar("Public", bound=Callable[..., Any])

CALLER = 3
"""The `stacklevel` at which a warning from a checked function names the caller's line."""

_WORDS: dict[object, str] = {
    bool: "True or False",
    int: "a whole number",
    float: "a number",
    complex: "a complex number",
    str: "text",
    NoneType: "None",
    PathLike: "a path",
    Mapping: "a dict",
    Callable: "a function",
}
_REMEDIES = {
    "Record": "pmutool.read(path), pmutool.from_comtrade(loaded) or Record.from_arrays(...)",
    "Comparison": "the result of pmutool.compare.compare",
    "Compliance": "the result of pmutool.compliance.check_compliance",
}


def checked(public: Public) -> Public:
    """Make a function or dataclass raise a `UsageError` for an argument of the wrong kind.

    The check is as lenient as the code behind it: a numpy scalar is a number, and a list is a
    tuple. Ranges and choices are left to that code.
    """
    call = vars(public)["__init__"] if inspect.isclass(public) else public

    @cache
    def expected() -> tuple[list[str], dict[str, Any]]:
        return list(inspect.signature(call).parameters), get_type_hints(public)

    @wraps(call)
    def checking(*args: Any, **kwargs: Any) -> Any:
        names, hints = expected()
        for name, value in (*zip(names, args, strict=False), *kwargs.items()):
            if name in hints and not _fits(value, hints[name]):
                raise UsageError(
                    f"`{name}` of {public.__name__} must be {_words(hints[name])},"
                    f" not {shown(value)}",
                    remedy=_REMEDIES.get(getattr(hints[name], "__name__", "")),
                )
        return call(*args, **kwargs)

    if inspect.isclass(public):
        public.__init__ = checking  # type: ignore[method-assign]
        return public
    return cast(Public, checking)


def as_list(names: Iterable[str]) -> list[str]:
    """Return the names. One name by itself is a list of one, not of its letters."""
    return [names] if isinstance(names, str) else list(names)


def shown(value: object) -> str:
    """Return a wrong argument in a few characters."""
    if isinstance(value, str | bytes | numbers.Number | list | tuple | None):
        return reprlib.repr(value)
    if inspect.isclass(value):
        return f"the class {value.__name__}"
    return _with_article(type(value).__name__)


def _fits(value: Any, hint: Any) -> bool:
    kind, parts = get_origin(hint) or hint, get_args(hint)
    if kind in (Union, UnionType):
        return any(_fits(value, part) for part in parts)
    if kind is Any:
        return True
    if kind is Literal:
        return isinstance(value, str)
    if kind in (bool, int, float, complex):
        return _is_number(value, kind) or (kind is bool and value is None)
    if kind is Mapping:
        return hasattr(value, "keys") or (isinstance(value, list) and all(map(_is_pair, value)))
    if _is_collection(kind):
        # An iterator is left unread, since it can be read only once.
        items = value if isinstance(value, list | tuple | str) else ()
        is_iterable = isinstance(value, Iterable) and not isinstance(value, bytes)
        return is_iterable and all(_fits(item, parts[0]) for item in items)
    return isinstance(value, kind)


def _is_number(value: Any, kind: type) -> bool:
    if getattr(value, "shape", None) == ():
        value = value.item()
    if kind is complex:
        return isinstance(value, numbers.Complex)
    return isinstance(value, numbers.Real) and (kind is not int or value % 1 == 0)


def _is_pair(value: object) -> bool:
    return isinstance(value, tuple | list) and len(value) == 2


def _is_collection(kind: Any) -> bool:
    return kind is not str and issubclass(kind, Iterable)


def _words(hint: Any) -> str:
    kind, parts = get_origin(hint) or hint, get_args(hint)
    if kind in (Union, UnionType):
        return " or ".join(map(_words, parts))
    if kind is Literal:
        return " or ".join(map(repr, parts))
    if kind in _WORDS:
        return _WORDS[kind]
    if _is_collection(kind):
        return f"a list in which each is {_words(parts[0])}"
    return _with_article(kind.__name__)


def _with_article(noun: str) -> str:
    return f"{'an' if noun[0] in 'AEIOaeio' else 'a'} {noun}"
