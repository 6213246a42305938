"""The same job with `comtrade` and pqopen-lib: a phasor and a frequency for each cycle.

python -m benchmarks.peer ARCHIVE OUTPUT
"""

import logging
import sys
from pathlib import Path

import numpy as np
from daqopen.channelbuffer import AcqBuffer
from pqopen.powersystem import PowerSystem

logging.disable(logging.WARNING)


def pqopen_phasors(phases: np.ndarray, rate_hz: float) -> dict[str, np.ndarray]:
    """Feed three phases to pqopen-lib a second at a time, and return its PMU channels."""
    buffers = [AcqBuffer() for _ in phases]
    clock = AcqBuffer(dtype=np.int64)
    system = PowerSystem(zcd_channel=buffers[0], input_samplerate=rate_hz)
    for buffer in buffers:
        system.add_phase(buffer)
    system.enable_nper_abs_time_sync(clock)
    system.enable_pmu_calculation()
    count, step = phases.shape[1], round(rate_hz)
    for start in range(0, count, step):
        for buffer, phase in zip(buffers, phases, strict=True):
            buffer.put_data(phase[start : start + step])
        index = np.arange(start, min(start + step, count))
        clock.put_data(10**15 + (1e6 * index / rate_hz).astype(np.int64))
        system.process()
    return {
        name: channel.read_data_by_acq_sidx(0, count)[0]
        for name, channel in system.output_channels.items()
        if "pmu" in name or name == "Freq"
    }


def main(archive: Path, output: Path) -> None:
    import comtrade
    import pyarrow as pa
    import pyarrow.parquet as pq

    output.mkdir(parents=True, exist_ok=True)
    for path in sorted(archive.rglob("*.cfg")):
        record = comtrade.load(str(path), use_numpy_arrays=True)
        rate_hz = record.cfg.sample_rates[0][0]
        columns = {
            f"{number}/{name}": [values]
            for number, phases in enumerate(np.reshape(record.analog, (-1, 3, len(record.time))))
            for name, values in pqopen_phasors(phases, rate_hz).items()
        }
        pq.write_table(pa.table(columns), output / f"{path.stem}.parquet")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
