"""The compiled interior-point method, alone and behind the SQP."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ocp
from benchmarks.problems.public import DEVELOPMENT, IPOPT_COSTS

METHODS = ["sqp", "ipm"]


@pytest.mark.parametrize("name", ["container_crane", "denbigh", "two_link_arm"])
def test_public_problems_reach_the_cost_of_ipopt(name):
    problem, discretisation, arguments = DEVELOPMENT[name]()
    for method in METHODS:
        solution = problem.solver(method, engine="native", **discretisation).solve(**arguments)
        assert solution.success
        assert solution.cost <= IPOPT_COSTS[name] + 1e-4 * abs(IPOPT_COSTS[name])


def waechter_biegler():
    """Their example from 2000, on which a line search along Newton's steps jams short of the feasible set."""
    problem = ocp.Problem(N=1, dt=1)
    unused = problem.state("unused")
    x, first, second = problem.controls("x first second")
    problem.next(unused, unused)
    problem.subject_to(x**2 - first == 1)
    problem.subject_to(x - second == 0.5)
    problem.bound(first, 0, None)
    problem.bound(second, 0, None)
    problem.stage_cost(x)
    return problem


@pytest.mark.parametrize("method", METHODS)
def test_a_start_that_jams_a_line_search_is_restored(method):
    solution = waechter_biegler().solver(method).solve([0], guess={"x": -2, "first": 1, "second": 1})
    assert solution.success
    assert_allclose(solution.u[0], [1, 0, 0.5], atol=1e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("guess", [0.01, 1, 100])
def test_a_free_duration_does_not_collapse(method, guess):
    problem = ocp.Problem(N=20, T=ocp.free(guess))
    (position, speed), force = problem.states("position speed"), problem.control("force")
    problem.der([position, speed], [speed, force])
    problem.bound(force, -1, 1)
    problem.subject_to(ca.vertcat(position - 9, speed) == 0, at="end")
    problem.terminal_cost(problem.T)
    solution = problem.solver(method).solve([0, 0])
    assert solution.success
    assert solution["T"] == pytest.approx(6, abs=1e-4)


def two_discs():
    """The control lies within two discs, whose centres are `apart`."""
    problem = ocp.Problem(N=3, dt=1)
    x, (u, v), apart = problem.state("x"), problem.controls("u v"), problem.parameter("apart", value=1)
    problem.der(x, u + v)
    problem.subject_to(u**2 + v**2 <= 1)
    problem.subject_to((u - apart) ** 2 + v**2 <= 1)
    problem.stage_cost(ocp.least_squares([x - 1, u, v - 0.2]))
    return problem


def test_nonlinear_rows_are_called_infeasible_only_after_both_methods():
    solution = two_discs().solver().solve([0], params={"apart": 3})
    assert (solution.status, solution.method) == ("infeasible", "ipm")


def test_the_methods_share_one_limit_on_iterations():
    solver = two_discs().solver
    needed = solver().solve([0], params={"apart": 3}).iterations
    for limit in range(1, needed):
        assert solver(max_iter=limit).solve([0], params={"apart": 3}).iterations <= limit


def test_a_controller_returns_to_the_sqp():
    mpc = two_discs().controller()
    with pytest.warns(ocp.SolveWarning):
        mpc([0], params={"apart": 3})
    assert mpc.solution.method == "ipm"
    mpc([0], params={"apart": 1})
    assert (mpc.status, mpc.solution.method) == ("solved", "sqp")


def test_a_warm_interior_point_controller_saves_iterations_and_agrees_with_the_sqp():
    problem = two_discs()
    sqp, ipm = (problem.controller(method=method, tol=1e-8) for method in METHODS)
    cold = problem.solver("ipm", tol=1e-8)
    x, saved = np.array([-8.0]), 0
    for _ in range(4):
        u = ipm(x)
        assert_allclose(u, sqp(x), atol=1e-6)
        saved += cold.solve(x).iterations - ipm.solution.iterations
        x = x + u.sum()
    assert saved > 0


def test_every_interior_point_iterate_keeps_its_bounds():
    problem = ocp.Problem(N=10, dt=1)
    stock, use = problem.state("stock"), problem.control("use")
    problem.der(stock, -use)
    problem.bound(use, 0, None)
    problem.bound(stock, 0, None)
    problem.stage_cost(-ca.log(use))
    for limit in range(1, 6):
        solution = problem.solver("ipm", max_iter=limit).solve([1], guess={"use": 5, "stock": 1})
        assert solution.u.min() > 0
        assert solution.x.min() > 0
    assert_allclose(problem.solver("ipm").solve([1], guess={"use": 5, "stock": 1}).u, 0.1, atol=1e-5)


def test_a_guess_that_leads_to_a_trap_gives_way_to_the_default(engine):
    """The row holds only near u = 0, and its violation has a wide local minimum at u = 30."""
    problem = ocp.Problem(N=1, dt=1)
    x, u = problem.state("x"), problem.control("u")
    problem.next(x, x + u)
    problem.subject_to(ca.exp(-(u**2)) + 0.3 * ca.exp(-((u / 10 - 3) ** 2)) >= 0.5)
    problem.bound(u, -400, 400)
    solution = problem.solver(engine=engine).solve([0], guess={"u": 29})
    assert solution.success
    assert abs(solution.u[0, 0]) < 1
