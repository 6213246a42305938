"""The manual's commands and programs run, and its tables and links are true."""

import re
import shlex
import shutil
from importlib import import_module

import pytest

import pmutool
from tests.cli.running import ROOT, SAMPLES, pmutool_cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def text_of(page):
    return page.read_text(encoding="utf-8")


def run_command(line, folder):
    """Run a line of the form `pmutool ... [> FILE] [# exits with N]`."""
    status = re.search(r"# exits with (\d)", line)
    words = shlex.split(line, comments=True)[1:]
    target = words[-1] if ">" in words else None
    result = pmutool_cli(*(words[:-2] if target else words))
    assert result.exit_code == (int(status[1]) if status else 0), f"{line}\n{result.output}"
    if target:
        (folder / target).write_text(result.stdout, encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_in_order(page, tmp_path, monkeypatch):
    shutil.copytree(SAMPLES, tmp_path / "samples")
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in BLOCK.findall(text_of(page)):
        if language == "python":
            exec(code, names)
        elif language == "sh":
            for line in code.splitlines():
                if line.startswith("pmutool "):
                    run_command(line, tmp_path)
        elif language == "json":
            (tmp_path / "mine.json").write_text(code, encoding="utf-8")
        elif language == "toml":
            (tmp_path / "shown.toml").write_text(code, encoding="utf-8")
            pmutool.read(SAMPLES / "record.cfg", config="shown.toml")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text_of(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize(
    ("page", "module", "tables"),
    [
        ("tables.md", "results.schemas.estimates", ["FREQUENCY", "PHASORS"]),
        ("tables.md", "results.schemas.records", ["RECORDS"]),
        ("faults.md", "results.schemas.faults", ["FAULTS", "STATUS_CHANGES"]),
        ("sags.md", "results.schemas.sags", ["SAGS", "SAG_STAGES"]),
        ("incidents.md", "results.schemas.incidents", ["INCIDENTS", "SITES"]),
        ("incidents.md", "results.schemas.faults", ["FAULT_PHASORS"]),
        ("kcl.md", "results.schemas.kcl", ["KCL", "KCL_RESIDUALS"]),
        ("harmonics.md", "results.schemas.harmonics", ["HARMONICS", "POWER"]),
        ("compliance.md", "results.schemas.methods", ["COMPLIANCE"]),
    ],
)
def test_every_column_is_documented(page, module, tables):
    text, schemas = text_of(ROOT / "docs" / page), import_module(f"pmutool.{module}")
    columns = [column.name for table in tables for column in getattr(schemas, table).columns]
    columns = [re.sub(r"^h\d+_", "h2_", name) for name in columns]  # One stands for all orders.
    assert [name for name in columns if f"`{name}`" not in text] == []


def test_every_flag_and_export_is_documented():
    flags, api = text_of(ROOT / "docs/tables.md"), text_of(ROOT / "docs/python.md")
    assert all(f"| {flag.value} | `{flag.name}` |" in flags for flag in pmutool.Quality)
    assert [n for n in pmutool.__all__ if f"`{n}" not in api] == ["__version__"]


def test_the_readme_shows_the_real_summary(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed = pmutool_cli("estimate", SAMPLES / "record.cfg").stdout
    assert "\n".join(line.rstrip() for line in printed.splitlines()) in text_of(PAGES[0])
