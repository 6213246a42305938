"""A seeded archive at the level of rows: a meshed grid, its recorders' clocks, and its faults.

The stations lie at random in a square, each with lines to its three nearest. A fault's sag fades
with the distance from it. The truth is which incident each record shows, and each station's sags.
"""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np

from pmutool.results.schemas.faults import FAULT_PHASORS, FAULTS
from pmutool.results.schemas.records import RECORDS
from pmutool.results.schemas.sags import SAG_STAGES, SAGS
from tests.incidents.lines import write_tables

START_S, YEAR_S = 1_741_000_000, 365 * 86400
TYPES = {"AG": 0.23, "BG": 0.23, "CG": 0.23, "AB": 0.05, "BC": 0.05, "CA": 0.05, "ABC": 0.04}
TYPES |= {"ABG": 0.04, "BCG": 0.04, "CAG": 0.04}
SARFI = ("sarfi_90", "sarfi_70", "sarfi_50", "sarfi_10", "sarfi_itic")


@dataclass
class Archive:
    rows: dict = field(default_factory=lambda: defaultdict(list))
    incidents: dict = field(default_factory=lambda: defaultdict(set))
    """The records of each true incident."""
    sags: dict = field(default_factory=lambda: defaultdict(list))
    """By station: the true time, incident, residual voltage and duration of each sag."""

    def write(self, root):
        tables = (FAULTS, FAULT_PHASORS, SAGS, SAG_STAGES, RECORDS)
        return write_tables(root, {table: table.from_rows(self.rows[table]) for table in tables})

    def add(self, name, station, start_s, *, device="DFR", duration_s=1.0, faults=(), sags=()):
        """Add a record. Each fault or sag gives the columns in which it is not the usual one."""
        start_ns = None if start_s is None else round(start_s * 1e9)
        about = {"station": station, "device": device, "start_time": start_ns, "nominal_hz": 50.0}
        ran = {"command": "estimate", "status": "ok", "duration_s": duration_s}
        self.rows[RECORDS].append({"record": name, **about, **ran})
        span = {"record": name, "start_s": 0.1, "duration_s": 0.08}
        for number, fault in enumerate(faults, 1):
            usual = {"group": "I", "fault": number, "main": True, "unit": "A", "current_a": 3e3}
            usual |= {"fault_type": "AG", "phases": "a", "prefault_current_a": 300.0}
            self.rows[FAULTS].append({**span, **usual, "direction": "forward", **fault})
        for number, sag in enumerate(sags, 1):
            usual = {"group": "V", "event": number, "kind": "sag", "residual_pu": 0.6}
            row = {**span, **usual, "cause": "phase-to-ground fault", "fault_phases": "a", **sag}
            stage = row.pop("stage", 1)
            self.rows[SAGS] += [dict(row)] * (stage == 1)
            row.pop("prefault_hz", None)
            self.rows[SAG_STAGES].append({**row, "stage": stage})
        return self

    def sarfi(self, station):
        """Count by the true times: each incident once, and those of one minute as one."""
        events, event_of, opened_s = [], {}, -math.inf
        for time_s, incident, residual_pu, duration_s in sorted(self.sags[station]):
            if incident not in event_of:
                if time_s - opened_s >= 60:
                    events.append([])
                    opened_s = time_s
                event_of[incident] = events[-1]
            event_of[incident].append((residual_pu, duration_s))
        counts = [sum(min(e)[0] < level for e in events) for level in (0.9, 0.7, 0.5, 0.1)]
        below = [any(pu < (0.7 if s <= 0.5 else 0.8) for pu, s in e) for e in events]
        return (*counts, sum(below))


def draw_archive(seed, stations=50, incidents=2000, years=1.0):
    rng, archive = np.random.default_rng(seed), Archive()
    places = rng.uniform(0, math.sqrt(stations), (stations, 2))
    apart = np.linalg.norm(places[:, None] - places, axis=2)
    lines = sorted(
        {(min(a, b), max(a, b)) for a in range(stations) for b in apart[a].argsort()[1:4].tolist()}
    )
    recorders = [
        (station, device, _clock(rng))
        for station in range(stations)
        for device in ["DFR", "PQ meter"][: 1 + (rng.random() < 0.2)]
    ]
    busy_s = defaultdict(lambda: -math.inf)
    for number, (time_s, line) in enumerate(_times(rng, incidents, years * YEAR_S, lines, places)):
        # A line takes no new fault while its recloser is still at work.
        time_s = busy_s[line] = max(time_s, busy_s[line] + rng.uniform(90, 150))
        _add_incident(archive, rng, number, time_s, line, places, recorders)
    return archive


def _clock(rng):
    """Four in ten are locked, three are set once, and three drift and are set every few weeks."""
    zone_s = rng.choice([0, 3600, -3600, 10800, 19800], p=[0.76, 0.1, 0.05, 0.05, 0.04])
    kind, error_s = rng.random(), rng.uniform(-5, 5)
    period_s = rng.uniform(7, 40) * 86400
    if kind < 0.7:
        return lambda time_s: time_s + zone_s + error_s * (kind > 0.4)
    return lambda time_s: time_s + zone_s + error_s * (time_s % period_s) / period_s


