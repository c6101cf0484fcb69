import pickle

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ocp
from transcription.codegen.c_model import model_sources


def weights(rng, rows, columns):
    return ca.DM(rng.normal(0, columns**-0.5, (rows, columns)))


def perceptron(z, rng):
    for rows in (61, 45):
        z = ca.tanh(weights(rng, rows, z.numel()) @ z + weights(rng, rows, 1))
    return weights(rng, 2, 45) @ z


def gaussian_process(z, rng):
    distance = ca.sum1((ca.repmat(z, 1, 500) - weights(rng, 3, 500) * 20) ** 2)
    return weights(rng, 2, 500) @ ca.exp(-distance / 2).T


def mixed(z, rng):
    """Row vectors, several columns, a sparse matrix, slices, and a scalar that multiplies a vector."""
    wide = ca.sin(z.T @ weights(rng, 3, 90)) * z[0]
    folded = ca.log1p(ca.exp(weights(rng, 50, 45) @ ca.reshape(wide, 45, 2)))
    first, second = ca.horzsplit(folded.T @ weights(rng, 50, 20), 10)
    thin = ca.sparsify(weights(rng, 2, 20) * (rng.random((2, 20)) < 0.5))
    return (thin @ ca.vec(first * second) + ca.vertcat(ca.dot(wide, wide) / 90, z[2])[::-1]) / 4


def learnt(graph):
    a, b = ca.MX.sym("a", 2), ca.MX.sym("b")
    return ca.Function("learnt", [a, b], ca.vertsplit(graph(ca.vertcat(a, b), np.random.default_rng(0))))


def problem_with(function):
    problem = ocp.Problem(N=5, dt=0.2)
    x, u = problem.state("x", 2), problem.control("u")
    first, second = function(x, u)
    problem.der(x, [x[1] + first / 3, u + second / 3])
    problem.stage_cost(ocp.least_squares([x, u]) + second**2)
    return problem


@pytest.mark.parametrize("graph", [perceptron, gaussian_process, mixed])
def test_loops_give_the_newton_steps_of_casadis_interpreter(graph):
    function, options = learnt(graph), {"hessian": "exact", "integrator": "euler", "tol": 1e-10}
    solver = problem_with(function).solver(engine="native", **options)
    code = model_sources(solver._runtime.lowered.stages)["model.c"]
    assert "graph0(" in code and "casadi_real" not in code and code.count("\n") < 3000

    found = solver.solve([1, -0.5])
    expected = problem_with(function).solver(engine="python", **options).solve([1, -0.5])
    assert found.success and found.iterations == expected.iterations
    assert_allclose(found.u, expected.u, atol=1e-9)
    assert pickle.loads(pickle.dumps(solver)).solve([1, -0.5]).cost == found.cost


def test_calls_outside_a_problem_are_expanded_as_ever():
    function, x = learnt(perceptron), ca.SX.sym("x", 2)
    assert ca.n_nodes(function(x, 1)[0]) > 5000
    problem = ocp.Problem(N=1)
    assert ca.n_nodes(function(problem.state("x", 2), 1)[0]) < 10
