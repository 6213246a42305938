import pytest

from pmutool.errors import NotARecordError, RecordError
from pmutool.formats import is_candidate
from pmutool.formats.comtrade.files import record_files
from tests.formats.comtrade.made import Made, assert_clean, read

FOLDER = frozenset(
    [
        "a.cfg",
        "a.DAT",
        "a.hdr",
        "a.cff",
        "b.CFG",
        "B.d01",
        "B.D00",
        "c.dat",
        "d.cfg",
        "x.cfg",
        "x.dat",
        "X.cfg",
        "X.dat",
        "n.txt",
    ]
)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("a.cfg", ["a.cfg", "a.DAT", "a.hdr"]),
        ("a.DAT", ["a.cfg", "a.DAT", "a.hdr"]),
        ("a.cff", ["a.cff"]),
        ("b.CFG", ["b.CFG", "B.D00", "B.d01"]),
        ("B.d01", ["b.CFG", "B.D00", "B.d01"]),
        ("X.dat", ["X.cfg", "X.dat"]),
        ("x.cfg", ["x.cfg", "x.dat"]),
        ("d.cfg", ["d.cfg"]),
        ("c.dat", []),
        ("a.hdr", []),
    ],
)
def test_files_of_a_record(name, expected):
    assert record_files(name, FOLDER) == expected


def test_a_search_finds_each_record_once():
    found = {name for name in FOLDER if is_candidate(name, FOLDER)}
    assert found == {"a.cfg", "a.cff", "b.CFG", "d.cfg", "x.cfg", "X.cfg", "n.txt"}


@pytest.mark.parametrize("argument", [0, 1])
@pytest.mark.parametrize(
    "names",
    [
        ("r.cfg", "r.DAT"),
        ("R.Cfg", "r.Dat"),
        ("21.03.04,05 [a].cfg", "21.03.04,05 [a].dat"),
        ("故障 Ток.CFG", "故障 Ток.dat"),
    ],
)
def test_either_file_opens_the_record(tmp_path, names, argument):
    (tmp_path / names[0]).write_text(Made().cfg)
    (tmp_path / names[1]).write_bytes(Made().dat())
    (tmp_path / names[0]).with_suffix(".hdr").write_bytes(b"\xff\x81\x00")
    record = read(tmp_path / names[argument])
    assert_clean(record)
    assert record.name == names[0]


@pytest.mark.parametrize("data_type", ["ASCII", "BINARY"])
def test_parts_are_joined_even_inside_a_row(tmp_path, data_type):
    made = Made().stored_as(data_type)
    (tmp_path / "r.cfg").write_text(made.cfg)
    (tmp_path / "r.D00").write_bytes(made.dat()[:301])
    (tmp_path / "r.D01").write_bytes(made.dat()[301:])
    assert_clean(read(tmp_path / "r.cfg"))
    assert_clean(read(tmp_path / "r.D01"))


def test_a_cff_and_a_pair_of_one_name_stay_apart(tmp_path):
    (tmp_path / "r.cff").write_bytes(Made().edit("North", "South").cff())
    assert Made().read(tmp_path).station == "North"
    assert read(tmp_path / "r.cff").station == "South"


@pytest.mark.parametrize("data_type", ["ASCII", "BINARY", "BINARY32", "FLOAT32"])
@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b"", b""),
        (b"type: ", b"type  "),
        (b"--- file", b"-- FILE"),
        (b"--- file type: CFG", b"\xef\xbb\xbf--- file type: CFG"),
        (b"Free text", b"\xff\x81 undecodable"),
        (b"Free text", b"long\n" * 20_000),
        (b" ---\n", b" ---\r\n"),
    ],
    ids=range(7),
)
def test_cff(tmp_path, data_type, old, new):
    (tmp_path / "r.cff").write_bytes(Made().stored_as(data_type).cff().replace(old, new))
    assert_clean(read(tmp_path / "r.cff"))


@pytest.mark.parametrize("codec", ["utf-8", "utf-16", "utf-16-be", "gbk"])
def test_cff_in_any_encoding_without_a_final_newline(tmp_path, codec):
    text = Made().edit("Va", "A相电压").cff().decode().rstrip()
    (tmp_path / "r.cff").write_bytes(text.encode(codec))
    record = read(tmp_path / "r.cff")
    assert_clean(record)
    assert record.channels[0].name == "A相电压"


@pytest.mark.parametrize(
    ("files", "is_record", "cause"),
    [
        ({"r.cfg": Made().cfg}, True, "no DAT file"),
        ({"r.cfg": "", "r.dat": "1,0,5\n"}, True, "is empty"),
        ({"r.cfg": "\x01\x02 junk", "r.dat": "1,0,5\n"}, True, "not a COMTRADE header"),
        ({"r.cfg": Made().cfg, "r.dat": ""}, True, "no samples"),
        ({"r.cff": "--- file type: CFG ---\n" + Made().cfg}, True, "no DAT section"),
        ({"r.cfg": "[metadata]\nname = x\n"}, False, "not a COMTRADE header"),
        ({"r.cfg": "volume=3\n", "r.dat": "saved game"}, False, "not a COMTRADE header"),
        ({"r.cff": "cff-version: 1.2.0\ntitle: A citation\n"}, False, "not a COMTRADE header"),
        ({"r.dat": "1,0,5\n"}, False, "no CFG beside it"),
    ],
)
def test_broken_records_are_told_from_other_files(tmp_path, files, is_record, cause):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    path = tmp_path / next(iter(files))
    with pytest.raises(RecordError, match=cause) as caught:
        read(path)
    assert isinstance(caught.value, NotARecordError) != is_record
    assert caught.value.path == str(path)
