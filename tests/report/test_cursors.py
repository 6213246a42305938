"""The cursors and what follows them, in Chromium, on a line that is solved as a circuit."""

from dataclasses import replace

import numpy as np
import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.actions.action_builder import ActionBuilder
from selenium.webdriver.common.actions.pointer_input import PointerInput
from selenium.webdriver.support.ui import Select

import pmutool
from pmutool.report import write_report
from tests.report.browser import find, open_page, saved_csv, texts, wait_until_drawn
from tests.report.pages import HOSTILE, line_ends
from tests.signals import phasors_of, record_of

FORMULA = "=1+1"
PREFIXES = {"m": 1e-3, "k": 1e3}


@pytest.fixture(scope="module")
def end():
    near, _ = line_ends(frequency_hz=49.3)
    source, count = near.record, near.record.sample_count
    analog = dict(zip((c.name for c in source.channels), source.analog(0, count), strict=True))
    analog[HOSTILE] = np.linspace(20, 30, count)
    names = [each.name for each in source.status_channels]
    status = dict(zip(names, source.status(0, count), strict=True))
    status |= {FORMULA: np.arange(count) >= 32, HOSTILE: np.arange(count) >= 64}
    record = record_of(analog, status=status)
    header = {"lines": source.lines, "start_time_ns": source.start_time_ns, "trigger_s": 0.1}
    return replace(near, record=replace(record, **header))


@pytest.fixture(scope="module")
def written(end, tmp_path_factory):
    path = tmp_path_factory.mktemp("cursors") / "page.html"
    write_report(end.record, path)
    return path


@pytest.fixture
def page(written, browser):
    """Each test gets a fresh page, so that none depends on the view that another left."""
    open_page(browser, written)
    return browser


def choose(page, selector, text):
    Select(find(page, selector)).select_by_visible_text(text)


def click_at(page, time_s, target=".nsewdrag"):
    node = find(page, target)
    script = "arguments[0].scrollIntoView({block: 'center'}); return [range.start_s, range.end_s]"
    start_s, end_s = page.execute_script(script, node)
    offset = round(node.rect["width"] * ((time_s - start_s) / (end_s - start_s) - 0.5))
    # Two clicks in quick succession would be a double click, which zooms out.
    ActionChains(page, 0).pause(0.35).move_to_element_with_offset(node, offset, 0).click().perform()


def number(text):
    value, _, unit = text.replace("−", "-").removesuffix("°").partition(" ")
    return float(value) * (PREFIXES[unit[0]] if unit[1:] else 1)


def shown_phasors(page):
    cells = texts(page, "#phasor-tables tr > *")
    return {cells[k]: cells[k + 1 : k + 3] for k in range(0, len(cells), 3)}


def assert_shows(page, label, expected):
    magnitude, angle_deg = map(number, shown_phasors(page)[label])
    assert magnitude == pytest.approx(abs(expected), rel=0.005)
    assert abs(np.angle(np.exp(1j * np.radians(angle_deg)) / expected, deg=True)) < 0.5


def test_the_page_opens_on_the_fault_with_the_circuits_own_phasors(page, end):
    assert page.execute_script("return range") == pytest.approx(
        {"start_s": 0.02, "end_s": end.fault.clearing_s + 0.08}, abs=0.003
    )
    truth = end.fault.phasors / np.exp(1j * np.angle(end.fault.phasors[0]))
    for label, phasor in zip(("Va", "Vb", "Vc", "Ia", "Ib", "Ic"), truth, strict=True):
        assert_shows(page, label, phasor)
    assert_shows(page, "I0", truth[3:].mean())
    assert float(find(page, "#loop-0").text.split()[-2]) == pytest.approx(24, abs=0.5)

    turns = np.exp(2j * np.pi / 3 * np.arange(3))
    positive, negative = abs(truth[:3] @ turns), abs(truth[:3] @ turns.conj())
    shown = float(texts(page, "#ellipses output")[0].removeprefix("η = "))
    assert shown == pytest.approx(2 * positive * negative / (positive**2 + negative**2), abs=0.003)


