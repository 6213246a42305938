"""Put a template, its data and its scripts together into one file."""

import base64
import hashlib
import json
import zlib
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from pmutool.atomic import atomic_path
from pmutool.errors import OutputError, UsageError
from pmutool.report import wording
from pmutool.results.events import type_of
from pmutool.version import __version__
from pmutool.wording import counted

_ENDINGS = (".html", ".htm")
# With more data than this a page would near 6 MB, so its 4.8 MB of scripts are compressed to 2 MB.
_MOST_BYTES_BESIDE_PLAIN_CODE = 800_000


def check_target(path: Path, source: Path | None = None) -> None:
    """Refuse a place that a page must not take. No part of a record or a table ends in .html."""
    if path.suffix.lower() not in _ENDINGS:
        raise UsageError("a report's name must end in .html", path=path, remedy="report.html")
    if source and source.exists() and path.exists() and path.samefile(source):
        raise OutputError("is the record that is read", path=path, remedy="another name")


def write_page(
    path: Path, template: str, scripts: Sequence[str], data: Mapping[str, Any], **context: Any
) -> None:
    """Write a template with `context`. Its scripts, named as in static/, are given `data`."""
    own = "\n".join(_static(f"{name}.js") for name in ("common", *scripts))
    code = [_plotly_js(), own] if scripts else []
    data_json, packed_code, hashed = _as_script(data), "", code
    if code and len(data_json) > _MOST_BYTES_BESIDE_PLAIN_CODE:
        packed_code = base64.b64encode(zlib.compress(json.dumps(code).encode())).decode()
        code = [_static("inflate.js")]
    html = (
        _templates()
        .get_template(f"{template}.html")
        .render(
            style=Markup(_static("report.css")),
            scripts=[Markup(each) for each in code],
            script_hashes=" ".join(map(_hash, dict.fromkeys([*hashed, *code]))) or "'none'",
            data=data,
            data_json=Markup(data_json),
            packed_code=packed_code,
            version=__version__,
            **context,
        )
    )
    with atomic_path(path) as scratch:
        scratch.write_bytes(html.encode(errors="backslashreplace"))


def packed(values: ArrayLike, kind: str = "f4") -> dict[str, str]:
    """Return an array as `unpack` in common.js reads it. `kind` is u1, i2, f4 or f8."""
    with np.errstate(over="ignore"):
        raw = np.asarray(values).astype(f"<{kind}").tobytes()
    return {"kind": kind, "bytes": base64.b64encode(raw).decode()}


def _as_script(data: Mapping[str, Any]) -> str:
    """Return JSON in which no text can end its script element."""
    text = json.dumps(data, ensure_ascii=False, allow_nan=False, separators=(",", ":"))
    return text.replace("<", "\\u003c")


def _hash(script: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"


def _static(name: str) -> str:
    return (files(__package__) / "static" / name).read_text(encoding="utf-8")


def _plotly_js() -> str:
    from plotly.offline import get_plotlyjs

    # A browser hashes a script after it has made all line ends alike.
    return str(get_plotlyjs()).replace("\r\n", "\n")


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        each.__name__: each
        for each in (wording.number, wording.with_unit, counted, wording.significant)
    }
    environment.globals |= {"wording": wording, "type_of": type_of}
    return environment
