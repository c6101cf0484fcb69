"""What happens between the stages: samples, linear controls, and constraints at points inside an interval."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ocp


def transfer(N=4, hold="constant", T=1):
    """From rest to rest over a unit distance with the least energy: u = 6 - 12 t at the cost 12."""
    problem = ocp.Problem(N, T=T)
    (x, v), u = problem.states("x v"), problem.control("u", hold=hold)
    problem.der([x, v], [v, u])
    problem.integral_cost(u**2)
    problem.subject_to([x == 1, v == 0], at="end")
    return problem, x, u


def test_a_linear_control_is_exact_where_the_optimum_is_linear(engine):
    solution = transfer(hold="linear")[0].solver(engine=engine).solve([0, 0])
    times = np.linspace(0, 1, 23)
    assert solution.cost == pytest.approx(12, rel=1e-3)
    assert solution.x.shape == (5, 2)
    assert_allclose(solution["u"], 6 - 12 * solution.t, atol=0.05)
    assert_allclose(solution.u[:, 0], solution["u"][:-1])
    assert_allclose(solution.sample("u", times), np.interp(times, solution.t, solution["u"]), atol=1e-9)
    assert_allclose(solution.sample("x", times), 3 * times**2 - 2 * times**3, atol=1e-3)


def test_limits_on_a_linear_control_hold_at_both_ends_and_when_a_step_fails():
    problem, x, u = transfer(8, "linear")
    problem.bound(u, -5, 5)
    problem.bound(problem.delta(u), -4, 4)
    solver = problem.solver()
    solution = solver.solve([0, 0], u_prev=0.8, guess={"u": np.linspace(4, -4, 9)})
    assert solution.success
    assert_allclose(solution["u"][[0, -1]], [4.8, -5], atol=1e-6)
    assert solver.solve([0, 0], u_prev=0.8, guess=solution).iterations <= 1
    with pytest.warns(ocp.SolveWarning):
        assert abs(problem.controller()([-9, 0], u_prev=-1)[0] + 1) <= 4 + 1e-9


def test_a_simulation_holds_the_input_that_a_linear_control_starts_with():
    problem = transfer(hold="linear")[0]
    for plant in (None, problem):
        run = ocp.simulate(problem.controller(rti=True), [0, 0], 3, plant=plant)
        assert run.success
        assert_allclose(np.diff(run["v"]), 0.25 * run["u"], atol=1e-9)


def test_samples_follow_the_dynamics_time_and_a_free_duration():
    problem, x, u = transfer(T=ocp.free(1))
    problem.terminal_cost(10 * problem.T)
    problem.move_blocks([1, 2, 1])
    solution = problem.solver().solve([0, 0])
    k, s = 2, 0.3 * solution.t[1]
    assert solution.sample(x + problem.t, solution.t[k] + s) == pytest.approx(
        solution.x[k] @ [1, s] + solution.u[k, 0] * s**2 / 2 + solution.t[k] + s
    )
    assert_allclose(solution.sample([x, u], solution.t), np.c_[solution["x"], solution.u[[0, 1, 2, 3, 3]]], atol=1e-8)
    assert solution.sample("x", []).shape == (0,)
    for bad, words in ((-0.1, "outside"), (np.nan, "finite"), ([[0, 0.1]], "flat")):
        with pytest.raises(ValueError, match=words):
            solution.sample("x", bad)


def test_samples_of_an_algebraic_variable_meet_its_equation():
    problem = ocp.Problem(5, T=1)
    x, a = problem.state("x"), problem.algebraic("a")
    problem.der(x, -a)
    problem.implicit(ca.sinh(a) - ca.sinh(x + problem.t))
    times = np.linspace(0, 1, 12)
    assert_allclose(problem.solver(engine="python").solve([2]).sample(a, times), 1 + np.exp(-times), atol=1e-6)


def bounce(between, **options):
    """Bryson and Denham's problem, on a grid whose stages miss the turning point."""
    problem = ocp.Problem(3, T=1)
    (x, v), u = problem.states("x v"), problem.control("u")
    problem.der([x, v], [v, u])
    problem.integral_cost(u**2 / 2)
    problem.subject_to([x == 0, v == -1], at="end")
    problem.bound(x, None, 0.19 + 0.01 * problem.t, name="wall", between=between)
    return problem.solver(**options).solve([0, 1])


@pytest.mark.parametrize("options", [{}, {"engine": "python"}, {"integrator": "radau"}, {"substeps": 3}], ids=str)
@pytest.mark.parametrize("count", [1, 4])
def test_a_constraint_holds_at_the_points_between(count, options):
    solution = bounce(count, **options)
    times = np.linspace(0, 1, 3 * (count + 1) + 1)
    assert solution.success
    assert (solution.sample("x", times) - 0.01 * times).max() == pytest.approx(0.19, abs=1e-6)


def test_more_points_leave_less_violation():
    without, dense = (bounce(count).accuracy().between["wall"] for count in (0, 4))
    assert without > 0.005 > 0.0005 > dense


def test_points_between_follow_a_stiff_dae():
    problem = ocp.Problem(4, T=2)
    x, a, u = problem.state("x"), problem.algebraic("a"), problem.control("u")
    problem.der(x, -1e4 * (x - u * ca.sin(2 * np.pi * problem.t) ** 2))
    problem.implicit(a - 2 * x)
    problem.stage_cost((u - 3) ** 2)
    problem.subject_to(a <= 2, between=1)
    assert_allclose(problem.solver(substeps=4).solve([0]).u, 1, atol=0.01)


@pytest.mark.parametrize(
    ("state", "words"),
    [
        (lambda p, x, u: p.subject_to(x == 1, between=2), "takes inequalities"),
        (lambda p, x, u: p.bound(x, 0, 1, between=-1), "between"),
        (lambda p, x, u: p.bound(x, 0, 1, at="end", between=1), "spans no interval"),
        (lambda p, x, u: p.bound(p.delta(x), 0, 1, between=1), "only at the stages"),
        (lambda p, x, u: p.control("w", hold="cubic"), "hold"),
        (lambda p, x, u: p.move_blocks([4]), 'hold="linear"'),
        (lambda p, x, u: p.integral_cost(ocp.norm1(u)), "changes within an interval"),
        (lambda p, x, u: ocp.Problem(3).control("w", hold="linear"), "needs a time grid"),
    ],
)
def test_misuse_is_refused(state, words):
    problem, x, u = transfer(hold="linear")
    with pytest.raises(ValueError, match=words):
        state(problem, x, u)
        problem.solver(engine="python")
