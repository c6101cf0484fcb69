"""Six tracking problems, each stated once and handed both to ocpkit and to its peers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

import ocp
from benchmarks.problems.loop import G, Goal, Limit, Loop, runge_kutta, uniform_noise, within
from ocp.settings import Method
from solvers.types import Array


@dataclass(frozen=True)
class Case:
    dynamics: Callable[[ca.SX, ca.SX], ca.SX]
    """The state's rate, or its next value if there is no integrator."""
    integrator: Literal["euler", "rk4"] | None
    N: int
    dt: float
    start: Array
    state: Goal
    control: Goal
    terminal_factor: float = 1.0
    """The last state's weight, as a multiple of the others'."""
    clearance: Callable[[ca.SX], ca.SX] | None = None
    """Must not be negative after the first stage."""
    reserve: Callable[[ca.SX, ca.SX], ca.SX] | None = None
    """Of the state and the input; must not be negative at any stage but the last."""
    penalty: tuple[float, float] | None = None
    """The l1 and l2 prices that make `clearance` and `reserve` soft."""
    steps: int = 100
    disturbance: ArrayLike = 0.0
    """Half the width of the uniform noise that is added to the state after each closed-loop step."""

    @property
    def nx(self) -> int:
        return self.state.target.size

    @property
    def nu(self) -> int:
        return self.control.target.size

    @cached_property
    def loop(self) -> Loop:
        x, u = ca.SX.sym("x", self.nx), ca.SX.sym("u", self.nu)
        limits = [Limit(x, self.state.lower, self.state.upper)]
        if self.clearance:
            limits.append(Limit(self.clearance(x), 0, np.inf, self.penalty, "clearance"))
        if self.reserve:
            limits.append(Limit(self.reserve(x, u), 0, np.inf, self.penalty, "reserve"))
        return Loop(
            symbols=(x, u, ca.SX.sym("p", 0)),
            dynamics=self.dynamics(x, u),
            integrator=self.integrator,
            dt=self.dt,
            start=self.start,
            error=x - self.state.target,
            weight=self.state.spread(self.state.weight),
            terminal_factor=self.terminal_factor,
            control=self.control,
            limits=limits,
            parameters=np.empty((self.steps, self.N + 1, 0)),
            noise=uniform_noise(0, self.steps, self.state.spread(self.disturbance)),
        )

    def problem(self) -> ocp.Problem:
        return self.loop.problem()

    def solver(self, method: Method = "sqp") -> ocp.Solver:
        return self.loop.solver(method)

    def controller(self, rti: bool) -> ocp.Controller:
        return self.loop.controller(rti)

    @cached_property
    def advance(self) -> ca.Function:
        """(x, u) -> the next state."""
        x, u, p = self.loop.symbols
        return ca.Function("advance", [x, u], [self.loop.advance(x, u, p)])

    def closed_loop_cost(self, control: Callable[[Array], Array]) -> float:
        return self.loop.closed_loop_cost(lambda x, _: control(x))


def plane() -> Case:
    """Regain the line y = 0 at 20 m/s, passing a no-fly disc at the origin."""

    def dynamics(state: ca.SX, control: ca.SX) -> ca.SX:
        _, _, heading, bank, speed = ca.vertsplit(state)
        return ca.vertcat(speed * ca.cos(heading), speed * ca.sin(heading), G * ca.tan(bank) / speed, control)

    free = [np.inf] * 4
    return Case(
        dynamics,
        "euler",
        N=50,
        dt=0.25,
        start=np.array([-200.0, 30, 0, 0, 20]),
        state=Goal(np.array([0.0, 0, 0, 0, 20]), [0, 1e-3, 1, 1, 0.5], (np.append(np.negative(free), 15), [*free, 25])),
        control=Goal(np.zeros(2), [10, 1], within([0.15, 1])),
        clearance=lambda state: ca.sumsqr(state[:2]) - 60.0**2,
        steps=80,
    )


def cartpole() -> Case:
    """Swing up a hanging pole by pushing its cart."""
    cart_mass, tip_mass, pole = 1.0, 0.1, 0.8

    def dynamics(state: ca.SX, force: ca.SX) -> ca.SX:
        _, angle, velocity, spin = ca.vertsplit(state)
        sine, cosine = ca.sin(angle), ca.cos(angle)
        push = (force + tip_mass * sine * (G * cosine - pole * spin**2)) / (cart_mass + tip_mass * sine**2)
        return ca.vertcat(velocity, spin, push, (G * sine + push * cosine) / pole)

    return Case(
        dynamics,
        "rk4",
        N=20,
        dt=0.05,
        start=np.array([0, np.pi, 0, 0]),
        state=Goal(np.zeros(4), [100, 100, 1e-3, 1e-3]),
        control=Goal(np.zeros(1), 1e-3, within(80)),
        terminal_factor=20,
        disturbance=[0, 0, 0.02, 0.02],
    )


