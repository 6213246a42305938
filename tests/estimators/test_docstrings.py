"""The papers' public functions describe each parameter, and their examples run."""

import doctest
import inspect
import re
from importlib import import_module

import pytest

from tests.public_names import array_function_lines

NAMES = sorted({line.partition("(")[0] for line in array_function_lines() if "(" in line})


@pytest.mark.parametrize("name", NAMES)
def test_the_docstring_is_whole_and_its_example_runs(name):
    module, _, own = name.rpartition(".")
    function = getattr(import_module(module), own)
    text = inspect.getdoc(function)
    _, *parts = re.split(r"^(\w+)\n-+\n", text, flags=re.MULTILINE)
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    assert list(sections) == ["Parameters", "Returns", "References", "Examples"]
    headings = re.findall(r"^\w[\w, ]*", sections["Parameters"], flags=re.MULTILINE)
    described = re.findall(r"\w+", " ".join(headings))
    assert sorted(described) == sorted(inspect.signature(function).parameters)
    (example,) = doctest.DocTestFinder().find(function, globs=dict(vars(import_module(module))))
    result = doctest.DocTestRunner().run(example)
    assert result.attempted
    assert not result.failed
