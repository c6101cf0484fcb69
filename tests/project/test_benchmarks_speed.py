"""The benchmarks of speed: their problems, their arithmetic and their commands, but no timings."""

from functools import partial

import numpy as np
import pytest

from benchmarks.__main__ import main
from benchmarks.problems.further import racecar
from benchmarks.problems.jumps import gantry
from benchmarks.speed import large


def test_the_race_car_is_at_its_soft_limits_most_of_the_time():
    case = racecar()
    mpc, at_limits = case.controller(rti=True), []

    def control(x):
        u = mpc(x)
        assert mpc.status.success
        at_limits.append([float(case.reserve(x, u)) < 1e-4, np.abs(mpc.solution.x[:, 1]).max() > 2 - 1e-4])
        return u

    case.closed_loop_cost(control)
    assert np.mean(at_limits, axis=0).min() > 0.5


def test_the_gantry_plans_at_the_cost_that_its_closed_loop_charges():
    loop = gantry()
    start = loop.start + 0.08 * np.eye(8)[2]  # swinging beyond the soft limit
    plan, p = loop.solver().solve(start, loop.params(0)), loop.parameters[0, 0]
    costs = [float(loop.stage_cost(x, u, p)) for x, u in zip(plan.x, [*plan.u, np.zeros(2)], strict=True)]
    charge_at_start = 500 * 0.03 + 1000 * 0.03**2 / 2  # the plan is not charged for the measured state
    assert plan.success and np.abs(plan.x[1:, 2]).max() > 0.05
    assert plan.cost == pytest.approx(sum(costs[:-1]) - charge_at_start + loop.terminal_factor * costs[-1], rel=1e-6)
    assert loop.advance(plan.x[3], plan.u[3], p).full().ravel() == pytest.approx(plan.x[4], abs=1e-6)


def test_a_loop_with_parameters_is_timed_without_the_peers(capsys):
    assert main(["--problems", "gantry", "--parts", "cold", "loop", "--rounds", "1"]) == 0
    printed = capsys.readouterr().out
    assert "Skipping the cold solves of gantry" in printed and "real-time, worst step" in printed


def test_scaling_prints_every_measure(capsys):
    sizes = ["--horizons", "20", "--steps", "50", "--obstacles", "40", "--rounds", "1"]
    assert main(["scaling", "--problem", "plane", *sizes]) == 0
    printed = capsys.readouterr().out
    for expected in ("QP iteration / stage", "growth of memory", "A car among discs", "All solves succeed."):
        assert expected in printed


@pytest.mark.parametrize("model", [partial(large.hills, 20), partial(large.rod, 4, "radau"), partial(large.network, 3)])
def test_the_large_models_are_solved_at_a_small_size(model):
    problem, start, options = model()
    assert problem.solver(engine="python", **options).solve(start).success


def test_calls_prints_the_shares_of_python_and_of_feedback(capsys):
    assert main(["calls", "--problems", "plane", "--rounds", "1"]) == 0
    printed = capsys.readouterr().out
    assert "feedback(x)" in printed and "in the engine" in printed
