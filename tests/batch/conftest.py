import pytest

import pmutool
from tests.signals import record_of, three_phases


def write_record(path, frequency_hz=50.0, duration_s=0.3, depth=0.5):
    """Write three voltages with a sag on phase a."""
    analog = three_phases(frequency_hz=frequency_hz, duration_s=duration_s)
    analog["va"][320:640] *= depth
    path.parent.mkdir(parents=True, exist_ok=True)
    pmutool.write(record_of(analog, nominal_hz=50), path, force=True)
    return path


@pytest.fixture
def record_at():
    return write_record


@pytest.fixture
def archive(tmp_path):
    """Five records, each at its own frequency, two of them with one name."""
    names = ["north/trip.cfg", "south/trip.cfg", "south/old/b.cff", "c.h5", "d.csv"]
    for number, name in enumerate(names):
        write_record(tmp_path / "archive" / name, 49.8 + 0.1 * number)
    return tmp_path / "archive"
