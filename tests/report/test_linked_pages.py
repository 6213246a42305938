"""An archive's index with its records' and incidents' pages, from both ends of a solved line."""

import shutil
from dataclasses import replace
from zipfile import ZipFile

import pytest
from selenium.webdriver.support.ui import Select

import pmutool
from pmutool.analysis import Analysis
from pmutool.api import survey_options
from pmutool.report import write_report
from pmutool.report.sources import RecordSources
from tests.cli.running import pmutool_cli
from tests.report.browser import PLOTS, find, open_page, saved_csv, texts, wait_until
from tests.report.pages import HOSTILE, data_of, line_ends, words_of

SITE = """
[[site]]
nominal_hz = 50
[site.lines."north-south"]
currents = "IA"
voltages = "VA"
length_km = 80
z1_ohm = [4.0, 32.0]
z0_ohm = [20.0, 100.0]
[site.contacts]
trip = ["TRIP"]
"""


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    """The far end's clock is 7 s ahead, its record starts 50 ms sooner, and it is zipped."""
    root = tmp_path_factory.mktemp("linked")
    (root / "archive").mkdir()
    near, far = (replace(end.record, lines=()) for end in line_ends(far_clock_s=7.0))
    pmutool.write(replace(near, station="=North"), root / "archive" / "near #1.h5")
    pmutool.write(replace(far, station=HOSTILE), root / "far.h5")
    with ZipFile(root / "archive" / "south.zip", "w") as packed:
        packed.write(root / "far.h5", "far.h5")
    (root / "site.toml").write_text(SITE)
    options = ("--config", root / "site.toml", "-j", 1, "-o", root / "results")
    pmutool_cli("estimate", root / "archive", *options)
    pmutool_cli("incidents", root / "results")
    pmutool_cli("report", root / "results", "--pages", "-o", root / "100% index.html")
    return root


def follow(browser, selector, title):
    find(browser, selector).click()
    wait_until(browser, f"document.title === {title!r} && document.readyState === 'complete'")


def test_the_index_lists_saves_and_links(browser, root, tmp_path):
    open_page(browser, root / "100% index.html")
    assert set(texts(browser, "#sites td:first-child")) == {"=North", HOSTILE}
    assert texts(browser, "#faults td:nth-child(3)") == ["BG", "BG"]
    near, far = saved_csv(browser, "#incidents", tmp_path)
    assert (near["station"], far["station"]) == ("'=North", HOSTILE)
    assert [float(row["distance_km"]) for row in (near, far)] == pytest.approx([24, 56], abs=0.3)
    assert near["time"].startswith("2023-11-14T22:13:2")

    follow(browser, "#incidents a", "Incident 1")
    # At each end, the current of phase b passes 900 A within half a cycle of the inception.
    currents = f"{PLOTS}.filter((p) => p.layout.yaxis2?.title?.text === 'kA')"
    risen = "map((p) => p.data.at(-2)).map((t) => t.x[t.y.findIndex((y) => Math.abs(y) > 0.9)])"
    times_s = browser.execute_script(f"return {currents}.{risen}")
    assert [0.15 < time_s < 0.16 for time_s in times_s] == [True, True]
    Select(find(browser, "#voltage-choice")).select_by_index(1)
    chosen = texts(browser, "#at-cursor [id$=choice] :checked")
    assert len({name.partition(": ")[0] for name in chosen}) == 1
    assert "x" not in texts(browser, "b")

    follow(browser, "#records a[href^=near]", "near #1.h5")
    assert "at 24" in find(browser, "#findings").text
    assert find(browser, ".kicker a").get_property("href") == (root / "100% index.html").as_uri()


def test_an_incident_has_its_records_on_one_axis(root, tmp_path):
    write_report(root / "results", tmp_path / "page.html", incident=1)
    data = data_of(tmp_path / "page.html")
    shifts_s = {group["name"].partition(": ")[0]: group["shift_s"] for group in data["groups"]}
    assert shifts_s == pytest.approx({"=North": 0.05, HOSTILE: 0.0}, abs=0.001)
    trips_s = [
        time_s for time_s, kind, _, change in data["sequence"] if (kind, change) == ("trip", "on")
    ]
    assert trips_s == pytest.approx([0.18, 0.18], abs=0.001)
    assert "B-G fault on north-south, 24.0 km" in words_of(tmp_path / "page.html", "findings")


def test_a_record_is_opened_with_the_settings_of_its_run(root):
    with RecordSources.of(root / "results").open("south.zip/far.h5") as (record, analysis):
        assert record.station == HOSTILE
    assert analysis == Analysis(
        "estimate", options=survey_options(root / "site.toml", None, "primary")
    )


def test_a_record_that_is_gone_and_a_limit_are_told(root, tmp_path):
    for name in ("a.h5", "b.h5", "c.h5"):
        shutil.copy(root / "far.h5", tmp_path / name)
    pmutool_cli("faults", *sorted(tmp_path.glob("*.h5")), "-j", 1, "-o", tmp_path / "results")
    (tmp_path / "a.h5").unlink()
    write_report(tmp_path / "results", tmp_path / "index.html", pages=2)
    words = words_of(tmp_path / "index.html", "findings")
    assert "1 page in index-pages Keep that folder beside this page. 1 more" in words
    assert "a.h5: the record is no longer there" in words
    ((name, address),) = data_of(tmp_path / "index.html")["pages"]["records"]
    assert (name, (tmp_path / address).is_file()) == ("b.h5", True)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("results", {"incident": 2}, "has no incident 2"),
        ("results", {"incident": 1, "pages": 1}, "links no other pages"),
        ("results", {"pages": -1}, "negative"),
        ("far.h5", {"pages": 1}, "from a results folder"),
    ],
)
def test_options_that_cannot_be_met_are_refused(root, tmp_path, source, options, message):
    with pytest.raises(pmutool.UsageError, match=message):
        write_report(root / source, tmp_path / "page.html", **options)
    assert not list(tmp_path.iterdir())
