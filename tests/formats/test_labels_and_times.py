"""Labels that look like units, and tables that look like one time base."""

import numpy as np
import pytest
from scipy.io import savemat

import pmutool
from pmutool.errors import RecordError

pytestmark = pytest.mark.filterwarnings("ignore::pmutool.PmutoolWarning")

RATE_HZ = 4000
TIME_S = np.arange(800) / RATE_HZ


def phases(time_s=TIME_S):
    return [100 * np.sqrt(2) * np.cos(2 * np.pi * (50 * time_s - k / 3)) for k in range(3)]


@pytest.fixture
def opened(tmp_path):
    def open_table(header, *columns, name="wave.csv", **options):
        rows = "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))
        (tmp_path / name).write_text(f"{header}\n{rows}")
        return pmutool.read(tmp_path / name, **options)

    return open_table


def names(record):
    return [channel.name for channel in record.channels]


@pytest.mark.parametrize(
    ("labels", "quantity", "unit", "rms"),
    [
        ("Ia (MV),Ib (MV),Ic (MV)", "current", "A", 100),
        ("Va (MV),Vb (MV),Vc (MV)", "voltage", "V", 100),
        ("Va [MV],Vb [MV],Vc [MV]", "voltage", "V", 1e8),
        ("Va (mV),Vb (mV),Vc (mV)", "voltage", "V", 0.1),
        ("Ia_132_kV,Ib_132_kV,Ic_132_kV", "current", "A", 100),
        ("Va 132 kV,Vb 132 kV,Vc 132 kV", "voltage", "V", 100),
        ("U1 kV,U2 kV,U3 kV", "voltage", "V", 1e5),
        ("Ia (kA pri),Ib (kA pri),Ic (kA pri)", "current", "A", 1e5),
        ("Vabc (kV) 1,Vabc (kV) 2,Vabc (kV) 3", "voltage", "V", 1e5),
        ("Ua in p.u.,Ub in p.u.,Uc in p.u.", "voltage", "pu", 100),
        ("U1 (A),U2 (B),U3 (C)", "voltage", "V", 100),
        ("I1 (R),I2 (S),I3 (T)", "current", "A", 100),
        ("CH1 (VA),CH2 (VB),CH3 (VC)", "voltage", "V", 100),
        ("Line / VA,Line / VB,Line / VC", "voltage", "V", 100),
    ],
)
def test_a_unit_is_told_from_a_phase_and_a_voltage_level(opened, labels, quantity, unit, rms):
    (group,) = pmutool.info(opened(f"t (s),{labels}", TIME_S, *phases()))["groups"]
    assert (group["wiring"], group["quantity"], group["unit"]) == ("phases", quantity, unit)
    assert group["highest_rms"] == pytest.approx(rms, rel=1e-3)


def test_a_channel_on_another_time_base_is_left_out_or_chosen(opened):
    table = "t1 (s),Va,t2 (ms),Ia", TIME_S, phases()[0], 2e3 * TIME_S, phases(2 * TIME_S)[0]
    first, second = opened(*table), opened(*table, time_column="t2")
    assert (names(first), names(second)) == (["Va"], ["Ia"])
    assert second.segments[0].rate_hz == pytest.approx(RATE_HZ / 2)
    assert "left out: Ia" in first.warnings[0]


def test_the_times_of_a_multiplexer_become_skew(opened):
    late_s = TIME_S + 1e-4
    record = opened("Time,Va,Time,Vb", TIME_S, phases()[0], late_s, phases(late_s)[1])
    assert [channel.skew_s for channel in record.channels] == pytest.approx([0, 1e-4])


def test_two_clocks_around_a_counter_lose_no_channel(opened):
    record = opened("t (s),n,uptime (s),Va", TIME_S, range(800), TIME_S + 60, phases()[0])
    assert (names(record), record.warnings) == (["Va"], ())


def test_each_matrix_of_a_matlab_file_has_its_own_time(tmp_path):
    def scope(time_s):
        return np.transpose([time_s, *phases(time_s)])

    savemat(tmp_path / "a.mat", {"a": scope(TIME_S), "b": scope(TIME_S), "c": scope(2 * TIME_S)})
    record = pmutool.read(tmp_path / "a.mat")
    assert names(record) == ["a 2", "a 3", "a 4", "b 2", "b 3", "b 4"]
    assert "left out: c 2" in record.warnings[0]


def test_matlab_s_text_files(opened):
    assert opened("", TIME_S, *phases(), name="ascii.mat").segments[0].rate_hz == RATE_HZ


@pytest.mark.parametrize("keys", ["ABC", "123"])
def test_rows_that_take_turns_between_channels_are_refused(opened, keys):
    with pytest.raises(RecordError, match=f"take turns between {keys[0]}"):
        opened("time,phase,value", TIME_S.repeat(3), keys * 800, np.ravel(phases(), "F"))


@pytest.mark.parametrize("rate_hz", [None, RATE_HZ])
def test_the_newest_row_first_is_refused(opened, rate_hz):
    with pytest.raises(RecordError, match="runs backwards"):
        opened("t (s),Va,Vb,Vc", TIME_S[::-1], *phases(TIME_S[::-1]), sample_rate_hz=rate_hz)


def test_cycles_are_not_seconds(opened):
    with pytest.raises(RecordError, match="counts cycles, of 250 samples each"):
        opened("Time (cycles),Va", np.arange(800) / 250, phases()[0])
    record = opened("Sample rate,4000\nTime (cycles),Va", 50 * TIME_S, phases()[0])
    assert record.segments[0].rate_hz == pytest.approx(RATE_HZ)


def test_rates_that_differ_between_channels_get_a_warning(opened):
    for second_hz, count in ((4000, 0), (2000, 1)):
        record = opened(f"SampleRate,4000,{second_hz}\nVa,Vb", *phases()[:2])
        assert sum("different rates" in each for each in record.warnings) == count


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("CH1,CH2,t0 =-0.1, tInc = 2.5e-04", [*phases()[:2], [""] * 800, [""] * 800]),
        ("Channel :,1,2\nTime interval :,250uS,250uS\nindex,CH1,CH2", [range(800), *phases()[:2]]),
        (
            "Vertical Units,V,,Vertical Units,A\nTIME,CH1,,TIME,CH2",
            [TIME_S, phases()[0], [""] * 800, TIME_S, phases()[1]],
        ),
    ],
)
def test_settings_of_oscilloscopes_stay_out_of_the_names(opened, header, columns):
    record = opened(header, *columns)
    assert (names(record), record.segments[0].rate_hz) == (["CH1", "CH2"], RATE_HZ)


def test_a_skip_names_the_wave_that_a_wrong_time_unit_leaves(opened):
    record = opened("Time,Va", TIME_S * 10, phases()[0])
    assert "Va is a sine wave of 5 Hz" in pmutool.info(record)["nothing_to_analyse"]
