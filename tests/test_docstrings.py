"""Each public function and class describes its parameters, and has an example that runs."""

import doctest
import inspect
import re
import shutil
from dataclasses import is_dataclass
from pkgutil import resolve_name

import numpy as np
import pytest

import pmutool
from tests.cli.running import SAMPLES
from tests.public_names import FUNCTIONS, RECORD_METHODS, array_function_lines

PAPERS = sorted({line.partition("(")[0] for line in array_function_lines() if "(" in line})
LIBRARY = [
    *(f"{module}:{name}" for module, names in FUNCTIONS.items() for name in names),
    "pmutool:Record",
    *(f"pmutool:Record.{name}" for name in RECORD_METHODS),
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return shutil.copytree(SAMPLES, tmp_path_factory.mktemp("examples") / "samples").parent


def sections_of(public):
    _, *parts = re.split(r"^(\w+)\n-+\n", inspect.getdoc(public), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


@pytest.mark.parametrize("name", [*LIBRARY, *PAPERS])
def test_the_docstring_is_whole(name):
    public = resolve_name(name)
    sections = sections_of(public)
    assert "Examples" in sections
    assert "References" in sections or name not in PAPERS
    if not inspect.isclass(public):
        assert "Returns" in sections or inspect.signature(public).return_annotation is None
    elif "Attributes" in sections or not (is_dataclass(public) or "__init__" in vars(public)):
        return  # Users get these, and do not build them.
    headings = re.findall(r"^\w[\w, ]*", sections["Parameters"], flags=re.MULTILINE)
    described = re.findall(r"\w+", " ".join(headings))
    assert sorted(described) == sorted(inspect.signature(public).parameters.keys() - {"self"})


@pytest.mark.parametrize("name", [*LIBRARY, *PAPERS])
def test_the_example_runs(name, folder, monkeypatch):
    """It may use `np`, `pmutool`, and the names of the module that it is imported from."""
    monkeypatch.chdir(folder)
    home = resolve_name(re.sub(r":.*|\.\w+$", "", name))
    names = {**vars(home), "np": np, "pmutool": pmutool}
    example = doctest.DocTestParser().get_doctest(resolve_name(name).__doc__, names, name, None, 0)
    result = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert result.attempted
    assert not result.failed