def test_the_phasors_follow_the_cursor_as_the_table_has_them(page, end):
    tables = pmutool.estimate(end.record)
    choose(page, "#reference", "Nominal cosine")
    for time_s in (0.05, 0.15):
        click_at(page, time_s)
        for symbol, group in zip("VI", texts(page, "#at-cursor [id$=choice] option"), strict=True):
            for part, component in (("a", "a"), ("b", "b"), ("c", "c"), ("1", "pos")):
                times_s, phasors = phasors_of(tables, component, group)
                assert_shows(page, symbol + part, phasors[np.isclose(times_s, time_s)].item())
    choose(page, "#reference", "Vb")
    assert shown_phasors(page)["Vb"][1] == "0.0°"


def test_a_step_in_the_window_and_a_dead_input_do_not_look_sure(page):
    click_at(page, 0.105)
    assert all(each.startswith("≈") for each in shown_phasors(page)["Ib"])
    assert "changes within the window" in find(page, "#phasor-doubts").text
    click_at(page, 0.27)
    assert {shown_phasors(page)[label][1] for label in ("Ia", "Ib", "Ic", "I1")} == {"–"}
    assert "has no signal" in find(page, "#phasor-doubts").text


def test_two_cursors_measure_a_time_by_mouse_key_and_touch(page):
    def between():
        milliseconds, _, _, cycles, _ = find(page, "#between").text.split()
        return float(milliseconds), float(cycles)

    click_at(page, 0.06)
    find(page, "#pick-B").click()
    click_at(page, 0.18, "#rail")
    first_ms, cycles = between()
    assert (first_ms, 20 * cycles) == pytest.approx((120, 120), abs=1)
    keys = ActionChains(page, 0).send_keys(Keys.RIGHT * 16).key_down(Keys.SHIFT)
    keys.send_keys(Keys.RIGHT).key_up(Keys.SHIFT).perform()
    assert between()[0] == pytest.approx(first_ms + 25, abs=0.11)

    width_ms = page.execute_script("return 1000 * (range.end_s - range.start_s)")
    finger = ActionBuilder(page, PointerInput("touch", "finger"), duration=0)
    finger.pointer_action.move_to(find(page, "#handle-A")).pointer_down().move_by(
        100, 0
    ).pointer_up()
    finger.perform()
    moved_ms = 100 * width_ms / find(page, "#rail").rect["width"]
    assert between()[0] == pytest.approx(first_ms + 25 - moved_ms, abs=1)


def test_the_events_are_filtered_clicked_and_timed_three_ways(page, tmp_path):
    names = "#sequence td:nth-child(3)"
    assert texts(page, "#sequence td:last-child")[:3] == ["fault", "trip", "breaker"]
    assert {FORMULA, HOSTILE} <= set(texts(page, names)[5:])
    saved = saved_csv(page, "#sequence", tmp_path)
    assert {f"'{FORMULA}", HOSTILE} <= {row["name"] for row in saved}

    choose(page, "#sequence select", "breaker")
    find(page, "#sequence input").send_keys("_b")
    assert texts(page, names) == ["52A_B"]
    find(page, "#pick-A").click()
    find(page, names).click()
    assert find(page, "#time-A").text == "0.2000 s"
    choose(page, "#time-base", "Time from the trigger")
    assert find(page, "#time-A").text == find(page, "#sequence td").text == "0.1000 s"
    choose(page, "#time-base", "Time by the clock (UTC)")
    assert find(page, "#time-A").text == "22:13:20.4500"
    wait_until_drawn(page)
    assert "22:13:20.40" in texts(page, "#panels .xtick")


def test_a_channel_that_is_left_out_of_the_analysis_can_be_plotted(page):
    find(page, "#add-channel optgroup option").click()
    assert texts(page, "#channel-panels b") == [HOSTILE]
    click_at(page, 0.2, "#rail")
    assert float(find(page, "#channel-panels output").text) == pytest.approx(22.5, abs=0.02)
    assert "x" not in texts(page, "b")
    find(page, "#channel-panels button").click()
    assert not texts(page, "#channel-panels b")
