import random
import re

import numpy as np

from pmutool.errors import RecordError
from tests.formats.comtrade.made import Made, read

TOKENS = [b"", b"0", b"-1", b"1e308", b"1e-320", b"nan", b"inf", b"9" * 30, b"x", b",", b"\n", b'"']
TOKENS += [b";", b"\0", b"\xff", b"1_0", "²٣".encode(), b"ASCII", b"0,0", b"1/1/1,1:1", b"."]


def mutate(content, rng):
    at = rng.randrange(len(content) + 1)
    kind = rng.randrange(6)
    if kind == 0:
        return content[:at]
    if kind == 1:
        return content[:at] + rng.randbytes(rng.randrange(4)) + content[at + rng.randrange(4) :]
    if kind == 2:
        lines = content.split(b"\n")
        lines[at % len(lines) : at % len(lines) + 1] = rng.choices(lines, k=rng.randrange(3))
        return b"\n".join(lines)
    fields = re.split(rb"([,\n])", content)
    fields[at % len(fields) // 2 * 2] = rng.choice(TOKENS)
    return b"".join(fields)


def read_mutant(folder, seed):
    """Read a damaged record, and check that whatever comes back is a sound one."""
    rng = random.Random(seed)
    made = Made().revised(rng.choice([1991, 1999, 2013]))
    made.stored_as(rng.choice(["ASCII", "ASCII", "BINARY", "BINARY32", "FLOAT32"]))
    made.edit("1\n1200,48", rng.choice(["1\n1200,48", "0\n0,48", "2\n1200,20\n600,48"]))
    files = {"r.cfg": made.cfg.encode(), "r.dat": made.dat()} if seed % 4 else {"r.cff": made.cff()}
    for name in rng.choices(list(files), k=rng.randint(1, 4)):
        files[name] = mutate(files[name], rng)
    for name, content in files.items():
        (folder / name).write_bytes(content)
    try:
        record = read(folder / next(iter(files)))
    except RecordError:
        return False
    count, times_s = record.sample_count, record.time_s()
    assert record.analog().shape == (len(record.channels), count)
    assert record.status().shape == (len(record.status_channels), count)
    assert not np.isinf(record.analog()).any()
    assert times_s[0] == 0
    assert (np.diff(times_s) >= -np.spacing(times_s[1:]) * 4).all()  # A stamp may repeat.
    assert record.start_time != "NaTZ"
    return True


def test_damage_gives_a_record_or_our_own_error(tmp_path):
    assert {read_mutant(tmp_path, seed) for seed in range(1000)} == {True, False}
