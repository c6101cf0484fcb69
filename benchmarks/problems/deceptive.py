"""Problems on which a coarse grid gives a wrong optimum. From Betts, Practical Methods for Optimal Control, 2010."""

import casadi as ca
import numpy as np

import ocp
from benchmarks.problems.public.statement import Statement, confine, declare, transfer

HANG_GLIDER_COST, ALP_RIDER_COST = -1248.03, 2030.86


def hang_glider(N: int) -> Statement:
    """The longest glide for a loss of 100 m, through a thermal. Long steps can draw more from it than it has."""
    problem, states, (lift,) = declare(N, ocp.free(100), "distance height ahead climb", "lift")
    distance, _, ahead, climb = states
    from_core = (distance / 100 - 2.5) ** 2
    through_air = climb - 2.5 * (1 - from_core) * ca.exp(-from_core)
    per_mass = 1.13 * 14 / 2 * ca.sqrt(ahead**2 + through_air**2) / 100
    drag = 0.034 + 0.069662 * lift**2
    problem.der(states[:2], [ahead, climb])
    problem.der(ahead, -per_mass * (lift * through_air + drag * ahead))
    problem.der(climb, per_mass * (lift * ahead - drag * through_air) - 9.80665)
    confine(problem, (distance, 0, None), (ahead, 0, None), (lift, 0, 1.4))
    problem.terminal_cost(-distance)
    trim = [13.2275675, -1.28750052]
    guess = {"lift": 0.7, "distance": np.linspace(0, 1323, N + 1)}
    return Statement(problem, {}, transfer(problem, states, [0, 1000, *trim], [None, 900, *trim], **guess))


def alp_rider(N: int) -> Statement:
    """Fast, unstable modes must stay above four narrow peaks. Between two stages they can pass right through one."""
    problem, x, (first, second) = declare(N, 20, "x1 x2 x3 x4", "first second")
    dynamics = ca.DM([[-10, 0, 0, 0], [0, -2, 0, 0], [0, 0, -3, 5], [0, 0, 5, -3]])
    inputs = ca.DM([[1, 1], [1, 2], [1, -1], [1, 3]])
    problem.der(x, ca.sparsify(dynamics) @ ca.vertcat(*x) + inputs @ ca.vertcat(first, second))
    altitude = ca.sumsqr(ca.vertcat(*x))
    peaks = zip([3, 3, 3, 8], [3, 6, 10, 15], [12, 10, 6, 4], strict=True)
    terrain = sum(top * ca.exp(-steepness * (problem.t - time) ** 2) for top, time, steepness in peaks)
    problem.subject_to(altitude >= terrain + 0.01, name="terrain")
    problem.integral_cost(100 * altitude + 0.01 * (first**2 + second**2))
    return Statement(problem, {}, transfer(problem, x, [2, 1, 2, 1], [2, 3, 1, -2]))
