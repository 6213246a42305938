"""Whether our own parsers survive seeded damage, and what the worst file costs.

python -m benchmarks.mutations pqdif [--count 10000]

It needs the `resource` module, which Windows lacks.
"""

import argparse
import resource
import sys
import tempfile
import warnings
from pathlib import Path

from tests.formats import made_cev, made_pqdif
from tests.formats.mutations import trial

MUTANTS = {"pqdif": (".pqd", made_pqdif.mutant), "cev": (".cev", made_cev.mutant)}
MOST_S, MOST_MB = 2, 300


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("format", choices=MUTANTS)
    parser.add_argument("--count", type=int, default=10_000)
    arguments = parser.parse_args()
    ending, mutant = MUTANTS[arguments.format]
    warnings.simplefilter("error")
    with tempfile.TemporaryDirectory() as folder:
        outcomes, longest_s = trial(Path(folder, f"x{ending}"), mutant, range(arguments.count))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak_mb = peak / (1e6 if sys.platform == "darwin" else 1e3)
    print(f"{outcomes[True]:,} opened, {outcomes[False]:,} gave a clear error")
    print(f"the slowest took {longest_s:.2f} s; the process peaked at {peak_mb:.0f} MB")
    sys.exit(longest_s > MOST_S or peak_mb > MOST_MB)


if __name__ == "__main__":
    main()
