"""Print each paper's published values beside ours, and draw its figures."""

import argparse
from importlib import import_module

import numpy as np

from benchmarks.papers import OUT, PAPERS


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    parser.add_argument("papers", nargs="*", help=f"among {', '.join(PAPERS)}; all by default")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if unknown := set(arguments.papers) - set(PAPERS):
        parser.error(f"unknown paper: {', '.join(sorted(unknown))}")
    for paper in arguments.papers or PAPERS:
        print(f"\n## {paper.title()}\n\n| result | published | ours |\n|---|---|---|")
        module = import_module(f"benchmarks.papers.{paper}")
        for result in module.run(np.random.default_rng(arguments.seed)):
            print(f"| {' | '.join(result)} |", flush=True)
    print(f"\nThe figures are in {OUT}")


if __name__ == "__main__":
    main()
