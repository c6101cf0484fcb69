"""Parameters that are matrices."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ocp

N, X0 = 3, [1.0, 2.0]
A, B = np.array([[1, 0.1], [-0.3, 0.9]]), np.array([[0, 1, 2], [3, 4, 5.0]])


def switched():
    problem = ocp.Problem(N)
    x, u = problem.state("x", 2), problem.control("u")
    a, b = problem.parameter("A", (2, 2), value=np.eye(2)), problem.parameter("B", (2, 3), value=B)
    problem.next(x, a @ x + b @ ca.DM([1, 0, -1]) * u)
    problem.stage_cost(ocp.least_squares(u - 1))
    return problem, a, b


@pytest.fixture(scope="module")
def solver(engine):
    return switched()[0].solver(engine=engine)


@pytest.mark.parametrize("form", [np.array, np.asfortranarray, np.ndarray.tolist, ca.DM])
def test_a_matrix_keeps_its_rows_and_columns(solver, form):
    solution = solver.solve(X0, {"A": form(A)})
    assert_allclose(solution.x[1], A @ X0 - 2)
    assert_allclose(solution["A"], [A] * (N + 1))
    assert_allclose(solution["B"][0], B)


@pytest.mark.parametrize("count", [N, N + 1])
def test_each_stage_has_its_own(solver, count):
    solution = solver.solve(X0, {"A": np.array([A, A.T, 2 * A, A][:count]), "B": 0})
    assert_allclose(solution.x[-1], 2 * A @ A.T @ A @ X0, atol=1e-9)


@pytest.mark.parametrize("value", [A.ravel(), [1, 2, 3, 4], A[0], np.zeros((N + 1, 4)), np.zeros((7, 2, 2))])
def test_other_shapes_are_refused(solver, value):
    with pytest.raises(ValueError, match="parameter 'A'.*shape"):
        solver.solve(X0, {"A": value})


@pytest.mark.parametrize("size", [(2,), (2, 0), (2, 2, 2), (2, 1.5)])
def test_other_sizes_are_refused(size):
    with pytest.raises(ValueError, match="'A'"):
        ocp.Problem(N).parameter("A", size)


def test_a_simulation_takes_a_series_of_them_and_a_gradient_has_their_shape():
    problem, a, _ = switched()
    series = np.array([A, A.T] * 4)
    run = ocp.simulate(problem.controller(), X0, 2, params={a: series, "B": np.zeros((2, 3))})
    assert_allclose(run.x[-1], A.T @ A @ X0)
    assert_allclose(run[a][1], A.T)
    assert_allclose(run[a[0, 1]][:2], [0.1, -0.3])

    seed = np.zeros((N + 1, 2))
    seed[1, 0] = 1
    assert_allclose(problem.solver().solve(X0).sensitivity().adjoint(x=seed).params["A"], [X0, [0, 0]], atol=1e-8)


def test_an_estimator_is_told_one_or_estimates_it():
    problem = switched()[0]
    noises = {"measurement_noise": 1e-3, "process_noise": 1e-6, "x0": X0, "uncertainty": 1e-3}
    x = problem._builder.declared.states[0].symbol
    told = ocp.Estimator(problem, x, **noises, params={"A": A}, engine="python")
    learning = ocp.Estimator(problem, x, **noises, unknown={"A": 1}, engine="python")
    for state in (X0, A @ X0, A @ A @ X0):
        assert_allclose(told(state, [0]), state, atol=1e-6)
        learning(state, [0])
    assert_allclose(learning.unknown["A"], A, atol=1e-3)
