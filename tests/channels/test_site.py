from dataclasses import replace

import pytest

import pmutool
from tests.cli.running import pmutool_cli
from tests.signals import phasors_of, record_of, three_phases, tone

RECORD = replace(
    record_of({"p": tone(1), "q": tone(1, 60), "r": tone(1, 120), **three_phases()}),
    station="North Yard",
    name="2024/trip [1].cfg",
)


@pytest.fixture
def site(tmp_path):
    def write(text, encoding="utf-8"):
        path = tmp_path / "site.toml"
        path.write_text(text, encoding=encoding)
        return path

    return write


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_groups_and_channels_are_overridden(site, encoding):
    text = """
        version = 1
        [[site]]
        station = "north*"
        ignore = ["v?"]
        groups.line = { quantity = "current", a = "p", b = "q", c = "r" }
        channels.p = { ratio = 400, unit = "A" }
        channels.q = { ratio = 400, invert = true }
        channels.r = { ratio = 400 }
    """
    tables = pmutool.estimate(RECORD, "dft", config=site(text, encoding))
    assert set(tables.phasors["group"].to_pylist()) == {"line"}
    assert set(tables.phasors["unit"].to_pylist()) == {"A"}
    assert phasors_of(tables, "pos")[1] == pytest.approx(400)


@pytest.mark.parametrize(
    ("patterns", "applies"),
    [
        ("", True),
        ('station = "South*"', False),
        ('file = "*.cfg"', True),
        ('file = "trip [1].cfg"', True),
        ("file = '2024\\*.cfg'", True),
        ('file = "2023/*"', False),
        ('station = "North Yard"\nfile = "*.csv"', False),
    ],
)
def test_patterns(site, patterns, applies):
    config = site(f"[[site]]\n{patterns}\nnominal_hz = 49")
    assert (pmutool.info(RECORD, config=config)["nominal_hz"] == 49) == applies


def test_a_later_site_and_then_the_option_win(site):
    config = site("[[site]]\nnominal_hz = 48\n[[site]]\nnominal_hz = 49")
    assert pmutool.info(RECORD, config=config)["nominal_hz"] == 49
    assert pmutool.info(RECORD, config=config, nominal_hz=51)["nominal_hz"] == 51


def test_a_later_site_changes_only_the_keys_that_it_gives(site):
    text = """
        [[site]]
        channels.p = { ratio = 400 }
        groups.g = { quantity = "current", a = "va", b = "vb", c = "vc" }
        [[site]]
        channels.p = { invert = true }
        groups.g = { single = "p" }
    """
    tables = pmutool.estimate(RECORD, "dft", config=site(text))
    assert phasors_of(tables, "single", "g")[1] == pytest.approx(-400)
    groups = pmutool.info(RECORD, config=site(text))["groups"]
    assert [each["quantity"] for each in groups if each["name"] == "g"] == ["current"]


def test_the_printed_site_file_keeps_a_line_that_is_stored_backwards(site, tmp_path):
    path = tmp_path / "r.h5"
    lines = {"Vab": tone(100, 0), "Vbc": tone(100, -120), "Vac": -tone(100, 120)}
    pmutool.write(record_of(lines), path)
    config = site(pmutool_cli("info", "--toml", path).stdout)
    tables = pmutool.estimate(pmutool.read(path), "dft", config=config)
    assert phasors_of(tables, "ca")[1] == pytest.approx(100 * (-0.5 + 0.75**0.5 * 1j))


def test_reading_options_follow_the_station(site, tmp_path):
    path = tmp_path / "r.cfg"
    pmutool.write(replace(RECORD, start_time_ns=10**18), path, revision=1999)
    config = site('[[site]]\nstation = "North Yard"\ntimezone = "+02:00"')
    assert pmutool.read(path, config=config).start_time_ns == 10**18 - 7200 * 10**9


def test_names_that_the_record_lacks_are_pointed_out(site):
    config = site('[[site]]\nchannels.Vx = { ratio = 2 }\ngroups.nowhere = { rotation = "acb" }')
    notes = " ".join(pmutool.info(RECORD, config=config)["notes"])
    assert "not here: Vx" in notes
    assert "not found: nowhere" in notes


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("version = 2", "upgrade"),
        ("nominal_hz = 50", r"outside a \[\[site\]\]"),
        ("[[site]", "not valid TOML"),
        ("[[site]]\nnominal = 50", "(?s)unknown key 'nominal'.*timezone"),
        ('[[site]]\nnominal_hz = "50"', "must be a number"),
        ("[[site]]\nnominal_hz = -1", "above zero"),
        ('[[site]]\ntimezone = "Mars"', "unknown time zone"),
        ('[[site]]\ngroups.g = { a = "p", bc = "q" }', "a, b and c"),
        ('[[site]]\ngroups.g = { rotation = "cba" }', "'abc' or 'acb'"),
        ('[[site]]\nbuses.main = ["f1"]', "two or more"),
        ('[[site]]\nignore = "p"', "list of names"),
    ],
)
def test_mistakes_are_named(site, text, complaint):
    with pytest.raises(pmutool.UsageError, match=complaint) as raised:
        pmutool.info(RECORD, config=site(text))
    assert raised.value.path.endswith("site.toml")


def test_a_site_that_matches_nothing_is_pointed_out(tmp_path):
    path, config = tmp_path / "north.cfg", tmp_path / "site.toml"
    pmutool.write(replace(record_of(three_phases()), station="North"), path)
    config.write_text('[[site]]\nstation = "Nroth"')
    assert "No site matches" in " ".join(pmutool.info(pmutool.read(path), config=config)["notes"])
    config.write_text('[[site]]\nstation = "Nroth"\n[[site]]\nstation = "N*"\nfile = "north.*"')
    result = pmutool_cli("sags", path, "--config", config, "-o", tmp_path / "out")
    assert "No record matches station 'Nroth'." in " ".join(result.stderr.split())
