import cmath
import math

import numpy as np
import pytest

import pmutool
from pmutool.channels.survey import survey
from pmutool.errors import RecordError
from pmutool.formats import read
from pmutool.options import ReadOptions
from pmutool.record import DeviceFinding
from tests.formats.made_cev import MadeCev, columns, mutant
from tests.formats.mutations import trial
from tests.formats.waves import names, units
from tests.signals import phasors_of

CLEAN = MadeCev().content()


@pytest.fixture
def opened(tmp_path):
    def open_it(content=CLEAN, **options):
        (tmp_path / "x.CEV").write_bytes(
            content if isinstance(content, bytes) else content.content()
        )
        return read(tmp_path / "x.CEV", ReadOptions(**options))

    return open_it


def test_samples_bits_and_times(opened):
    record = opened(timezone="+02:00")
    assert names(record) == ["IA", "IB", "IC", "VA", "VB", "VC", "VDC", "FREQ"]
    assert units(record) == [*"AAA", "kV", "kV", "kV", "V", "Hz"]
    rms = np.sqrt(np.mean(record.analog() ** 2, axis=1))
    assert rms == pytest.approx([400] * 3 + [63.5] * 3 + [125, 59.9], rel=2e-4)
    assert [each.name for each in record.status_channels] == ["TRIP", "52AA1"]
    assert record.status().sum(axis=1).tolist() == [14, 18]
    assert record.segments[0].rate_hz == pytest.approx(239.6)
    assert record.trigger_s == pytest.approx(8 / 239.6)
    assert record.start_time.startswith("2013-04-22T07:07:06.03861")
    assert (record.station, record.device, record.warnings) == ("Nörd", "R 7", ())


def test_a_report_is_analysed_with_its_line(opened):
    record = opened(MadeCev(analog=columns(cycles=30)))
    assert record.device_finding == DeviceFinding("BG", 41.5, "%")
    found = survey(record)
    (circuit,) = found.circuits
    assert circuit.line.z1_ohm == pytest.approx(cmath.rect(10, math.radians(80)))
    assert found.status_roles == ("trip", "breaker")
    magnitudes = np.abs(phasors_of(pmutool.estimate(record, "dft"), "pos")[1])
    assert (magnitudes.min(), magnitudes.max()) == pytest.approx((400, 63_500), rel=2e-3)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace(b"\r\n", b"\n"),
        CLEAN + b"\x1a" * 99,
        b"=>>CEV 1\r\n\x02" + CLEAN + b"\x03\r\n=>>",
        MadeCev(settings="").content() + b"\x03\r\n=>>",
        MadeCev().content(lambda line: line.replace(", ,", ",' ',").replace(",>,", ',">",')),
        MadeCev().content(lambda line: line.replace("(A)", "").replace("(kV)", "kV")),
        MadeCev(marks={8: "*"}).content(),
        MadeCev(analog=columns() | {"ANA01": [""] * 24, "IAY(A)": [-99999] * 24}).content(),
    ],
    ids=["LF", "padded", "capture", "no settings", "quoted", "bare", "one mark", "unused"],
)
def test_dialects_give_the_same_record(opened, content):
    clean, record = opened(), opened(content)
    assert (record.channels, record.warnings) == (clean.channels, ())
    assert (record.start_time, record.trigger_s) == (clean.start_time, clean.trigger_s)
    np.testing.assert_array_equal(record.analog(), clean.analog())
    np.testing.assert_array_equal(record.status(), clean.status())


def test_rows_without_bits_keep_the_last_states(opened):
    record = opened(MadeCev().content(lambda line: line.replace(', ,"E0"', ', ,""')))
    assert (record.status()[0].argmax(), record.warnings) == (12, ())


def test_added_quantities_and_secondary_values(opened):
    summary = {"ERAQ01": '"V1M"', "PRIM_VAL": '"NO"', "CTR_IA": 160}
    record = opened(MadeCev(analog=columns() | {"ANA01": [63.5] * 24}, summary=summary))
    assert (names(record)[-1], record.analog()[-1, 0]) == ("V1M", 63.5)
    assert (record.channels[0].side, record.channels[0].primary) == ("secondary", 160)


@pytest.mark.parametrize(
    ("per_cycle", "distortion", "is_filtered"), [(8, 0.02, True), (16, 0, True), (16, 0.01, False)]
)
def test_a_filtered_report_says_what_it_cannot_show(opened, per_cycle, distortion, is_filtered):
    record = opened(MadeCev(per_cycle, columns(per_cycle, distortion=distortion)))
    assert record.is_filtered == is_filtered == ("harmonics" in " ".join(record.notes))


@pytest.mark.parametrize(
    ("made", "note"),
    [
        (MadeCev(), "4 times the relay's measured 59.9 Hz"),
        (MadeCev(summary={"FREQ": "0.00"}), "nominal 60 Hz"),
        (MadeCev(analog=columns() | {"FREQ": np.linspace(60, 52, 24)}), "between 52 and 60 Hz"),
        (MadeCev(marks={}), "No row is marked"),
    ],
)
def test_doubts_about_time_are_told(opened, made, note):
    assert note in " ".join(opened(made).notes)


def test_a_row_that_fails_its_checksum_is_missing(opened):
    record = opened(CLEAN.replace(b"382.1", b"982.1", 1))
    assert np.isnan(record.analog()).any(axis=0).nonzero()[0].tolist() == [0]
    assert record.warnings == ("Samples are missing in 1 damaged row.",)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (CLEAN.replace(b",125,", b",126,"), "Most rows fail"),
        (CLEAN.replace(b"2013", b"2014"), "The header fails"),
        (CLEAN.replace(b"2.00", b"3.00"), "The settings fail"),
        (CLEAN[:1000], "where its summary says 24"),
        (CLEAN * 2, "several reports"),
        (MadeCev().content(lambda line: line.replace("* TRIP", "* * TRIP")), "match no names"),
    ],
    ids=["edited", "header", "settings", "cut", "two", "bits"],
)
def test_damage_gives_a_warning(opened, content, warning):
    (found,) = opened(content).warnings
    assert warning in found


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"FID=SEL-000\n   IA   IB   IC\n  100  -50  -50\n", "not a compressed event report"),
        (MadeCev(summary={"SAM/CYC_A": 0}).content(), "SAM/CYC_A"),
        (MadeCev(summary={"FREQ": "", "NFREQ": ""}).content(), "--sample-rate"),
        (CLEAN + b"\n" * 50_000, "50,000 lines"),
        (CLEAN.replace(b"* TRIP", b"* " * 20_000), "over the limit"),
    ],
    ids=["plain text", "no samples a cycle", "no frequency", "long", "wide"],
)
def test_refusals(opened, content, cause):
    with pytest.raises(RecordError, match=cause):
        opened(content)


def test_mutations(tmp_path):
    outcomes, _ = trial(tmp_path / "x.cev", mutant, range(300))
    assert min(outcomes[True], outcomes[False]) > 10
