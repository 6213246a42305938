"""A slice of the seeded trials. `benchmarks.kcl` runs them at full size."""

from collections import Counter

from tests.kcl import trials


def test_healthy_buses_pass_through_faults():
    for seed in range(40):
        rows = trials.bus_rows(trials.recorded(trials.healthy(seed)))
        assert {row["verdict"] for row in rows} == {"pass"}, seed


def test_planted_errors_get_their_cause_and_suspect():
    outcomes = Counter()
    for number, error in enumerate(trials.ERRORS):
        for seed in range(100 + 6 * number, 106 + 6 * number):
            case = trials.planted(error, seed)
            record = trials.recorded(case.scenario)
            if trials.exceeds_tolerance(record):
                outcomes[trials.outcome(case, trials.bus_rows(record))] += 1
    assert outcomes.total() > 45
    assert outcomes["right"] >= 0.95 * outcomes.total(), outcomes


def test_a_saturating_ct_is_never_a_fault_inside():
    causes = Counter(
        row["cause"]
        for seed in (*range(27), 10291, 10338, 10491)  # The last three saturate late and briefly.
        for row in trials.bus_rows(trials.recorded(trials.planted("saturation", seed).scenario))
    )
    assert causes["ct_saturation"] >= 30
    assert not causes["internal_fault"]
