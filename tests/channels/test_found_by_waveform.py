"""Ordinary signals whose names or shapes could mislead the survey."""

import numpy as np
import pytest

import pmutool
from tests.signals import record_of, three_phases, tone


@pytest.mark.parametrize("stem", ["I", "U"])
def test_numbers_that_count_inputs_are_no_phases(stem):
    sets = [[f"{stem}{3 * feeder + k}" for k in (1, 2, 3)] for feeder in range(8)]
    analog = {name: wave for names in sets for name, wave in three_phases(names).items()}
    groups = pmutool.info(record_of(analog))["groups"]
    assert [list(group["channels"].values()) for group in groups] == sets


def test_inrush_that_stays_on_one_side_of_zero_is_a_waveform():
    inrush = {n: np.maximum(x - 40, 0) for n, x in three_phases(("ia", "ib", "ic")).items()}
    groups = pmutool.info(record_of(three_phases() | inrush))["groups"]
    assert [group["quantity"] for group in groups] == ["voltage", "current"]


@pytest.mark.parametrize("header_hz", [None, 50])
def test_a_rectifiers_current_tells_the_nominal_frequency(header_hz):
    current = tone(100, 0, 60) + tone(80, 0, 300) + tone(65, 0, 420)
    assert pmutool.info(record_of({"ia": current}, nominal_hz=header_hz))["nominal_hz"] == 60


def test_a_site_gives_a_found_group_its_quantity(tmp_path):
    config = tmp_path / "site.toml"
    config.write_text('[[site]]\ngroups.v = { quantity = "current" }')
    (group,) = pmutool.info(record_of(three_phases()), config=config)["groups"]
    assert (group["quantity"], group["unit"]) == ("current", "A")
