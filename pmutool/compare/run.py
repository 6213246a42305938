"""Run the methods in step with each other, so that no method's reports pile up in memory."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from functools import partial

import numpy as np

from pmutool.api import Buses, groups_named, survey_options
from pmutool.arguments import AnyPath, as_list, checked
from pmutool.arrays import Floats
from pmutool.channels.groups import Group
from pmutool.channels.site import parse_buses
from pmutool.compare.results import Comparison, MethodRun
from pmutool.compare.scoring import GroupReports, GroupScorer
from pmutool.errors import NothingToAnalyseError, PmutoolError, UsageError
from pmutool.estimators.base import PerformanceClass
from pmutool.estimators.registry import all_methods, method_named
from pmutool.estimators.runner import Plan, plan
from pmutool.estimators.settings import EstimateSettings, Rate
from pmutool.kcl.check import buses_of
from pmutool.kcl.settings import KclSettings
from pmutool.measure import Measurements, measure
from pmutool.options import Side
from pmutool.record import Record
from pmutool.sags import SagSettings
from pmutool.synth import Scenario, scenario_of, truth_at
from pmutool.wording import some_of

DEFAULT_METHODS = ("robust", "dft", "aclms", "ml", "cond-ml", "iwls", "zpdft")
"""The default method, the DFT that relays use, and one method from each paper."""

_WITH_KCL = "+kcl"


@checked
def compare(
    record: Record,
    methods: Sequence[str] = DEFAULT_METHODS,
    *,
    groups: Sequence[str] = (),
    rate: Rate = None,
    window_cycles: float | str | None = None,
    performance_class: PerformanceClass = "P",
    params: Mapping[str, object] | None = None,
    kcl: bool = False,
    buses: Buses = (),
    tolerance_pu: float = KclSettings.tolerance_pu,
    sag_settings: SagSettings | None = None,
    truth: Scenario | None = None,
    config: AnyPath | None = None,
    nominal_hz: float | None = None,
    side: Side = "primary",
    on_progress: Callable[[float], None] | None = None,
) -> Comparison:
    """Run several methods on a record, and score them against the first and against the truth.

    Parameters
    ----------
    record : Record
    methods : str or list of str
        Each is a name, a name with "+kcl", or "all". The first is the reference.
    groups : str or list of str
        Names of groups, or of a channel in each. The default is all of them.
    window_cycles, params
        As in `estimate`. Each goes to the methods that have such a parameter.
    kcl : bool
        Run every method as with "+kcl".
    rate, performance_class, buses, tolerance_pu, config, nominal_hz, side
        As in `estimate`.
    sag_settings : SagSettings, optional
        It changes no score. It is taken so that one set of keywords serves `estimate` too.
    truth : Scenario, optional
        The default is the scenario that ``pmutool synth`` stored beside the record.
    on_progress : callable, optional
        It is called with the share that is done, from 0 to 1.

    Returns
    -------
    Comparison
        Its `groups` have a score for each method, and `as_dict` gives what ``--json`` prints.

    Examples
    --------
    >>> result = compare(pmutool.read("samples/record.cfg"), ["robust", "aclms"])
    >>> [(score.method, score.errors.worst_hz < 0.05) for score in result.groups[0].scores]
    [('robust', True), ('aclms', True)]
    """
    given = dict(params or {}) | ({} if window_cycles is None else {"window_cycles": window_cycles})
    labels = as_list(methods)
    every, problems = all_methods() if "all" in labels else ([], [])
    labels = [each for label in labels for each in (every if label == "all" else [label])]
    chosen = _settings(labels, given, rate, performance_class, kcl)
    kcl_settings = KclSettings(parse_buses(buses), tolerance_pu)
    measured = measure(record, survey_options(config, nominal_hz, side))
    wanted = groups_named(measured, as_list(groups))
    plans, declined, notes = _plans(measured, chosen, kcl_settings, wanted)
    try:
        truth = truth or scenario_of(record)
    except PmutoolError as error:
        notes.append(f"The stored truth is left out: {error.cause}.")

    notes += problems
    scorers = {}
    for group in wanted:
        if serving := [label for label, each in plans.items() if _serves(each, group)]:
            true_reports = partial(_truth_of, truth, measured, group) if truth else None
            scorers[group.name] = GroupScorer(
                group, serving, measured.nominal_hz, record.duration_s, true_reports
            )
    run_times_s = _run(plans, scorers, on_progress)
    return Comparison(
        record=record.name,
        duration_s=record.duration_s,
        methods=tuple(MethodRun(m, run_times_s.get(m), declined.get(m)) for m in chosen),
        groups=tuple(scorer.scores() for scorer in scorers.values()),
        notes=tuple(dict.fromkeys([*measured.survey.notes, *notes, *measured.bad_data.notes()])),
    )


def _settings(
    methods: Sequence[str],
    given: Mapping[str, object],
    rate: Rate,
    performance_class: PerformanceClass,
    kcl: bool,
) -> dict[str, EstimateSettings]:
    """Return each method's settings by its label."""
    chosen, unused = {}, set(given)
    sources: dict[str, str] = {}
    for label in methods:
        method = label.removesuffix(_WITH_KCL)
        own = {each.name for each in fields(method_named(method).defaults)} & given.keys()
        unused -= own
        settings = EstimateSettings.choose(
            method,
            rate=rate,
            performance_class=performance_class,
            params={name: given[name] for name in own},
            kcl=kcl or label != method,
        )
        if sources.setdefault(settings.label, method) != method:
            cause = f"{sources[settings.label]} and {method} are both called {settings.label}"
            raise UsageError(cause, remedy="another name for one of the functions")
        chosen[settings.label] = settings
    if not chosen:
        raise UsageError("there is no method to compare", remedy="see `pmutool methods`")
    if unused:
        raise UsageError(
            f"none of {some_of(list(chosen))} has a parameter {min(unused)!r}",
            remedy="see `pmutool methods`",
        )
    return chosen


