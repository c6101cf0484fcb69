import subprocess
import sys
from pathlib import Path

import casadi as ca
import numpy as np
import pytest

import ocp

torch = pytest.importorskip("torch", reason="needs the extra 'torch'")
from ocp.torch import Layer  # noqa: E402

N = 4
STARTS = [[1.0, 0.0], [-0.3, 0.2]]


@pytest.fixture(scope="module")
def layer():
    problem = ocp.Problem(N=N, dt=0.3)
    x, u = problem.state("x", 2), problem.control("u")
    weights, goal = problem.parameter("weights", 2, value=1), problem.parameter("goal", value=0)
    A = problem.parameter("A", (2, 2), value=[[0, 1], [0, 0]])
    problem.der(x, A @ x + ca.vertcat(0, u - ca.sin(x[0])))
    cost = ocp.least_squares([x[0] - goal, x[1]], weights)
    problem.stage_cost(cost + 0.1 * u**2)
    problem.terminal_cost(cost)
    problem.bound(u, -0.4, 0.4)
    return Layer(problem.solver(tol=1e-11))


def leaf(value, dtype=torch.float64):
    return torch.tensor(value, dtype=dtype, requires_grad=True)


@pytest.mark.parametrize(
    ("name", "value", "per_case"),
    [
        ("weights", [2.0, 0.5], False),
        ("weights", 1.5, False),
        ("weights", [[2.0, 0.5], [1.0, 3.0]], True),
        ("goal", [0.1, -0.1], True),
        ("goal", np.linspace(0, 0.2, N), False),
        ("goal", np.linspace(0, 0.2, N + 1), False),
        ("A", [[0.1, 1.0], [-0.2, -0.3]], False),
    ],
)
def test_gradcheck(layer, name, value, per_case):
    def solve(x0, value):
        return tuple(layer(x0, {name: ocp.each(value) if per_case else value}))

    assert (solve(leaf(STARTS), leaf(value))[1].abs() > 0.4 - 1e-9).any()
    assert torch.autograd.gradcheck(solve, (leaf(STARTS), leaf(value)), eps=1e-5, fast_mode=True)


def test_values_are_the_solvers_and_keep_the_precision(layer):
    weights = leaf([2, 0.5], torch.float32)
    x, u, cost = layer(torch.tensor(STARTS), {"weights": weights, "goal": 0.1})
    solution = layer.solver.solve(STARTS[1], {"weights": [2, 0.5], "goal": 0.1})
    assert (x.shape, u.shape, cost.shape, x.dtype) == ((2, N + 1, 2), (2, N, 1), (2,), torch.float32)
    assert np.allclose(u[1].detach(), solution.u, atol=1e-6)
    cost[1].backward()
    assert np.allclose(weights.grad, ((solution.x - [0.1, 0]) ** 2).sum(axis=0) / 2, atol=1e-6)


def test_bad_input_and_failed_solves_raise(layer):
    with pytest.raises(ValueError, match=r"\(cases, nx\)"):
        layer([1, 0])
    with pytest.raises(ValueError, match="wieghts"):
        layer(STARTS, {"wieghts": 1})
    problem = ocp.Problem(N=2)
    x, u = problem.state("x"), problem.control("u")
    problem.next(x, x + u)
    problem.stage_cost(u**2)
    problem.bound([x, u], -1, 1)
    with pytest.raises(ocp.SolveError, match="Case 1 .* infeasible"):
        Layer(problem.solver())([[0], [5]])


def test_the_example_recovers_the_weights(tmp_path):
    example = Path(__file__).resolve().parents[2] / "examples" / "learning_weights.py"
    done = subprocess.run([sys.executable, example, "a.png"], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "learnt 8.00 and 0.50" in done.stdout
    assert (tmp_path / "a.png").is_file()
