"""Which records are one incident, and what each station counts, on archives made as rows."""

import pytest

from pmutool.incidents.folder import study_folder
from tests.incidents.grid import SARFI, START_S, Archive, draw_archive, score

SAG, TRIP = [{"prefault_hz": 49.98}], {"opened_phases": "abc"}


@pytest.fixture
def study(tmp_path):
    return lambda archive: study_folder(archive.write(tmp_path))


def column(found, name):
    rows = found.incidents.sort_by([("record", "ascending"), ("incident", "ascending")])
    return rows[name].to_pylist()


def sarfi(found):
    return [tuple(site.values()) for site in found.sites.select(SARFI).to_pylist()]


def test_a_seeded_grid_with_storms(study):
    archive = draw_archive(7, stations=20, incidents=300, years=0.3)
    counts = score(archive, study(archive))
    assert counts["right"] >= 0.99 * counts["incidents"]
    assert counts["right SARFI"] == counts["stations"] == 20


@pytest.mark.parametrize(
    ("offset_s", "incidents", "doubtful"),
    [(7, [1, 1], False), (3 * 3600 - 2, [1, 1], True), (19800, [1, 1], True), (40, [1, 2], False)],
)
def test_clocks_seconds_or_time_zones_apart(study, offset_s, incidents, doubtful):
    found = study(
        Archive().add("a", "A", START_S, sags=SAG).add("b", "B", START_S + offset_s, sags=SAG)
    )
    assert (column(found, "incident"), column(found, "doubtful")) == (incidents, [doubtful] * 2)
    assert column(found, "clock_offset_s") == pytest.approx([0, offset_s * (incidents[1] == 1)])


def test_other_waveforms_at_a_near_time_are_another_incident(study):
    other = {"fault_phases": "abc", "duration_s": 0.5, "prefault_hz": 50.04}
    archive = Archive().add("a", "A", START_S, sags=SAG).add("b", "B", START_S + 3, sags=[other])
    assert column(study(archive), "incident") == [1, 2]


def test_a_recurring_offset_picks_the_partner_in_a_storm(study):
    archive = Archive()
    for day in range(6):
        archive.add(f"a{day}", "A", START_S + 90_000 * day, sags=SAG)
        archive.add(f"b{day}", "B", START_S + 90_000 * day + 6, sags=SAG)
    archive.add("b6", "B", START_S + 90_000 * 5 + 0.7, sags=[{**SAG[0], "residual_pu": 0.2}])
    numbers = column(study(archive), "incident")
    assert numbers[:6] == numbers[6:12]
    assert numbers[12] not in numbers[:12]


@pytest.mark.parametrize("start_s", [None, 0, 5000, 946_684_800, 1_167_612_313])
def test_no_usable_clock_matches_nothing(study, start_s):
    found = study(Archive().add("a", "A", start_s, sags=SAG).add("b", "B", start_s, sags=SAG))
    assert column(found, "incident") == [1, 2]
    assert found.incidents["time"].null_count == found.sites["first_time"].null_count == 2
    assert all("no usable clock" in remark for remark in column(found, "remark"))


def test_copies_are_one_incident_and_a_stuck_clock_is_none(study):
    archive = Archive().add("a", "A", START_S, sags=SAG).add("a copy", "A", START_S, sags=SAG)
    for residual_pu in (0.3, 0.6):
        archive.add(f"b{residual_pu}", "B", START_S, sags=[{"residual_pu": residual_pu}])
    found = study(archive)
    assert column(found, "incident") == [1, 1, 2, 3]
    assert sarfi(found) == [(1, 1, 0, 0, 1), (2, 2, 1, 0, 2)]


def test_hourly_records_that_name_nothing_stay_apart(study):
    archive = Archive()
    for hour in range(5):
        archive.add(f"meter/{hour}", "", START_S + 3600 * hour, device="", sags=SAG)
    found = study(archive)
    assert column(found, "incident") == [1, 2, 3, 4, 5]
    assert found.sites["station"].to_pylist() == ["meter/"]
    assert "the folder stands for it in 5 records" in found.notes[0]


@pytest.mark.parametrize(
    ("second", "incidents", "doubtful"),
    [
        ({"prefault_current_a": 1.0, "fault_type": "ABG", "phases": "ab"}, [1, 1], False),
        ({}, [1, 1], True),
        ({"fault_type": "BG", "phases": "b"}, [1, 2], False),
        ({"group": "another feeder"}, [1, 2], False),
    ],
)
def test_a_reclosing_in_a_file_of_its_own(study, second, incidents, doubtful):
    archive = Archive().add("1", "A", START_S, faults=[TRIP])
    found = study(archive.add("2", "A", START_S + 15, faults=[TRIP | second]))
    assert (column(found, "incident"), column(found, "doubtful")[1]) == (incidents, doubtful)


