import numpy as np
import pytest

from pmutool.errors import RecordError
from pmutool.record import Channel, StatusChannel
from tests.formats.comtrade.made import COUNT, RAW, STATUS, Made, assert_clean, told

VA = "1,Va,A,Bus,kV,0.5,2,0,-32767,32767,110,0.1,S"


def test_every_field(tmp_path):
    record = Made().revised(2013).read(tmp_path)
    assert_clean(record)
    assert (record.station, record.device, record.nominal_hz) == ("North", "Relay 7", 50)
    assert record.format == "COMTRADE 2013 ASCII"
    assert record.channels[2] == Channel("Vc", "kV", "C", "Bus", 25e-6, 110, 0.1, "secondary", 0.5)
    assert record.status_channels == (
        StatusChannel("Trip", "A", "Bay"),
        StatusChannel("Closed", normal=True),
    )
    assert record.trigger_s == pytest.approx(0.01)
    assert record.notes == ()


def test_1991_has_no_side_and_short_status_lines(tmp_path):
    record = Made().revised(1991).read(tmp_path)
    assert_clean(record)
    assert record.channels[0] == Channel("Va", "kV", "A", "Bus", resolution=0.5)
    assert record.status_channels[1] == StatusChannel("Closed", normal=True)


@pytest.mark.parametrize(
    ("name", "codec"),
    [
        ("A相电压", "gbk"),
        ("Напряжение Uа", "cp1251"),
        ("Напряжение Uа", "cp866"),
        ("Tensão", "latin-1"),
        *(
            ("Ток 电流", each)
            for each in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")
        ),
    ],
)
def test_encodings(tmp_path, name, codec):
    made = Made().edit("Va", name)
    record = made.read(tmp_path, made.cfg.encode(codec), made.dat().decode().encode(codec))
    assert_clean(record)
    assert (record.station, record.channels[0].name) == ("North", name)
    assert ("--encoding" in told(record)) != codec.startswith("utf")


def test_a_given_encoding_is_used_and_a_wrong_one_is_noted(tmp_path):
    made = Made().edit("Va", "Napięcie")
    cfg = made.cfg.encode("cp1250")
    assert made.read(tmp_path, cfg, encoding="cp1250").channels[0].name == "Napięcie"
    assert "not valid utf-8" in told(made.read(tmp_path, cfg, encoding="utf-8"))


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace("\n", "\r"),
        lambda text: text.replace("\n", "\r\r\n"),
        lambda text: "\n" + text.replace("\n", "\n \n"),
        lambda text: text.rstrip(),
        lambda text: text.replace("-", "−").replace(",", ",\xa0"),
        lambda text: text + "\x1a" * 100,
        lambda text: text.rstrip() + "\0" * 5000,
        lambda text: text.replace(",", " ,\t"),
        lambda text: text.replace("\n", ",,\n"),
        lambda text: text.replace(",", ";").replace("0.", "0,"),
        lambda text: text.replace(",", "\t"),
        lambda text: '"' + text.replace(",", '","').replace("\n", '"\n"')[:-1],
        lambda text: "Exported by a viewer\n" + text,
    ],
)
def test_ways_to_save_text(tmp_path, save):
    made = Made()
    clean = made.read(tmp_path)
    record = made.read(tmp_path, save(made.cfg).encode(), save(made.dat().decode()).encode())
    assert_clean(record)
    assert (record.station, record.device) == (clean.station, clean.device)
    assert (record.channels, record.status_channels) == (clean.channels, clean.status_channels)


