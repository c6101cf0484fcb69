"""Run a task once for its answer, by ocpkit or by acados, and then again for its times."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import ocp
from benchmarks.acados.peer import Acados, Call, Iterate, Solver
from benchmarks.acados.settings import Setting
from benchmarks.problems.loop import Loop
from solvers.types import Array

COLD, CONVERGED, REAL_TIME = "cold", "converged", "real-time"
COST_AGREEMENT = {COLD: 1e-5, CONVERGED: 1e-4, REAL_TIME: 1e-2}


class Answer(NamedTuple):
    cost: float
    failures: int

    def agrees(self, ours: "Answer", task: str) -> bool:
        return not self.failures and abs(self.cost - ours.cost) <= COST_AGREEMENT[task] * abs(ours.cost)


class OurRun:
    def __init__(self, loop: Loop, task: str) -> None:
        self._loop = loop
        self._subject = loop.solver() if task == COLD else loop.controller(task == REAL_TIME)
        self.repeat()

    def repeat(self) -> list[float]:
        """The seconds of each call but the first. A cold solve is called twice, to have its memory in the cache."""
        loop, subject, seconds, successes = self._loop, self._subject, [], []

        def timed(function: Callable[..., Any], x: Array, step: int) -> Any:
            params = loop.params(step)
            began = time.perf_counter()
            result = function(x, params)
            seconds.append(time.perf_counter() - began)
            return result

        if isinstance(subject, ocp.Solver):
            timed(subject.solve, loop.start, 0)
            solution = timed(subject.solve, loop.start, 0)
            self.answer = Answer(solution.cost, int(not solution.success))
            return seconds[1:]

        def control(x: Array, step: int) -> Array:
            u: Array = timed(subject, x, step)
            successes.append(subject.status is not None and subject.status.success)
            return u

        subject.reset()
        self.answer = Answer(loop.closed_loop_cost(control), successes.count(False))
        return seconds[1:]


class TheirRun:
    """As in ocpkit, a loop starts with the converged plan `first`, and each later call from the shifted plan."""

    def __init__(self, acados: Acados, task: str, setting: Setting, first: Iterate | None) -> None:
        self._loop, self._solver = acados.loop, Solver(acados, setting, task == REAL_TIME)
        self.calls: list[Call] = []
        self.work: list[float] = []
        """Of each call; infinite if it failed."""
        if task == COLD:
            self._solve(Call(0, self._loop.start, self._cold_guess()))
            cost = self._solver.cost()
        else:
            assert first is not None
            self.plan, self._shifting = first, self._solver.shifting()
            cost = self._loop.closed_loop_cost(self._control)
        self.answer = Answer(cost, self.work.count(np.inf))

    def repeat(self) -> list[float]:
        """The seconds of each call. One more goes before them, to have the memory in the cache."""
        return [self._solver.solve(call) for call in (self.calls[0], *self.calls)][1:]

    def _solve(self, call: Call) -> None:
        self._solver.solve(call)
        self.calls.append(call)
        self.work.append(self._solver.work())
        self.plan = self._solver.iterate()

    def _cold_guess(self) -> Iterate:
        loop, xs = self._loop, [self._loop.start]
        for p in loop.parameters[0, :-1]:
            xs.append(loop.advance(xs[-1], loop.control.target, p).full().ravel())
        zeros = {field: np.zeros(values.size) for field, values in self._solver.iterate().items()}
        return zeros | {"x": np.concatenate(xs), "u": np.tile(loop.control.target, loop.N)}

    def _control(self, x: Array, step: int) -> Array:
        loop, plan, nu = self._loop, self.plan, self._loop.control.target.size
        if step:
            guess = {field: values[self._shifting[field]] for field, values in plan.items()}
            last = loop.advance(plan["x"][-x.size :], plan["u"][-nu:], loop.parameters[step, -2])
            guess["x"][-x.size :] = last.full().ravel()
            self._solve(Call(step, x, guess))
        return self.plan["u"][:nu]
