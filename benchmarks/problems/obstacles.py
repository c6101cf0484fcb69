"""A car on a road that is strewn with discs, of which only the first few are within its horizon."""

import casadi as ca
import numpy as np

import ocp

ROAD_START = np.array([0.0, 0, 0, 2])
DISCS_A_METRE = 2.5


def road(count: int) -> ocp.Problem:
    """The parameters "ahead", "aside" and "radius" hold the discs, in no order."""
    random = np.random.default_rng(0)
    discs = np.column_stack([3 + np.arange(count) / DISCS_A_METRE, random.uniform([-8, 0.5], [8, 0.8], (count, 2))])
    problem = ocp.Problem(N=40, dt=0.2)
    x, y, heading, speed = problem.states("x y heading speed")
    turn, push = problem.controls("turn push")
    columns = zip(("ahead", "aside", "radius"), random.permutation(discs).T, strict=True)
    ahead, aside, radius = (problem.parameter(name, count, value=value) for name, value in columns)
    problem.der([x, y, heading, speed], [speed * ca.cos(heading), speed * ca.sin(heading), turn, push])
    problem.stage_cost(ocp.least_squares([y, speed - 2, turn, push], weight=[0.5, 1, 1, 1]))
    problem.bound([turn, push], -1, 1)
    problem.subject_to((x - ahead) ** 2 + (y - aside) ** 2 >= radius**2, name="discs")
    return problem
