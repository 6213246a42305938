"""The circuit solver against ngspice, which must be on the PATH.

python -m benchmarks.circuit
python -m benchmarks.circuit --cases 5

ngspice gets its own model of each case: plain π sections of 5 km with an earth-return conductor.
Its breakers open when ours did, so its current at that instant checks our current zeros.
"""

import argparse
import itertools
import math
import os
import subprocess
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import signal

from pmutool.synth import LineCase, SolvedEnd, solve_line
from pmutool.synth.circuit import equations
from tests.faults.circuits import two_ended_fault

SECTION_KM = 5.0
STEP_S = 5e-6
LEAD_S = 0.3
"""ngspice starts from rest this much earlier, and its sources rise smoothly over most of it."""


class Netlist:
    """The case as SPICE elements. The earth is a conductor, which is node 0 at the near end."""

    def __init__(self, case: LineCase, ends: tuple[SolvedEnd, ...]) -> None:
        self.case, self.omega = case, math.tau * case.grid_hz
        self.lines = ["line", f".model pole sw vt=0.5 ron={equations.CLOSED_OHM} roff=1e12"]
        self.probes: list[str] = []
        self.numbers = itertools.count()
        last = self.line()
        for (name, end), solved, node in zip(case.ends.items(), ends, (0, last), strict=True):
            self.station(name, end, solved, node)

    def add(self, kind: str, *words: object) -> None:
        self.lines.append(" ".join(map(str, (f"{kind}{next(self.numbers)}", *words))))

    def branch(self, start: str, stop: str, ohm: complex, damping_ohm: float = math.inf) -> None:
        """Add R and L with a resistance across them, so that the whole has the impedance `ohm`."""
        series, middle = 1 / (1 / ohm - 1 / damping_ohm), f"m{next(self.numbers)}"
        self.add("R", start, middle, series.real)
        self.add("L", middle, stop, series.imag / self.omega)
        if math.isfinite(damping_ohm):
            self.add("R", start, stop, damping_ohm)

    def switch(self, start: str, stop: str, closed: bool, time_s: float) -> None:
        control, at_s = f"k{next(self.numbers)}", LEAD_S + time_s
        self.add("V", control, 0, f"PWL({at_s - 1e-7} {closed:d} {at_s + 1e-7} {not closed:d})")
        self.add("S", start, stop, control, 0, "pole")

    def ohm(self, nominal: complex) -> complex:
        return complex(nominal.real, nominal.imag * self.case.grid_hz / self.case.nominal_hz)

    def line(self) -> int:
        line, place = self.case.line, self.case.fault.location
        counts = [math.ceil(part * line.length_km / SECTION_KM) for part in (place, 1 - place)]
        shares = [place / counts[0]] * counts[0] + [(1 - place) / counts[1]] * counts[1]
        z1, z0 = self.ohm(line.z1_ohm), self.ohm(line.z0_ohm)
        c1, c0 = (1e-9 * line.length_km * c for c in (line.c1_nf_per_km, line.c0_nf_per_km))
        positive, zero = equations.LINE_DAMPING
        earth = (z0 - z1) / 3
        earth_damping = 3 * earth.imag**2 / (z0.imag / zero - z1.imag / positive)
        for k, share in enumerate(shares):
            self.branch(ground(k), ground(k + 1), share * earth, share * earth_damping)
            for phase in "abc":
                self.branch(
                    f"{phase}{k}", f"{phase}{k + 1}", share * z1, share * positive * z1.imag
                )
        for k, share in enumerate(np.convolve(shares, [0.5, 0.5])):
            for phase, other in ("ab", "bc", "ca"):
                for stop, farad in [(ground(k), c0), (f"{other}{k}", (c1 - c0) / 3)]:
                    self.add("C", f"{phase}{k}", stop, share * farad)
                    self.add("R", f"{phase}{k}", stop, line.discharge_s / (share * farad))
        if line.compensation_pu:
            per_farad = (
                2 * self.omega / line.compensation_pu / (math.tau * self.case.nominal_hz) ** 2
            )
            per_farad *= 1j + 1 / equations.REACTOR_QUALITY
            for k in (0, len(shares)):
                self.branch(f"star{k}", ground(k), per_farad * (1 / c0 - 1 / c1) / 3)
                for phase in "abc":
                    self.branch(f"{phase}{k}", f"star{k}", per_farad / c1)
        (stage,) = self.case.fault.stages
        self.add("R", "arc", ground(counts[0]), 1e9)
        for leg, siemens in stage.legs_siemens.items():
            node = ground(counts[0]) if leg == "g" else f"{leg}{counts[0]}"
            self.switch(node, f"arc{leg}", False, stage.start_s)
            self.add("R", f"arc{leg}", "arc", 1 / siemens - equations.CLOSED_OHM)
        return len(shares)

    def station(self, name: str, end, solved: SolvedEnd, k: int) -> None:
        infeed, damping = end.infeed, equations.SOURCE_DAMPING[0]
        z1, z0 = self.ohm(infeed.z1_ohm), self.ohm(infeed.z0_ohm)
        self.branch(f"{name}n", ground(k), (z0 - z1) / 3, damping * (z0 - z1).imag / 3)
        rise = f"(1-cos({math.pi}*min(time/{0.7 * LEAD_S},1)))/2"
        peak_v = math.sqrt(2) * self.case.voltage_v * infeed.voltage_pu
        for number, phase in enumerate("abc"):
            angle = f"{self.omega}*(time-{LEAD_S})+({math.radians(infeed.angle_deg)})"
            turn, bus = number * math.tau / 3, f"{name}{phase}"
            wave = f"cos({angle}-{turn})+{infeed.unbalance_pu}*cos({angle}+{turn})"
            self.add("B", f"{bus}e", f"{name}n", f"V={peak_v}*{rise}*({wave})")
            self.branch(f"{bus}e", bus, z1, damping * z1.imag)
            self.add("C", bus, ground(k), equations.BUS_FARAD)
            self.lines.append(f"V{bus} {bus} {bus}ct 0")
            opened_s = solved.opened_s.get(phase, 1) + end.recorder.start_s
            self.switch(f"{bus}ct", f"{phase}{k}", True, opened_s)
        nodes = [f"{name}{p}" if end.recorder.vt_side == "bus" else f"{p}{k}" for p in "abc"]
        self.probes += [f"v({node},{ground(k)})" if k else f"v({node})" for node in nodes]
        self.probes += [f"i(V{name}{phase})" for phase in "abc"]

    def run(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the times on the case's axis, and the six signals of each end."""
        stop_s = LEAD_S + self.case.duration_s + 0.05
        control = [
            ".options method=gear abstol=1e-3 vntol=1e-2 chgtol=1e-9",
            ".control",
            "set wr_singlescale",
            f"tran {STEP_S} {stop_s} {LEAD_S - 0.07} {STEP_S} uic",
            f"wrdata out.txt {' '.join(self.probes)}",
            "quit",
            ".endc",
            ".end",
        ]
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "line.cir").write_text("\n".join([*self.lines, *control]))
            subprocess.run(["ngspice", "line.cir"], cwd=folder, check=True, capture_output=True)
            table = np.loadtxt(Path(folder, "out.txt")).T
        if table[0, -1] < stop_s - 2 * STEP_S:
            raise RuntimeError(f"ngspice gave up at {table[0, -1]:g} s")
        return table[0] - LEAD_S, table[1:].reshape(2, 6, -1)


