"""The recipe in docs/architecture.md, applied to a copy of the package, and its toy format."""

import json
import os
import re
import shutil
import subprocess
import sys
import zipfile
from textwrap import dedent
from types import SimpleNamespace

import numpy as np
import pytest

import pmutool
from pmutool.errors import NotARecordError, RecordError, UsageError
from pmutool.formats import FORMATS
from tests.cli.running import ROOT, pmutool_cli, table_in

RECIPE = (ROOT / "docs/architecture.md").read_text("utf-8").split("## Adding a format")[1]
STEPS = re.findall(r"(?ms)^\d\. .*?`(pmutool/\S+)`.*?```py\n(.*?) *```", RECIPE.split("\n## ")[0])


def toy_file(path, *names, comment=False):
    """Write a 50 Hz voltage for each name, with peaks of 100 V, 200 V and so on."""
    wave = np.cos(2 * np.pi * 50 * np.arange(300) / 1000)
    rows = [" ".join([name, *map(str, 100 * k * wave)]) for k, name in enumerate(names, 1)]
    path.write_text("\n".join(["TOY", *rows, *["# a remark"] * comment]))
    return path


def test_the_recipe_works_to_the_letter_even_on_workers(tmp_path):
    shutil.copytree(ROOT / "pmutool", tmp_path / "pmutool")
    *new_files, (registry, lines) = STEPS
    for name, code in new_files:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(dedent(code))
    the_import, entry = dedent(lines).split("\n\n")
    text = (tmp_path / registry).read_text("utf-8")
    text = re.sub(r"(?m)^FORMATS.*\n", rf"{the_import}\n\g<0>{entry}", text)
    (tmp_path / registry).write_text(text, "utf-8")
    (tmp_path / "in").mkdir()
    toy_file(tmp_path / "in/x.toy", "first", "second")
    command = [sys.executable, "-m", "pmutool", "sags", "in", "-j", "2", "-q"]
    subprocess.run(command, cwd=tmp_path, env={**os.environ, "PYTHONPATH": "."}, check=True)
    records = table_in(tmp_path / "pmutool-out", "records").sort_values("record")
    assert list(records.record) == ["x.toy/first", "x.toy/second"]
    assert list(records.status) == ["ok", "ok"]


@pytest.fixture
def parsed(monkeypatch, tmp_path):
    """Register the toy format in this process, and return the list of the files it parses."""
    names, files = {}, []
    for _, code in STEPS[:2]:
        exec(dedent(code), names)
    reader = SimpleNamespace(contents=lambda path: files.append(path) or names["contents"](path))
    monkeypatch.setitem(FORMATS, "toy", names["ToyFormat"]())
    FORMATS["toy"].module = lambda _: reader
    monkeypatch.chdir(tmp_path)
    return files


def sags(*paths, status=0):
    result = pmutool_cli("sags", *paths, "--json")
    assert result.exit_code == status, result.stderr
    return {each["record"]: each for each in json.loads(result.stdout)["records"]}


def test_python_lists_and_opens_each_record_with_one_parse(parsed, tmp_path):
    path = toy_file(tmp_path / "x.toy", "a", "a", "b/c", "..", comment=True)
    records = [pmutool.read(each) for each in pmutool.list_records(path)]
    assert [each.name for each in records] == ["x.toy/a", "x.toy/a 2", "x.toy/b_c", "x.toy/_"]
    assert [each.analog().max() for each in records] == [100, 200, 300, 400]
    assert "also holds comments" in records[0].notes[-1]
    assert len(parsed) == 1
    with pytest.raises(RecordError, match=r"holds 4 records: a, a 2, b_c, _\n.*x\.toy/a"):
        pmutool.read(path)
    with pytest.raises(RecordError, match="no record named 'z'; it holds 4 records"):
        pmutool.read(path / "z")
    with pytest.raises(UsageError, match="ending"):
        pmutool.write(records[0], "y.toy")


def test_a_lone_record_keeps_the_name_of_its_file(parsed, tmp_path):
    path = toy_file(tmp_path / "x.toy", "a")
    assert pmutool.list_records(path) == [path]
    assert pmutool.read(path).name == pmutool.read(path / "a").name == "x.toy"
    assert list(sags("x.toy/a", "x.toy", ".")) == ["x.toy"]
    assert sags("x.toy/b", status=3)["x.toy/b"]["status"] == "failed"


def test_a_file_without_records_is_passed_over(parsed, tmp_path):
    with pytest.raises(NotARecordError, match="no waveform, only comments"):
        pmutool.read(toy_file(tmp_path / "x.toy", comment=True))
    assert sags(".") == {}


def test_searches_parse_a_file_once_and_resume_without_parsing(parsed, tmp_path):
    path = toy_file(tmp_path / "x.toy", "a", "b[1]", "c")
    assert list(sags("x.toy/b[1]")) == ["x.toy/b[1]"]
    assert list(sags(".", "x.toy/a")) == ["x.toy/a", "x.toy/b[1]", "x.toy/c"]
    assert len(parsed) == 2
    assert all(each["unchanged"] for each in sags(".").values())
    assert len(parsed) == 2
    toy_file(path, "a", "d")
    assert list(sags(".")) == ["x.toy/a", "x.toy/d"]


def test_a_zip_member_is_unpacked_and_parsed_once(parsed, tmp_path):
    with zipfile.ZipFile("z.zip", "w") as packed:
        packed.write(toy_file(tmp_path / "x.toy", "a", "b"), "in/x.toy")
    assert list(sags("z.zip")) == ["z.zip/in/x.toy/a", "z.zip/in/x.toy/b"]
    assert len(parsed) == 1
    assert not parsed[0].exists()


def test_the_commands_for_one_record_take_a_part(parsed, tmp_path):
    toy_file(tmp_path / "x.toy", "a", "b")
    shown = json.loads(pmutool_cli("info", "x.toy", "--json").stdout)
    assert [each["record"] for each in shown] == ["x.toy/a", "x.toy/b"]
    for command, *rest in (["convert", "b.csv"], ["compare", "-m", "dft"], ["report", "-m", "dft"]):
        assert pmutool_cli(command, "x.toy/b", *rest).exit_code == 0
        assert "holds 2 records: a, b" in pmutool_cli(command, "x.toy", *rest).stderr
    assert pmutool.read("b.csv").analog().max() == 200


def test_content_outranks_the_ending_and_the_file_is_never_replaced(parsed, tmp_path):
    toy_file(tmp_path / "x.csv", "a", "b")
    assert list(sags("x.csv")) == ["x.csv/a", "x.csv/b"]
    assert "record that is read" in pmutool_cli("convert", "x.csv/a", "x.csv", "--force").stderr


def test_recognising_a_file_imports_no_reader():
    heavy = "h5py pyarrow scipy pandas python_calamine nptdms zipfile"
    script = f"""import sys, numpy
before = set(sys.modules)
import pmutool.formats
new = set(sys.modules) - before
sys.exit(str([m for m in new if m in {heavy.split()} or m.endswith(".reader")]).strip("[]") or 0)"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(("pattern", "rate_hz"), [("*.toy", 500), ("x.toy/b", 500), ("a", 1000)])
def test_a_site_applies_by_the_file_or_the_part(parsed, tmp_path, pattern, rate_hz):
    (site := tmp_path / "site.toml").write_text(f'[[site]]\nfile="{pattern}"\nsample_rate_hz=500')
    record = pmutool.read(toy_file(tmp_path / "x.toy", "a", "b") / "b", config=site)
    assert record.segments[0].rate_hz == rate_hz