def _times(rng, count, span_s, lines, places):
    """A third of the faults come in storms: 20 within ten minutes, on the 15 nearest lines."""
    middles = np.array([places[list(line)].mean(axis=0) for line in lines])
    found = []
    while len(found) < count // 3:
        near = np.linalg.norm(middles - rng.choice(middles), axis=1).argsort()[:15]
        times_s = rng.uniform(0, span_s) + rng.uniform(0, 600, 20)
        # One in five follows another within seconds.
        times_s[:4] = times_s[4:8] + rng.uniform(0.5, 5, 4)
        found += [(time_s, lines[rng.choice(near)]) for time_s in times_s]
    while len(found) < count:
        found.append((rng.uniform(0, span_s), lines[rng.integers(len(lines))]))
    return sorted(found)


def _frequency_hz(time_s):
    periods_s = (47.0, 211.0, 907.0, 3301.0)
    return 50 + sum(0.015 * math.sin(math.tau * time_s / period_s) for period_s in periods_s)


def _add_incident(archive, rng, number, time_s, line, places, recorders):
    fault_type = str(rng.choice(list(TYPES), p=list(TYPES.values())))
    phases = "".join(sorted(fault_type.rstrip("G").lower()))
    place = places[line[0]] + rng.uniform() * (places[line[1]] - places[line[0]])
    depth, dead_s = rng.uniform(0.3, 1), float(rng.choice([0.4, 1.0, 5.0, 15.0]))
    shots_s = [0.0, dead_s][: 1 + (rng.random() < 0.25)]
    # Each end clears in its own time, one in ten in its second zone.
    clearing_s = rng.uniform(0.05, 0.11, (2, 2)) + 0.25 * (rng.random((2, 2)) < 0.1)
    residuals_pu = 1 - depth * np.exp(-np.linalg.norm(places - place, axis=1) / 0.6)
    for station, device, clock in recorders:
        is_end = station in line and device == "DFR"
        if not (is_end or residuals_pu[station] < 0.88) or rng.random() < 0.05:
            continue
        # A delta-wye transformer lies before each meter.
        seen = phases if device == "DFR" or len(phases) == 3 else phases[0] if phases[1:] else None
        seen = seen or {"a": "ab", "b": "bc", "c": "ac"}[phases]
        files = [shots_s] if dead_s < 2 else [[each] for each in shots_s]
        for part, own_s in enumerate(files):
            faults, sags, lead_s = [], [], rng.uniform(0.1, 0.3)
            for shot_s in own_s:
                own = clearing_s[shots_s.index(shot_s)]
                both = {
                    "start_s": lead_s + shot_s - own_s[0] + rng.normal(0, 0.002),
                    "prefault_hz": _frequency_hz(time_s + shot_s) + rng.normal(0, 0.002),
                }
                residual_pu = abs(residuals_pu[station] + rng.normal(0, 0.01))
                if residual_pu < 0.9:
                    duration_s = own.max() + rng.normal(0, 0.004)
                    sag = {"residual_pu": residual_pu, "fault_phases": seen}
                    sags.append({**both, **sag, "duration_s": duration_s})
                    truth = time_s + shot_s, number, residual_pu, duration_s
                    archive.sags[f"S{station}"].append(truth)
                if is_end:
                    fault = {"group": f"I{line}", "line": f"L{line}", "opened_phases": "abc"}
                    fault |= {"fault_type": fault_type, "phases": phases}
                    fault["duration_s"] = own[line.index(station)]
                    if shot_s:
                        fault["prefault_current_a"] = 0.5
                    elif dead_s < 2:
                        fault["reclose_s"] = lead_s + dead_s
                    faults.append({**both, **fault})
            if faults or sags:
                name = f"S{station}/{device}/{rng.integers(1 << 60):x}-{part}.cfg"
                start_s = START_S + clock(time_s + own_s[0] - lead_s)
                archive.incidents[number].add(name)
                archive.add(
                    name,
                    f"S{station}",
                    start_s,
                    device=device,
                    duration_s=2.5,
                    faults=faults,
                    sags=sags,
                )


def score(archive, study):
    """Count the incidents that have exactly their records, and what became of the others."""
    found, doubtful = defaultdict(set), set()
    for row in study.incidents.select(["incident", "record", "doubtful"]).to_pylist():
        found[row["incident"]].add(row["record"])
        doubtful |= {row["incident"]} if row["doubtful"] else set()
    truth_of = {name: number for number, names in archive.incidents.items() for name in names}
    exact = set(map(frozenset, found.values()))
    counts = Counter(incidents=len(archive.incidents))
    counts["right"] = sum(frozenset(names) in exact for names in archive.incidents.values())
    counts["doubtful"] = len(doubtful)
    for number, names in found.items():
        if len({truth_of[name] for name in names}) > 1:
            counts["merged in doubt" if number in doubtful else "merged with no doubt"] += 1
    for site in study.sites.select(["station", *SARFI]).to_pylist():
        counts["stations"] += 1
        counts["right SARFI"] += tuple(site[key] for key in SARFI) == archive.sarfi(site["station"])
    return counts
