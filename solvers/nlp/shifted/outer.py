"""The outer iteration: when the estimates move, and when the two parameters fall."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from solvers.nlp.shifted.form import Form, Model, Variables
from solvers.nlp.shifted.merit import LEAST_PENALTY, PenaltyBarrier
from solvers.stagewise import Array

LEAST_BARRIER = 1e-12
LARGEST_ESTIMATE = 1e8


class Errors(NamedTuple):
    stationarity: float
    feasibility: float
    complementarity: float


class Outer:
    """An O-iteration has halved the best optimality error, takes the iterate for the estimates, and lets both
    parameters follow the error down.

    An M-iteration has nearly minimised M instead, so that the error left is due to the shifts. It updates the
    estimates within a safeguard, and reduces the parameter of each error that is falling slowly. An F-iteration changes
    nothing. So either O-iterations go on and the error vanishes, or M is in the end minimised ever more closely.
    """

    def __init__(self, merit: PenaltyBarrier, v: Variables, model: Model) -> None:
        self.merit, self._last = merit, measure_errors(merit.form, v, model)
        self._target = max(self._last)

    def update(self, v: Variables, model: Model, stuck: bool) -> bool:
        """Whether M was nearly minimised; `stuck` says that rounding hides any further decrease."""
        merit, errors = self.merit, measure_errors(self.merit.form, v, model)
        error, penalty, barrier = max(errors), merit.penalty, merit.barrier
        minimised = stuck or self._path_error(v, model, errors) <= error / 2
        if error <= self._target:
            self._target = error / 2
            barrier = min(barrier, max(error, barrier / 10))
            penalty = min(penalty, max(1e-3 * error, penalty / 10))
        elif minimised:
            v = v._replace(y=np.clip(v.y, -LARGEST_ESTIMATE, LARGEST_ESTIMATE), w=np.minimum(v.w, LARGEST_ESTIMATE))
        else:
            return False
        if minimised and errors.feasibility > 0.1 * max(self._last.feasibility, error):
            penalty /= 10
        # μB also follows μP down, or the shifts would hide a conflict between rows and limits.
        slow = errors.complementarity > 0.1 * max(self._last.complementarity, error)
        if minimised and (slow or barrier > 100 * np.sqrt(penalty)):
            barrier /= 4
        self._last = errors
        self.merit = replace(
            merit, estimate=v, penalty=max(penalty, LEAST_PENALTY), barrier=max(barrier, LEAST_BARRIER)
        )
        return minimised

    def _path_error(self, v: Variables, model: Model, errors: Errors) -> float:
        _, rows, limits = self.merit.residual(v, model)
        # Either factor of g (w + μB) = C may make up for the residual.
        limits = limits / np.maximum(1, self.merit.compliance(v))
        return max(errors.stationarity, _norm(rows), _norm(limits))


def measure_errors(form: Form, v: Variables, model: Model) -> Errors:
    stationarity = _norm(form.lagrangian_gradient(model, v.y, v.w)) / max(1, _norm(v.y) / 10)
    return Errors(stationarity, _norm(model.rows - v.p[: form.m]), _norm(np.minimum(form.distance(v.p), v.w)))


def is_least_violation(form: Form, v: Variables, model: Model, merit: PenaltyBarrier) -> bool:
    """Whether the rows are violated, and no move within the bounds lowers the weighted squares of that."""
    m, x = form.m, v.p[form.m :]
    excess = model.rows - np.clip(model.rows, form.lower[:m], form.upper[:m])
    if not (size := _norm(excess)):
        return False
    slope = model.jacobian.T @ (excess * merit.penalty / merit.row_penalty) / size
    return _norm(x - np.clip(x - slope, form.lower[m:], form.upper[m:])) <= 1e-3 * min(1, size)


def _norm(values: Array) -> float:
    return float(np.linalg.norm(values, np.inf)) if values.size else 0.0
