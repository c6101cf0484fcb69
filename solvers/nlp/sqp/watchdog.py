"""The watchdog technique of Chamberlain, Powell, Lemaréchal and Pedersen (1982).

A full step that lowers the cost may raise the merit function, if a few more full steps then bring that below where it
was. Otherwise the solve returns there, and takes no such step again.
"""

from solvers import tuning
from solvers.nlp.optimality import Linearisation
from solvers.nlp.sqp.merit import Merit
from solvers.nlp.termination import Budget


class Watchdog:
    def __init__(self, is_enabled: bool, budget: Budget) -> None:
        self._is_enabled, self._budget, self._steps = is_enabled, budget, 0
        self.anchor: Linearisation | None = None
        """Where the present watch began."""

    def allows(self, at: Linearisation, cost: float) -> bool:
        """Whether a full step from `at` to this cost is to be taken although the line search refuses it."""
        has_time = self._budget.max_iter - self._budget.iterations > 2 * tuning.WATCHDOG_STEPS
        if self.anchor is None and self._is_enabled and has_time and cost < at.cost:
            self.anchor, self._steps = at, 0
        return self.anchor is not None

    def keeps_watch(self, at: Linearisation, merit: Merit) -> bool:
        """After a full step, which may end the watch. False if its steps are spent."""
        assert self.anchor is not None
        self._steps += 1
        if not merit.value(at.cost, at.values) < merit.value(self.anchor.cost, self.anchor.values):
            return self._steps <= tuning.WATCHDOG_STEPS
        merit.keep_only(self.anchor, at)
        self.anchor = None
        return True

    def give_up(self) -> Linearisation:
        """Returns the anchor."""
        assert self.anchor is not None
        anchor, self.anchor, self._is_enabled = self.anchor, None, False
        return anchor
