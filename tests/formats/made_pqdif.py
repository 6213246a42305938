"""Small PQDIF files. The tags are spelled out here, so that a slip in the reader's list shows."""

import struct
import zlib
from dataclasses import dataclass, field
from uuid import UUID

import numpy as np

from tests.formats.mutations import mutate_binary

FAMILIES = {"a": "f1c3", "b": "f5f5", "c": "f76e", "d": "f9c4", "e": "f755", "f": "f753"}
TYPES = {"|u1": 10, "<u2": 11, "<i2": 21, "<i4": 22, "<u4": 32, "<f4": 40, "<f8": 41, "|V16": 60}
STAMP = np.dtype([("day", "<u4"), ("second", "<f8")])
DAY, SECOND, START = 44_259, 18_367.25, "2021-03-04T05:06:07.250000000Z"


def guid(text):
    if len(text) == 10:
        text = f"{text[:8]}-{FAMILIES[text[9]]}-11cf-9d89-0080c72e70a3"
    return UUID(text).bytes_le


def identifier(text):
    return np.frombuffer(guid(text), "V16").reshape(())


def stamp(seconds):
    return np.array((DAY + int(seconds // 86_400), seconds % 86_400), STAMP)


def body(elements):
    """Lay out a list of (tag, value). A list is a collection, and None is left out."""
    out = bytearray()

    def collection(pairs):
        pairs = [(tag, value) for tag, value in pairs if value is not None]
        start = len(out)
        out.extend(struct.pack("<i", len(pairs)) + bytes(28 * len(pairs)))
        for k, (tag, value) in enumerate(pairs):
            out[start + 4 + 28 * k : start + 32 + 28 * k] = guid(tag) + element(value)

    def element(value):
        offset = len(out)
        if isinstance(value, list):
            collection(value)
            return struct.pack("<4Bii", 1, 0, 0, 0, offset, 4 + 28 * len(value))
        if isinstance(value, bytes):
            value = np.frombuffer(value + b"\0", "u1")
        value = np.asarray(value, "<u4" if isinstance(value, int) else None)
        code, data = 50 if value.dtype == STAMP else TYPES[value.dtype.str], value.tobytes()
        if not value.ndim and len(data) <= 8:
            return struct.pack("<4B8s", 2, code, 1, 0, data)
        out.extend(struct.pack("<i", value.size) * value.ndim + data + bytes(-len(data) % 4))
        return struct.pack("<4Bii", 2 + value.ndim, code, 0, 0, offset, len(out) - offset)

    collection(elements)
    return bytes(out)


@dataclass
class Wave:
    """A channel's definition, with its instance in an observation."""

    name: bytes
    values: np.ndarray
    times: np.ndarray | None
    """With None, it shares those of the first channel."""
    phase: int = 1
    quantity: int = 1
    scale: float | None = None
    offset: float | None = None
    time_method: int = 4
    time_units: int = 2
    time_scale: float | None = None
    time_offset: float | None = None
    kind: str = "67f6af80 f"
    group: bytes | None = None

    def definition(self):
        series = [
            ("c690e862 e", self.time_units, self.time_method),
            ("67f6af97 f", 5 + self.quantity, 3 if self.scale else 1),
        ]
        definitions = [
            [("b48d859c b", identifier(kind)), ("b48d859b b", units), ("b48d85a1 b", method)]
            for kind, units, method in series
        ]
        return [
            ("b48d8590 b", self.name),
            ("b48d8594 b", self.group),
            ("b48d8591 b", self.phase),
            ("c690e872 e", self.quantity),
            ("b48d8592 b", identifier(self.kind)),
            ("b48d8598 b", [("b48d859a b", each) for each in definitions]),
        ]

    def instance(self, index):
        times = [("3d786f99 c", self.times), ("3d786f96 c", self.time_scale)]
        times += [("3d786f97 c", self.time_offset)]
        times += [("8973861f a", 0), ("89738620 a", 0)] if self.times is None else []
        values = [("3d786f99 c", self.values), ("3d786f96 c", self.scale)]
        values += [("3d786f97 c", self.offset), ("3d786f95 c", 63_510.0)]
        series = [("3d786f94 c", times), ("3d786f94 c", values)]
        return [("b48d858f b", index), ("3d786f93 c", series)]


def steps(*counts_and_rates):
    """Return the increments of a time series, in float32 as meters store them."""
    pairs = np.reshape(counts_and_rates, (-1, 2)).astype(float)
    pairs[:, 1] = 1 / pairs[:, 1]
    return np.array([len(pairs), *pairs.ravel()], "<f4")


def sine(times_s, phase=0, peak=100.0):
    return peak * np.cos(2 * np.pi * (60 * np.asarray(times_s) - phase / 3))


def trend():
    return Wave(b"RMS", np.ones(3), steps(3, 1), kind="67f6af82 f")


@dataclass
class MadePqdif:
    """A file with an observation for each list of waves."""

    observations: list
    settings: list | None = None
    compression: tuple = (2, 1)
    start_s: float = SECOND
    """This counts from the start of `DAY`."""
    trigger_s: float = 0.01
    order: list = field(default_factory=list)
    """Where the bodies stand in the file, if not in the order of the chain."""

    def bodies(self):
        style, algorithm = self.compression
        waves = [wave for each in self.observations for wave in each]
        channels = [("b48d858e b", wave.definition()) for wave in waves]
        parts = [
            ("89738606 a", [("8973861b a", style), ("8973861c a", algorithm)]),
            ("89738619 a", [("b48d8587 b", b"North"), ("b48d858d b", channels)]),
            *([("b48d858c b", self.settings)] if self.settings else []),
        ]
        indexes = iter(range(len(waves)))
        for each in self.observations:
            instances = [("3d786f92 c", wave.instance(next(indexes))) for wave in each]
            times = [("3d786f8c c", stamp(self.start_s))]
            times += [("3d786f8e c", stamp(self.start_s + self.trigger_s))]
            parts.append(("8973861a a", [*times, ("3d786f91 c", instances)]))
        return [[kind, body(elements)] for kind, elements in parts]

    def content(self, bodies=None):
        kinds, stored = map(list, zip(*bodies or self.bodies(), strict=True))
        if self.compression[0]:
            stored[1:] = map(zlib.compress, stored[1:])
        order = self.order or range(len(stored))
        offsets = dict(
            zip(order, np.cumsum([0, *(64 + len(stored[k]) for k in order)]), strict=False)
        )
        signature = guid("4a111440-e49f-11cf-9900-505144494600")
        return b"".join(
            signature
            + guid(kinds[k])
            + struct.pack("<iii20x", 64, len(stored[k]), offsets.get(k + 1, 0))
            + stored[k]
            for k in order
        )

    def save(self, path, bodies=None):
        path.write_bytes(self.content(bodies))
        return path


def settings(nominal_hz=60.0, transducer=0, calibration=0):
    ratio = [("b48d858f b", 0), ("62f2818a d", 13_800.0), ("62f2818b d", 120.0)]
    return [
        ("0fa118c3-cb4a-11d2-b30b-fe25cb9a1760", nominal_hz),
        ("62f28180 d", calibration),
        ("62f28181 d", transducer),
        ("62f28182 d", [("3d786f9a c", ratio)]),
    ]


def save_record(record, path):
    """Store a record's analog channels, in V or A."""
    times = steps(*(number for each in record.segments for number in (each.count, each.rate_hz)))
    waves = [
        Wave(
            each.name.encode(),
            row * (1e3 if each.unit == "kV" else 1),
            times,
            phase=0,
            group=each.circuit.encode(),
            quantity=2 if each.unit == "A" else 1,
        )
        for each, row in zip(record.channels, record.analog(), strict=True)
    ]
    start_s = (record.start_time_ns - (DAY - 25_569) * 86_400 * 10**9) / 1e9
    MadePqdif([waves], settings(record.nominal_hz), start_s=start_s).save(path)


def mutant(rng):
    """Damage a file with every kind of series: mostly inside a body, where zlib would hide it."""
    times_s = np.arange(16) / 960
    stamps = np.array([(DAY, SECOND + each) for each in times_s], STAMP)
    first = [
        Wave(b"VA", np.rint(sine(times_s)).astype("<i2"), steps(16, 960), scale=0.5, offset=1.0),
        Wave(b"VB", sine(times_s).astype("<f4"), None),
        Wave(b"IA", sine(times_s[:9]), steps(5, 480, 4, 240), time_method=6, time_offset=1e-3),
    ]
    second = [
        Wave(b"VA", sine(times_s), times_s.astype("<f4"), time_method=1),
        Wave(b"VB", sine(times_s), stamps, time_method=1, time_units=1),
        Wave(b"VC", sine(times_s), steps(16, 16), time_units=3),
    ]
    made = MadePqdif([first, [trend()], second], settings(transducer=1))
    made.compression = rng.choice([(2, 1), (0, 0)])
    bodies, is_inside = made.bodies(), rng.random() < 0.75
    for each in rng.choices(bodies, [len(b) for _, b in bodies], k=rng.randint(1, 4) * is_inside):
        each[1] = mutate_binary(each[1], rng)
    content = made.content(bodies)
    for _ in range(0 if is_inside else rng.randint(1, 3)):
        at = content.find(content[:16], rng.randrange(len(content) + 1))
        start, stop = (at + 32, at + 44) if at >= 0 and rng.random() < 0.5 else (0, len(content))
        content = content[:start] + mutate_binary(content[start:stop], rng) + content[stop:]
    return content
