from dataclasses import replace

import numpy as np
import pytest
from selenium.webdriver import ActionChains
from selenium.webdriver.support.ui import Select, WebDriverWait

from pmutool.compare import compare
from pmutool.compliance import run_compliance
from pmutool.estimators.settings import EstimateSettings
from pmutool.record import Segment
from pmutool.report import (
    gather,
    page,
    write_comparison_report,
    write_compliance_report,
    write_report,
)
from tests.report.browser import PLOTS, find, open_page, ranges, texts, wait_until, wait_until_drawn
from tests.report.pages import HOSTILE, event_row, results_of, run_row
from tests.signals import RATE_HZ, record_of, three_phases, tone

MARKUP = '<a href="x">%{x}&amp;</a>'


def hostile_record():
    waves = three_phases([f"{HOSTILE}/v{phase}" for phase in "abc"])
    waves[f"{HOSTILE}/va"][400:700] *= 0.5
    waves |= three_phases(("f1/ia", "f1/ib", "f1/ic")) | three_phases(("f2/ia", "f2/ib", "f2/ic"))
    waves["f1/ia"] += tone(8.0, frequency_hz=250)
    waves["f2/ia"] += tone(8.0, frequency_hz=250)
    status = dict.fromkeys((HOSTILE, MARKUP), np.arange(1280) > 500)
    return replace(record_of(waves, status=status, name=HOSTILE), station=HOSTILE, notes=(HOSTILE,))


def has_drawn_lines(browser):
    """Tell for each plot whether a line in it is as wide as a fifth of it."""
    wide = "(path) => path.getBBox().width > plot.clientWidth / 5"
    lines = f"[...plot.querySelectorAll('path.js-line')].some({wide})"
    return browser.execute_script(f"return {PLOTS}.map((plot) => {lines})")


def test_a_record_is_drawn_with_its_names_as_text_and_zooms_as_one(browser, tmp_path):
    write_report(hostile_record(), tmp_path / "page.html", buses="f1,-f2")
    open_page(browser, tmp_path / "page.html")
    # Waveforms and RMS of three groups, then frequency, ROCOF, status and the bus.
    assert has_drawn_lines(browser) == [True] * 10
    assert len(texts(browser, "#stages .ellipse")) == 1
    assert browser.title == find(browser, "h1").text == HOSTILE
    assert texts(browser, ".panel b")[0] == HOSTILE
    assert f"{HOSTILE}/va" in find(browser, "#channels").text
    assert {HOSTILE, MARKUP} <= set(texts(browser, ".annotation-text"))
    assert "x" not in texts(browser, "b")
    assert not texts(browser, "a")

    assert texts(browser, "#spectra tr:nth-child(2) > *")[6:] == [
        "Ia",
        "8.0",
        "0.0",
        "0.0",
        "8.0",
        "0.0",
    ]

    (framed,) = ranges(browser)
    assert framed == pytest.approx((0.125 - 0.08, 0.219 + 0.08), abs=0.002)
    find(browser, "#whole").click()
    (whole,) = ranges(browser)
    plot = find(browser, ".nsewdrag")
    browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", plot)
    quarter = plot.rect["width"] // 4
    ActionChains(browser, 0).drag_and_drop_by_offset(plot, quarter, 0).perform()
    wait_until(browser, "range.start_s > 0")
    (zoomed,) = ranges(browser)
    assert zoomed == pytest.approx((0.2, 0.3), abs=0.002)

    ActionChains(browser, 0).move_to_element(find(browser, ".nsewdrag")).perform()
    assert texts(browser, ".panel output")[3:6] == ["100 V"] * 3

    def double_click_goes_back(_):
        ActionChains(browser, 0).double_click().pause(0.5).perform()
        return browser.execute_script("return range.start_s === 0")

    # On a busy machine the two clicks may come too far apart to count as one.
    WebDriverWait(browser, 30).until(double_click_goes_back)
    assert ranges(browser) == {whole}


