from dataclasses import replace

import pytest

import pmutool
from pmutool.channels.site import load_sites
from pmutool.channels.survey import SurveyOptions, survey
from pmutool.cli.views.info import site_file
from pmutool.errors import RecordError, UsageError
from pmutool.record import Line
from tests.signals import record_of, tone

ANGLES = {"a": 0, "b": -120, "c": 120}
RECORD = record_of(
    {f"{q}{p}": tone(100, angle) for q in ("V", "I", "bus2/V") for p, angle in ANGLES.items()}
    | {"Vsync": tone(70, 20)}
)
KEYS = {"currents": '"Ib"', "voltages": '"bus2/Va"', "length_km": "80", "z1_ohm": "[4, 32.0]"}


@pytest.fixture
def site(tmp_path):
    def write(**changes):
        keys = "\n".join(f"{k} = {v}" for k, v in (KEYS | changes).items() if v is not None)
        (tmp_path / "site.toml").write_text(f'[[site]]\n[site.lines."north"]\n{keys}')
        return tmp_path / "site.toml"

    return write


def surveyed(path, record=RECORD):
    return survey(record, SurveyOptions(sites=load_sites(path)))


def test_a_line_replaces_the_records_own_and_names_its_voltages(site):
    record = replace(RECORD, lines=(Line("own", "Ia", "Va", None, 1 + 9j, None),))
    found = surveyed(site(z0_ohm="[20, 100]", series_compensated="true"), record)
    found.require_lines()
    assert found.record.lines == (Line("north", "Ib", "bus2/Va", 80, 4 + 32j, 20 + 100j, True),)
    (circuit,) = found.circuits
    assert circuit.line.name == "north"
    assert circuit.voltages.answers_to("bus2/Vc")
    assert not any("north" in note for note in found.notes)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"length_km": "0"}, "length_km must be positive"),
        ({"length_km": "inf"}, "length_km must be a number"),
        ({"length_km": "true"}, "length_km must be a number"),
        ({"length_km": None, "z1_ohm": None}, "length_km and z1_ohm must be given"),
        ({"z1_ohm": "[4, 0]"}, "positive reactance"),
        ({"z0_ohm": "[-1, 90]"}, "z0_ohm needs a resistance of 0 or more"),
        ({"z1_ohm": "32"}, r"\[R, X\]"),
        ({"z1_ohm": "[4, nan]"}, r"\[R, X\]"),
        ({"z1_ohm": "[4, 32, 1]"}, r"\[R, X\]"),
        ({"currents": '["Ia"]'}, "in quotes"),
        ({"length": "80"}, "unknown key 'length'"),
    ],
)
def test_impossible_data_are_refused(site, changes, cause):
    with pytest.raises(UsageError, match=f"site.toml: in the line 'north': .*{cause}"):
        load_sites(site(**changes))


@pytest.mark.parametrize(
    ("changes", "note"),
    [
        ({"z1_ohm": "[0.05, 0.4]"}, "0.005 Ω/km"),
        ({"length_km": "8"}, "4 Ω/km"),
        ({"z0_ohm": "[2, 10]"}, "Z0 below Z1"),
    ],
)
def test_odd_data_get_a_note(site, changes, note):
    assert note in surveyed(site(**changes)).notes[-1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"currents": '"IB"'}, "no current channel or group 'IB'.*\n.*currents = \"Ib\""),
        ({"currents": '"Vc"'}, "'Vc' is a voltage, not a current.*\n.*currents = \"Ic\""),
        ({"voltages": '"Ia"'}, "'Ia' is a current, not a voltage"),
        ({"voltages": '"Vsync"'}, "a single voltage"),
    ],
)
def test_a_line_that_does_not_fit_stops_only_those_who_need_it(site, changes, message):
    found = surveyed(site(**changes))
    assert found.record.lines == ()
    assert "'north' is left out" in found.notes[-1]
    with pytest.raises(RecordError, match=message):
        found.require_lines()
    assert pmutool.find_sags(RECORD, config=site(**changes)).sags.num_rows == 0


def test_the_template_holds_the_records_own_line(tmp_path):
    line = Line("own", "Ia", "Va", 30, 1 + 9j, 3 + 27j, currents_reversed=True)
    text = site_file([survey(replace(RECORD, lines=(line,)))])
    table = text[text.index("# [site.lines") :].partition("\n\n")[0].replace("# ", "")
    (tmp_path / "site.toml").write_text(f"[[site]]\n{table}")
    assert surveyed(tmp_path / "site.toml").record.lines == (line,)
