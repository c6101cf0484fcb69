"""Scenarios, against one wide problem under IPOPT."""

import pickle

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ocp

N, X0, GAINS, SHARES = 6, [1.0, 0.0], [1.0, 0.6, 1.5], [0.5, 0.2, 0.3]


def add_pendulum(problem, gain, goal, share=1.0, tag=""):
    (x, v), u = problem.states(f"x{tag} v{tag}"), problem.control(f"u{tag}")
    problem.der([x, v], [v, gain * u - ca.sin(x) + 0.1 * problem.t])
    problem.stage_cost(share * ocp.least_squares([x - goal, u, problem.delta(u), problem.delta(goal)], [5, 0.1, 1, 1]))
    problem.integral_cost(share * v**2)
    problem.terminal_cost(share * 10 * (x - goal) ** 2)
    problem.bound(u, -0.8, 0.8)
    problem.bound(v, -0.5, None, name=f"speed{tag}")
    problem.subject_to(x >= 0.6, soft=ocp.soft(l1=2 * share))
    return u


def uncertain(horizon=N):
    problem = ocp.Problem(horizon, dt=0.25)
    add_pendulum(problem, problem.parameter("gain", value=1.2), problem.parameter("goal", value=0))
    return problem


def stacked(shared):
    problem = ocp.Problem(N, dt=0.25)
    goal = problem.parameter("goal", value=0)
    first, *others = (add_pendulum(problem, g, goal, s, n) for n, (g, s) in enumerate(zip(GAINS, SHARES, strict=True)))
    problem.subject_to([u == first for u in others], at=range(shared))
    return problem.solver("casadi:ipopt", tol=1e-9)


@pytest.mark.parametrize(
    ("shared", "options"), [(1, {}), (3, {}), (1, {"method": "ipm"}), (2, {"engine": "python"})], ids=str
)
def test_they_agree_with_a_stacked_problem(shared, options):
    solver = uncertain().solver(
        scenarios={"gain": GAINS}, probabilities=SHARES, robust_horizon=shared, tol=1e-8, **options
    )
    given = {"params": {"goal": np.linspace(0, 0.3, N + 1)}, "u_prev": 0.4}
    solution, expected = solver.solve(X0, **given), stacked(shared).solve(X0 * 3, **given)
    assert solution.success
    assert solution.cost == pytest.approx(expected.cost, abs=1e-6)
    assert solution.cost == pytest.approx(np.dot(SHARES, [scenario.cost for scenario in solution.scenarios]))
    assert_allclose(np.hstack([scenario.x for scenario in solution.scenarios]), expected.x, atol=1e-5)
    assert_allclose(np.hstack([scenario.u for scenario in solution.scenarios]), expected.u, atol=1e-5)
    assert_allclose(solution.scenarios[1].multiplier("speed"), expected.multiplier("speed1"), atol=1e-4)
    assert [scenario["gain"][0] for scenario in solution.scenarios] == GAINS
    assert np.array_equal(solution.u, solution.scenarios[0].u)
    assert solver.solve(X0, guess=solution, **given).iterations == 0


def test_their_number_changes_neither_the_stage_nor_the_iterations():
    solvers = [uncertain().solver(scenarios={"gain": np.linspace(0.6, 1.5, count)}) for count in (9, 81)]
    few, many = (solver.solve(X0) for solver in solvers)
    assert len({solver._runtime.lowered.stages.sizes(1) for solver in solvers}) == 1
    assert many.success
    assert many.iterations <= few.iterations + 1
    assert np.ptp([scenario.u[0] for scenario in many.scenarios]) < 1e-6


def test_one_scenario_is_the_plain_problem_and_solutions_travel():
    plain, solution = uncertain().solver().solve(X0), uncertain().solver(scenarios={"gain": [1.2]}).solve(X0)
    assert_allclose(solution.x, plain.x, atol=1e-5)
    assert pickle.loads(pickle.dumps(solution)).scenarios[0].cost == pytest.approx(plain.cost)
    assert uncertain().solver().solve(X0, guess=solution).iterations <= 1
    assert "scenarios[0]: speed" in solution.report().constraints


