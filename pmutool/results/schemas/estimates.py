"""The tables of an estimator."""

from pmutool.results.table import NUMBER, QUALITY, RECORD, TEXT, TIME, Column, Table

_GROUP = Column("group", TEXT, "The group of channels")
_METHOD = Column("method", TEXT, "The estimator, with `+kcl` where `--kcl` came before it")
_TIME = Column("time", TIME, "The report time; null where the record has no clock")
_TIME_S = Column("time_s", NUMBER, "The report time from the first sample")

FREQUENCY = Table(
    "frequency",
    "group and report time",
    (
        RECORD,
        _GROUP,
        Column("quantity", TEXT, "voltage or current"),
        _METHOD,
        _TIME,
        _TIME_S,
        Column("frequency_hz", NUMBER, "The frequency of the fundamental"),
        Column("rocof_hz_per_s", NUMBER, "Its rate of change; unflagged, good to 1 Hz/s or null"),
        Column("frequency_std_hz", NUMBER, "Its standard deviation, where the method gives one"),
        Column(
            "noncircularity", NUMBER, "0 for a balanced set, 1 for a line; null for one channel"
        ),
        QUALITY,
        Column("rocof_std_hz_per_s", NUMBER, "The standard deviation of the rate of change"),
    ),
    time_from="time_s",
    commands=("estimate",),
    settings=("settings", "kcl_settings"),
    on_request=True,
)

PHASORS = Table(
    "phasors",
    "channel or sequence, and report time",
    (
        RECORD,
        _GROUP,
        Column("channel", TEXT, "The channel's name; null for a sequence"),
        Column("component", TEXT, "a, b, c, n, ab, bc, ca, single, pos, neg or zero"),
        _METHOD,
        _TIME,
        _TIME_S,
        Column("magnitude", NUMBER, "RMS; a sequence is phase-to-neutral, also of line voltages"),
        Column("unit", TEXT, "V or A, or the file's own relative unit such as pu"),
        Column("angle_deg", NUMBER, "Against a nominal cosine that peaks on the second, ±180°"),
        QUALITY,
    ),
    time_from="time_s",
    commands=("estimate",),
    settings=("settings", "kcl_settings"),
    on_request=True,
)