def ground(node: int) -> str:
    return f"g{node}" if node else "0"


def differences(recorder, end: SolvedEnd, time_s: np.ndarray, signals: np.ndarray) -> list[float]:
    """Return the RMS differences of voltages and currents in %, and of the current zero in µs."""
    time_s = time_s - recorder.start_s
    even_s = np.arange(time_s[0], time_s[-1], STEP_S)
    cutoff_hz = recorder.cutoff_pu * recorder.sample_rate_hz
    sections = signal.butter(recorder.filter_order, cutoff_hz, fs=1 / STEP_S, output="sos")
    # Means over each step keep the charge of the spikes at switching.
    areas = np.cumsum(np.diff(time_s) * (signals[:, 1:] + signals[:, :-1]) / 2, axis=1)
    means = np.diff([np.interp(even_s, time_s[1:], row) for row in areas]) / STEP_S
    filtered = signal.sosfilt(sections, means)
    theirs = np.array(
        [np.interp(end.record.time_s(), even_s[1:] - STEP_S / 2, r) for r in filtered]
    )
    error = end.record.analog()[:6] - theirs
    shares = [np.linalg.norm(error[i : i + 3]) / np.linalg.norm(theirs[i : i + 3]) for i in (0, 3)]
    row = 3 + int(abs(end.fault.phasors[3:]).argmax())
    zero_us = math.nan
    if opened_s := end.opened_s.get("abc"[row - 3]):
        early_a, late_a = np.interp([opened_s - 51e-6, opened_s - 1e-6], time_s, signals[row])
        zero_us = abs(50 * late_a / (early_a - late_a) - 1)
    return [100 * shares[0], 100 * shares[1], zero_us]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=20)
    rows, ours_s, theirs_s = [], [], []
    print("seed  type     km     ohm   voltage %   current %   zero µs   (the worse end)")
    for seed in range(parser.parse_args().cases):
        case = two_ended_fault(seed).case
        near, far = (
            replace(e, recorder=replace(e.recorder, snr_db=None)) for e in case.ends.values()
        )
        case = replace(case, near=near, far=far, fault=replace(case.fault, end_s=None))
        started_s = time.process_time()
        ends = solve_line(case)
        ours_s.append(time.process_time() - started_s)
        started_s = os.times().children_user
        time_s, signals = Netlist(case, ends).run()
        theirs_s.append(os.times().children_user - started_s)
        both = zip((near.recorder, far.recorder), ends, (time_s, time_s), signals, strict=True)
        rows.append(np.fmax(*itertools.starmap(differences, both)))
        (stage,) = case.fault.stages
        what = f"{stage.fault_type:4} {case.line.length_km:6.0f} {stage.resistance_ohm:7.1f}"
        print(f"{seed:4}  {what}", *(f"{value:10.3f}" for value in rows[-1]), flush=True)
    for name, summary in [("median", np.nanmedian), ("worst", np.nanmax)]:
        print(f"{name:25}", *(f"{value:10.3f}" for value in summary(rows, axis=0)))
    print(f"CPU for a case: {1000 * np.median(ours_s):.0f} ms, ngspice {np.median(theirs_s):.1f} s")


if __name__ == "__main__":
    main()
