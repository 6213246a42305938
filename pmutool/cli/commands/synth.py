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
        float | None, Option(metavar="HZ", help="The nominal frequency.  [default: 50]")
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
    seed: Annotated[
        int | None, Option(metavar="N", help="The seed of the noise and of a bus's loads.")
    ] = None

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
    from pmutool.synth.catalogue import LINE_PRESETS, PRESETS

    pairs = []
    for name, preset in (PRESETS | LINE_PRESETS).items():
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

    The truth is stored beside it, as TARGET.truth.json, where `pmutool compare` finds it. The
    line scenarios write both ends of a line and a site file, and print their truth.

    \b
    Examples:
      pmutool synth record.cfg
      pmutool synth sag.csv -s sag --param type=F --param voltage_pu=0.3
      pmutool synth bus.h5 -s bus --param error=reversed-phase
      pmutool synth ramp.h5 -s ramp --nominal-frequency 60 --snr 60
      pmutool synth line.cfg -s line-fault --param type=CAG
    """
    from pmutool.cli.views import style
    from pmutool.synth.catalogue import LINE_PRESETS

    write = _write_line if scenario.lower() in LINE_PRESETS else _write_scenario
    summary, pairs = write(target, scenario, options.parse_params(param), overrides.fields(), force)
    if as_json:
        print_json(summary)
    elif not quiet:
        style.show_pairs(style.stdout(), [("wrote", ", ".join(summary["files"])), *pairs])
        style.show_notes(style.stdout(), summary["notes"])


_Written = tuple[dict[str, Any], list[tuple[str, str]]]
"""The summary for --json, and the labelled lines for people."""


def _write_scenario(
    target: Path, name: str, params: dict[str, str], fields: dict[str, Any], force: bool
) -> _Written:
    from pmutool.formats.registry import files_to_write
    from pmutool.synth import read_scenario, truth_path, write_with_truth
    from pmutool.synth.catalogue import named_scenario
    from pmutool.synth.describe import describe

    if not name.lower().endswith(".json"):
        chosen = named_scenario(name.lower(), params, **fields)
    elif params:
        raise UsageError("a scenario file takes no --param", path=name, remedy="edit the file")
    else:
        chosen = replace(read_scenario(Path(name)), **fields)
    files = [*files_to_write(target), truth_path(target)]
    if not force:
        require_absent(files)
    notes = write_with_truth(chosen, target)
    summary = {"files": list(map(str, files)), "samples": chosen.sample_count, "notes": notes}
    command = f"pmutool {'kcl-check' if chosen.buses else 'estimate'} {target}"
    return summary, [*describe(chosen), ("next", command)]


def _write_line(
    target: Path, name: str, params: dict[str, str], fields: dict[str, Any], force: bool
) -> _Written:
    from pmutool.formats.registry import files_to_write
    from pmutool.synth import solve_line
    from pmutool.synth.catalogue import named_line
    from pmutool.synth.circuit.files import describe_end, fault_facts, line_paths, write_line

    case = named_line(name.lower(), params, **fields)
    files = files_to_write(target)
    _, far, site = line_paths(target)
    files += [*files_to_write(far), site]
    if not force:
        require_absent(files)
    ends = solve_line(case)
    summary = {
        "files": list(map(str, files)),
        "samples": ends[0].record.sample_count,
        "notes": write_line(ends, target),
        "faults": {end.record.station: fault_facts(end) for end in ends},
    }
    pairs = [(end.record.station, describe_end(end)) for end in ends]
    return summary, [*pairs, ("next", f"pmutool estimate {target} {far} --config {site}")]
