import pytest

from pmutool.formats import write
from tests.formats.comtrade.made import Made, read, told


def dated(line, year=1999):
    made = Made().edit("04/03/2021,05:06:07.250000", line).edit("04/03/2021,05:06:07.260000", line)
    return made.edit(",1999", "" if year == 1991 else f",{year}")


@pytest.mark.parametrize(
    ("year", "line", "expected", "note"),
    [
        (1999, "04/03/21,05:06:07.25", "2021-03-04T05:06:07.250000000", "--date-order"),
        (1991, "04/03/98,05:06:07.25", "1998-04-03T05:06:07.250000000", "--date-order"),
        (1991, "25/03/98,05:06:07.25", "1998-03-25T05:06:07.250000000", "read day-first"),
        (1999, "03/25/2021,05:06:07.25", "2021-03-25T05:06:07.250000000", "read month-first"),
        (1999, "4/3/2021,5:6:7", "2021-03-04T05:06:07.000000000", ""),
        (2013, "04/03/2021,05:06:07.123456789", "2021-03-04T05:06:07.123456789", ""),
        (1999, " 4/ 3/2021 ,  5: 6: 7.5 ", "2021-03-04T05:06:07.500000000", ""),
        (1999, "04.03.2021 05:06:07,5", "2021-03-04T05:06:07.500000000", ""),
        (1991, "2021-03-04,05:06:07", "2021-03-04T05:06:07.000000000", ""),
        (1999, "4-Mar-2021,5:06:07 PM", "2021-03-04T17:06:07.000000000", ""),
        (1999, "31/12/2016,23:59:60.5", "2017-01-01T00:00:00.500000000", ""),
    ],
)
def test_dates(tmp_path, year, line, expected, note):
    record = dated(line, year).read(tmp_path)
    assert (record.start_time, record.trigger_s) == (f"{expected}Z", 0)
    assert note in told(record)
    assert ("date" in told(record)) == bool(note)


@pytest.mark.parametrize(
    "line", ["", ",", "00/00/0000,00:00:00.0", "31/31/2021,1:1:1", "1/1/9999,1:1"]
)
def test_an_unreadable_date_leaves_no_clock(tmp_path, line):
    record = dated(line).read(tmp_path)
    assert record.start_time is None
    assert "no readable start time" in told(record)


def test_the_option_settles_only_what_is_ambiguous(tmp_path):
    for line, date in [("04/03/21,0:0:1", "2021-04-03"), ("25/03/21,0:0:1", "2021-03-25")]:
        record = dated(line).read(tmp_path, date_order="month-first")
        assert record.start_time.startswith(date)
        assert "--date-order" not in told(record)


def test_midnight_shows_the_order(tmp_path):
    made = Made().edit("04/03/2021,05:06:07.25", "04/03/2021,23:59:59.99")
    record = made.edit("04/03/2021,05:06:07.26", "04/04/2021,00:00:00.01").read(tmp_path)
    assert record.start_time.startswith("2021-04-03")
    assert record.trigger_s == pytest.approx(0.02)


def test_a_placeholder_is_no_trigger(tmp_path):
    assert (
        Made().edit("04/03/2021,05:06:07.26", "01/01/1970,0:0:0.").read(tmp_path).trigger_s is None
    )


@pytest.mark.parametrize(
    ("code", "option", "utc"),
    [
        ("-5h30", None, "10:36"),
        ("+4", "+09:00", "01:06"),
        ("+0130", None, "03:36"),
        ("x", "Europe/Berlin", "04:06"),
        ("x", None, "05:06"),
    ],
)
def test_zones(tmp_path, code, option, utc):
    record = Made().revised(2013, f"{code},x\n0,0\n").read(tmp_path, timezone=option)
    assert record.start_time == f"2021-03-04T{utc}:07.250000000Z"
    assert ("read as UTC" in told(record)) == (code == "x" and option is None)


@pytest.mark.parametrize(
    ("code", "state"),
    [("0", None), ("5", None), ("6", "100 µs"), ("7", "1 ms"), ("b", "10 s"), ("F", "has failed")],
)
def test_a_time_quality_of_100_us_or_worse_is_noted(tmp_path, code, state):
    record = Made().revised(2013, f"0,0\n{code},0\n").read(tmp_path)
    assert record.time_quality == int(code, 16)
    assert f"{state} (time quality" in told(record) if state else not record.notes


@pytest.mark.parametrize("ending", [".cfg", ".cff", ".h5", ".parquet", ".csv"])
@pytest.mark.parametrize(
    ("lines", "zone", "offset_s", "quality", "written"),
    [
        ("-5h30,-5h30\nB,0\n", None, -19_800, 11, ["-5h30,x", "B,0"]),
        ("0,0\n0,0\n", None, 0, 0, ["0,x", "0,0"]),
        ("x,x\n7,0\n", None, None, 7, ["x,x", "7,0"]),
        ("", "Europe/Berlin", 3600, None, ["+1,x", ",0"]),
        ("", None, None, None, []),
    ],
)
def test_converting_keeps_zone_and_quality_and_claims_no_more(
    tmp_path, ending, lines, zone, offset_s, quality, written
):
    source = Made().revised(2013, lines).read(tmp_path, timezone=zone)
    losses = " ".join(write(source, path := tmp_path / f"between{ending}"))
    back = read(path)
    assert back.start_time == source.start_time
    assert ("read as UTC" in told(back)) == (offset_s is None)
    if ending == ".csv":
        assert ("time quality" in losses) == (quality is not None)
        return
    assert (back.utc_offset_s, back.time_quality) == (offset_s, quality)
    assert ("not synchronised" in told(back)) == bool(quality)
    write(back, tmp_path / "last.cfg")
    text = (tmp_path / "last.cfg").read_text().splitlines()
    at = text.index("04/03/2021,05:06:07.250000")
    assert text[at + 4 :] == written