def test_one_record_with_two_incidents_and_one_with_none(study):
    sags = [{}, {"group": "V2", "residual_pu": 0.4}, {"start_s": 100.0, "residual_pu": 0.8}]
    found = study(
        Archive().add("a", "A", START_S, duration_s=200, sags=sags).add("b", "A", START_S + 999)
    )
    assert column(found, "residual_pu") == [0.4, 0.8]
    assert found.counts["without_incident"] == 1
    assert sarfi(found) == [(2, 1, 1, 0, 1)]


def test_sags_within_a_minute_count_once_on_any_of_a_stations_clocks(study):
    archive = Archive().add("dfr", "A", START_S, sags=SAG)
    for after_s, phases, residual_pu in ((0, "a", 0.6), (40, "b", 0.3), (70, "c", 0.85)):
        sag = {**SAG[0], "fault_phases": phases, "residual_pu": residual_pu}
        archive.add(f"meter {after_s}", "A", START_S + 3600 + after_s, device="meter", sags=[sag])
    found = study(archive)
    assert (found.sites["incidents"].to_pylist(), sarfi(found)) == ([3], [(2, 1, 1, 0, 1)])


@pytest.mark.parametrize(
    ("stage", "counts"),
    [
        ({"cause": "dead line", "kind": "interruption", "duration_s": 0.5}, (0, 0, 0, 0, 0)),
        ({"cause": "open pole"}, (0, 0, 0, 0, 0)),
        ({"cause": "lost VT signal"}, (0, 0, 0, 0, 0)),
        ({"cause": "unearthed-network ground fault"}, (0, 0, 0, 0, 0)),
        ({"kind": "swell", "residual_pu": 1.3}, (0, 0, 0, 0, 0)),
        ({"duration_s": 70.0}, (0, 0, 0, 0, 0)),
        ({"duration_s": 0.015}, (1, 1, 1, 1, 0)),
        ({"cause": "dead line", "remark": "or a fault close by"}, (1, 1, 1, 1, 1)),
    ],
)
def test_what_sarfi_counts(study, stage, counts):
    archive = Archive().add("a", "A", START_S, duration_s=99, sags=[{"residual_pu": 0.0, **stage}])
    assert sarfi(study(archive)) == [counts]


def test_a_fault_before_a_dead_line_counts_by_its_own_depth(study):
    dead = {"event": 1, "stage": 2, "start_s": 0.18, "cause": "dead line", "residual_pu": 0.0}
    found = study(Archive().add("a", "A", START_S, sags=[{"residual_pu": 0.75}, dead]))
    assert (sarfi(found), found.sites["switched_off"].to_pylist()) == ([(1, 0, 0, 0, 0)], [1])


def test_a_crowd_at_one_time_is_left_unmatched(study):
    archive = Archive()
    for number in range(450):
        archive.add(f"{number}", f"S{number}", START_S, sags=SAG)
    assert set(column(study(archive), "remark")) == {
        "too many records share this time to match them"
    }


@pytest.mark.parametrize(
    "other", [{"prefault_hz": 50.07}, {"fault_phases": "b", "duration_s": 0.3}]
)
def test_waveforms_that_disagree_are_never_a_sure_match(study, other):
    archive = Archive().add("a", "A", START_S, sags=SAG)
    found = study(archive.add("b", "B", START_S + 3, sags=[SAG[0] | other]))
    assert (column(found, "incident"), column(found, "doubtful")) == ([1, 2], [True, True])
    for day in range(1, 4):  # Now the offset of 3 s is known to be that of the clocks.
        archive.add(f"c{day}", "A", START_S + 90_000 * day, sags=SAG)
        archive.add(f"d{day}", "B", START_S + 90_000 * day + 3, sags=SAG)
    found = study(archive)
    assert (column(found, "incident")[:2], column(found, "doubtful")[:2]) == ([1, 1], [True, True])


def test_the_time_comes_from_the_zone_of_most_clocks(study):
    archive = Archive()
    for station, offset_s in (("A", 3598), ("B", 0), ("C", 4)):
        archive.add(station, station, START_S + offset_s, sags=SAG)
    assert column(study(archive), "clock_offset_s") == pytest.approx([3598, 0, 4])


def test_copies_without_a_clock_count_once(study):
    archive = Archive()
    for name, residual_pu in (("a", 0.6), ("a copy", 0.6), ("b", 0.6001)):
        archive.add(name, "A", None, sags=[{"residual_pu": residual_pu}])
    found = study(archive)
    assert (column(found, "incident"), sarfi(found)) == ([1, 1, 2], [(2, 2, 0, 0, 2)])


def test_a_stuck_clock_is_named(study):
    archive = Archive().add("a", "A", START_S, sags=[{"residual_pu": 0.3}])
    found = study(archive.add("b", "A", START_S, sags=[{"residual_pu": 0.6}]))
    assert all("the same start" in remark for remark in column(found, "remark"))


def test_a_station_is_one_site_in_any_letter_case(study):
    archive = Archive().add("a", "Oak Hill", START_S, sags=SAG)
    found = study(archive.add("b", "OAK  HILL", START_S + 1, device="meter", sags=SAG))
    assert (found.sites["station"].to_pylist(), sarfi(found)[0][0]) == (["Oak Hill"], 1)
