"""Seeded damage to files, and the check that a reader survives it.

A format supplies `mutant(rng)`, which returns the bytes of one damaged file. Its tests pass that
to `trial` with a few hundred seeds, and `benchmarks/mutations.py` with 10,000.
"""

import random
import re
import struct
import time
from collections import Counter

import numpy as np

from pmutool.errors import RecordError
from pmutool.formats.registry import forget_contents, list_parts, read

TOKENS = [b"", b"0", b"-1", b"1e308", b"1e-320", b"nan", b"inf", b"9" * 30, b"x", b",", b"\n", b'"']
TOKENS += [b";", b"\0", b"\xff", b"1_0", "²٣".encode(), b"ASCII", b"0,0", b"1/1/1,1:1", b"."]
WORDS = [struct.pack("<i", n) for n in (0, 1, 2, 3, 4, 28, 64, -1, 10**6, 2**31 - 1, -(2**31))]
REALS = (np.nan, np.inf, -1.0, 1e-30, 1e-9, 1e7, 3e38)
WORDS += [struct.pack(code, x) for code in ("<f", "<d") for x in REALS]


def _shifted(content, at, rng):
    return content[:at] + rng.randbytes(rng.randrange(4)) + content[at + rng.randrange(4) :]


def mutate_text(content, rng):
    """Cut the text, or change a few bytes, a line or a field."""
    at = rng.randrange(len(content) + 1)
    kind = rng.randrange(6)
    if kind < 2:
        return _shifted(content, at, rng) if kind else content[:at]
    if kind == 2:
        lines = content.split(b"\n")
        lines[at % len(lines) : at % len(lines) + 1] = rng.choices(lines, k=rng.randrange(3))
        return b"\n".join(lines)
    fields = re.split(rb"([,\n])", content)
    fields[at % len(fields) // 2 * 2] = rng.choice(TOKENS)
    return b"".join(fields)


def mutate_binary(content, rng):
    """Cut or shift the bytes, or overwrite a word with an extreme number, an offset or noise."""
    at = rng.randrange(len(content) + 1)
    kind = rng.randrange(12)
    if kind < 2:
        return _shifted(content, at, rng) if kind else content[:at]
    if kind < 5:
        word = rng.randbytes(1) if kind < 4 else bytes([rng.randrange(64)])
    else:
        offset = struct.pack("<i", rng.randrange(len(content) + 1) // 4 * 4)
        at, word = at // 4 * 4, offset if kind < 7 else rng.choice(WORDS)
    return content[:at] + word + content[at + len(word) :]


def opens(path):
    """Tell whether every record of a file opens. Each must be valid, or raise our own error."""
    forget_contents()  # The last mutant may have had this one's size and time of change.
    try:
        parts = list_parts(path)
    except RecordError:
        return False
    return all([_opens(path / part) for part in parts])  # noqa: C419  (each part is checked)


def _opens(path):
    try:
        record = read(path)
    except RecordError:
        return False
    count, times_s, analog = record.sample_count, record.time_s(), record.analog()
    assert analog.shape == (len(record.channels), count)
    assert record.status().shape == (len(record.status_channels), count)
    assert not np.isinf(analog).any()
    assert times_s[0] == 0
    assert (np.diff(times_s) >= -np.spacing(times_s[1:]) * 4).all()  # A stamp may repeat.
    assert record.start_time != "NaTZ"
    return True


def trial(path, mutant, seeds):
    """Return how many mutants open (True) and are refused (False), and the longest CPU time."""
    outcomes, longest_s = Counter(), 0.0
    for seed in seeds:
        path.write_bytes(mutant(random.Random(seed)))
        started_s = time.process_time()
        try:
            outcomes[opens(path)] += 1
        except Exception as error:
            error.add_note(f"seed {seed}")
            raise
        longest_s = max(longest_s, time.process_time() - started_s)
    return outcomes, longest_s
