"""The terminal summary, and the declarations that it offers for pasting."""

import io
import shlex

import numpy as np
from rich.console import Console

from pmutool.channels.site import load_sites, parse_buses
from pmutool.cli.views.buses import show_buses
from tests.kcl.by_hand import closed, measured, record_of, wave
from tests.kcl.trials import checked


def shown(names):
    currents = closed([wave(300, -20), wave(200, -35), wave(450, -8)])
    currents = measured([*currents[:3], -currents[3]], np.random.default_rng(1))
    currents[1][2] *= -1
    return shown_record(record_of(currents, names))


def shown_record(record):
    console = Console(file=io.StringIO(), width=80, markup=False, highlight=False)
    show_buses(console, checked(record).findings["kcl"])
    return console.file.getvalue()


def declared_by_site_text(text, tmp_path):
    (tmp_path / "site.toml").write_text(text[text.index("[[site]]") :], encoding="utf-8")
    return load_sites(tmp_path / "site.toml")[0].buses["bus1"].members


def test_what_was_found_can_be_pasted(tmp_path):
    names = [f"[bold]Линия {word} with a long name" for word in ("one", "two", "three", "four")]
    text = shown(names)
    expected = tuple(zip((1, 1, 1, -1), names, strict=True))
    (option,) = (line for line in text.splitlines() if line.startswith("--bus"))
    assert parse_buses(shlex.split(option)[1:])[0].members == expected
    assert declared_by_site_text(text, tmp_path) == expected


def test_names_that_no_option_can_hold_go_into_the_site_text_only(tmp_path):
    names = ["north, old", 'the "new" one', "$south", "east"]
    text = shown(names)
    assert "--bus" not in text
    assert [name for _, name in declared_by_site_text(text, tmp_path)] == names


def test_with_no_bus_the_nearest_set_is_offered_as_an_option():
    text = shown_record(record_of([wave(300, -20), wave(200, -35), -wave(900, -8)]))
    assert "No bus" in text
    assert '--bus "f1,f2,f3"' in text


def test_the_failure_comes_first_and_fits_the_width():
    lines = shown(None).splitlines()
    first, second = (line.split()[:3] for line in lines if " %" in line)
    assert (first[:2], second) == (["c", "fail"], ["a", "b", "warn"])
    assert any("f2/ic is reversed" in line for line in lines)
    assert max(map(len, lines)) <= 80