def test_constants_and_a_free_start_are_shared_and_values_may_change_by_stage():
    problem = ocp.Problem(2)
    x, bias, load = problem.state("x"), problem.variable("bias"), problem.parameter("load")
    problem.next(x, x + bias + load)
    problem.stage_cost(x**2)
    problem.terminal_cost(x**2)
    solution = problem.solver(scenarios={"load": [[1, 2], [3, 0]]}).solve()
    regressors, offsets = [[1, 0], [1, 1], [1, 2]] * 2, np.array([0, 1, 3, 0, 3, 3])
    for scenario in solution.scenarios:
        assert_allclose([scenario.x[0, 0], scenario["bias"]], np.linalg.lstsq(regressors, -offsets)[0], atol=1e-6)


def test_phases_have_scenarios_too():
    options = {"scenarios": {"gain": GAINS}, "robust_horizon": 2}
    first = ocp.Problem(2, dt=0.25)
    add_pendulum(first, first.parameter("gain"), first.parameter("goal", value=0))
    solution = ocp.Phases(first, uncertain(3)).solver(**options).solve(X0)
    assert solution.success
    for gain, scenario in zip(GAINS, solution.scenarios, strict=True):
        assert_allclose(scenario.u[:2], solution.u[:2], atol=1e-6)
        assert_allclose(scenario["gain"], gain)
        assert_allclose(scenario.phases[1].x[0], scenario.phases[0].x[-1], atol=1e-6)


@pytest.mark.parametrize("rti", [False, True])
def test_a_controller_keeps_a_limit_that_the_nominal_one_breaks(rti):
    problem = ocp.Problem(5, dt=1)
    x, u, gain = problem.state("x"), problem.control("u"), problem.parameter("gain", value=1)
    problem.der(x, gain * u)
    problem.stage_cost((x - 2) ** 2 + 0.01 * u**2)
    problem.bound(x, None, 1)
    plant = ocp.Problem(1, dt=1)
    plant.der(plant.state("x"), 1.3 * plant.control("u"))
    robust = problem.controller(rti, scenarios={"gain": [0.7, 1.3]})
    assert ocp.simulate(problem.controller(rti), [0], 5, plant=plant)["x"].max() == pytest.approx(1.3)
    for true in ({"plant": plant}, {"params": {"gain": 1.3}}):
        assert_allclose(ocp.simulate(robust, [0], 5, **true)["x"][1:], 1, atol=1e-6)
    assert ocp.simulate(robust, [0], 1)["x"][1] == pytest.approx(1 / 1.3)  # the declared value


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"scenarios": {"gian": [1, 2]}}, "'gain'"),
        ({"scenarios": [1, 2]}, "must be a dict"),
        ({"scenarios": {"gain": 1}}, "one row for each scenario"),
        ({"scenarios": {"gain": []}}, "one row for each scenario"),
        ({"scenarios": {"gain": [1, np.nan]}}, "NaN"),
        ({"scenarios": {"gain": [1, 2], "goal": [0]}}, "'gain' has 2, 'goal' has 1"),
        ({"scenarios": {"gain": [1, 2]}, "probabilities": [1]}, "one for each scenario"),
        ({"scenarios": {"gain": [1, 2]}, "probabilities": [1, 1]}, "add up to 1"),
        ({"scenarios": {"gain": [1, 2]}, "probabilities": [2, -1]}, "negative"),
        ({"scenarios": {"gain": [1, 2]}, "robust_horizon": N + 1}, "robust_horizon"),
        ({"probabilities": [1]}, "need scenarios="),
    ],
)
def test_mistakes_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        uncertain().solver(**options)


def test_a_call_cannot_set_what_the_scenarios_give():
    with pytest.raises(ValueError, match="'gain' has its values from scenarios="):
        uncertain().solver(scenarios={"gain": GAINS}).solve(X0, {"gain": 1})
