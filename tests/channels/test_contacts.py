import numpy as np
import pytest

import pmutool
from pmutool.channels.contacts import usual_roles
from pmutool.channels.site import load_sites
from pmutool.channels.survey import SurveyOptions, survey
from pmutool.errors import UsageError
from pmutool.record import Record

NAMES = {
    "trip": """\
        TRIP; Trip L1; TRIPA; GenTrip; Relay TRIP; Dis.Gen. Trip; I>1 Trip; Any Trip
        ZM01-TRL1; PH DIST Z1 OP; PHLPTOC1_OPERATE; PTRC1.Tr.general; LD0/PDIS2$ST$Op
        Earth fault trip; Circuit breaker trip; CB Fail Retrip; Disparo general; Déclenchement
        Generalauslösung; Aus-Kommando; Отключение от РЗ; Работа МТЗ; B相跳闸; 差动保护动作
        Short circuit trip""",
    "pickup": """\
        Relay PICKUP; 50-1 picked up; I>1 Start; PHASE TOC1 PKP; PDIS1.Str.general; 21 PU
        Arranque 51N; Partida 21; Démarrage; Anregung L1; Пуск МТЗ; 保护启动; StartL1""",
    "breaker": """\
        52a; 52B-1; CB Open; Breaker 1 closed; CB Aux A; QA1 Closed; XCBR1.Pos.stVal
        Interruptor abierto; Disjuntor fechado; Position disjoncteur; РПО; A相跳闸位置
        开关合位""",
    "close": """\
        CLOSE; CB Close; AR CLOSE BKR1; Reclose cmd; RREC1.OpCls; Orden de cierre; Включение
        重合闸动作""",
    None: """\
        Trip circuit supervision; TripCctFail; Trip coil 1; TCS trip; Trip blocked; BlkTrip
        Trip inhibit; Trip counter; Trip LED; TRIP_LED; Trip reset; Test trip; Fail to trip
        Trip armed; Inrush pickup; SRC1 50DD OP
        MCB trip; Permissive trip; Trip VOn; AR force 3P trip; CBF Ext Trip; BF initiate
        Start CBF; 50BF start; CB fail start; RBRF1.Str; Recorder start; DR Start; Osc trigger
        AR start; Carrier start; Motor start; Start; Start-up; Power swing start; TR; 51N
        Stripe; ULTRIP; CB ready; CB Open Cmd; CB spring charged; QB1 Open; XSWI1.Pos
        Close block; Close onto fault; Reclose in progress; SYNC 1 SYNC OP; VT FUSE FAIL OP
        152a; Bloqueo disparo; Supervisión circuito disparo; Arranque oscilo
        Arranque fallo interruptor; Auslösekreis; Пуск УРОВ от РЗ; Пуск осциллографа
        Запрет АПВ; Контроль цепи отключения; Откл.I2; 启动失灵; 录波启动; 跳闸回路断线
        闭锁重合闸; 刀闸合位; 远方跳闸保护; 跳闸压板""",
}


@pytest.mark.parametrize("role", NAMES)
def test_usual_names(role):
    names = [name.strip() for name in NAMES[role].replace("\n", ";").split(";")]
    found = dict(zip(names, usual_roles(names), strict=True))
    assert {name: each for name, each in found.items() if each != role} == {}


def test_relay_word_bits():
    bits = {"3PT": "trip", "TPA1": "trip", "Z2G": "pickup", "51G": "pickup", "52AA1": "breaker"}
    bits |= {"BK1CL": "close", **dict.fromkeys(["TRP", "51GR", "52AAL1", "TRGTR", "TOP", "50L"])}
    assert usual_roles(list(bits)) == list(bits.values())


def test_the_site_replaces_the_roles_that_it_names(tmp_path):
    status = dict.fromkeys(["OUT1", "Trip", "OC Start", "CB open", "Close"], np.zeros(9))
    record = Record.from_arrays({"va": np.zeros(9)}, status=status, sample_rate_hz=1000)
    path = tmp_path / "site.toml"
    path.write_text('[[site]]\ncontacts = {trip = ["out?"], pickup = [], close = ["absent"]}')
    roles = survey(record, SurveyOptions(sites=load_sites(path))).status_roles
    assert roles == ("trip", None, None, "breaker", "close")
    path.write_text('[[site]]\ncontacts = {tripp = ["out?"]}')
    with pytest.raises(UsageError, match=r"must be 'trip' or .*not 'tripp'"):
        load_sites(path)


@pytest.mark.parametrize(
    ("name", "trip_s"), [("iosc/osc1.cfg", 0.917), ("dc-offset/Sample.cfg", 1.011)]
)
def test_the_first_trip_of_a_public_record(public_records, name, trip_s):
    record = pmutool.read(public_records / name)
    trips = record.status()[[role == "trip" for role in survey(record).status_roles]]
    assert record.time_s()[trips.any(axis=0).argmax()] == pytest.approx(trip_s, abs=1e-3)
