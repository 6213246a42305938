"""What the user can set about the detection of sags, swells and interruptions."""

from dataclasses import dataclass

from pmutool.arguments import checked
from pmutool.errors import UsageError
from pmutool.options import require_positive

# No swell threshold is this high, so a greater value is a percentage.
_HIGHEST_SWELL_PU = 10.0


@checked
@dataclass(frozen=True)
class SagSettings:
    """The thresholds of IEC 61000-4-30, per unit of the reference voltage.

    Parameters
    ----------
    threshold_pu
        A sag starts when any channel falls below it. [pu]
    hysteresis_pu
        An event ends when the voltage is back inside its threshold by this much. [pu]
    swell_threshold_pu
        A swell starts when any channel rises above it. [pu]
    interruption_threshold_pu
        An event is an interruption if all channels fall below it. [pu]
    nominal_voltage_v
        Line-to-line or phase-to-neutral. None takes the level before each event. [V]

    Examples
    --------
    >>> deep = pmutool.SagSettings(threshold_pu=0.2)
    >>> pmutool.find_sags(pmutool.read("samples/record.cfg"), sag_settings=deep).sags.num_rows
    0
    """

    threshold_pu: float = 0.9
    hysteresis_pu: float = 0.02
    swell_threshold_pu: float = 1.1
    interruption_threshold_pu: float = 0.1
    nominal_voltage_v: float | None = None

    def __post_init__(self) -> None:
        _require_within("the sag threshold", self.threshold_pu, 0, 1)
        _require_within("the swell threshold", self.swell_threshold_pu, 1, _HIGHEST_SWELL_PU)
        if self.interruption_threshold_pu != 0:
            what = "the interruption threshold"
            _require_within(what, self.interruption_threshold_pu, 0, self.threshold_pu)
        if self.hysteresis_pu != 0:
            # With more, a return to the reference would end no event.
            room_pu = round(min(1 - self.threshold_pu, self.swell_threshold_pu - 1), 12)
            _require_within("the hysteresis", self.hysteresis_pu, 0, room_pu)
        require_positive("the nominal voltage", self.nominal_voltage_v)


def _require_within(what: str, value_pu: float, low_pu: float, high_pu: float) -> None:
    if low_pu < value_pu < high_pu:
        return
    is_percentage = value_pu >= 1 and low_pu < value_pu / 100 < high_pu
    raise UsageError(
        f"{what} must lie between {low_pu:g} and {high_pu:g} per unit, not {value_pu:g}",
        remedy=f"{value_pu / 100:g} for {value_pu:g} %" if is_percentage else None,
    )