@pytest.mark.parametrize(
    ("old", "new", "note"),
    [
        (",1999", ",1997", "revision year 1997"),
        (",1999", ",2001", ""),
        (",1999", ",1999,extra", ""),
        (",1999", ",2013", ""),
        ("North,Relay 7", "11,311A", ""),
        ("5,3A,2D", "7, 3a, 2d", ""),
        ("5,3A,2D", "5A,3A,2D", ""),
        ("2,0,-32767,32767", "2,N/A,-inf,1.#INF", "unknown numbers"),
        ("2,Vb", "17,Vb", ""),
        ("1,Trip", "4,Trip", ""),
        ("0.1,S\n", "0.1,s,vendor,7\n", "extra fields"),
        ("2,0,-32767,32767", "2,,,", ""),
        ("2,0,-32767,32767,110", "2,-32767,32767,110", "extra fields"),
        ("0.5,2,", "+5.0E-001,0002.,", ""),
        ("Bay,0", "Bay,0,vendor", "extra fields"),
        ("Bay,0", "Bay,", ""),
        ("1,Trip", "# status channels\n1,Trip", "extra lines"),
        ("ASCII\n1\n", "ascii\n1\n[Vendor]\nkey=1,2,3\n", "extra lines"),
        ("ASCII\n1\n", "ASCII\n", "no time multiplier"),
        ("ASCII\n1\n", "ASCII\n0\n", "no time multiplier"),
        ("\n50\n", "\n50 Hz\n", ""),
        ("\n50\n", "\n50,00\n", ""),
        ("1200,48", "1.2e3,48.0", ""),
        ("1\n1200,48", "3\n1200,20\n1200,48\n0,0", ""),
    ],
)
def test_deviations_change_nothing(tmp_path, old, new, note):
    record = Made().edit(old, new).read(tmp_path)
    assert_clean(record)
    assert record.channels == Made().read(tmp_path).channels
    assert (record.nominal_hz, len(record.segments)) == (50, 1)
    assert note in told(record)


def test_commas_in_names(tmp_path):
    made = Made().edit("North", "North, Bay 2").edit("Va", "V,a").edit("Trip", "Trip, zone 1")
    record = made.read(tmp_path)
    assert_clean(record)
    assert (record.station, record.device) == ("North,Bay 2", "Relay 7")
    assert (record.channels[0].name, record.channels[0].phase) == ("V,a", "A")
    assert record.status_channels[0] == StatusChannel("Trip,zone 1", "A", "Bay")


@pytest.mark.parametrize(
    ("line", "gain", "offset", "expected"),
    [
        ("1,Va,,,,0.5,,,,,,,", 0.5, 0, Channel("Va", resolution=0.5)),
        ("1,Va,,,V,,2,0,-9,9", 1, 2, Channel("Va", "V", resolution=1)),
        ("1,Va,,,V,0.5,2", 0.5, 2, Channel("Va", "V", resolution=0.5)),
        ("1,Va,,,V,-2,1,0,0,0,0,0,P", -2, 1, Channel("Va", "V", side="primary", resolution=2)),
        ("1,Va,,,V,0,3,0,0,0,5,,", 0, 3, Channel("Va", "V")),
        ("1,Va,A,V,2,0,0,-9,9,4,1,S", 2, 0, Channel("Va", "V", "A", "", 0, 4, 1, "secondary", 2)),
        ("1,V,a,7,1,V,2,0,0,-9,9", 2, 0, Channel("V,a", "V", "7", "1", resolution=2)),
        ("1,Va,,,1,2,0,0,-9,9", 2, 0, Channel("Va", "1", resolution=2)),
        ("1,Va,7,1,,2,0,0,-9,9", 2, 0, Channel("Va", "", "7", "1", resolution=2)),
    ],
)
def test_analog_lines(tmp_path, line, gain, offset, expected):
    record = Made().edit(VA, line).read(tmp_path)
    assert record.channels[0] == expected
    np.testing.assert_array_equal(record.analog()[0], gain * RAW[0] + offset)


def test_names_are_unique_and_not_empty(tmp_path):
    record = Made().edit("Vb", "Va").edit("Vc", "").edit("Trip", "Va").read(tmp_path)
    names = [each.name for each in (*record.channels, *record.status_channels)]
    assert names == ["Va", "Va 2", "A3", "Va 3", "Closed"]
    assert "numbered" in told(record)


