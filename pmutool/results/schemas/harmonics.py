"""The tables of harmonics and power."""

from pmutool.harmonics.results import HIGHEST_ORDER
from pmutool.results.table import COUNT, NUMBER, QUALITY, RECORD, TEXT, TIME, Column, Table

ORDER_COLUMNS = {
    order: Column(f"h{order}_percent", NUMBER, f"Harmonic {order}, in percent of the fundamental")
    for order in range(2, HIGHEST_ORDER + 1)
}
_WINDOW = (
    Column("time", TIME, "The middle of the window; null where the record has no clock"),
    Column("time_s", NUMBER, "That time from the first sample"),
    Column("window_s", NUMBER, "The window's length: 10 or 12 cycles, or a shorter steady span"),
)

HARMONICS = Table(
    "harmonics",
    "channel and window",
    (
        RECORD,
        Column("group", TEXT, "The group of channels"),
        Column("channel", TEXT, "The channel's name"),
        Column("component", TEXT, "a, b, c, n, ab, bc, ca or single"),
        *_WINDOW,
        Column("frequency_hz", NUMBER, "The frequency that the window is tuned to"),
        Column("rms", NUMBER, "The true RMS, without the DC offset"),
        Column("fundamental", NUMBER, "The RMS of the fundamental"),
        Column("unit", TEXT, "The unit of both: V or A, or the file's own relative unit"),
        QUALITY,
        Column("thd_percent", NUMBER, "Total harmonic distortion, in percent of the fundamental"),
        Column("highest_order", COUNT, "The last order that is measured, and counts in the THD"),
        *ORDER_COLUMNS.values(),
    ),
    time_from="time_s",
    commands=("harmonics",),
)

POWER = Table(
    "power",
    "circuit and window",
    (
        RECORD,
        Column("group", TEXT, "The currents"),
        Column("voltage_group", TEXT, "The voltages that go with them"),
        *_WINDOW,
        Column("active_w", NUMBER, "The mean of v·i, summed over the phases"),
        Column("reactive_var", NUMBER, "Of the fundamental; positive where the current lags"),
        Column("apparent_va", NUMBER, "RMS voltage times RMS current, summed over the phases"),
        Column("power_factor", NUMBER, "Active over apparent power, with the active power's sign"),
        QUALITY,
    ),
    time_from="time_s",
    commands=HARMONICS.commands,
)
