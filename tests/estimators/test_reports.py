"""The conventions and flags that all methods share, seen through `dft`."""

from datetime import UTC, datetime

import numpy as np
import pytest

import pmutool
from pmutool import Quality
from tests.signals import RATE_HZ, phasors_of, record_of, three_phases, tone


def frequency_of(analog, **options):
    return pmutool.estimate(
        record_of(analog, nominal_hz=50), "dft", **options
    ).frequency.to_pandas()


def test_angles_and_report_times_follow_the_clock():
    start = datetime(2024, 5, 6, 7, 8, 9, 123_400, tzinfo=UTC)
    # This cosine peaks on the second, and so has the angle 0.
    record = record_of(three_phases(angle_deg=360 * 50 * 0.1234), start_time=start)
    tables = pmutool.estimate(record, "dft", rate=25)
    assert phasors_of(tables, "a")[1] == pytest.approx(100)
    time_ns = tables.frequency["time"].cast("int64").to_numpy()
    assert time_ns[0] % 10**9 == 160_000_000
    assert (np.diff(time_ns) == 40_000_000).all()


def test_the_standards_example_of_51_hz_at_ten_reports_a_second():
    record = record_of(three_phases(frequency_hz=51, duration_s=0.55), nominal_hz=50)
    tables = pmutool.estimate(record, "dft", rate=10)
    assert np.angle(phasors_of(tables, "pos")[1], deg=True)[:4] == pytest.approx(
        [36, 72, 108, 144], abs=0.01
    )
    assert tables.frequency["time"].null_count == tables.frequency.num_rows


def test_a_ramp_is_stamped_without_delay():
    time_s = np.arange(3200) / RATE_HZ
    angle = 2 * np.pi * (49.5 * time_s + time_s**2 / 2)
    rows = frequency_of({f"v{p}": np.cos(angle - 2 * np.pi * k / 3) for k, p in enumerate("abc")})
    rows = rows[rows.quality == 0].dropna(subset="rocof_hz_per_s")
    assert len(rows) > 40
    assert rows.frequency_hz.to_numpy() == pytest.approx(49.5 + rows.time_s.to_numpy(), abs=5e-4)
    assert rows.rocof_hz_per_s.to_numpy() == pytest.approx(1, abs=0.01)


def test_a_report_for_every_sample():
    assert frequency_of(three_phases(), rate="sample").time_s.to_numpy() == pytest.approx(
        np.arange(1280) / RATE_HZ
    )


def spoiled(change):
    analog = three_phases(duration_s=1)
    for name, row in analog.items():
        row[1500:1900] = change(name, row[1500:1900])
    return frequency_of(analog)


@pytest.mark.parametrize(
    ("change", "flag", "at_s", "null"),
    [
        (lambda name, x: x * np.nan if name == "vb" else x, Quality.MISSING_SAMPLES, 0.52, True),
        (lambda name, x: np.clip(x, -120, 120), Quality.CLIPPED, 0.52, False),
        (lambda name, x: 0 * x, Quality.LOW_SIGNAL, 0.52, True),
        (lambda name, x: x / 2, Quality.TRANSIENT, 0.48, False),
    ],
)
def test_flags_mark_the_spoiled_part_alone(change, flag, at_s, null):
    rows = spoiled(change)
    row = rows[np.isclose(rows.time_s, at_s)].iloc[0]
    assert row.quality & flag
    assert np.isnan(row.frequency_hz) == null
    assert not rows[rows.time_s.between(0.1, 0.35) | rows.time_s.between(0.75, 0.9)].quality.any()


def test_rows_at_the_ends_are_null_and_say_why():
    rows = frequency_of(three_phases())
    assert set(rows[rows.frequency_hz.isna()].quality) == {Quality.SETTLING}


def test_a_frequency_far_from_nominal_is_flagged():
    record = record_of(three_phases(frequency_hz=42))
    rows = (
        pmutool.estimate(record, "dft", nominal_hz=50)
        .frequency.to_pandas()
        .dropna(subset="frequency_hz")
    )
    assert rows.frequency_hz.to_numpy() == pytest.approx(42, abs=0.01)
    assert (rows.quality & Quality.OFF_GRID).all()


def test_a_dead_phase_has_a_magnitude_and_no_angle():
    tables = pmutool.estimate(record_of(three_phases() | {"vc": 0 * tone()}), "dft")
    rows = tables.phasors.to_pandas().query("component == 'c'").dropna(subset="magnitude")
    assert (rows.magnitude == 0).all()
    assert rows.angle_deg.isna().all()
    assert phasors_of(tables, "pos")[1] == pytest.approx(200 / 3)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"method": "aclsm"}, "--method aclms"),
        ({"params": {"speed": 1}}, "no parameter 'speed'"),
        ({"params": {"window_cycles": "long"}}, "a number from 0.5 to 100"),
        ({"window_cycles": float("nan")}, "cannot be"),
        ({"rate": 0}, "above zero"),
        ({"rate": "fast"}, "sample"),
        ({"performance_class": "X"}, "P or M"),
        ({"side": "left"}, "primary or secondary"),
    ],
)
def test_wrong_settings_are_refused_with_a_way_out(options, complaint):
    with pytest.raises(pmutool.UsageError, match=complaint):
        pmutool.estimate(record_of(three_phases()), **{"method": "dft", **options})
