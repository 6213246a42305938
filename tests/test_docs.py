"""The manual's commands and programs run, and its tables and links are true."""

import re
import shlex
import shutil
from contextlib import ExitStack
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import pytest

import pmutool
from tests.cli.running import ROOT, SAMPLES, pmutool_cli, table_in

BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
COMMAND = re.compile(r"^(?:\.venv/bin/)?(pmutool .*)", re.MULTILINE)
SCHEDULER = "tcp://HEAD:8786"


def text_of(page):
    return page.read_text(encoding="utf-8")


def pages_in_reading_order():
    """The README, the pages in the site's navigation, and then any others."""
    names = re.findall(r"^[\w-]+$", text_of(ROOT / "docs/index.md"), re.MULTILINE)
    listed = [ROOT / "docs" / f"{name}.md" for name in names]
    return [ROOT / "README.md", *dict.fromkeys([*listed, *sorted(ROOT.glob("docs/*.md"))])]


PAGES = pages_in_reading_order()


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    shutil.copytree(SAMPLES, tmp_path / "samples")
    monkeypatch.chdir(tmp_path)


def run_command(line):
    """Run a line of the form `pmutool ... [> FILE] [# exits with N]`, and return its output."""
    status = re.search(r"# exits with (\d)", line)
    with ExitStack() as stack:
        if SCHEDULER in line:
            cluster = import_module("tests.batch.test_cluster").Cluster(Path.cwd(), stack)
            cluster.add_worker("worker")
            line = line.replace(SCHEDULER, cluster.address)
        words = shlex.split(line, comments=True)[1:]
        target = words[-1] if ">" in words else None
        result = pmutool_cli(*(words[:-2] if target else words))
    assert result.exit_code == (int(status[1]) if status else 0), f"{line}\n{result.output}"
    if target:
        Path(target).write_text(result.stdout, encoding="utf-8")
    return result.stdout


def follow(page):
    """Do what the page shows, and compare what is printed with its `output` blocks."""
    names, printed, shown = {}, "", []
    for language, code in BLOCK.findall(text_of(page)):
        if language == "sh":
            printed += "".join(map(run_command, COMMAND.findall(code)))
        elif language == "python":
            exec(code, names)
        elif language == "output":
            shown.append(code)
        elif language == "json":
            Path("mine.json").write_text(code, encoding="utf-8")
        elif language == "toml":
            Path("shown.toml").write_text(code, encoding="utf-8")
            pmutool.read(SAMPLES / "record.cfg", config="shown.toml")
        else:
            assert not COMMAND.search(code), f"{page.name}: commands run only in an sh block"
    for text in shown:
        assert " ".join(text.split()) in " ".join(printed.split()), page.name


def test_the_whole_manual_runs_in_one_folder_in_reading_order(checkout):
    for page in PAGES:
        follow(page)


def test_the_queries_count_nothing_twice_after_several_methods(checkout):
    methods = ["aclms", "dft", "robust"]
    for method in methods:
        run_command(f"pmutool estimate samples/ -o results --method {method}")
    names = {}
    for language, code in BLOCK.findall(text_of(ROOT / "docs/archives.md")):
        if language == "python":
            exec(code, names)
    records = ["bus.h5", "record.cfg", "record.csv"]
    assert len(table_in("results", "records")) == len(records) * len(methods)
    assert sorted(row[1] for row in names["deepest"]) == records  # Each sample has one sag.
    assert names["ranges"].index.tolist() == [(r, m) for r in records for m in methods]


def test_the_benchmarks_that_the_manual_names_exist():
    names = set(re.findall(r"python -m (benchmarks\.\w+)", "".join(map(text_of, PAGES))))
    assert names
    assert [name for name in names if not find_spec(name)] == []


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
