"""How right the fault analysis is on lines that are solved as circuits.

python -m benchmarks.faults
python -m benchmarks.faults plain errors --count 200
"""

import argparse
import cmath
from collections import Counter
from dataclasses import replace

import numpy as np

from tests.faults import circuits
from tests.faults.trials import changes_current_by_a_fifth, faults_in, trial

# Other seeds than those that the thresholds were tried on.
FIRST_SEED = 30_000


def homogeneous_fault(seed):
    """A plain fault whose sources have the line's angle, as one-ended location assumes."""
    drawn = circuits.plain_fault(seed)
    angle_rad = cmath.phase(drawn.case.line.z1_ohm)

    def turned(end):
        source = replace(end.infeed, z1_ohm=cmath.rect(abs(end.infeed.z1_ohm), angle_rad))
        return replace(end, infeed=source)

    case = replace(drawn.case, near=turned(drawn.case.near), far=turned(drawn.case.far))
    return replace(drawn, case=case)


SETS = {
    "plain": circuits.plain_fault,
    "homogeneous": homogeneous_fault,
    "errors": circuits.fault_with_errors,
    "resistive": circuits.resistive_fault,
    "resistive-errors": lambda seed: circuits.with_errors(circuits.resistive_fault(seed)),
}


def faults(name, seeds):
    solved = ((drawn, drawn.solve()[0]) for drawn in map(SETS[name], seeds))
    trials = [trial(drawn, end) for drawn, end in solved if changes_current_by_a_fifth(end)]

    def column(field):
        return np.array([getattr(each, field) for each in trials], dtype=float)

    def percent(values):
        return f"{100 * np.nanmean(values):.1f} %"

    errors = 100 * np.nanquantile(column("distance_pu"), [0.5, 0.95, 1])
    print(f"{name}: {len(trials)} faults that change the current by a fifth of the load")
    print(f"  found {percent(column('found') > 0)}, type and direction {percent(column('right'))}")
    print(f"  inception within 1/8 cycle {percent(column('inception_cycles') < 1 / 8)}")
    print(f"  clearing within 1/4 cycle {percent(column('clearing_cycles') < 1 / 4)}")
    print(f"  current within 3 % {percent(column('current_pu') < 0.03)}")
    print(
        "  distance off by {:.2f} % of the line (median), {:.1f} % (95 %), {:.1f} % (worst)".format(
            *errors
        )
    )
    located = column("distance_pu")[column("distance_pu") >= 0]
    print(f"  within 3 % of the line {percent(located < 0.03)}")
    width = 100 * np.nanmedian(column("width_pu"))
    print(
        f"  inside the interval {percent(column('inside'))}, which is {width:.0f} % wide (median)"
    )


def non_faults(seeds):
    draws = map(circuits.non_fault, seeds)
    false = Counter(each.kind for each in draws if faults_in(each.solve()[0].record))
    print(f"none: {false.total()} of {len(seeds)} records get a fault {dict(false) or ''}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", default=[*SETS, "none"])
    parser.add_argument("--count", type=int, default=1000)
    arguments = parser.parse_args()
    seeds = range(FIRST_SEED, FIRST_SEED + arguments.count)
    for name in arguments.sets:
        non_faults(seeds) if name == "none" else faults(name, seeds)


if __name__ == "__main__":
    main()