def masses() -> Case:
    """Linear MPC of six masses in a row of springs. Each actuator pushes one pair of them apart."""
    from scipy.linalg import expm

    count, dt = 6, 0.5
    generator = np.zeros((2 * count + 3,) * 2)  # of (positions, velocities, inputs held constant)
    generator[:count, count : 2 * count] = np.eye(count)
    stretch = np.diff(np.eye(count + 2)[:, 1:-1], axis=0)  # the outer springs end at walls
    generator[count : 2 * count, :count] = -stretch.T @ stretch
    for actuator, pair in enumerate([(0, 1), (2, 4), (3, 5)]):
        generator[count + np.array(pair), 2 * count + actuator] = 1, -1
    sampled = ca.DM(expm(dt * generator)[: 2 * count])

    return Case(
        lambda x, u: sampled @ ca.vertcat(x, u),
        None,
        N=30,
        dt=dt,
        start=np.append([2.0, -2, 1, 2, -1, 1], np.zeros(count)),
        state=Goal(np.zeros(2 * count), 1, within(np.repeat([4, np.inf], count))),
        control=Goal(np.zeros(3), 1, within(0.5)),
        disturbance=np.repeat([0, 0.3], count),
    )


def quadrotor() -> Case:
    """Bring a 1 kg quadrotor to hover at the origin, under a speed limit on each axis."""
    inertia = ca.DM([0.01, 0.01, 0.018])
    mixer = ca.sparsify(ca.DM([[0, 0.15, 0, -0.15], [-0.15, 0, 0.15, 0], [0.02, -0.02, 0.02, -0.02]]))

    def dynamics(state: ca.SX, thrusts: ca.SX) -> ca.SX:
        _, w, axis, velocity, spin = ca.vertsplit(state, [0, 3, 4, 7, 10, 13])
        i, j, k = ca.vertsplit(axis)
        thrust_axis = ca.vertcat(2 * (i * k + w * j), 2 * (j * k - w * i), 1 - 2 * (i**2 + j**2))
        turning = 0.5 * ca.vertcat(-ca.dot(axis, spin), w * spin + ca.cross(axis, spin))
        acceleration = ca.sum1(thrusts) * thrust_axis - ca.DM([0, 0, G])
        return ca.vertcat(velocity, turning, acceleration, (mixer @ thrusts - ca.cross(spin, inertia * spin)) / inertia)

    parts = [3, 4, 3, 3]  # position, quaternion, velocity, body rates
    level = np.eye(13)[3]
    return Case(
        dynamics,
        "rk4",
        N=30,
        dt=0.05,
        start=np.append([2, -1.5, -1], level[3:]),
        state=Goal(level, np.repeat([20, 5, 2, 0.5], parts), within(np.repeat([np.inf, np.inf, 2, np.inf], parts))),
        control=Goal(np.full(4, G / 4), 1, (0, 5)),
        terminal_factor=10,
        disturbance=np.repeat([0, 0, 0.005, 0.05], parts),
    )


def chain(balls: int) -> Case:
    """Settle a shaken chain of balls and springs by steering the velocity of its end, clear of a wall."""
    ball_mass, spring, slack, dt = 0.033, 1.0, 0.033, 0.1
    coordinates = 3 * (balls + 1)  # of the balls and the end; the balls' velocities follow

    def accelerations(positions: ca.SX) -> ca.SX:
        points = ca.horzcat(ca.DM.zeros(3), ca.reshape(positions, 3, balls + 1))
        links = ca.horzsplit(ca.diff(points, 1, 1))
        tensions = ca.horzcat(*(spring * (1 - slack / ca.norm_2(link)) * link for link in links))
        return ca.vec(ca.diff(tensions, 1, 1) / ball_mass - ca.repmat(ca.DM([0, 0, G]), 1, balls))

    def dynamics(state: ca.SX, end_velocity: ca.SX) -> ca.SX:
        return ca.vertcat(state[coordinates:], end_velocity, accelerations(state[:coordinates]))

    along = np.linspace(0, 1, balls + 2)[1:]
    parabola = np.column_stack([0.2 * (balls + 1) * along, 0 * along, 4 * along * (along - 1)]).ravel()
    unknown, end = ca.SX.sym("balls", 3 * balls), parabola[-3:]
    balance = ca.rootfinder("balance", "newton", {"x": unknown, "g": accelerations(ca.vertcat(unknown, end))})
    rest = np.concatenate([_flat(balance(x0=parabola[:-3])["x"]), end, np.zeros(3 * balls)])

    x, u = ca.SX.sym("x", rest.size), ca.SX.sym("u", 3)
    shaken = ca.Function("advance", [x, u], [runge_kutta(dynamics(x, u), x, dt)]).fold(5)(rest, [-0.5, 0.5, 0.5])
    wall = np.full(rest.size, -np.inf)
    wall[1:coordinates:3] = -0.05
    return Case(
        dynamics,
        "rk4",
        N=40,
        dt=dt,
        start=_flat(shaken),
        state=Goal(rest, np.repeat([2, 25, 2], [3 * balls, 3, 3 * balls]), (wall, np.inf)),
        control=Goal(np.zeros(3), 0.02, within(1)),
        steps=40,
    )


CASES: dict[str, Callable[[], Case]] = {
    "plane": plane,
    "cartpole": cartpole,
    "masses": masses,
    "quadrotor": quadrotor,
    "chain21": partial(chain, 3),
    "chain57": partial(chain, 9),
}


def _flat(matrix: ca.DM) -> Array:
    return np.asarray(matrix, dtype=float).ravel()
