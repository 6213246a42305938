"""Options that several commands take.

The bundles have only a constructor: each method that a dataclass generates delays every start.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

from pmutool.errors import UsageError
from pmutool.estimators.registry import DEFAULT_METHOD
from pmutool.options import DateOrder, ReadOptions, Side, TimeUnit

if TYPE_CHECKING:
    from pmutool.analysis import Analysis
    from pmutool.channels.survey import SurveyOptions
    from pmutool.estimators.settings import Rate
    from pmutool.kcl.settings import KclSettings
    from pmutool.record import Record
    from pmutool.sags import SagSettings

DEFAULT_OUTPUT = Path("pmutool-out")

Paths = Annotated[
    list[str],
    Argument(
        metavar="PATH",
        help="Files, folders, ZIP files or patterns. With -, a list of paths on standard input.",
    ),
]
Output = Annotated[
    Path, Option("-o", "--output", metavar="FOLDER", help="The folder for the Parquet tables.")
]
Json = Annotated[bool, Option("--json", help="Print the summary as JSON, and nothing else.")]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Print only warnings and errors.")]
Overwrite = Annotated[bool, Option("--force", help="Replace files that exist.")]
Method = Annotated[
    str,
    Option("--method", "-m", metavar="NAME", help="One of `pmutool methods`, or FILE.py:NAME."),
]
ReportRate = Annotated[
    str | None,
    Option(
        "--rate",
        metavar="N|sample",
        help="Reports a second, or one for every sample.  [default: the nominal frequency]",
    ),
]
Window = Annotated[
    float | None, Option("--window", metavar="CYCLES", help="The method's window, in cycles.")
]
Class = Annotated[
    Literal["P", "M"],
    Option("--class", metavar="P|M", case_sensitive=False, help="P responds fast; M filters more."),
]
Params = Annotated[
    list[str] | None,
    Option("--param", metavar="KEY=VALUE", help="A parameter of the method. Repeatable."),
]
Report = Annotated[
    Path | None, Option("--report", metavar="FILE.html", help="Also write a page with the plots.")
]


def parse_rate(text: str | None) -> "Rate":
    if text is None or text.lower() == "sample":
        return None if text is None else "sample"
    try:
        return float(text)
    except ValueError:
        raise UsageError(f"unknown rate {text!r}", remedy="reports a second, or `sample`") from None


def parse_params(texts: list[str] | None) -> dict[str, str]:
    for text in texts or ():
        if "=" not in text:
            raise UsageError(f"--param {text} has no value", remedy=f"--param {text}=VALUE")
    pairs = (text.split("=", 1) for text in texts or ())
    return {key.strip().replace("-", "_"): value for key, value in pairs}


@dataclass(eq=False, repr=False)
class Estimating:
    """The estimator and its settings."""

    method: Method = DEFAULT_METHOD
    rate: ReportRate = None
    window: Window = None
    performance_class: Class = "P"
    param: Params = None
    kcl: Annotated[
        bool, Option("--kcl", help="Make each bus's currents add up before estimating.")
    ] = False

    def analysis(self, reading: "Reading", thresholds: "Thresholds", buses: "Buses") -> "Analysis":
        from pmutool.estimators.settings import EstimateSettings

        settings = EstimateSettings.choose(
            self.method,
            rate=parse_rate(self.rate),
            window_cycles=self.window,
            performance_class=self.performance_class,
            params=parse_params(self.param),
            kcl=self.kcl,
        )
        own = {"sag_settings": thresholds.settings(), "kcl_settings": buses.settings()}
        return reading.analysis("estimate", settings=settings, **own)


@dataclass(eq=False, repr=False)
class Reading:
    """How records are read and their channels understood."""

    config: Annotated[
        Path | None, Option(metavar="SITE.TOML", help="A site file; see `pmutool info --toml`.")
    ] = None
    nominal_frequency: Annotated[
        float | None, Option(metavar="HZ", help="Override the nominal frequency.")
    ] = None
    side: Annotated[
        Side, Option(metavar="primary|secondary", help="Give primary or secondary values.")
    ] = "primary"
    sample_rate: Annotated[
        float | None, Option(metavar="HZ", help="Override the file's sample rate and times.")
    ] = None
    encoding: Annotated[
        str | None, Option(metavar="NAME", help="The text encoding, such as gbk or cp1251.")
    ] = None
    timezone: Annotated[
        str | None,
        Option(metavar="ZONE", help="The zone of times that name none: Europe/Berlin, +05:30."),
    ] = None
    date_order: Annotated[
        DateOrder | None,
        Option(metavar="day-first|month-first", help="How to read dates such as 01/02/2024."),
    ] = None
    time_column: Annotated[
        str | None, Option(metavar="NAME", help="The column or dataset that holds the time.")
    ] = None
    time_unit: Annotated[
        TimeUnit | None, Option(metavar="s|ms|us|ns", help="The unit of the time column.")
    ] = None

    def read_options(self) -> ReadOptions:
        time = self.timezone, self.date_order, self.time_column, self.time_unit
        return ReadOptions(self.sample_rate, self.encoding, *time)

    def survey_options(self) -> "SurveyOptions":
        from pmutool.channels.site import load_sites
        from pmutool.channels.survey import SurveyOptions

        sites = load_sites(self.config) if self.config else ()
        return SurveyOptions(self.nominal_frequency, self.side, sites)

    def analysis(self, command: str, **settings: Any) -> "Analysis":
        from pmutool.analysis import Analysis

        return Analysis(command, self.read_options(), self.survey_options(), **settings)

    def open(self, path: Path) -> "Record":
        """Read one record, and show its warnings."""
        from pmutool.cli.views.style import show_warnings, stderr
        from pmutool.reading import open_record

        record = open_record(path, self.read_options(), self.survey_options().sites)
        show_warnings(stderr(), str(path), record.warnings)
        return record


@dataclass(eq=False, repr=False)
class Thresholds:
    """What counts as a sag, a swell or an interruption."""

    threshold: Annotated[float, Option(metavar="PU", help="A sag starts below this.")] = 0.9
    hysteresis: Annotated[
        float, Option(metavar="PU", help="A sag ends this far above its threshold, a swell below.")
    ] = 0.02
    swell_threshold: Annotated[float, Option(metavar="PU", help="A swell starts above this.")] = 1.1
    interruption_threshold: Annotated[
        float, Option(metavar="PU", help="An interruption has all phases below this.")
    ] = 0.1
    nominal_voltage: Annotated[
        float | None, Option(metavar="VOLTS", help="The voltage of 1 pu.  [default: pre-event]")
    ] = None

    def settings(self) -> "SagSettings":
        from pmutool.sags import SagSettings

        return SagSettings(
            threshold_pu=self.threshold,
            hysteresis_pu=self.hysteresis,
            swell_threshold_pu=self.swell_threshold,
            interruption_threshold_pu=self.interruption_threshold,
            nominal_voltage_v=self.nominal_voltage,
        )


@dataclass(eq=False, repr=False)
class Buses:
    """Which currents must add up, and how closely."""

    bus: Annotated[
        list[str] | None,
        Option(
            metavar='"F1,F2,-F3"',
            help="A bus: signed groups, or any channel of each. Repeatable."
            "  [default: those declared in the site file or the record, else discovered]",
        ),
    ] = None
    tolerance: Annotated[
        float | None,
        Option(metavar="PU", help="The CT error to allow, per unit of the summed currents."),
    ] = None

    def settings(self) -> "KclSettings":
        from pmutool.channels.site import parse_buses
        from pmutool.kcl.settings import KclSettings

        buses = parse_buses(self.bus or ())
        if self.tolerance is None:
            return KclSettings(buses)
        return KclSettings(buses, self.tolerance)


@dataclass(eq=False, repr=False)
class Running:
    """Where results go, and how the work is shared out."""

    output: Output = DEFAULT_OUTPUT
    as_json: Json = False
    quiet: Quiet = False
    jobs: Annotated[
        int, Option("-j", "--jobs", metavar="N", help="Records at a time; 0 for all cores.")
    ] = 1
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster of this scheduler.")
    ] = None
    force: Annotated[bool, Option("--force", help="Redo records that are unchanged.")] = False
