"""Find a scenario by its name, and give it parameters from text."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

from pmutool.errors import UsageError
from pmutool.synth import presets
from pmutool.synth.circuit import presets as line_presets
from pmutool.synth.circuit.case import LineCase
from pmutool.synth.events import require_among
from pmutool.synth.scenario import Scenario

Built = TypeVar("Built", Scenario, LineCase)


@dataclass(frozen=True)
class Preset(Generic[Built]):
    """A named scenario: `build` adds its disturbance to the undisturbed `network`."""

    build: Callable[..., Built]
    network: Callable[..., Built]

    @property
    def summary(self) -> str:
        return " ".join((self.build.__doc__ or "").split())

    @property
    def parameters(self) -> dict[str, inspect.Parameter]:
        return dict(list(inspect.signature(self.build).parameters.items())[1:])

    def values(self, name: str, params: Mapping[str, str]) -> dict[str, str | float]:
        """Return the arguments of `build`, given as text."""
        if params and not self.parameters:
            raise UsageError(f"the scenario {name} has no parameters")
        require_among("parameter", params, self.parameters)
        return {key: _parse(self.parameters[key], text) for key, text in params.items()}


_FIELD = (
    presets.fault,
    presets.sag,
    presets.evolving,
    presets.open_pole,
    presets.trip,
    presets.swell,
    presets.unearthed,
    presets.frequency_dip,
    presets.healthy,
    presets.bus,
)
_STANDARD = (
    presets.steady,
    presets.harmonic,
    presets.out_of_band,
    presets.amplitude_modulation,
    presets.phase_modulation,
    presets.ramp,
    presets.amplitude_step,
    presets.phase_step,
)
PRESETS = {
    build.__name__.replace("_", "-"): Preset(build, network)
    for builds, network in [(_FIELD, presets.field_network), (_STANDARD, presets.clean_network)]
    for build in builds
}
LINE_PRESETS = {
    build.__name__.replace("_", "-"): Preset(build, line_presets.healthy_line)
    for build in (
        line_presets.line_fault,
        line_presets.line_reclose,
        line_presets.line_reverse,
        line_presets.line_inrush,
        line_presets.line_swing,
    )
}


def named_scenario(name: str, params: Mapping[str, str], /, **fields: Any) -> Scenario:
    """Return a preset, given its parameters as text and the `Scenario` fields to start from."""
    require_among("scenario", [name], [*PRESETS, *LINE_PRESETS])
    preset = PRESETS[name]
    grid = replace(preset.network(fields.get("nominal_hz", 50.0)), **fields)
    return preset.build(grid, **preset.values(name, params))


def named_line(name: str, params: Mapping[str, str], /, **fields: Any) -> LineCase:
    """Return one of `LINE_PRESETS`, given the same as `named_scenario`."""
    preset = LINE_PRESETS[name]
    return preset.build(preset.network(**fields), **preset.values(name, params))


def _parse(parameter: inspect.Parameter, text: str) -> str | float:
    if parameter.annotation is str:
        return text.lower()
    whole = parameter.annotation is int
    try:
        if math.isfinite(number := int(text) if whole else float(text)):
            return number
    except ValueError:
        pass
    raise UsageError(f"{parameter.name} must be a {'whole ' * whole}number, not {text!r}")
