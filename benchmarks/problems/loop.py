"""A control problem with its closed loop, stated once in CasADi and handed both to ocpkit and to its peers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

import ocp
from ocp.settings import Method
from solvers.types import Array

G = 9.81
Limits = tuple[ArrayLike, ArrayLike]


@dataclass(frozen=True)
class Goal:
    """Where a vector should be, what it costs to be elsewhere, and where it may be at all."""

    target: Array
    weight: ArrayLike
    limits: Limits = (-np.inf, np.inf)

    def spread(self, values: ArrayLike) -> Array:
        return np.full(self.target.shape, values, dtype=float)

    @property
    def lower(self) -> Array:
        return self.spread(self.limits[0])

    @property
    def upper(self) -> Array:
        return self.spread(self.limits[1])

    def cost(self, value: ca.SX | Array) -> ca.SX | ca.DM:
        return 0.5 * ca.sum1(ca.DM(self.spread(self.weight)) * (value - ca.DM(self.target)) ** 2)


class Limit(NamedTuple):
    """Holds at every stage but the last if it involves the input, and otherwise at every stage but the first."""

    value: ca.SX
    lower: ArrayLike
    upper: ArrayLike
    penalty: tuple[float, float] | None = None
    """The l1 and l2 prices that make it soft."""
    name: str | None = None


@dataclass(frozen=True, kw_only=True)
class Loop:
    """A cold solve starts from the inputs at their target, and the states that follow from them."""

    symbols: tuple[ca.SX, ca.SX, ca.SX]
    """The state, the input and the parameters."""
    dynamics: ca.SX
    """The state's rate, or its next value if there is no integrator."""
    integrator: Literal["euler", "rk4"] | None
    dt: float
    start: Array
    error: ca.SX
    """Of the state and the parameters. Half its weighted square is charged at each stage."""
    weight: Array
    terminal_factor: float
    """The last stage's weight, as a multiple of the others'."""
    control: Goal
    limits: Sequence[Limit]
    parameters: Array
    """By step of the closed loop, and then by stage. The plant has those of stage 0."""
    noise: Array
    """Added to the state after each step."""

    @property
    def N(self) -> int:
        return int(self.parameters.shape[1]) - 1

    def problem(self) -> ocp.Problem:
        problem = ocp.Problem(N=self.N, dt=self.dt)
        nx, nu, count = (symbol.numel() for symbol in self.symbols)
        x, u = problem.state("x", nx), problem.control("u", nu)
        p = problem.parameter("p", count, value=self.parameters[0, 0]) if count else self.symbols[2]
        expressions = [self.dynamics, self.error, *(limit.value for limit in self.limits)]
        dynamics, error, *values = ca.substitute(expressions, list(self.symbols), [x, u, p])
        (problem.der if self.integrator else problem.next)(x, dynamics)
        problem.stage_cost(ocp.least_squares(error, weight=self.weight))
        problem.stage_cost(ocp.least_squares(u - self.control.target, weight=self.control.spread(self.control.weight)))
        problem.terminal_cost(ocp.least_squares(error, weight=self.terminal_factor * self.weight))
        limits = [limit._replace(value=value) for limit, value in zip(self.limits, values, strict=True)]
        limits.insert(1, Limit(u, self.control.lower, self.control.upper))
        for value, lower, upper, penalty, name in limits:
            if np.isfinite(lower).any() or np.isfinite(upper).any():
                soft = ocp.soft(l1=penalty[0], l2=penalty[1]) if penalty else None
                problem.bound(value, lower, upper, name=name, soft=soft)
        return problem

    def solver(self, method: Method = "sqp") -> ocp.Solver:
        return self.problem().solver(method, integrator=self.integrator or "rk4")

    def controller(self, rti: bool) -> ocp.Controller:
        return self.problem().controller(rti=rti, integrator=self.integrator or "rk4")

    def params(self, step: int) -> dict[str, Array] | None:
        """What ocpkit is given at that step."""
        return {"p": self.parameters[step]} if self.parameters.size else None

    @cached_property
    def advance(self) -> ca.Function:
        """(x, u, p) -> the next state, written without ocpkit so that the peers check its integrators too."""
        x, following = self.symbols[0], self.dynamics
        if self.integrator:
            following = runge_kutta(following, x, self.dt) if self.integrator == "rk4" else x + self.dt * following
        return ca.Function("advance", list(self.symbols), [following])

    @cached_property
    def stage_cost(self) -> ca.Function:
        """(x, u, p) -> the cost of one step, with the charges for soft limits."""
        cost = ca.dot(ca.DM(self.weight), self.error**2) / 2 + self.control.cost(self.symbols[1])
        for value, lower, upper, penalty, _ in self.limits:
            if penalty:
                excess = ca.fmax(0, ca.fmax(ca.DM(lower) - value, value - ca.DM(upper)))
                cost += penalty[0] * ca.sum1(excess) + penalty[1] * ca.sumsqr(excess) / 2
        return ca.Function("stage_cost", list(self.symbols), [cost])

    def closed_loop_cost(self, control: Callable[[Array, int], Array]) -> float:
        """The sum of the stage costs under the feedback `control(x, step)`."""
        x, total = self.start, 0.0
        for step, (p, kick) in enumerate(zip(self.parameters[:, 0], self.noise, strict=True)):
            u = control(x, step)
            total += float(self.stage_cost(x, u, p))
            x = self.advance(x, u, p).full().ravel() + kick
        return total


def runge_kutta(rate: ca.SX, x: ca.SX, dt: float) -> ca.SX:
    slopes = [rate]
    for fraction in (0.5, 0.5, 1.0):
        slopes.append(ca.substitute(rate, x, x + fraction * dt * slopes[-1]))
    return x + dt / 6 * (slopes[0] + 2 * (slopes[1] + slopes[2]) + slopes[3])


def uniform_noise(seed: int, steps: int, half_widths: ArrayLike) -> Array:
    return np.random.default_rng(seed).uniform(-1, 1, (steps, np.size(half_widths))) * np.asarray(half_widths)


def within(size: ArrayLike) -> Limits:
    return np.negative(size), size
