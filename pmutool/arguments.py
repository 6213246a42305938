"""Check the arguments of a public call against its annotations, before they get deep inside."""

import inspect
import numbers
import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache, wraps
from os import PathLike
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, cast, get_args, get_origin, get_type_hints

from pmutool.errors import UsageError

AnyPath = str | PathLike[str]
Public = TypeVar("Public", bound=Callable[..., Any])

CALLER = 3
"""The `stacklevel` at which a warning from a checked function names the caller's line."""

_MASS_NOUNS = {bool: "True or False", str: "text", NoneType: "None"}
_NOUNS: dict[object, str] = {
    int: "whole number",
    float: "number",
    complex: "complex number",
    PathLike: "path",
    Mapping: "dict",
    Callable: "function",
}
_REMEDIES = {
    "record": "pmutool.read(path), pmutool.from_comtrade(loaded) or Record.from_arrays(...)",
    "method": "the name of a method; pmutool.register_method gives a function one",
}


def checked(public: Public) -> Public:
    """Make a function or dataclass raise a `UsageError` for an argument of the wrong kind.

    The check is as lenient as the code behind it: a numpy scalar is a number, and a list is a
    tuple. Arrays, ranges and choices are left to that code.
    """
    call = vars(public)["__init__"] if inspect.isclass(public) else public

    @cache
    def expected() -> tuple[list[str], dict[str, Any]]:
        from numpy.typing import ArrayLike  # `--help` must not wait for numpy.

        hints = {k: v for k, v in get_type_hints(public).items() if v not in (Any, ArrayLike)}
        return list(inspect.signature(call).parameters), hints

    @wraps(call)
    def checking(*args: Any, **kwargs: Any) -> Any:
        names, hints = expected()
        for name, value in (*zip(names, args, strict=False), *kwargs.items()):
            if name in hints and not _fits(value, hints[name]):
                raise UsageError(
                    f"`{name}` of {public.__name__} must be {_words(hints[name])},"
                    f" not {shown(value)}",
                    remedy=_REMEDIES.get(name),
                )
        return call(*args, **kwargs)

    if inspect.isclass(public):
        public.__init__ = checking  # type: ignore[method-assign]
        return public
    return cast(Public, checking)


def as_path(path: AnyPath) -> Path:
    """Return a path in which a first "~" is the home folder, as it is in a shell."""
    given = Path(path)
    if "\0" in str(given):
        raise UsageError(f"the path {str(given)!r} holds a null character")
    return given.expanduser() if given.parts[:1] == ("~",) else given


def as_list(names: Iterable[str]) -> list[str]:
    """Return the names. One name by itself is a list of one, not of its letters."""
    return [names] if isinstance(names, str) else list(names)


def shown(value: object) -> str:
    """Return a wrong argument in a few characters."""
    if isinstance(value, str | bytes | numbers.Number | list | tuple | None):
        return reprlib.repr(value)
    if inspect.isclass(value):
        return f"the class {value.__name__}"
    return _with_article(type(value).__name__.replace("ndarray", "array"))


def _fits(value: Any, hint: Any) -> bool:
    kind, parts = get_origin(hint) or hint, get_args(hint)
    if kind in (Union, UnionType):
        return any(_fits(value, part) for part in parts)
    if kind is Literal:
        return isinstance(value, str)
    if kind in (bool, int, float, complex):
        return _is_number(value, kind) or (kind is bool and value is None)
    if kind is Mapping:
        try:
            return all(_fits(each, parts[1]) for each in dict(value).values())
        except (TypeError, ValueError):
            return False
    if parts and issubclass(kind, Iterable):
        return _are_items(value, kind, parts)
    return isinstance(value, kind)


def _are_items(value: Any, kind: type, parts: tuple[Any, ...]) -> bool:
    if isinstance(value, Iterator):
        # It can be read only once: not here, and not for each use of a dataclass's field.
        return kind is not tuple
    try:
        items = list(value)
    except TypeError:
        return False
    # numpy spreads one value over the three phases.
    is_sized = kind is not tuple or ... in parts or len(items) in (1, len(parts))
    return is_sized and all(_fits(item, parts[0]) for item in items)


def _is_number(value: Any, kind: type) -> bool:
    if getattr(value, "shape", None) == ():
        value = value.item()
    if kind is complex:
        return isinstance(value, numbers.Complex)
    return isinstance(value, numbers.Real) and (kind is not int or value % 1 == 0)


def _words(hint: Any, many: bool = False) -> str:
    kind, parts = get_origin(hint) or hint, get_args(hint)
    if kind in (Union, UnionType):
        return " or ".join(_words(part, many) for part in parts)
    if kind is Literal:
        return " or ".join(map(repr, parts))
    if kind in _MASS_NOUNS:
        return _MASS_NOUNS[kind]
    noun, content = _NOUNS.get(kind, kind.__name__), ""
    if kind is Mapping:
        content = "" if parts[1] is object else f" of {_words(parts[1], many=True)}"
    elif parts and issubclass(kind, Iterable):
        size = f"{len(parts)} " if kind is tuple and ... not in parts else ""
        noun, content = "list", f" of {size}{_words(parts[0], many=True)}"
    return (f"{noun}{'es' if noun[-1] == 's' else 's'}" if many else _with_article(noun)) + content


def _with_article(noun: str) -> str:
    return f"{'an' if noun[0] in 'AEIOaeio' else 'a'} {noun}"
