"""Find a scenario by its name, and give it parameters from text."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from pmutool.errors import UsageError
from pmutool.synth import presets
from pmutool.synth.events import require_among
from pmutool.synth.scenario import Scenario


@dataclass(frozen=True)
class Preset:
    """A named scenario: `build` adds its disturbance to the undisturbed `network`."""

    build: Callable[..., Scenario]
    network: Callable[[float], Scenario]

    @property
    def summary(self) -> str:
        return " ".join((self.build.__doc__ or "").split())

    @property
    def parameters(self) -> dict[str, inspect.Parameter]:
        return dict(list(inspect.signature(self.build).parameters.items())[1:])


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


def named_scenario(name: str, params: Mapping[str, str], /, **fields: Any) -> Scenario:
    """Return a preset, given its parameters as text and the `Scenario` fields to start from."""
    require_among("scenario", [name], PRESETS)
    preset = PRESETS[name]
    if params and not preset.parameters:
        raise UsageError(f"the scenario {name} has no parameters")
    require_among("parameter", params, preset.parameters)
    values = {key: _parse(preset.parameters[key], text) for key, text in params.items()}
    grid = replace(preset.network(fields.get("nominal_hz", 50.0)), **fields)
    return preset.build(grid, **values)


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
