"""Moving along an SQP step: backtracking on the merit function, and the probe for an unbounded ray."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from solvers import tuning
from solvers.nlp.optimality import Linearisation
from solvers.nlp.problem import Point
from solvers.nlp.sqp.hessian import HessianPolicy
from solvers.nlp.sqp.merit import Merit
from solvers.nlp.termination import Budget
from solvers.norms import max_norm
from solvers.types import Array

MAX_CORRECTED_ERROR = 1e15  # a larger error of the linearisation would leave no digits of the QP's limits


class Accepted(NamedTuple):
    at: Linearisation
    hessian: sp.csc_array
    length: float


def move(at: Linearisation, step: Point, length: float) -> Point:
    """`step` holds the change of x, and the multipliers at its end. Bounds that are not elastic are kept."""
    x, y, z = at.point
    return Point(at.nlp.clip_inputs(x + length * step.x), y + length * (step.y - y), z + length * (step.z - z))


def line_search(
    at: Linearisation,
    step: Point,
    decrease: float,
    correct: Callable[[Array], Point | None],
    merit: Merit,
    hessians: HessianPolicy,
    budget: Budget,
    allows: Callable[[float], bool] | None = None,
) -> Accepted | None:
    """Backtracks until Armijo's condition holds and all is finite. None if no length will do.

    A full step that fails is still taken if the watchdog `allows` its cost. Otherwise it first gets a second-order
    correction: `correct` of the linearised rows' error at its end.
    """

    def attempt(step: Point, length: float, goal: float, may_relax: bool = False) -> tuple[Accepted | None, Array]:
        point = move(at, step, length)
        cost, rows = at.nlp.functions.values(point.x)
        value = merit.value(cost, np.append(rows, point.x))
        if not (value <= goal or (may_relax and np.isfinite(value) and allows is not None and allows(cost))):
            return None, rows
        trial = Linearisation.at(at.nlp, point, (cost, rows))
        hessian = hessians.evaluate(trial)
        return None if hessian is None else Accepted(trial, hessian, length), rows

    length = 1.0
    while length > tuning.MIN_STEP_LENGTH and not budget.out_of_time():
        goal = merit.reference - tuning.SUFFICIENT_DECREASE * length * max(decrease, 0)
        accepted, rows = attempt(step, length, goal, may_relax=length == 1)
        if accepted is None and length == 1:
            error = rows - at.rows - at.jacobian @ step.x
            if 0 < np.abs(error).sum() < MAX_CORRECTED_ERROR and (corrected := correct(error)) is not None:
                accepted = attempt(corrected, length, goal)[0]
        if accepted is not None:
            return accepted
        length /= 2
    return None


def probe_unbounded_ray(at: Linearisation, step: Array, tol: float) -> Linearisation | None:
    """The far end of the ray, if it is feasible and the cost has fallen by half of what its slope predicts."""
    largest = np.float64(max_norm(step))  # which may be zero
    ray = np.where(np.abs(step) > tuning.NEGLIGIBLE_RAY_SHARE * largest, step, 0) * (tuning.DIVERGED / largest)
    if not (change := float(at.gradient @ ray)) < 0:
        return None
    end = Linearisation.at(at.nlp, at.point._replace(x=at.point.x + ray))
    return end if end.is_finite and end.residuals.feasibility <= tol and end.cost <= at.cost + change / 2 else None
