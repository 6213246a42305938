"""A scenario in words."""

from dataclasses import asdict

from pmutool.synth.changes import Change
from pmutool.synth.events import DeadLine, OpenPole, Sag, Stage, Swell, UnearthedFault
from pmutool.synth.scenario import VOLTAGE_CIRCUIT, Scenario, Tone


def describe(scenario: Scenario) -> list[tuple[str, str]]:
    """Return a label and a line for the samples, the network, and each thing that happens."""
    circuits = [VOLTAGE_CIRCUIT] if scenario.voltage_channels else []
    circuits += [feeder.name for feeder in scenario.all_feeders if feeder.channels]
    samples = f"{scenario.duration_s:g} s at {scenario.sample_rate_hz:g} Hz"
    network = [
        f"{scenario.voltage_v:.6g} V to ground at {scenario.initial_hz:g} Hz",
        *(f"{100 * h.level_pu:g} % of harmonic {h.order}" for h in scenario.sampled_harmonics),
        "no noise" if scenario.snr_db is None else f"SNR {scenario.snr_db:g} dB",
    ]
    lines = [("samples", f"{samples} of {', '.join(circuits)}"), ("network", ", ".join(network))]
    lines += [(type(each).__name__.lower(), _values(each)) for each in scenario.changes]
    lines += [("tone", _values(each)) for each in scenario.tones]
    for event in scenario.events:
        for stage, start_s, end_s in event.spans():
            where = f", fault at {event.location}" if event.location and stage.drops().any() else ""
            span = f"{start_s:.3f} to {min(end_s, scenario.duration_s):.3f} s"
            if start_s < scenario.duration_s:
                lines.append(("event", f"{span}: {_stage(stage)}{where}"))
    return lines


def _values(part: Change | Tone) -> str:
    return ", ".join(f"{name} {value:g}" for name, value in asdict(part).items() if value)


def _stage(stage: Stage) -> str:
    match stage:
        case Sag(sag_type, voltage_pu, phase, jump_deg):
            special = "" if sag_type == "A" else f", special phase {phase}"
            return f"type {sag_type} sag to {voltage_pu:g} pu{special}, jump {jump_deg:g}°"
        case Swell(level_pu, phases):
            return f"swell to {level_pu:g} pu on {phases}"
        case UnearthedFault(phase):
            return f"ground fault on {phase} of an unearthed network"
        case OpenPole(phases):
            return f"open pole on {phases}"
        case DeadLine(ring_pu, ring_hz):
            return f"dead line, ringing at {ring_hz:g} Hz" if ring_pu else "dead line"
    return type(stage).__name__
