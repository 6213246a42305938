"""CEV files, written from the format's description and without pmutool's code."""

from dataclasses import dataclass, field
from datetime import UTC, datetime

import numpy as np

from tests.formats.mutations import mutate_text

SETTINGS = """
Group Settings
RID     := R 7      TID     := Nörd
CTRW    := 200      PTRY    := 1000.0
Z1MAG   := 2.00     Z1ANG   := 80.00    LL      := 100.00
TR      := Z1G OR 51S1T
"""


def checked(text):
    return f'{text},"{sum(f"{text},".encode("latin-1", "replace")) % 65536:04X}"'


def quoted(*names):
    return ",".join(f'"{name}"' for name in names)


def columns(per_cycle=4, cycles=6, distortion=0.0):
    """400 A and 63.5 kV RMS, which a relay writes as waves with those peaks."""
    angle = 2 * np.pi * (np.arange(per_cycle * cycles) / per_cycle - np.arange(3)[:, None] / 3)
    waves = np.cos(angle + 0.3) + distortion * np.cos(5 * angle)
    found = {f"I{p}(A)": np.round(400 * wave, 1) for p, wave in zip("ABC", waves, strict=True)}
    found |= {f"V{p}(kV)": np.round(63.5 * wave, 3) for p, wave in zip("ABC", waves, strict=True)}
    return found | {"VDC(V)": np.full(waves.shape[1], 125), "FREQ": np.full(waves.shape[1], 59.9)}


@dataclass
class MadeCev:
    per_cycle: float = 4
    analog: dict = field(default_factory=columns)
    bits: dict = field(
        default_factory=lambda: {"TRIP": np.arange(24) >= 10, "52AA1": np.arange(24) < 18}
    )
    marks: dict = field(default_factory=lambda: {8: ">", 12: "*"})
    summary: dict = field(default_factory=dict)
    trigger: str = "4,22,2013,9,7,6,72"
    settings: str = SETTINGS

    def lines(self):
        count = len(next(iter(self.analog.values())))
        summary = {"FREQ": 59.9, "NFREQ": 60, "SAM/CYC_A": self.per_cycle, "PRIM_VAL": '"YES"'}
        summary |= {"NUM_OF_CYC": count / self.per_cycle, "EVENT": '"BG T"', "LOCATION": 41.5}
        summary |= self.summary
        names = ["*", *self.bits, *["*"] * (7 - len(self.bits))]
        lines = [quoted("FID", "CEV_VER"), quoted("FID=SEL-000-R100", "2.0.1")]
        lines += [quoted("MONTH", "DAY", "YEAR", "HOUR", "MIN", "SEC", "MSEC"), self.trigger]
        lines += [quoted(*summary), ",".join(map(str, summary.values()))]
        lines += [quoted(*self.analog, "TRIG", " ".join(names))]
        for k in range(count):
            word = sum(0x40 >> n for n, row in enumerate(self.bits.values()) if row[k % len(row)])
            values = ",".join(str(row[k]) for row in self.analog.values())
            lines.append(f'{values},{self.marks.get(k, " ")},"{word | 0x80:02X}"')
        if self.settings:
            lines += [quoted("SETTINGS"), quoted(self.settings.replace("\n", "\r\n"))]
        return lines

    def content(self, edit=lambda line: line):
        text = "".join(checked(edit(line)) + "\r\n" for line in self.lines())
        return text.encode("latin-1", "replace")


def save_record(record, path):
    """Store a record's samples at its first rate."""
    trigger = datetime.fromtimestamp(record.start_time_ns // 10**9, UTC)
    nominal_hz = record.nominal_hz
    made = MadeCev(
        per_cycle=record.segments[0].rate_hz / nominal_hz,
        analog={
            f"{channel.name}({channel.unit})": row / np.sqrt(2)
            for channel, row in zip(record.channels, record.analog(), strict=True)
        },
        bits={f"B{k}": row for k, row in enumerate(record.status())},
        marks={0: ">"},
        summary={"FREQ": nominal_hz, "NFREQ": nominal_hz},
        trigger=f"{trigger:%m,%d,%Y,%H,%M,%S},{record.start_time_ns % 10**9 / 1e6}",
        settings="",
    )
    # The checksums count bytes, so the text is made of the bytes of UTF-8.
    path.write_bytes(made.content(lambda line: line.encode().decode("latin-1")))


def mutant(rng):
    """Damage the file, or one line under a right checksum, so that the damage gets past it."""
    per_cycle = rng.choice([4, 16])
    made = MadeCev(per_cycle, columns(per_cycle))
    if rng.random() < 0.4:
        content = made.content()
        for _ in range(rng.randrange(1, 4)):
            content = mutate_text(content, rng)
        return content
    lines = made.lines()
    chosen = rng.sample([*lines[:9], lines[-1]], k=2)
    return made.content(
        lambda line: (
            mutate_text(line.encode("latin-1"), rng).decode("latin-1") if line in chosen else line
        )
    )
