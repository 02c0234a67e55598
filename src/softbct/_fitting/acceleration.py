"""Safeguarded extrapolation of the sweeps, by SQUAREM (Varadhan and Roland, 2008).

Plain sweeps creep along a few slow directions, mostly a gate's threshold and steepness. From three
states in a row, x0, x1 and x2, a leap goes to x0 + 2 a (x1 - x0) + a^2 (x2 - 2 x1 + x0), with a
from how fast the gates' steps shrink. The sweep from there is kept only if the objective rose.
"""

from softbct._base.typing import Floats
from softbct._ext import kernels

GROWTH = 3.0
"""The cap on a grows by this after each success at the cap, and shrinks after a failure."""


class Extrapolator:
    def __init__(self, posterior: kernels.Posterior) -> None:
        self._posterior = posterior
        self._states: list[Floats] = []
        self._cap = GROWTH
        self._length = 1.0

    @property
    def at_rest(self) -> bool:
        """Whether the tree's nodes may change now without losing any states."""
        return not self._states

    def leap(self) -> bool:
        """Call before each sweep; returns whether the posterior has been moved."""
        self._states.append(kernels.read_state(self._posterior))
        if len(self._states) < 3:
            return False
        first, second, self._before = self._states
        self._states = []
        self._length, target = kernels.extrapolate(
            self._posterior, first, second, self._before, self._cap
        )
        if self._length <= 1:
            return False
        kernels.write_state(self._posterior, target, True)
        return True

    def keep(self, improved: bool) -> bool:
        """Call after the sweep that followed a leap; undoes both unless the objective rose."""
        if not improved:
            kernels.write_state(self._posterior, self._before, False)
            self._cap = max(self._length / GROWTH, 1.5)
        elif self._length == self._cap:
            self._cap *= GROWTH
        return improved
