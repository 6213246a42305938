"""List every name that programs may rely on, a line for each.

python -m tests.public_names > tests/fixtures/VERSION/public_names.txt
"""

import inspect
from dataclasses import fields, is_dataclass
from importlib import import_module
from pathlib import Path

from typer.main import get_command

import pmutool
from pmutool.cli.app import make_app
from pmutool.results.registry import TABLES

PAPERS = ("xia", "routtenberg", "choqueuse", "chen", "fang")
FUNCTIONS = {
    "pmutool": [name for name in pmutool.__all__ if name not in ("Record", "__version__")],
    "pmutool.compare": ["compare"],
    "pmutool.compliance": ["check_compliance", "Conditions"],
    "pmutool.report": import_module("pmutool.report").__all__,
    "pmutool.synth": import_module("pmutool.synth").__all__,
}
RECORD_METHODS = ("from_arrays", "analog", "status", "time_s")
RECORD_MEMBERS = (
    *("channels", "status_channels", "name", "path", "format", "station", "device", "nominal_hz"),
    *("trigger_s", "sample_count", "duration_s", "start_time", "start_time_ns", "notes"),
    "warnings",
)


def call_lines(name, function):
    """Yield its required arguments, which must never grow, and the place of each argument."""
    if inspect.isclass(function) and not is_dataclass(function):
        yield name
        return
    if not callable(function) or not hasattr(function, "__name__"):
        yield name
        return
    parameters = inspect.signature(function).parameters.values()
    yield f"{name}({', '.join(p.name for p in parameters if p.default is p.empty)})"
    for place, each in enumerate(parameters):
        yield f"{name} takes {each.name}" + (
            "" if each.kind == each.KEYWORD_ONLY else f" at {place}"
        )


def python_lines():
    for module, names in FUNCTIONS.items():
        for name in names:
            yield from call_lines(f"{module}.{name}", getattr(import_module(module), name))
    for name in RECORD_METHODS:
        yield from call_lines(f"pmutool.Record.{name}", getattr(pmutool.Record, name))
    members = {*dir(pmutool.Record), *(each.name for each in fields(pmutool.Record))}
    yield from (f"pmutool.Record.{name}" for name in RECORD_MEMBERS if name in members)
    yield from (f"pmutool.Quality.{flag.name} = {flag.value}" for flag in pmutool.Quality)


def array_function_lines():
    """Yield the papers' functions that the manual names."""
    manual = (Path(__file__).parents[1] / "docs" / "methods.md").read_text(encoding="utf-8")
    modules = [f"{paper}.{kind}" for paper in PAPERS for kind in ("published", "bounds")]
    for module in (f"pmutool.estimators.{each}" for each in (*modules, "chen.likelihood")):
        for name, function in vars(import_module(module)).items():
            if f"`{name}`" in manual and getattr(function, "__module__", None) == module:
                yield from call_lines(f"{module}.{name}", function)


def command_lines():
    for name, command in get_command(make_app()).commands.items():
        yield f"command {name}"
        flags = (flag for each in command.params for flag in each.opts if flag.startswith("-"))
        yield from (f"command {name} {flag}" for flag in flags)
    for method in pmutool.describe_methods():
        yield f"method {method['name']}"
        yield from (f"method {method['name']} {each['name']}" for each in method["parameters"])


def table_lines():
    for table in TABLES:
        yield from (f"table {table.name} {c.name}: {c.kind}" for c in table.columns)


def public_names():
    return {*python_lines(), *array_function_lines(), *command_lines(), *table_lines()}


if __name__ == "__main__":
    import sys

    sys.stdout.write("".join(f"{line}\n" for line in sorted(public_names())))
