"""Harmonics and power against closed forms and pqopen-lib, with speed and memory.

python -m benchmarks.harmonics
"""

import logging
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from daqopen.channelbuffer import AcqBuffer
from pqopen.powersystem import PowerSystem

import pmutool
from pmutool.analysis import Analysis
from pmutool.results.sink import FolderSink
from tests.harmonics import closed_forms as forms

logging.disable(logging.WARNING)


def pqopen_results(waves: dict[str, np.ndarray], rate_hz: int) -> dict[str, np.ndarray]:
    """Feed the waves to pqopen-lib a second at a time, and return its last second of windows."""
    buffers = {name: AcqBuffer() for name in waves}
    system = PowerSystem(zcd_channel=buffers["va"], input_samplerate=rate_hz)
    for phase in "abc":
        system.add_phase(buffers[f"v{phase}"], buffers[f"i{phase}"])
    system.enable_harmonic_calculation(50)
    count = waves["va"].size
    for start in range(0, count, rate_hz):
        for name, buffer in buffers.items():
            buffer.put_data(waves[name][start : start + rate_hz])
        system.process()
    return {
        name: system.output_channels[name].read_data_by_acq_sidx(count - rate_hz, count)[0]
        for name in ("U1_H_rms", "I1_H_rms", "P", "Q1_H1", "U1_rms", "I1_rms")
    }


def closed_forms() -> None:
    print("Worst error from 47 to 53 Hz, %: a harmonic, of the fundamental; P, Q or S")
    for rate_hz, highest in ((1000, 9), (4000, 37), (6400, 50), (12800, 50)):
        for duration_s in (1.0, 0.15, 0.04):
            errors = [
                forms.errors_percent(
                    forms.measured(forms.channels(hz, rate_hz, duration_s, highest), rate_hz),
                    highest,
                )
                for hz in np.linspace(47, 53, 24)
            ]
            harmonic, power = np.max(errors, axis=0)
            print(f"  {rate_hz:6} samples/s, {duration_s:4} s: {harmonic:.4f}  {power:.4f}")


def agreement() -> None:
    print("Worst difference from pqopen-lib, and its own error, %: a harmonic; P, Q or S")
    for rate_hz in (12800, 51200):
        rows = []
        for hz in np.linspace(47, 53, 7):
            waves = forms.channels(hz, rate_hz, 3.0)
            ours, peer = forms.measured(waves, rate_hz), pqopen_results(waves, rate_hz)
            apparent = peer["U1_rms"] * peer["I1_rms"]
            power = np.column_stack([peer["P"], 3 * peer["Q1_H1"], 3 * apparent])
            for channel, name, levels in (("va", "U", forms.VOLTS), ("ia", "I", forms.AMPERES)):
                subgroups = peer[f"{name}1_H_rms"]
                theirs = 100 * subgroups[:, 2:] / subgroups[:, 1:2]
                own = forms.percent(forms.columns(ours.harmonics, channel=channel))[-1]
                gaps = (
                    theirs - own,
                    100 * (power / forms.powers(ours)[-1] - 1),
                    theirs - forms.true_percent(levels),
                    100 * (power / forms.true_power() - 1),
                )
                rows.append([abs(gap).max() for gap in gaps])
        print(f"  {rate_hz:6} samples/s:", *(f"{each:.4f}" for each in np.max(rows, axis=0)))


def cpu_s(function, *arguments) -> float:
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def noisy_waves(rate_hz: int, duration_s: float) -> dict[str, np.ndarray]:
    rng, waves = np.random.default_rng(1), forms.channels(49.9, rate_hz, duration_s)
    return {name: w + rng.normal(0, 1e-3 * w.std(), w.size) for name, w in waves.items()}


def speed() -> None:
    print("CPU time for 60 s of three voltages and currents, the best of five")
    for rate_hz in (6400, 12800):
        waves = noisy_waves(rate_hz, 60.0)
        record = pmutool.Record.from_arrays(waves, sample_rate_hz=rate_hz)
        times_s = [
            (cpu_s(pmutool.measure_harmonics, record), cpu_s(pqopen_results, waves, rate_hz))
            for _ in range(5)
        ]
        ours_s, peer_s = np.min(times_s, axis=0)
        print(f"  {rate_hz:6} samples/s: {ours_s:.3f} s; pqopen-lib {peer_s / ours_s:.1f} x")


def memory() -> None:
    print("Peak memory beyond the samples, while the rows go to files")
    for duration_s in (2400, 7200):
        second = forms.channels(50, 800, 1.0, highest=7)
        waves = {name: np.tile(wave, duration_s) for name, wave in second.items()}
        record = pmutool.Record.from_arrays(waves, sample_rate_hz=800)
        with tempfile.TemporaryDirectory() as folder:
            sink = FolderSink(record.name, Path(folder))
            tracemalloc.start()
            Analysis("harmonics").run(record, sink)
            print(f"  {duration_s:5} s: {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")
            tracemalloc.stop()
            sink.close()


if __name__ == "__main__":
    closed_forms()
    agreement()
    speed()
    memory()
