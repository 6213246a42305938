import gc
import json
import tempfile
import zipfile

import pytest

import pmutool
from pmutool.errors import RecordError
from pmutool.formats.comtrade import sections
from tests.cli.running import pmutool_cli
from tests.formats.comtrade.made import Made, assert_clean

MADE = Made().stored_as("BINARY")
PAIR = {"R.HDR": "free text", "R.CFG": MADE.cfg, "R.DAT": MADE.dat()}


def zic(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as packed:
        for name, content in members.items():
            packed.writestr(name, content)
    return path


@pytest.mark.parametrize("members", [PAIR, {"in/r.cff": MADE.cff(), "__MACOSX/._r.cff": "x"}])
def test_the_scratch_copy_lasts_as_long_as_the_samples(tmp_path, monkeypatch, members):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    monkeypatch.setattr(sections, "_HELD_BYTES", 0)
    record = pmutool.read(zic(tmp_path / "x.ZIC", members))
    gc.collect()
    assert_clean(record)
    assert (record.name, record.path) == ("x.ZIC", tmp_path / "x.ZIC")
    del record
    gc.collect()
    assert not list(scratch.iterdir())


def test_a_search_finds_them_in_zip_files_too(tmp_path):
    one = zic(tmp_path / "one.zic", PAIR)
    zic(tmp_path / "two.zic", PAIR | {"s.cff": MADE.cff()})
    zic(tmp_path / "z.zip", {"one.zic": one.read_bytes()})
    found = [each["record"] for each in json.loads(pmutool_cli("info", tmp_path, "--json").stdout)]
    assert found == ["one.zic", "two.zic/R.CFG", "two.zic/s.cff", "z.zip/one.zic"]


@pytest.mark.parametrize(
    ("members", "message"),
    [({"a.txt": "text"}, "holds no CFG"), ({"r.cfg": MADE.cfg}, "no DAT"), (None, "damaged ZIP")],
)
def test_errors_name_the_zic(tmp_path, members, message):
    path = zic(tmp_path / "x.zic", members or PAIR)
    if members is None:
        path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(RecordError, match=message) as caught:
        pmutool.read(path)
    assert caught.value.path == str(path)
