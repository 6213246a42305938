"""Tables with one damaged stamp or one added row: is the rate right, in stated doubt, or refused?

Run `python -m benchmarks.time_bases [COUNT]`. The tests run the first 150 seeds.
"""

import re
import sys
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from pmutool.errors import RecordError
from pmutool.formats import read

USUAL_RATES_HZ = [600, 960, 1000, 1024, 1600, 1920, 3840, 4000, 4800, 6400, 7680, 12_800, 25_600]
START = np.datetime64("2024-03-25T12:00:00", "ns")
DAMAGES = ["none", "digit", "point", "sign", "zero", "blank", "word", "repeat", "total", "stray"]


def stamp_texts(time_s, random):
    """Return a label and the stamps, in one of five formats and with a random number of digits."""
    form, digits = random.integers(5), int(random.integers(10))
    if form == 0:
        return "Time (s)", [f"{t:.{max(digits, 2)}f}" for t in time_s]
    if form == 1:
        return "Time (s)", [f"{t:.{max(digits, 4)}e}" for t in time_s]
    if form == 2:
        unit, per_s = [("ms", 1e3), ("us", 1e6)][digits % 2]
        return f"t [{unit}]", [str(int(t * per_s + 1e-6)) for t in time_s + 1]
    if form == 3:
        return "timestamp", [f"{1_711_368_000 + t:.{min(digits, 6)}f}" for t in time_s]
    texts = np.datetime_as_string(START + np.rint(time_s * 1e9).astype("timedelta64[ns]"))
    return "Timestamp", [text[: 20 + digits].rstrip(".") for text in texts]


def damage(rows, kind, random):
    """Change one stamp, or add one row. A third of the changes are near an end."""
    k = int(random.choice([random.integers(len(rows)), random.integers(-3, 3)], p=[2 / 3, 1 / 3]))
    stamp = rows[k][0]
    if kind == "digit":
        at = random.choice([each.start() for each in re.finditer(r"\d", stamp)])
        rows[k][0] = f"{stamp[:at]}{random.integers(10)}{stamp[at + 1 :]}"
    elif kind == "repeat":
        rows.insert(k, list(rows[k]))
    elif kind == "stray":
        rows.insert(k, list(rows[random.integers(len(rows))]))
    elif kind == "total":
        rows.append([random.choice(["", "Gesamt", "987.654", str(len(rows))]), *rows[k][1:]])
    else:
        changed = {"point": stamp.replace(".", ""), "sign": f"-{stamp}", "zero": "0", "blank": ""}
        rows[k][0] = {**changed, "word": "#VALUE!", "none": stamp}[kind]


def write_table(path, seed):
    """Write a damaged table, and return its true rate and the kind of damage."""
    random = np.random.default_rng(seed)
    rate_hz = random.choice(USUAL_RATES_HZ) if seed % 3 else 10 ** random.uniform(2.7, 4.3)
    count = int(10 ** random.uniform(2, 3.7))
    time_s = np.arange(count) / rate_hz + random.choice([0, random.uniform(-0.1, 1)])
    label, stamps = stamp_texts(time_s, random)
    angles = 2 * np.pi * (49.9 * time_s[:, None] - np.arange(random.choice([1, 3])) / 3)
    volts = 325 * np.cos(angles) + random.normal(0, 0.3, angles.shape)
    rows = [[stamp, *map("{:.2f}".format, row)] for stamp, row in zip(stamps, volts, strict=True)]
    damage(rows, kind := str(random.choice(DAMAGES)), random)
    header = [label, "Va", "Vb", "Vc"][: len(rows[0])]
    path.write_text("".join(",".join(row) + "\n" for row in [header, *rows]))
    return rate_hz, kind


def outcome(path, rate_hz):
    """Return "right", "doubt stated", "refused", "beyond the stated doubt" or "silently wrong"."""
    try:
        record = read(path)
    except RecordError:
        return "refused"
    # Every segment that is long enough to give a frequency counts, and the longest in any case.
    longest = max(record.segments, key=lambda each: each.count)
    used = [each for each in record.segments if each is longest or each.count > rate_hz / 60]
    error = max(abs(each.rate_hz / rate_hz - 1) for each in used)
    if error <= 1e-4:
        return "right"
    stated = re.search(r"uncertain by ([\d.e+]+) %", " ".join(record.notes))
    if not stated:
        return "silently wrong"
    # The note rounds the doubt to two digits.
    return "doubt stated" if error <= 1.05 * float(stated[1]) / 100 else "beyond the stated doubt"


def trial(seeds, folder):
    """Return the outcome of each seed."""
    path = Path(folder) / "table.csv"
    return {seed: outcome(path, write_table(path, seed)[0]) for seed in seeds}


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        outcomes = trial(range(int(sys.argv[1]) if sys.argv[1:] else 5000), scratch)
    print(dict(Counter(outcomes.values())))
    print("Failed seeds:", [k for k, each in outcomes.items() if each.startswith(("sil", "bey"))])
