"""Rerun the experiments of the five papers: `python -m benchmarks.papers [PAPER ...]`.

Each name in `PAPERS` is a module of this package with one function::

    def run(rng: np.random.Generator) -> Iterable[Result]:
        with figure("fang-3", "Fang and Yang, Figure 3", columns=2) as (left, right):
            ...
        yield Result("Table I, 480 Hz, N = 8: error", published="1.8 mHz", ours=f"{x:.3g} mHz")

It takes all its randomness from `rng`, which is seeded anew for each paper. `figure` saves into
benchmarks/out/papers/, and the results are printed as tables, for docs/papers.md. Tests call a
module's experiments with fewer trials, so nothing but `figure` imports matplotlib.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

PAPERS = ("xia", "routtenberg", "choqueuse", "chen", "fang")
OUT = Path(__file__).parents[1] / "out" / "papers"


class Result(NamedTuple):
    """A published value beside ours, as text with its unit."""

    what: str
    published: str
    ours: str


@contextmanager
def figure(name: str, title: str, rows: int = 1, columns: int = 1) -> Iterator[list[Any]]:
    """Yield a flat list of axes. Then give them grids and legends, and save `name`.png."""
    from matplotlib.figure import Figure

    drawing = Figure(figsize=(max(5.0 * columns, 8.0), 4.0 * rows), layout="constrained")
    axes = list(drawing.subplots(rows, columns, squeeze=False).flat)
    yield axes
    for each in axes:
        each.grid(alpha=0.3)
        if each.get_legend_handles_labels()[0]:
            each.legend(fontsize="small")
    drawing.suptitle(title)
    OUT.mkdir(parents=True, exist_ok=True)
    drawing.savefig(OUT / f"{name}.png", dpi=110)


def decibels(power: Any) -> Any:
    return 10 * np.log10(power)


def complex_noise(rng: np.random.Generator, shape: tuple[int, ...], variance: float) -> Any:
    """Return circular white Gaussian noise with E|w|² = `variance`."""
    return np.sqrt(variance / 2) * (rng.standard_normal(shape) + 1j * rng.standard_normal(shape))
