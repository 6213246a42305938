import numpy as np
from rich.console import Console

from pmutool.cli.views.events import show_events
from tests.sags.signals import HEALTHY, found_in, phasors, record_of, sag, stepped


def shown(events, stages):
    console = Console(width=80)
    with console.capture() as capture:
        show_events(console, events, stages)
    return [" ".join(line.split()) for line in capture.get().strip().splitlines()]


def test_no_events():
    assert shown([], []) == ["Events no sags, swells or interruptions"]


def test_a_fault_is_shown_once_for_twenty_groups():
    names = [f"[red]bay{bay}/v{phase}" for bay in range(20) for phase in "abc"]
    samples = np.vstack([sag(phasors("B", 0.4 + bay / 50, "b")) for bay in range(20)])
    found = found_in(record_of(samples, names))
    assert shown(found.events, found.stages)[3:] == [
        "0.200 100 ms 0.40 sag B b phase-to-ground fault on b",
        "on [red]bay0",
        "+19 groups at 0.42 to 0.78 pu",
    ]


def test_groups_share_a_line_only_where_it_is_true_of_them_all():
    names = [f"bay{bay}/v{phase}" for bay in range(4) for phase in "abc"]
    fault = phasors("B", 0.5)
    tripped, longer = stepped([(0.2, fault), (0.3, 0)]), sag(fault, end_s=0.4)
    found = found_in(record_of(np.vstack([tripped, sag(fault), sag(fault), longer]), names))
    places = [line for line in shown(found.events, found.stages) if line.startswith("on ")]
    assert sorted(places) == ["on bay0", "on bay1 +1 group", "on bay3"]


def test_the_only_group_with_an_event_is_named():
    names = [f"[red]bay{bay}/v{phase}" for bay in range(2) for phase in "abc"]
    found = found_in(record_of(np.vstack([stepped([]), sag(HEALTHY * 0.5)]), names))
    assert shown(found.events, found.stages)[0] == "Events 1 sag on [red]bay1"


def test_stages_and_an_open_end():
    found = found_in(record_of(stepped([(0.2, phasors("C", 0.5)), (0.3, 0)])))
    assert shown(found.events, found.stages)[3:] == [
        "0.200 >400 ms 0.00 interruption 2 stages:",
        "0.200 100 ms 0.66 sag C bc phase-to-phase fault on bc",
        "0.300 300 ms 0.00 interruption abc dead line",
    ]


def test_of_many_events_the_deepest_are_shown():
    found = found_in(record_of(sag(HEALTHY * 0.5)))
    events = [
        {**found.events[0], "event": number, "start_s": number, "residual_pu": number / 1000}
        for number in range(500, 0, -1)
    ]
    lines = shown(events, [])
    assert [line.split()[0] for line in lines[3:-1]] == [f"{start}.000" for start in range(1, 11)]
    assert "490" in lines[-1]
