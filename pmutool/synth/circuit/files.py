"""A solved line as files: a record for each end, and a site file with the line's data."""

import json
from collections.abc import Sequence
from pathlib import Path

from pmutool import formats
from pmutool.atomic import atomic_path
from pmutool.channels.site import SITE_FILE_VERSION
from pmutool.synth.circuit.truth import SolvedEnd


def line_paths(target: Path) -> tuple[Path, Path, Path]:
    """Return the near end's record ``a.cfg``, the far end's ``a-far.cfg``, and ``a.toml``."""
    stem = (target.with_suffix("") if target.suffix.lower() == ".gz" else target).stem
    ending = target.name.removeprefix(stem)
    return target, target.with_name(f"{stem}-far{ending}"), target.with_name(f"{stem}.toml")


def write_line(ends: Sequence[SolvedEnd], target: Path) -> list[str]:
    """Write both ends' records and their site file, and return notes on what was lost."""
    *records, site = line_paths(target)
    notes: list[str] = []
    text = f"version = {SITE_FILE_VERSION}\n"
    for end, path in zip(ends, records, strict=True):
        notes += formats.write(end.record, path)
        text += _site(end, path)
    with atomic_path(site) as scratch:
        scratch.write_bytes(text.encode())
    return list(dict.fromkeys(notes))


def _site(end: SolvedEnd, path: Path) -> str:
    line = end.line
    # A site is found by its file, because a CSV file keeps no station. JSON's strings are TOML's.
    pattern = json.dumps(path.name, ensure_ascii=False)
    return f"""
[[site]]
file = {pattern}

[site.lines.{json.dumps(line.name, ensure_ascii=False)}]
currents = "IA"
voltages = "VA"
length_km = {line.length_km:g}
z1_ohm = {[line.z1_ohm.real, line.z1_ohm.imag]}
z0_ohm = {[line.z0_ohm.real, line.z0_ohm.imag]}
"""


def fault_facts(end: SolvedEnd) -> dict[str, str | float | None] | None:
    """Return the truth of an end's fault as plain values, or None without a fault."""
    if end.fault is None:
        return None
    return {name: value for name, value in vars(end.fault).items() if name != "phasors"}


def describe_end(end: SolvedEnd) -> str:
    """Return the truth of one end in words."""
    if (fault := end.fault) is None:
        return "no fault"
    parts = [
        f"{fault.fault_type} fault at {fault.inception_s:.3f} s",
        f"{fault.current_a / 1000:.2f} kA",
        fault.direction,
        "on a bus" if fault.distance_km is None else f"at {fault.distance_km:.1f} km",
    ]
    if fault.clearing_s is not None:
        parts.append(f"cleared after {1000 * (fault.clearing_s - fault.inception_s):.0f} ms")
    return ", ".join(parts)
