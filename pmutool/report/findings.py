"""What happened in a record, in plain words."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from pmutool.channels.groups import SINGLE
from pmutool.report import wording
from pmutool.report.buses import tell_buses
from pmutool.report.disturbances import Disturbance, frame_of, was_switched_off, while_connected
from pmutool.report.gather import Gathered
from pmutool.report.statement import Statement
from pmutool.report.status import KEY_ROLES
from pmutool.report.wording import number, sentence, with_unit
from pmutool.results.events import EventRows, type_of
from pmutool.results.story import SURE_FAULT, by_fault, fault_asides, tell_fault
from pmutool.results.table import Row
from pmutool.sags.explanation import DEAD_LINE, GRADUAL_CHANGE
from pmutool.wording import counted, listed, some_of

_MOST_DISTURBANCES, _DEEPEST_OF_MANY = 4, 2
_MOST_STAGES = 5
_MOST_STATUS = 3
# An interconnected grid stays within this of its nominal frequency.
_USUAL_DEVIATION_HZ = 0.2
_CURVES = {
    ("itic", "below"): "below the ITIC curve",
    ("itic", "above"): "above the upper ITIC curve",
    ("semi_f47", "below"): "below the SEMI F47 curve",
}


def tell(gathered: Gathered) -> list[Statement]:
    """Return the findings, with damage to the record first."""
    surveyed = gathered.survey
    findings = [Statement("caution", "Record", "Data is lost", w) for w in surveyed.warnings]
    if skip_reason := surveyed.skip_reason:
        text = sentence(skip_reason.cause) + (
            f" Try: {skip_reason.remedy}." if skip_reason.remedy else ""
        )
        findings.append(Statement("caution", "Record", "Skipped: nothing to analyse", text))
    else:
        findings += [
            *_faults(gathered),
            *_voltage(gathered),
            *tell_buses(gathered),
            _frequency(gathered),
        ]
    return findings + list(_status(gathered))


def _faults(gathered: Gathered) -> Iterator[Statement]:
    rows = gathered.rows("faults")
    name_group = len({row["group"] for row in rows}) > 1
    for main, *others in by_fault(rows)[:_MOST_DISTURBANCES]:
        yield Statement(
            "alarm" if main["confidence"] >= SURE_FAULT else "caution",
            f"Fault {main['fault']}",
            tell_fault(main, name_group=name_group).removesuffix("."),
            " ".join(fault_asides(main, others)),
            (main["start_s"], main["start_s"] + main["duration_s"]),
        )


def _voltage(gathered: Gathered) -> Iterator[Statement]:
    disturbances, thresholds = gathered.disturbances, gathered.analysis.sag_settings
    if not any(group.quantity == "voltage" for group in gathered.survey.groups):
        text = "No channel carries a voltage waveform, so sags were not looked for."
        current = _highest_current(gathered, 0.0, gathered.survey.record.duration_s)
        yield Statement("plain", "Voltage", "No voltages recorded", f"{text} {current}")
    elif not disturbances:
        band = f"{thresholds.threshold_pu:g} to {thresholds.swell_threshold_pu:g} pu"
        text = f"No voltage was found outside {band}."
        yield Statement("good", "Voltage", "No sag, swell or interruption", text)
    if len(disturbances) > _MOST_DISTURBANCES:
        yield _many(disturbances)
        disturbances = disturbances[:_DEEPEST_OF_MANY]
    for each in sorted(disturbances, key=lambda each: each.number):
        yield _disturbance(gathered, each)


def _many(disturbances: Sequence[Disturbance]) -> Statement:
    rows = [each.worst.row for each in disturbances]
    causes = Counter(row["cause"] for row in rows if row["cause"])
    text = f"The {_DEEPEST_OF_MANY} deepest follow."
    if causes[GRADUAL_CHANGE] > max(causes.total() / 2, _MOST_DISTURBANCES):
        text = f"The voltage moves gradually, again and again, as in a power swing. {text}"
    elif causes:
        commonest = [f"{cause} ({count:,})" for cause, count in causes.most_common(3)]
        text = f"Most often the voltages suggest: {', '.join(commonest)}. {text}"
    return Statement("alarm", "Voltage", wording.tally(row["kind"] for row in rows), text)


def _disturbance(gathered: Gathered, disturbance: Disturbance) -> Statement:
    event = disturbance.worst
    row, (first, *later) = event.row, event.stages
    record_s = gathered.survey.record.duration_s
    is_off = was_switched_off(event, record_s)
    when = "It was already in progress at" if row["open_start"] else "It starts at"
    others = some_of([each.row["group"] for each in disturbance.others])
    sentences = [f"{when} {number(event.start_s, 3)}\xa0s, as measured on {row['group']}."]
    if others:
        sentences.append(f"It is also seen on {others}.")
    is_dead = not later and is_off and first["cause"] == DEAD_LINE
    if not later and (cause := first["cause"]):
        article = "an" if cause[0] in "aeiou" else "a"
        verb = "It is" if first["cause_confidence"] == 1 else "The voltages suggest"
        sentences.append(f"{verb} {article} {_suggestion(first)}.")
    if row["itic"] == "above" and row["kind"] != "swell" and not is_off:
        sentences.append(f"The highest voltage is {number(row['highest_pu'])}\xa0pu.")
    if row["interruption_s"] and not is_off:
        sentences.append(f"All phases are interrupted for {with_unit(row['interruption_s'], 's')}.")
    if row["open_end"]:
        sentences.append("The voltage is not back to normal at the end of the record.")
    if not is_dead:
        sentences.append(_highest_current(gathered, event.start_s, event.end_s))
    judged = while_connected(event, record_s)
    crossed = [words for (key, side), words in _CURVES.items() if side in (r[key] for r in judged)]
    if crossed:
        sentences.append(f"The {'sag alone' if is_off else 'event'} lies {listed(crossed)}.")
    return Statement(
        tone="alarm" if crossed or row["fault_phases"] else "caution",
        topic=f"Event {disturbance.number}",
        headline=f"Voltage switched off for {wording.duration(row)}"
        if is_dead
        else _headline(event),
        text=" ".join(filter(None, sentences)),
        window=frame_of(event),
        stages=tuple(_stage_lines(event)) if later else (),
    )


def _headline(event: EventRows) -> str:
    first, *later = event.stages
    # The voltage may have been gone for a moment only, while the duration is of the whole fall.
    noun = {"sag": "Sag", "swell": "Swell", "interruption": "Collapse"}.get(first["kind"], "Change")
    where = f" on {wording.phases(first['phases'])}" if first["phases"] else ""
    lasting = with_unit(first["duration_s"], "s") if later else wording.duration(event.row)
    level = f"{'up' if first['kind'] == 'swell' else 'down'} to {number(first['residual_pu'])}"
    headline = f"{noun}{where} for {lasting}, {level}\xa0pu"
    if len(later) >= _MOST_STAGES - 1:
        return f"{headline}, then {len(later)} more stages"
    names = [stage["cause"] or stage["kind"] or "near normal" for stage in later]
    return f"{headline}, then {listed(names)}" if names else headline


def _suggestion(stage: Row) -> str:
    """Return the cause of a stage, with its type and what is in doubt."""
    words = wording.cause(stage)
    if stage["sag_type"]:
        words += f" (type {type_of(stage)})"
    if remark := stage["remark"]:
        words += f"{',' if remark.startswith('or ') else ';'} {remark}"
    return words


def _stage_lines(event: EventRows) -> Iterator[str]:
    for stage in event.stages[:_MOST_STAGES]:
        is_open = event.row["open_end"] and stage is event.stages[-1]
        lasting = "at least " * is_open + with_unit(stage["duration_s"], "s")
        start, level = number(stage["start_s"], 3), number(stage["residual_pu"])
        # A dead line's voltage decays, so it has no one level.
        at_level = f"{level}\xa0pu " * (stage["cause"] != DEAD_LINE)
        line = f"From {start}\xa0s, {at_level}for {lasting}"
        yield f"{line}: {_suggestion(stage)}." if stage["cause"] else f"{line}."
    if left := len(event.stages[_MOST_STAGES:]):
        yield f"And {counted(left, 'more stage')}."


def _highest_current(gathered: Gathered, start_s: float, end_s: float) -> str:
    currents = [group for group in gathered.survey.groups if group.quantity == "current"]
    # A relay's differential current flows in no conductor.
    measured = [group for group in currents if group.summed or not group.derived]
    candidates = [
        (rms, member.name, group.unit)
        for group in measured or currents
        for member, rms in zip(
            group.conductors, gathered.rms[group.name].highest(start_s, end_s), strict=False
        )
        if np.isfinite(rms)
    ]
    if not candidates:
        return ""
    rms, name, unit = max(candidates)
    return f"The highest one-cycle RMS, with any DC offset, is {with_unit(rms, unit)} in {name}."


def leading_group(gathered: Gathered) -> Row | None:
    """Return the summary of the group whose frequency speaks for the record."""
    worst = [each.worst.row["group"] for each in gathered.disturbances[:1]]

    def rank(row: Row) -> tuple[int, ...]:
        kind = (row["unflagged"] > 0, row["quantity"] == "voltage", row["wiring"] != SINGLE)
        return *kind, round(20 * row["unflagged"] / max(row["reports"], 1)), row["group"] in worst

    return max(gathered.groups, key=rank, default=None)


def _frequency(gathered: Gathered) -> Statement:
    row = leading_group(gathered)
    if not row or not row["unflagged"]:
        declined = gathered.declined.get("frequency")
        why = declined.message if declined else "every estimate is flagged"
        return Statement("plain", "Frequency", "No reliable frequency", sentence(why))
    lowest, highest = row["lowest_frequency_hz"], row["highest_frequency_hz"]
    mean, span = number(row["mean_frequency_hz"], 3), f"{lowest:.3f} to {highest:.3f}\xa0Hz"
    flagged = row["reports"] - row["unflagged"]
    source = f"as measured on {row['group']}."
    if flagged:
        source += f" Flagged and left out: {flagged:,} of {counted(row['reports'], 'report')}."
    nominal_hz = gathered.survey.nominal_hz
    if max(nominal_hz - lowest, highest - nominal_hz) <= _USUAL_DEVIATION_HZ:
        spread = "Steady" if f"{lowest:.3f}" == f"{highest:.3f}" else f"From {span}"
        return Statement("good", "Frequency", f"{mean}\xa0Hz on average", f"{spread}, {source}")
    headline = f"From {span}, against a nominal {nominal_hz:g}\xa0Hz"
    return Statement("caution", "Frequency", headline, f"The mean is {mean}\xa0Hz, {source}")


def _status(gathered: Gathered) -> Iterator[Statement]:
    changing = [each for each in gathered.status if each.changes]
    key = [each for each in changing if each.role in KEY_ROLES]
    channels = counted(len(gathered.status), "status channel")
    if changing:
        firsts = [
            f"“{each.name}” goes {'off' if each.starts_on else 'on'}"
            f" at {number(each.first_change_s, 3)}\xa0s"
            for each in (key if key and changing[_MOST_STATUS:] else changing)[:_MOST_STATUS]
        ]
        headline = f"{len(changing):,} of {channels} change{'s' * (len(changing) == 1)}"
        lead = "Trip and breaker: " if key else "First, "
        text = f"{lead * (len(changing) > _MOST_STATUS)}{'; '.join(firsts)}."
        yield Statement("plain", "Status", headline, text)
    elif gathered.status:
        yield Statement("plain", "Status", f"No change in {channels}")
