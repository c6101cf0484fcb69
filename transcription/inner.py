"""The QP method inside the Python SQP: one of ours by name, or the user's own, on the sparse or the condensed QP."""

import inspect
import time
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from solvers.nlp.subproblem import InnerSolver
from solvers.qp.method import Outcome, QPPoint, Stop
from solvers.qp.problem import QP, as_vector
from solvers.qp.solver import QPSolver, check_options
from solvers.status import Status
from transcription.condensing import Condensed

DENSE_METHODS = ("delta-active", "constraint-reduced")


def inner_solver(qp: str | Callable[..., Any], form: str, options: Mapping[str, Any]) -> InnerSolver:
    """`qp` is "auto", "riccati", the name of a `solve_qp` method, or a callable."""
    if callable(qp):
        solve = _foreign(qp, options)
    elif qp == "riccati":
        solve = _Named("ipm", {"kkt": "riccati", **options})
    else:
        solve = _Named("ipm" if qp == "auto" else qp, options)
    return _on_condensed(solve) if form == "condensed" or (form == "auto" and qp in DENSE_METHODS) else solve


class _Named:
    """Keeps the method's set-up for as long as the matrices stay the same, as they do in linear MPC."""

    def __init__(self, method: str, options: Mapping[str, Any]) -> None:
        check_options(method, dict(options))
        self._method, self._options = method, dict(options)
        self._solver: QPSolver | None = None

    def __call__(self, qp: QP, start: QPPoint, stop: Stop) -> Outcome:
        if self._solver is None or not _same_matrices(self._solver.qp, qp):
            self._solver = QPSolver(qp, self._method, **{"check_convexity": False, **self._options})
        else:
            self._solver.update(qp.q, qp.l, qp.u, qp.lb, qp.ub, qp.constant)
        result = self._solver.solve(start, stop.tol, time_limit=max(stop.deadline - time.perf_counter(), 1e-9))
        if result.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        # Arrays in `info` belong to the stages of this QP; single numbers, like a penalty, carry over to the next.
        info = {name: value for name, value in result.info.items() if isinstance(value, Real)}
        return Outcome(result.status, QPPoint(result.x, result.y, result.z, info), result.iterations)


def _same_matrices(a: QP, b: QP) -> bool:
    return a.A.shape == b.A.shape and all(
        np.array_equal(getattr(first, part), getattr(second, part))
        for first, second in ((a.P, b.P), (a.A, b.A))
        for part in ("data", "indices", "indptr")
    )


def _foreign(function: Callable[..., Any], options: Mapping[str, Any]) -> InnerSolver:
    parameters = inspect.signature(function).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())

    def solve(qp: QP, start: QPPoint, stop: Stop) -> Outcome:
        offered = {"warm_start": start, "tol": stop.tol}
        result = function(
            qp, **{key: value for key, value in offered.items() if takes_any or key in parameters} | dict(options)
        )
        if not getattr(result, "success", True):
            return Outcome(Status.NUMERICAL_ERROR, start, 0)
        if missing := [name for name in "xyz" if not hasattr(result, name)]:
            raise ValueError(
                f"The result of the qp= callable has no {missing[0]!r}; it needs x and the multipliers y and z."
            )
        sizes = {"x": qp.n, "y": qp.m, "z": qp.n}
        x, y, z = (as_vector(getattr(result, name), f"The qp= callable's {name}", size) for name, size in sizes.items())
        return Outcome(Status.SOLVED, QPPoint(x, y, z), getattr(result, "iterations", 1))

    return solve


def _on_condensed(solve: InnerSolver) -> InnerSolver:
    def solve_condensed(qp: QP, start: QPPoint, stop: Stop) -> Outcome:
        condensed = Condensed(qp)
        outcome = solve(condensed.qp, condensed.reduce(start), stop)
        return Outcome(outcome.status, condensed.expand(outcome.point), outcome.iterations)

    return solve_condensed