@pytest.mark.parametrize(
    ("line", "nominal_hz"), [("0", None), ("", None), ("59.998", 60), ("16.7", 16.7), ("400", 400)]
)
def test_nominal_frequency(tmp_path, line, nominal_hz):
    record = Made().edit("\n50\n", f"\n{line}\n").read(tmp_path)
    assert_clean(record)
    assert record.nominal_hz == nominal_hz


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("0.5,2,0", "0,5,2,0", "decimal commas"),
        ("0.5,2,0,-32767,32767,110,0.1,S", "0,5,2,0,-32767,32767", "decimal commas"),
        ("0.5,2,0", "half,2,0", "line 3 .* multiplier"),
        ("0.5,2,0", "0.5,two,0", "line 3 .* multiplier"),
        ("0.5,2,0", "nan,2,0", "line 3 .* multiplier"),
        ("2,0,-32767,32767,110,0.1,S", "two,0,-32767,32767,110,0.1", "line 3 .* multiplier"),
        ("5,3A,2D", "6,3A,3D", "declares 6 channels but describes 5"),
        ("5,3A,2D", "4,3A,1D", "line 7 .* more channels"),
        ("5,3A,2D", "5,4A,1D", "line 6 .* not an analog channel"),
        ("5,3A,2D", "5,2A,3D", "line 5 .* status channel is expected"),
        ("1200,48", "1200,5,48", "line 10 .* not give a sample rate"),
        ("1\n1200,48", "2\n1200,48", "2 sample rates but lists 1"),
        ("ASCII", "HEX", "no data type"),
        ("5,3A,2D", "1000000000,1000000000A,0D", "1 to 20,000"),
        ("1\n1200,48", "1000000000\n1200,48", "sample rates but lists 1"),
        ("Trip", "x" * 10_001, "over 10,000 characters"),
        ("ASCII", "\n" * 100_000 + "ASCII", "over 100,000 lines"),
        ("ASCII", "ASCII" + "\0" * (8 << 20), "over 8 MB"),
    ],
    ids=range(18),
)
def test_what_cannot_be_read_is_refused(tmp_path, old, new, cause):
    with pytest.raises(RecordError, match=cause):
        Made().edit(old, new).read(tmp_path)


def test_status_channels_alone(tmp_path):
    made = Made().edit("5,3A", "2,0A")
    made.cfg = "".join(line for line in made.cfg.splitlines(True) if ",kV," not in line)
    made.rows = [row[:2] + row[5:] for row in made.rows]
    record = made.read(tmp_path)
    assert record.analog().shape == (0, COUNT)
    np.testing.assert_array_equal(record.status(), STATUS)


@pytest.mark.parametrize(("side", "unit"), [("S", "В"), ("P", "кВ")])
def test_a_unit_for_each_side(tmp_path, side, unit):
    record = Made().edit(VA, f"1,Va,A,,В/кВ,0.5,2,0,-32767,32767,110,100,{side}").read(tmp_path)
    channel = record.channels[0]
    assert (channel.unit, channel.primary / channel.secondary) == (unit, 1100)
    assert "kV to V" not in told(record)


@pytest.mark.parametrize(
    ("ratio", "is_doubtful"),
    [("220,100", True), ("6.35,57.7", True), ("220000,100", False), ("100,100", False)],
)
def test_a_ratio_that_may_mix_kilovolts_and_volts_is_noted(tmp_path, ratio, is_doubtful):
    record = Made().edit("kV", "V").edit("110,0.1", ratio).read(tmp_path)
    assert ("kV to V" in told(record)) == is_doubtful


def test_records_of_one_station_keep_their_own_scale_and_notes(tmp_path):
    for gain in (0.5, 0.25, 0.5):
        record = Made().edit("0.5,2", f"{gain},2").edit("0.1,S", "0.1,S,7").read(tmp_path)
        np.testing.assert_array_equal(record.analog(), gain * RAW + 2)
        assert told(record).count("extra fields") == 1
