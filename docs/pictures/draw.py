"""Draw the manual's pictures from synthetic records: `python docs/pictures/draw.py`.

It needs the extra `benchmark`.
"""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import numpy as np

import pmutool
from pmutool.synth import Event, Sag, Scenario, synthesize, truth_at

HERE = Path(__file__).parent
COLOURS = ("#D55E00", "#0072B2", "#009E73")  # Phases a, b and c, as in the report.


def line_fault():
    """The tutorial's record, with the times that pmutool finds in it."""
    with TemporaryDirectory() as folder:
        path = Path(folder, "line.cfg")
        command = ["-m", "pmutool", "synth", path, "--scenario", "line-fault", "--quiet"]
        subprocess.run([sys.executable, *command], check=True)
        record = pmutool.read(path)
        (fault,) = pmutool.find_faults(record).faults.to_pylist()
        time_s, samples = record.time_s(), record.analog() / 1000
    figure, plots = plt.subplots(2, sharex=True, figsize=(8, 3.2))
    marks = {
        "inception": fault["start_s"],
        "trip": fault["trip_s"],
        "cleared": fault["start_s"] + fault["duration_s"],
    }
    for plot, phases, unit in zip(plots, (samples[:3], samples[3:6]), ("kV", "kA"), strict=True):
        for phase, name, colour in zip(phases, "abc", COLOURS, strict=True):
            plot.plot(time_s, phase, color=colour, label=name)
        for mark_s in marks.values():
            plot.axvline(mark_s, color="grey", linestyle=":")
        plot.set(ylabel=unit, xlim=(0.35, 0.53))
    plots[0].secondary_xaxis("top").set_xticks(list(marks.values()), list(marks))
    plots[1].set_xlabel("s")
    plots[1].legend(loc="upper right", ncols=3, frameon=False)
    return figure


def sag_types():
    """Each type at 0.5 pu: its phasors above, and its Clarke vector below."""
    figure, plots = plt.subplots(2, 7, figsize=(8, 2.6))
    turn = np.exp(2j * np.pi * np.linspace(0, 1, 100))
    for sag_type, (above, below) in zip("ABCDEFG", plots.T, strict=True):
        scenario = Scenario(events=(Event(0.4, (Sag(sag_type, 0.5),)),))
        truth = truth_at(scenario, np.array([0.2, 0.45])).phasors
        phasors = np.array([truth[f"bus/v{phase}"] for phase in "abc"])
        prefault, sagged = (phasors / phasors[0, 0]).T
        for before, during, colour in zip(prefault, sagged, COLOURS, strict=True):
            above.plot([0, before.real], [0, before.imag], color="lightgrey")
            above.plot([0, during.real], [0, during.imag], "o-", color=colour, markevery=[1], ms=3)
        vector = pmutool.clarke(np.outer(sagged, turn).real)
        below.plot(turn.real, turn.imag, color="lightgrey")
        below.plot(vector.real, vector.imag, color="black")
        above.set_title(sag_type)
        for plot in (above, below):
            plot.set(xlim=(-1.1, 1.1), ylim=(-1.1, 1.1), aspect="equal")
            plot.axis("off")
    return figure


def false_swing():
    """Every report of two methods, flagged or not, through a sag at a constant frequency."""
    sag = Sag("C", 0.5, phase_jump_deg=-10, duration_s=0.12)
    record = synthesize(Scenario(frequency_hz=50, snr_db=60, events=(Event(0.4, (sag,)),)))
    figure, plot = plt.subplots(figsize=(8, 2.2))
    plot.axvspan(0.4, 0.52, color="whitesmoke", label="type C sag")
    for method, colour in zip(("dft", "robust"), COLOURS, strict=False):
        rows = pmutool.estimate(record, method, rate=400).frequency
        plot.plot(rows["time_s"], rows["frequency_hz"].to_numpy(), color=colour, label=method)
    plot.set(xlabel="s", ylabel="Hz", xlim=(0.3, 0.65))
    plot.legend(frameon=False)
    return figure


if __name__ == "__main__":
    plt.rcParams["figure.constrained_layout.use"] = True
    plt.rcParams.update({"axes.spines.top": False, "axes.spines.right": False})
    for draw in (line_fault, sag_types, false_swing):
        name = draw.__name__.replace("_", "-")
        draw().savefig(HERE / f"{name}.png", dpi=100, metadata={"Software": None})
