"""What Windows does differently, simulated on any system."""

import codecs
import locale
import os
import shutil
import subprocess
import sys
import tomllib
from types import SimpleNamespace

import pytest
import typer.core

import pmutool
from pmutool import cli
from tests.cli.running import ROOT, SAMPLES, pmutool_cli, table_in
from tests.signals import record_of, three_phases


def test_a_folder_with_brackets_is_not_expanded(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder, name in [("faults [2024]", "meant.h5"), ("faults 2", "other.h5")]:
        (tmp_path / folder).mkdir()
        shutil.copy(SAMPLES / "bus.h5", tmp_path / folder / name)
    monkeypatch.setattr(typer.core, "os", SimpleNamespace(**{**vars(os), "name": "nt"}))
    monkeypatch.setattr(cli, "keep_lean", lambda: None)
    monkeypatch.setattr(sys, "argv", ["pmutool", "sags", "faults [2024]", "-q"])
    with pytest.raises(SystemExit, match="0"):
        cli.main()
    assert list(table_in("pmutool-out", "records").record) == ["meant.h5"]


def test_a_site_file_survives_redirection_in_powershell(tmp_path):
    names = [f"母线𠀀é\\/v{phase}" for phase in "abc"]
    record = record_of(dict(zip(names, three_phases().values(), strict=True)), nominal_hz=50)
    pmutool.write(record, path := tmp_path / "Süd.h5")
    # PowerShell 5.1 decodes a program's output in the console's code page, and saves UTF-16.
    text = pmutool_cli("info", "--toml", path).stdout_bytes.decode("cp437")
    (site := tmp_path / "site.toml").write_text(text, encoding="utf-16")
    (parsed,) = tomllib.loads(text)["site"]
    (group,) = parsed["groups"].values()
    assert (parsed["file"], [group[phase] for phase in "abc"]) == ("Süd.h5", names)
    assert "not here" not in " ".join(pmutool.info(pmutool.read(path), config=site)["notes"])


@pytest.mark.skipif(os.name == "nt", reason="the code pages there are real, and may lack the name")
@pytest.mark.parametrize("codec", ["cp850", "cp1252", "cp866", "utf-8", "utf-16"])
def test_paths_on_standard_input_in_a_code_page(tmp_path, monkeypatch, request, codec):
    name = "Север.h5" if codec == "cp866" else "Süd.h5"
    shutil.copy(SAMPLES / "bus.h5", tmp_path / name)
    monkeypatch.chdir(tmp_path)
    codecs.register(find := lambda name: codecs.lookup("cp850") if name == "oem" else None)
    request.addfinalizer(lambda: codecs.unregister(find))
    windows = {"fsdecode": lambda data: data.decode(), "device_encoding": lambda _: "cp866"}
    monkeypatch.setattr("pmutool.cli.archive.os", SimpleNamespace(**vars(os) | windows))
    monkeypatch.setattr(locale, "getencoding", lambda: "cp1252")
    assert pmutool_cli("sags", "-", stdin=f"{name}\r\n".encode(codec)).exit_code == 0
    assert list(table_in("pmutool-out", "records").record) == [name]


CLOSED_PIPE = """
import errno, io, os, sys
from pmutool.cli import main

class Closed(io.FileIO):
    def write(self, data):
        if os.fstat(1).st_ino == pipe:
            raise OSError(errno.EINVAL, "Invalid argument")
        return len(data)

pipe = os.fstat(1).st_ino
sys.stdout = io.TextIOWrapper(io.BufferedWriter(Closed(1, "w", closefd=False)))
main()
"""


@pytest.mark.skipif(os.name == "nt", reason="tells a pipe by its inode")
@pytest.mark.parametrize("command", [["methods"], ["sags", SAMPLES / "record.cfg", "--json"]])
def test_a_closed_pipe_ends_the_run_quietly(tmp_path, command):
    command = [sys.executable, "-c", CLOSED_PIPE, *command]
    ended = subprocess.run(command, cwd=tmp_path, capture_output=True, check=False)
    assert (ended.returncode, ended.stderr) == (141, b"")


def test_the_readme_has_no_command_that_powershell_5_lacks():
    assert "&&" not in (ROOT / "README.md").read_text(encoding="utf-8")