def test_a_long_record_shows_its_peak_and_no_line_in_its_gap(browser, tmp_path, monkeypatch):
    monkeypatch.setattr(gather, "WAVEFORM_VALUES", 30_000)
    # A long record's page has its scripts compressed.
    monkeypatch.setattr(page, "_MOST_BYTES_BESIDE_PLAIN_CODE", 0)
    waves = three_phases(duration_s=20)
    # A value much further from the wave is read as missing.
    waves["va"][50_001] = 200.0
    segments = (Segment(0, 32_000, 0.0, RATE_HZ), Segment(32_000, 32_000, 15.0, RATE_HZ))
    write_report(replace(record_of(waves), segments=segments), tmp_path / "page.html", method="dft")
    open_page(browser, tmp_path / "page.html")
    find(browser, "#whole").click()
    wait_until_drawn(browser)
    script = f"return {PLOTS}.flatMap((p) => p.data).filter((t) => t.yaxis === 'y2')"
    not_threshold = "filter((t) => t.line?.dash !== 'dot')"
    traces = browser.execute_script(f"{script}.{not_threshold}.map((t) => [t.x, t.y])")
    lines = [np.array(trace, dtype=float) for trace in traces]
    assert max(np.nan_to_num(y).max() for _, y in lines) == pytest.approx(200, abs=0.1)
    assert not any((np.abs(np.diff(x)) > 4).any() for x, _ in lines)


def test_the_index_sorts_and_filters(browser, tmp_path):
    names = [f"fault {k}" for k in range(1, 41)]
    runs = [run_row(name, station="NS"[k % 2]) for k, name in enumerate(names)]
    events = [event_row(name, 0.1 + k * 7 % 40 / 100) for k, name in enumerate(names)]
    runs.append(run_row(HOSTILE, status="failed", message=HOSTILE, station=HOSTILE))
    events.append(event_row(HOSTILE, 0.8, group=MARKUP))
    write_report(results_of(tmp_path / "results", runs, events), tmp_path / "index.html")
    open_page(browser, tmp_path / "index.html")
    assert len(texts(browser, "#curves .point")) == 41
    assert texts(browser, "#records td:first-child")[0] == HOSTILE

    heading = find(browser, "#records th button")
    heading.click()
    assert texts(browser, "#records td:first-child")[1:12] == names[:11]
    heading.click()
    assert texts(browser, "#records td:first-child")[0] == "fault 40"

    Select(find(browser, "#events select")).select_by_visible_text("S")
    find(browser, "#events input").send_keys("FAULT 3")
    shown = ["fault 30", "fault 32", "fault 34", "fault 36", "fault 38"]
    assert sorted(each[:8] for each in texts(browser, "#events td:first-child")) == shown
    assert len(texts(browser, "#curves .point")) == 5

    Select(find(browser, "#events select")).select_by_index(0)
    find(browser, "#events input").send_keys("\b" * 7, "script")
    browser.execute_script("Plotly.Fx.hover('curves', [{curveNumber: 3, pointNumber: 0}])")
    assert f"{HOSTILE}: {MARKUP}" in texts(browser, ".hovertext .line")
    assert "x" not in texts(browser, "b")


def test_methods_are_drawn_side_by_side(browser, tmp_path):
    comparison = compare(hostile_record(), ["dft", "iec-p"], groups=[HOSTILE])
    write_comparison_report(comparison, tmp_path / "page.html")
    open_page(browser, tmp_path / "page.html")
    assert has_drawn_lines(browser) == [True]
    assert texts(browser, ".legendtext") == ["dft", "iec-p"]
    assert texts(browser, "summary") == [f"{HOSTILE} voltage"]


def test_compliance_is_drawn_against_its_limits(browser, tmp_path):
    result = run_compliance(EstimateSettings.choose("iec-p"), tests=["frequency"])
    write_compliance_report(result, tmp_path / "page.html")
    open_page(browser, tmp_path / "page.html")
    assert "Passes all 4 checks" in find(browser, "#findings").text
    assert has_drawn_lines(browser) == [True] * 3
    assert browser.execute_script(f"return {PLOTS}.map((p) => p.data.at(-1).y[0])") == [1, 5, 0.4]
