"""Advance dx/dt = A·x by powers of its transition matrix, which cannot ring numerically.

Time is counted in whole ticks. The solution is kept at every step, and a switch may act at any
tick between two steps.
"""

import numpy as np

from pmutool.arrays import Floats

TICK_BITS = 12
STEP_TICKS = 1 << TICK_BITS
"""With 512 steps a cycle a tick is 10 ns, so a pole chops 3 millionths of its peak current."""

RUN_BITS = 9
"""At most 2⁹ steps are computed at once, before the guards are checked."""


def transitions(a: Floats, tick_s: float) -> list[Floats]:
    """Return the transition matrices over 1, 2, 4, 8 and more ticks."""
    unit, z = np.eye(len(a)), a * tick_s
    # This is exp(z) − 1 by the Padé form 1/(1 − z + z²/2), which takes stiff modes to zero.
    # Without the 1, squaring keeps the digits of the slow modes.
    change = np.linalg.solve(unit - z / (1 + 1j), z).real.copy()
    ladder = [unit + change]
    for _ in range(TICK_BITS + RUN_BITS - 1):
        change = change @ (ladder[-1] + unit)
        ladder.append(unit + change)
    return ladder


class Stepper:
    """A state that moves on in time, and the values that its rows `kept` had at every step."""

    def __init__(self, state: Floats, kept: list[int], steps: int) -> None:
        self.state = state
        self.tick = 0
        self._kept = kept
        self.history = np.empty((steps + 1, len(kept)))
        self.history[0] = state[kept]

    def advance(self, ladder: list[Floats], guards: Floats, until: int) -> None:
        """Move on to the tick `until`, or to the first at which a row of `guards` is negative."""
        while self.tick < until:
            steps = min((until - self.tick) // STEP_TICKS, 1 << RUN_BITS)
            if steps and self.tick % STEP_TICKS == 0 and self._run(ladder, guards, steps):
                continue
            next_step = (self.tick // STEP_TICKS + 1) * STEP_TICKS
            reached = self._bisect(ladder, guards, min(until, next_step))
            if self.tick == next_step:
                self.history[self.tick // STEP_TICKS] = self.state[self._kept]
            if not reached:
                return

    def _run(self, ladder: list[Floats], guards: Floats, steps: int) -> bool:
        """Take whole steps while the guards hold, and return whether all were taken."""
        states = np.empty((steps, self.state.size))
        states[0] = ladder[TICK_BITS] @ self.state
        for bit in range((steps - 1).bit_length()):
            known = 1 << bit
            count = min(known, steps - known)
            np.matmul(states[:count], ladder[TICK_BITS + bit].T, out=states[known : known + count])
        broken = np.flatnonzero((guards @ states.T < 0).any(axis=0))
        if taken := int(broken[0]) if broken.size else steps:
            first = self.tick // STEP_TICKS + 1
            self.history[first : first + taken] = states[:taken, self._kept]
            self.state = states[taken - 1]
            self.tick += taken * STEP_TICKS
        return taken == steps

    def _bisect(self, ladder: list[Floats], guards: Floats, until: int) -> bool:
        """Move within a step, to `until` or just past a guard's zero; return whether to `until`."""
        for bit in range(TICK_BITS, -1, -1):
            if self.tick + (1 << bit) <= until:
                state = ladder[bit] @ self.state
                if min((guards @ state).tolist(), default=0) >= 0:
                    self.state, self.tick = state, self.tick + (1 << bit)
        if self.tick == until:
            return True
        self.state, self.tick = ladder[0] @ self.state, self.tick + 1
        return False
