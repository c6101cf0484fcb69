"""`solver(accuracy=)`, against closed forms."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ocp
from transcription.codegen import native

pytestmark = pytest.mark.filterwarnings("error::ocp.AccuracyWarning")


def bryson_denham(N=5):
    """The least energy is 4 / (9 wall)."""
    problem = ocp.Problem(N, T=1)
    (x, v), u = problem.states("x v"), problem.control("u")
    problem.der([x, v], [v, u])
    problem.integral_cost(problem.parameter("price", value=0.5) * u**2)
    problem.subject_to([x == 0, v == -1], at="end")
    problem.bound(x, None, problem.parameter("wall", value=1 / 9), name="wall")
    return problem


@pytest.fixture(scope="module")
def solver():
    return bryson_denham().solver(accuracy=1e-4)


def test_the_continuous_optimum_is_reached_without_compiling(solver, monkeypatch):
    monkeypatch.setattr(native, "load_library", lambda sources: pytest.fail("compiled again"))
    solution = solver.solve([0, 1])
    assert solution.success
    assert solution.cost == pytest.approx(4, rel=1e-4)
    assert solution.accuracy().between["wall"] < 1e-4 / 9
    assert solution.x.shape == (len(solution.t), 2)
    assert solution.t[[0, -1]].tolist() == [0, 1]
    assert f"on {len(solution.u)} intervals" in solution.message
    assert solution.sample("x", 0.2) == pytest.approx((1 - 0.4**3) / 9, abs=1e-4)


def test_a_solve_depends_on_its_arguments_alone_and_its_solution_travels(solver):
    first = solver.solve([0, 1])
    assert solver.solve([0, 1], {"wall": 0.15}, guess=first).cost == pytest.approx(4 / 9 / 0.15, rel=1e-4)
    assert np.array_equal(solver.solve([0, 1]).x, first.x)
    assert np.array_equal(pickle.loads(pickle.dumps(first)).t, first.t)
    assert pickle.loads(pickle.dumps(solver)).solve_batch([[0, 1]], progress=False)[0].cost == first.cost


def test_a_row_of_a_parameter_holds_over_its_whole_interval(solver):
    solution = solver.solve([0, 1], {"price": np.arange(1, 6)})
    assert_allclose(solution.sample("price", [0.1, 0.39, 0.41, 0.99]), [1, 2, 3, 5])


def test_other_engines_and_methods_refine_too():
    solution = bryson_denham().solver("ipm", accuracy=1e-2, engine="python").solve([0, 1])
    assert solution.cost == pytest.approx(4, rel=1e-2)


def test_a_stiff_model_gets_an_implicit_integrator():
    problem = ocp.Problem(5, T=1)
    (x, fast), u = problem.states("x fast"), problem.control("u")
    problem.der([x, fast], [fast, 1e6 * (u - fast)])
    problem.integral_cost(x**2 + u**2)
    solution = problem.solver(accuracy=1e-4).solve([1, 0])
    assert solution.cost == pytest.approx(np.tanh(1), rel=1e-4)
    assert "'radau'" in solution.message


def test_a_grid_that_is_part_of_the_problem_stays():
    problem = ocp.Problem(3, dt=1)
    (x, v), u = problem.states("x v"), problem.control("u")
    problem.der([x, v], [v, u - 4 * x])
    problem.stage_cost(u**2)
    problem.bound(x, None, 0.48, name="wall")
    solution = problem.solver(accuracy=1e-2).solve([0, 1])
    assert solution.success
    assert solution.t.tolist() == [0, 1, 2, 3]
    assert solution.accuracy().integration < 1e-2
    assert solution.accuracy().between["wall"] < 1e-2 * 0.48


def test_what_is_not_reached_is_not_solved(solver, monkeypatch):
    assert solver.solve([0, 1], {"wall": -1}).status == "infeasible"
    monkeypatch.setattr("ocp.solving.refinement.MAX_INTERVALS", 30)
    solution = solver.solve([0, 1])
    assert solution.status == "stalled"
    assert "accuracy=0.0001 is not reached" in solution.message


@pytest.mark.parametrize("accuracy", [0, -1, 1, "high", np.nan])
def test_a_senseless_accuracy_is_refused(accuracy):
    with pytest.raises(ValueError, match="accuracy"):
        bryson_denham().solver(accuracy=accuracy)


def test_a_controller_takes_none():
    with pytest.raises(ValueError, match=r"only solver\(\) takes it"):
        bryson_denham().controller(accuracy=1e-4)