def _serves(planned: Plan, group: Group) -> bool:
    return group in planned.groups


def _plans(
    measured: Measurements,
    chosen: Mapping[str, EstimateSettings],
    kcl_settings: KclSettings,
    wanted: Sequence[Group],
) -> tuple[dict[str, Plan], dict[str, str], list[str]]:
    """Return the plans of the methods that can run, the reasons of the others, and notes."""
    needs_buses = measured.groups and any(each.needs_buses for each in chosen.values())
    buses, notes = buses_of(measured, kcl_settings) if needs_buses else ([], [])
    plans, declined = {}, {}
    for label, settings in chosen.items():
        try:
            planned = plan(measured, settings, buses if settings.needs_buses else [])
        except NothingToAnalyseError as error:
            declined[label] = error.message
            continue
        if joint := [each for each in planned.joint_groups if any(g in wanted for g in each)]:
            plans[label] = replace(planned, joint_groups=joint)
            notes += planned.notes
        else:
            declined[label] = " ".join(planned.notes).removesuffix(".")
    return plans, declined, notes


def _run(
    plans: Mapping[str, Plan],
    scorers: Mapping[str, GroupScorer],
    on_progress: Callable[[float], None] | None,
) -> dict[str, float]:
    """Feed the scorers, and return each method's run time."""
    done = dict.fromkeys(plans, 0.0)
    running = {
        label: each.reports(partial(done.__setitem__, label)) for label, each in plans.items()
    }
    run_times_s = dict.fromkeys(plans, 0.0)
    while running:
        label = min(running, key=done.__getitem__)
        started_s = time.perf_counter()
        reports = next(running[label], None)
        run_times_s[label] += time.perf_counter() - started_s
        if reports is None:
            del running[label]
        elif scorer := scorers.get(reports.group.name):
            phasors = reports.phasors[: len(reports.group.conductors)]
            rows = GroupReports(reports.time_s, reports.frequency_hz, phasors, reports.quality)
            scorer.add(label, rows)
        if on_progress:
            on_progress(sum(done.values()) / len(done))
    return run_times_s


def _truth_of(
    scenario: Scenario, measured: Measurements, group: Group, time_s: Floats
) -> GroupReports:
    """Return what an ideal method would report. A dead line has no frequency."""
    truth = truth_at(scenario, time_s)
    # The user may have set another nominal frequency, and with it another reference.
    turns = (scenario.nominal_hz - measured.nominal_hz) * (time_s + measured.clock_offset_s)
    if unknown := [each.name for each in group.conductors if each.name not in truth.phasors]:
        raise UsageError(f"the truth has no channel {unknown[0]!r}", remedy="the record's scenario")
    phasors = np.array([each.scale * truth.phasors[each.name] for each in group.conductors])
    return GroupReports(
        time_s,
        np.where(truth.live, truth.frequency_hz, np.nan),
        phasors * np.exp(2j * np.pi * turns),
        np.zeros(time_s.size, dtype=np.int64),
    )
