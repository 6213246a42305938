"""`pmutool synth`."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from typer import Argument, Option

from pmutool.atomic import require_absent
from pmutool.cli import options
from pmutool.cli.command import print_json
from pmutool.errors import UsageError

if TYPE_CHECKING:
    from pmutool.synth import Harmonic

_VOLTAGE_CHANNELS = {"phases": ("a", "b", "c"), "lines": ("ab", "bc", "ca"), "single": ("a",)}


@dataclass(frozen=True)
class ScenarioOptions:
    """The options that apply to any scenario. None keeps the scenario's own value."""

    duration: Annotated[float | None, Option(metavar="SECONDS", help="The record's length.")] = None
    sample_rate: Annotated[
        float | None, Option(metavar="HZ", help="Samples a second.  [default: 128 a cycle]")
    ] = None
    nominal_frequency: Annotated[
        float | None, Option(metavar="HZ", help="The network's.  [default: 50]")
    ] = None
    frequency: Annotated[float | None, Option(metavar="HZ", help="The true frequency.")] = None
    voltage: Annotated[float | None, Option(metavar="VOLTS", help="RMS, phase to ground.")] = None
    wiring: Annotated[
        Literal["phases", "lines", "single"] | None, Option(help="Which voltages are recorded.")
    ] = None
    unbalance: Annotated[float | None, Option(metavar="PU", help="The negative sequence.")] = None
    harmonics: Annotated[
        str | None, Option(metavar="ORDER=PU,...", help="Such as 5=0.04,7=0.03, or none.")
    ] = None
    snr: Annotated[
        float | None, Option(metavar="DB", help="Signal to noise; inf for no noise.")
    ] = None
    seed: Annotated[int | None, Option(metavar="N", help="For the noise and a bus's loads.")] = None

    def fields(self) -> dict[str, Any]:
        """Return the fields of a `Scenario` that the user has set."""
        fields = {
            "duration_s": self.duration,
            "sample_rate_hz": self.sample_rate,
            "nominal_hz": self.nominal_frequency,
            "frequency_hz": self.frequency,
            "voltage_v": self.voltage,
            "voltage_channels": self.wiring and _VOLTAGE_CHANNELS[self.wiring],
            "unbalance_pu": self.unbalance,
            "harmonics": None if self.harmonics is None else _parse_harmonics(self.harmonics),
            "snr_db": self.snr,
            "seed": self.seed,
        }
        given = {name: value for name, value in fields.items() if value is not None}
        return given | {"snr_db": None} if self.snr == math.inf else given


def _parse_harmonics(text: str) -> "tuple[Harmonic, ...]":
    from pmutool.synth import Harmonic

    pairs = [] if text.lower() == "none" else [each.split("=") for each in text.split(",")]
    try:
        levels = {int(order): float(level) for order, level in pairs}
    except ValueError:
        raise UsageError(f"unknown harmonics {text!r}", remedy="5=0.04,7=0.03, or none") from None
    return tuple(Harmonic(order, level_pu) for order, level_pu in levels.items())


def _list_scenarios(wanted: bool) -> None:
    if not wanted:
        return
    from pmutool.cli.views import style
    from pmutool.synth.catalogue import PRESETS

    pairs = []
    for name, preset in PRESETS.items():
        pairs.append((name, preset.summary))
        defaults = {key: each.default for key, each in preset.parameters.items()}
        if defaults:
            shown = (key if value is None else f"{key}={value}" for key, value in defaults.items())
            pairs.append(("", f"  --param {', '.join(shown)}"))
    style.show_pairs(style.stdout(), pairs)
    raise typer.Exit


def synth(
    target: Annotated[
        Path,
        Argument(metavar="TARGET", help="The record to make: .cfg, .cff, .h5, .csv, .parquet."),
    ],
    *,
    scenario: Annotated[
        str, Option("--scenario", "-s", metavar="NAME", help="See --list; or a .json file.")
    ] = "fault",
    param: Annotated[
        list[str] | None,
        Option(metavar="KEY=VALUE", help="A parameter of the scenario. Repeatable."),
    ] = None,
    overrides: ScenarioOptions,
    list_scenarios: Annotated[
        bool,
        Option("--list", callback=_list_scenarios, is_eager=True, help="Show the scenarios."),
    ] = False,
    force: options.Overwrite = False,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
) -> None:
    """Make a test record whose truth is known.

    The truth is stored beside it, as TARGET.truth.json, where `pmutool compare` finds it.

    \b
    Examples:
      pmutool synth record.cfg
      pmutool synth sag.csv -s sag --param type=F --param voltage_pu=0.3
      pmutool synth bus.h5 -s bus --param error=reversed-phase
      pmutool synth ramp.h5 -s ramp --nominal-frequency 60 --snr 60
    """
    from pmutool.cli.views import style
    from pmutool.formats.registry import files_to_write
    from pmutool.synth import read_scenario, truth_path, write_with_truth
    from pmutool.synth.catalogue import named_scenario
    from pmutool.synth.describe import describe

    params, fields = options.parse_params(param), overrides.fields()
    if not scenario.lower().endswith(".json"):
        chosen = named_scenario(scenario.lower(), params, **fields)
    elif params:
        raise UsageError("a scenario file takes no --param", path=scenario, remedy="edit the file")
    else:
        chosen = replace(read_scenario(Path(scenario)), **fields)
    files = [*files_to_write(target), truth_path(target)]
    if not force:
        require_absent(files)
    notes = write_with_truth(chosen, target)
    names = [str(file) for file in files]
    if as_json:
        print_json({"files": names, "samples": chosen.sample_count, "notes": notes})
    elif not quiet:
        command = f"pmutool {'kcl-check' if chosen.buses else 'estimate'} {names[0]}"
        pairs = [("wrote", ", ".join(names)), *describe(chosen), ("next", command)]
        style.show_pairs(style.stdout(), pairs)
        style.show_notes(style.stdout(), notes)
