"""Three closed loops with noise and soft limits, whose references are parameters that jump without notice."""

from collections.abc import Callable, Sequence

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from benchmarks.problems.loop import G, Goal, Limit, Loop, uniform_noise, within
from solvers.types import Array

STEPS = 150


def car() -> Loop:
    """Change speed and lane on a winding road, with tyres that saturate. Some lanes lie beyond the road's soft edge."""
    mass, inertia, to_front, to_rear, drag, full_pedal = 1200, 1800, 1.2, 1.4, 0.4, 4
    x, u, wanted = ca.SX.sym("x", 8), ca.SX.sym("u", 2), ca.SX.sym("p", 2)
    distance, offset, heading, forward, sideways, turning, steering, pedal = ca.vertsplit(x)

    def side_force(slip: ca.SX, stiffness: float, share_of_weight: float) -> ca.SX:
        """Pacejka's formula."""
        return share_of_weight * mass * G * ca.sin(1.3 * ca.atan(stiffness * slip))

    wheelbase = to_front + to_rear
    front = side_force(steering - ca.atan((sideways + to_front * turning) / forward), 9, to_rear / wheelbase)
    rear = side_force(-ca.atan((sideways - to_rear * turning) / forward), 11, 1.1 * to_front / wheelbase)
    curvature = 0.018 * ca.sin(distance / 22) + 0.008 * ca.sin(distance / 9)
    progress = (forward * ca.cos(heading) - sideways * ca.sin(heading)) / (1 - offset * curvature)
    drift = ca.atan(sideways / forward)
    return Loop(
        symbols=(x, u, wanted),
        dynamics=ca.vertcat(
            progress,
            forward * ca.sin(heading) + sideways * ca.cos(heading),
            turning - curvature * progress,
            full_pedal * pedal - (drag * forward**2 + front * ca.sin(steering)) / mass + sideways * turning,
            (rear + front * ca.cos(steering)) / mass - forward * turning,
            (to_front * front * ca.cos(steering) - to_rear * rear) / inertia,
            u,
        ),
        integrator="rk4",
        dt=0.05,
        start=np.array([0, 0.5, 0, 14, 0, 0, 0, 0]),
        error=ca.vertcat(ca.vertcat(progress, offset) - wanted, heading + drift, drift, steering, pedal),
        weight=np.array([1, 2, 30, 50, 10, 0.5]),
        terminal_factor=5,
        control=Goal(np.zeros(2), [20, 0.2], within([0.35, 3])),
        limits=[Limit(ca.vertcat(steering, pedal), *within([0.4, 1])), Limit(offset, *within(1.5), (50, 200))],
        parameters=_in_turn([[16, 0], [19, 1.9], [14, -1.9], [18, 1], [17, -1.9]], N=40),
        noise=uniform_noise(1, STEPS, [0, 0.005, 0.001, 0.03, 0.03, 0.01, 0, 0]),
    )


def robot() -> Loop:
    """Follow a point that moves at 1 m/s and changes lane, clear of ten walkers whose forecasts are noisy."""
    N, dt, count = 30, 0.1, 10
    x, u, p = ca.SX.sym("x", 5), ca.SX.sym("u", 2), ca.SX.sym("p", 2 + 2 * count)
    position, heading, speed, turning = ca.vertsplit(x, [0, 2, 3, 4, 5])
    point, *walkers = ca.vertsplit(p, 2)
    distances = ca.vertcat(*(ca.sqrt(ca.sumsqr(position - walker) + 1e-4) for walker in walkers))

    random = np.random.default_rng(2)
    times = dt * np.add.outer(np.arange(STEPS), np.arange(N + 1))
    lane = _in_turn([0, 1, -0.6, 0.6], N)
    meetings = np.linspace(2.5, 16, count)  # the times at which the point passes them, on alternate sides
    beside = lane[np.minimum((meetings / dt).astype(int), STEPS - 1), 0] + np.resize([0.35, -0.35], count)
    velocities = np.column_stack([random.uniform(-0.5, 0.1, count), random.uniform(-0.15, 0.15, count)])
    forecasts = np.column_stack([meetings, beside]) + np.subtract.outer(times, meetings)[..., None] * velocities
    forecasts += random.normal(0, 0.005, (STEPS, 1, count, 2))
    return Loop(
        symbols=(x, u, p),
        dynamics=ca.vertcat(speed * ca.cos(heading), speed * ca.sin(heading), turning, u),
        integrator="rk4",
        dt=dt,
        start=np.array([0, 0, 0, 0.5, 0]),
        error=ca.vertcat(position - point, heading, speed - 1, turning),
        weight=np.array([2, 2, 1, 2, 0.5]),
        terminal_factor=5,
        control=Goal(np.zeros(2), [1, 0.5], within([1, 2.5])),
        limits=[Limit(ca.vertcat(speed, turning), [0, -1.2], [1.4, 1.2]), Limit(distances, 0.6, np.inf, (100, 100))],
        parameters=np.dstack([times, lane, forecasts.reshape(STEPS, N + 1, -1)]),
        noise=uniform_noise(2, STEPS, [0.003, 0.003, 0.003, 0.01, 0.02]),
    )


def gantry() -> Loop:
    """Linear MPC of a crane with two axes. Its targets are distant, so most of each plan is at the speed limits."""
    from scipy.linalg import expm

    dt, rope, damping = 0.1, 3, 0.02
    x, u, target = ca.SX.sym("x", 8), ca.SX.sym("u", 2), ca.SX.sym("p", 2)
    generator = np.zeros((5, 5))  # of one axis: (position, speed, swing, its rate, acceleration held constant)
    generator[[0, 1, 2], [1, 4, 3]] = 1
    generator[3, 2:] = -G / rope, -damping, -1 / rope
    sampled = ca.sparsify(ca.DM(expm(dt * generator)[:4]))
    axes = ca.vertsplit(x, 4)
    return Loop(
        symbols=(x, u, target),
        dynamics=ca.vertcat(*(sampled @ ca.vertcat(axis, u[i]) for i, axis in enumerate(axes))),
        integrator=None,
        dt=dt,
        start=np.zeros(8),
        error=ca.vertcat(*(ca.vertcat(axis[0] - target[i], axis[1:]) for i, axis in enumerate(axes))),
        weight=np.tile([1, 0.5, 50, 5], 2),
        terminal_factor=10,
        control=Goal(np.zeros(2), 1, within(0.5)),
        limits=[Limit(x[1::4], *within([0.6, 0.4])), Limit(x[2::4], *within(0.05), (500, 1000))],
        parameters=_in_turn([[6.5, 4.5], [7.5, -3], [-1, -4]], N=100),
        noise=uniform_noise(5, STEPS, np.tile([0, 0.005, 0, 0.003], 2)),
    )


JUMPS: dict[str, Callable[[], Loop]] = {"car": car, "robot": robot, "gantry": gantry}


def _in_turn(levels: Sequence[ArrayLike], N: int) -> Array:
    """By step and stage: each level for an equal share of the steps, and over the whole horizon."""
    values = np.asarray(levels, dtype=float)
    return np.stack([values[np.arange(STEPS) * len(values) // STEPS]] * (N + 1), axis=1)
