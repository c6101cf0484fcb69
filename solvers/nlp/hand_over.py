"""The order in which SQP and the interior-point method take over from each other, within one budget.

The interior-point method starts from the SQP's best iterate if that is nearly feasible, then from the guess, then as
if none had been given, since it may be what misleads, and then from beside it, since a symmetric one leads to a saddle
of the violation. Linear rows have no such traps: their conflict is final once the SQP has proved it.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from solvers.nlp.curvature import uneven_offsets
from solvers.nlp.driver import Attempt
from solvers.nlp.infeasibility import looks_linear
from solvers.nlp.ipm.iteration import InteriorPointRun, Settings
from solvers.nlp.optimality import Linearisation
from solvers.nlp.problem import NLP, Point
from solvers.nlp.sqp.inner import inner_solver
from solvers.nlp.sqp.iteration import SQPRun
from solvers.nlp.termination import Termination
from solvers.stagewise import Options
from solvers.status import Status
from solvers.tuning import RESTART_PERTURBATION, WARM_PERTURBATION
from solvers.types import Array

FAILURES = (Status.INFEASIBLE, Status.STALLED, Status.NUMERICAL_ERROR)


class HandOver:
    """A `solvers.nlp.driver.Fallbacks`, for one solve."""

    def __init__(self, options: Options, nlp: NLP, guess: Array, settings: Settings | None = None) -> None:
        """`settings` are those of the interior-point method, if the solve begins with that and not with SQP."""
        self._options, self._nlp, self._guess = options, nlp, guess
        self._settings, self._began_with_sqp = settings or Settings(), settings is None
        self._is_sqp, self._found_conflict = self._began_with_sqp, nlp.has_crossed_limits
        self._remaining: Iterator[Attempt] | None = None

    def next_attempt(self, status: Status, at: Linearisation, termination: Termination) -> Attempt | None:
        never_began = status is Status.NUMERICAL_ERROR and termination.budget.iterations == 0
        was_told_to_stop = status is Status.STALLED and self._settings.least_tau > 0
        if status not in FAILURES or self._nlp.has_crossed_limits or never_began or was_told_to_stop:
            return None
        conflicts = status is Status.INFEASIBLE
        is_linear = conflicts and looks_linear(at, termination.accuracy.scaling.size)
        self._found_conflict |= conflicts and (self._is_sqp or not is_linear)
        if is_linear and (self._is_sqp or self._began_with_sqp):
            return None
        if is_linear:
            self._is_sqp, self._remaining = True, iter(())
            prove = partial(SQPRun, self._options, inner_solver("auto", "sparse", {}), self._nlp, None)
            return Attempt(prove, self._without_multipliers(at.point.x))
        self._is_sqp, self._remaining = False, self._remaining or self._interior_point_attempts(termination)
        return next(self._remaining, None)

    def conclude(self, status: Status, termination: Termination) -> Status:
        """A conflict that one attempt has found goes before the mere stop of a later one."""
        if status in (*FAILURES, Status.MAX_ITER) and self._found_conflict and not termination.saw_feasible:
            return Status.INFEASIBLE
        return Status.STALLED if status is Status.INFEASIBLE else status

    def _interior_point_attempts(self, termination: Termination) -> Iterator[Attempt]:
        make_run = partial(InteriorPointRun, self._options, self._settings, self._nlp)
        if self._began_with_sqp:
            if (best := termination.nearly_feasible_best()) is not None:
                beside = self._beside(best.point.x, WARM_PERTURBATION, termination)
                yield Attempt(make_run, best.point._replace(x=beside))
            yield Attempt(make_run, self._without_multipliers(self._guess))
        if self._nlp.default_start is not None:
            yield Attempt(make_run, self._without_multipliers(self._nlp.default_start()))
        beside = self._beside(self._guess, RESTART_PERTURBATION, termination)
        yield Attempt(partial(make_run, is_last=True), self._without_multipliers(beside))

    def _beside(self, x: Array, share: float, termination: Termination) -> Array:
        extent = np.nan_to_num(termination.accuracy.extent[self._nlp.m :], posinf=0)
        return self._nlp.clip_inputs(x + share * extent * uneven_offsets(self._nlp.n))

    def _without_multipliers(self, x: Array) -> Point:
        return Point(self._nlp.clip_inputs(x), np.zeros(self._nlp.m), np.zeros(self._nlp.n))
