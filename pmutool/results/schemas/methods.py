"""The tables that judge methods: side by side, and against the synchrophasor standard."""

from pmutool.results.table import BIG_COUNT, FLAG, NUMBER, RECORD, TEXT, Column, Table

_DISTANCES = {"disagreement": "From the group's first method", "error": "From the truth"}
_FIGURES = ("rms_hz", "worst_hz", "worst_with_flagged_hz", "rms_vector_pu", "worst_vector_pu")

COMPARISON = Table(
    "comparison",
    "group and method",
    (
        RECORD,
        Column("group", TEXT, "The group of channels"),
        Column("method", TEXT, "The estimator"),
        Column("reports", BIG_COUNT, "How many it gave"),
        Column("unflagged", BIG_COUNT, "How many of them carry no flag"),
        Column("mean_frequency_hz", NUMBER, "Of the unflagged reports"),
        Column("spread_hz", NUMBER, "Their standard deviation"),
        Column("run_time_s", NUMBER, "The method's run time, over all groups"),
        *(
            Column(f"{distance}_{figure}", NUMBER, meaning)
            for distance, meaning in _DISTANCES.items()
            for figure in _FIGURES
        ),
    ),
)

COMPLIANCE = Table(
    "compliance",
    "run, test and metric",
    (
        Column("record", TEXT, "The run in words: method, parameters, class and conditions"),
        Column("method", TEXT, "The estimator"),
        Column("performance_class", TEXT, "P or M"),
        Column("nominal_hz", NUMBER, "50 or 60"),
        Column("report_rate_hz", NUMBER, "Reports a second"),
        Column("sample_rate_hz", NUMBER, "Of the test signals"),
        Column("snr_db", NUMBER, "The SNR of the test signals; null for no noise"),
        Column("single_phase", FLAG, "Whether the method saw phase a alone"),
        Column("look_ahead_s", NUMBER, "How far past a report's time the method reads"),
        Column("test", TEXT, "The test's name"),
        Column("metric", TEXT, "tve, fe, rfe, flagged, their response times, delay or overshoot"),
        Column("unit", TEXT, "Of `worst` and `limit`"),
        Column("worst", NUMBER, "Null where the method gave no value or never settled"),
        Column("limit", NUMBER, "The standard's"),
        Column("margin_percent", NUMBER, "How much of the limit is left; negative for a failure"),
        Column("verdict", TEXT, "pass or fail"),
        Column("worst_at", TEXT, "The signal that gave the worst value"),
    ),
)
