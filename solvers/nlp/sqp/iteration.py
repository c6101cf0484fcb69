"""One SQP solve: a convex QP, a penalty under which its step is of use, and a line search."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from solvers import tuning
from solvers.nlp.infeasibility import looks_linear
from solvers.nlp.optimality import Linearisation
from solvers.nlp.problem import NLP, NLPResult, Point
from solvers.nlp.sqp.elastic import elastic_mask
from solvers.nlp.sqp.hessian import HessianPolicy, gauss_newton
from solvers.nlp.sqp.inner import MAX_QP_TOL, MIN_QP_TOL, InnerSolver, QPSequence
from solvers.nlp.sqp.line_search import line_search, probe_unbounded_ray
from solvers.nlp.sqp.merit import Merit
from solvers.nlp.sqp.progress import ErrorHistory
from solvers.nlp.sqp.regularisation import Regulariser
from solvers.nlp.sqp.steering import ElasticPenalty, Prediction, Steering
from solvers.nlp.sqp.step_check import real_time_tolerance
from solvers.nlp.sqp.subproblem import Subproblem
from solvers.nlp.sqp.watchdog import Watchdog
from solvers.nlp.termination import Termination
from solvers.norms import max_norm
from solvers.qp.method import Stop
from solvers.stagewise import Options, Progress
from solvers.status import Status
from solvers.types import Array

MAX_ITERATE = tuning.DIVERGED / 100  # short of the size at which the QP methods take a limit for infinite


class _Direction(NamedTuple):
    subproblem: Subproblem
    step: Point
    decrease: float  # of the merit, as predicted
    is_plain: bool  # the QP was solved as it stands, and the step meets the linearised rows


class SQPRun:
    """A `solvers.nlp.driver.Run`."""

    def __init__(
        self,
        options: Options,
        inner: InnerSolver,
        nlp: NLP,
        last: NLPResult | None,
        termination: Termination,
        start: Point,
    ) -> None:
        memory = {} if last is None else last.memory
        self.tol, self.termination, self.budget, self.nlp = options.tol, termination, termination.budget, nlp
        self.qps = QPSequence(inner, memory.get("qp", {}))
        needs_exact = not nlp.functions.has_gauss_newton or memory.get("needs_exact", False)
        self.hessians = HessianPolicy(options.hessian, needs_exact, memory.get("is_exact", False))
        self.regulariser, self.history = Regulariser(memory.get("damping", 0.0)), ErrorHistory()
        self.is_consistent = True  # whether the last step met its linearised rows as well as a real-time one must
        self.regularisation = self.length = 0.0  # of the last step
        self._is_linear: bool | None = None
        self.watchdog = Watchdog(last is None, self.budget)
        self.at = Linearisation.at(nlp, start)

    def begin(self) -> Status | None:
        self.termination.judge(self.at)
        self.history.start(self.budget.iterations)
        return self._set_up() or self._check_termination()

    def iterate(self) -> Status | None:
        self.scaling = self.termination.accuracy.scaling
        self.penalty.rescale(self.scaling)
        found = self._find_direction()
        if self.watchdog.anchor is not None and not (isinstance(found, _Direction) and found.is_plain):
            return self._return_to_anchor()
        if isinstance(found, Status):
            return found
        self.length = 0.0
        if found is not None:
            self._choose_hessian(found.decrease)
            self._search(found)
        self.budget.iterations += 1
        if self.watchdog.anchor is not None and not (
            self.length == 1 and self.watchdog.keeps_watch(self.at, self.merit)
        ):
            return self._return_to_anchor()
        self.regulariser.adapt(self.length)
        status = self._check_termination()
        if self.watchdog.anchor is not None and status is Status.NUMERICAL_ERROR:
            return self._return_to_anchor()
        may_be_unbounded = status is None and self._on_flat_ray()
        if may_be_unbounded and found and (end := probe_unbounded_ray(self.at, found.step.x, self.tol)):
            self.at = end
            return Status.UNBOUNDED
        return status or (Status.STALLED if self.history.has_stalled(self.budget.iterations) else None)

    def real_time_direction(self) -> Point | Status | None:
        """The step of one QP, whose penalty rises until its rows hold. None if a recovery may yet find one."""
        self.termination.measure(self.at)
        if failure := self._set_up():
            return failure
        self.budget.iterations = 1
        self.history.record(0.0)  # the only QP is solved to the final accuracy
        self.regulariser.damping = 0.0
        subproblem, stop = self._convexify_in_real_time(), replace(self._qp_stop(), real_time=True)
        while step := subproblem and subproblem.solve(self.qps, self.at, self.penalty.values, stop):
            self.is_consistent = self._rows_hold(self._violation_after(step.x))
            if self.is_consistent or self.penalty.factor >= tuning.MAX_PENALTY:
                return step
            self.penalty.factor *= tuning.REAL_TIME_PENALTY_GROWTH
        if self.qps.status in (Status.MAX_ITER, Status.TIME_LIMIT):
            return self.qps.status
        return Status.TIME_LIMIT if self.budget.out_of_time() else None

    def progress(self) -> Progress:
        at, iterations = self.at, self.budget.iterations
        return Progress(iterations, at.cost, at.residuals, self.length, self.regularisation, self.qps.iterations)

    def result(self, status: Status, at: Linearisation) -> NLPResult:
        qps, iterations = self.qps, self.budget.iterations
        memory = {"needs_exact": self.hessians.needs_exact, "qp": qps.info}
        if status in (Status.MAX_ITER, Status.TIME_LIMIT):  # the next solve continues this one
            memory |= {"is_exact": self.hessians.is_exact, "damping": self.regulariser.damping}
        work = iterations, qps.iterations, qps.seconds
        return NLPResult(status, at.point, at.cost, at.residuals, *work, memory, method="sqp")

    def _return_to_anchor(self) -> Status | None:
        self.at, self.history = self.watchdog.give_up(), ErrorHistory()
        self.hessians.fall_back()
        self.termination.forget_progress()
        return self.begin()

    def _set_up(self) -> Status | None:
        hessian = self.hessians.evaluate(self.at)
        if hessian is None:
            return Status.NUMERICAL_ERROR
        self.hessian, self.scaling = hessian, self.termination.accuracy.scaling
        self.penalty = ElasticPenalty(elastic_mask(self.nlp), self.scaling, self.termination)
        self.merit = Merit(self.at)
        return None

    def _check_termination(self) -> Status | None:
        at = self.at
        is_stationary = self.termination.judge(at)
        self.history.record(self.termination.error)
        if is_stationary:
            return Status.SOLVED
        if max_norm(at.point.x) > MAX_ITERATE or at.cost < -(tuning.DIVERGED**2):
            return Status.UNBOUNDED if at.cost < 0 and self.termination.is_feasible else Status.NUMERICAL_ERROR
        return self.budget.limit_reached()

    def _rows_hold(self, violation: Array) -> bool:
        return bool((violation <= real_time_tolerance(self.termination.accuracy))[elastic_mask(self.nlp)].all())

    def _find_direction(self) -> _Direction | Status | None:
        """None if there is no convex QP, or it could not be solved."""
        subproblem, raised = self._convexify(), False
        while subproblem and (step := self._solve_qp(subproblem)):
            self.regularisation = subproblem.regularisation
            predicted = self.adapt_merit(step)
            match self.penalty.steer(self.at, predicted, self.regulariser.damping, raised, self.looks_linear):
                case Steering.KEEP_PENALTY:
                    self.is_consistent = self._rows_hold(predicted.violation)
                    is_plain = self.is_consistent and subproblem.regularisation == 0
                    return _Direction(subproblem, step, predicted.decrease, is_plain)
                case Steering.INCONSISTENT:
                    return Status.INFEASIBLE
                case Steering.RAISE_PENALTY:
                    self.penalty.factor, raised = tuning.PENALTY_GROWTH * self.penalty.factor, True
        return Status.TIME_LIMIT if self.budget.out_of_time() else None

    def _convexify_in_real_time(self) -> Subproblem | None:
        if self.hessians.may_fall_back_in_real_time(self.at):
            exact = self.regulariser.convexify(
                self.at, self.hessian, self.scaling, self.penalty.values, may_shift=False
            )
            if exact is not None:
                return exact
            if (hessian := gauss_newton(self.at)) is not None:
                self.hessian = hessian
        return self._convexify()

    def _convexify(self) -> Subproblem | None:
        may_fall_back = self.hessians.may_fall_back(self.budget.iterations)
        subproblem = self.regulariser.convexify(
            self.at, self.hessian, self.scaling, self.penalty.values, may_shift=not may_fall_back
        )
        if subproblem is None and may_fall_back:
            self.hessians.fall_back()
            if (hessian := self.hessians.evaluate(self.at)) is not None:
                self.hessian = hessian
                return self._convexify()
        return subproblem

    def _solve_qp(self, subproblem: Subproblem, error: Array | float = 0) -> Point | None:
        return subproblem.solve(self.qps, self.at, self.penalty.values, self._qp_stop(), error)

    def _qp_stop(self) -> Stop:
        """The QP is solved more accurately than the problem is so far, and in the end than it has to be."""
        at, history = self.at, self.history
        share = np.clip(
            tuning.FORCING_FACTOR * history.error, tuning.MIN_QP_TOLERANCE_SHARE, tuning.MAX_QP_TOLERANCE_SHARE
        )
        dual = at.dual_tolerance(self.tol) / max(1, max_norm(at.gradient))
        scaling, strict = self.scaling, self.termination.accuracy.strict
        relative = (np.minimum(strict.value, strict.multiplier / scaling.diagonal) / scaling.size).min()
        tol = float(np.clip(share * min(dual, self.tol, relative), MIN_QP_TOL, MAX_QP_TOL))
        return Stop(tol, deadline=self.budget.deadline)

    def _violation_after(self, step: Array) -> Array:
        """As the linearisation predicts it."""
        return self.nlp.violation(self.at.values + np.append(self.at.jacobian @ step, step))

    def adapt_merit(self, step: Point) -> Prediction:
        """Sets weights under which the step descends, and predicts by how much."""
        at, merit = self.at, self.merit
        slope, violation = float(at.gradient @ step.x), self._violation_after(step.x)
        rise = slope + max(0, step.x @ (self.hessian @ step.x)) / 2
        merit.adapt(step.multipliers, self.penalty.values, self.scaling, rise, violation)
        weighted = float(merit.weights @ violation)
        return Prediction(violation, weighted, merit.value(0, at.values) - slope - weighted, merit.noise)

    def _choose_hessian(self, decrease: float) -> None:
        """For the next iterate."""
        small = decrease < tuning.SMALL_DECREASE * abs(self.merit.value(self.at.cost, self.at.values))
        was_singular = self.regularisation > self.regulariser.damping
        self.hessians.update(self.budget.iterations, was_singular, self.history.is_slow and small)

    def _search(self, found: _Direction) -> None:
        correct, step = partial(self._solve_qp, found.subproblem), found.step
        if self.regularisation > tuning.DOMINANT_REGULARISATION:
            step = found.subproblem.without_regularisation(step, self.penalty.values)
        allows = partial(self.watchdog.allows, self.at) if found.is_plain else None
        accepted = line_search(self.at, step, found.decrease, correct, self.merit, self.hessians, self.budget, allows)
        if accepted is not None:
            self.at, self.hessian, self.length = accepted
            self.merit.remember(self.at)

    def _on_flat_ray(self) -> bool:
        """Full steps that leave the error as it was, and that only the least regularisation keeps finite."""
        unhindered = self.length == 1 and self.regularisation == tuning.MIN_REGULARISATION
        return unhindered and self.termination.is_feasible and self.history.is_unchanged

    def looks_linear(self) -> bool:
        if self._is_linear is None:
            self._is_linear = looks_linear(self.at, self.scaling.size)
        return self._is_linear
