"""Work in steps, so that several records can take each step in turn.

A short record's time goes into running much code once. A step that is repeated for the next record
finds its code in the processor's cache, and takes a tenth less time.
"""

import math
import time
from collections import deque
from collections.abc import Generator, Sequence
from itertools import takewhile
from typing import TypeAlias, TypeVar

Result = TypeVar("Result")
Steps: TypeAlias = Generator[None, None, Result]
"""Work that yields between its steps, and returns its result."""


def in_lockstep(works: Sequence[Steps[Result]], patience_s: float = math.inf) -> list[Result]:
    """Take the first step of each work, then the second of each, and so on. Return the results.

    If that lasts beyond `patience_s`, only the first work goes on. The results then end before the
    first work that is unfinished.
    """
    results: dict[int, Result] = {}
    going, deadline_s = deque(enumerate(works)), time.monotonic() + patience_s
    try:
        while going:
            place, work = going.popleft()
            if place and time.monotonic() > deadline_s:
                work.close()
                continue
            try:
                next(work)
                going.append((place, work))
            except StopIteration as end:
                results[place] = end.value
    finally:
        for _, work in going:
            work.close()
    return [results[place] for place in takewhile(results.__contains__, range(len(works)))]


def alone(work: Steps[Result]) -> Result:
    return in_lockstep([work])[0]
