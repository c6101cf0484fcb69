"""What large models cost: a build, a start from the cache, and a real-time step."""

import argparse
import multiprocessing
import os
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

import ocp
from benchmarks.problems.further import ALL_CASES
from benchmarks.report import figure, print_environment, print_table
from solvers.types import Array

STEPS = 30
Model = tuple[ocp.Problem, Array, dict[str, Any]]  # with its start and its options


def quadrotor() -> Model:
    case = ALL_CASES["quadrotor"]()
    return case.problem(), case.start, {}


def hills(points: int) -> Model:
    """A point that rolls through a tabulated landscape."""
    grid = np.linspace(-3, 3, points)
    height = ocp.table([grid, grid], np.outer(np.sin(2 * grid), np.cos(grid)), "cubic", outside="extrapolate")
    problem = ocp.Problem(N=40, dt=0.1)
    x, u = problem.state("x", 4), problem.control("u", 2)
    problem.der(x, ca.vertcat(x[2:], u - 0.3 * ca.gradient(height(x[0], x[1]), x)[:2]))
    return _regulated(problem, x, u), np.array([2.0, -1, 0, 0]), {}


def rod(cells: int, integrator: str | None) -> Model:
    """Conduction with a heater at each end; without an integrator, by the exact discretisation."""
    A = 100 * (np.eye(cells, k=1) + np.eye(cells, k=-1) - 2 * np.eye(cells))
    B = 10 * np.eye(cells)[:, [0, -1]]
    if integrator is None:
        return _regulated(*ocp.linear_problem((A, B), N=20, dt=0.1)), np.ones(cells), {}
    problem = ocp.Problem(N=20, dt=0.1)
    x, u = problem.state("x", cells), problem.control("u", 2)
    problem.der(x, ca.sparsify(ca.DM(A)) @ x + B @ u)
    return _regulated(problem, x, u), np.ones(cells), {"integrator": integrator}


def network(width: int) -> Model:
    """A point mass with a learnt force, of three hidden layers."""
    problem, rng = ocp.Problem(N=20, dt=0.1), np.random.default_rng(0)
    x, u = problem.state("x", 4), problem.control("u", 2)
    force = state = ca.MX.sym("state", 4)
    for size in (width, width, width, 2):
        force = ca.tanh(rng.normal(0, force.numel() ** -0.5, (size, force.numel())) @ force)
    problem.der(x, ca.vertcat(x[2:], u + ca.Function("network", [state], [force])(x) / 2))
    return _regulated(problem, x, u), np.array([1.0, -1, 0, 0]), {}


def _regulated(problem: ocp.Problem, x: ca.SX, u: ca.SX) -> ocp.Problem:
    problem.stage_cost(ocp.least_squares([x, u]))
    problem.bound(u, -1, 1)
    return problem


MODELS: dict[str, Callable[[], Model]] = {
    "table": partial(hills, 316),
    "rod-exact": partial(rod, 100, None),
    "rod-radau": partial(rod, 100, "radau"),
    "network": partial(network, 256),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS), help="default: all")


def run(arguments: argparse.Namespace) -> bool:
    """True if every step succeeds."""
    print_environment()
    measures = {name: _measure(MODELS.get(name, quadrotor)) for name in ["quadrotor", *arguments.models]}
    unit = measures["quadrotor"][0]
    rows = [
        [name, *map(figure, (build, build / unit, cached, 1e3 * step))]
        for name, (build, cached, step, _) in measures.items()
    ]
    print_table("Large models", ["", "build (s)", "in quadrotors", "from the cache (s)", "step (ms)"], rows)
    return all(success for *_, success in measures.values())


def _measure(model: Callable[[], Model]) -> tuple[float, float, float, bool]:
    """In two new processes, the first of which finds the cache empty."""
    runs = []
    with tempfile.TemporaryDirectory() as cache:
        for _ in range(2):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                runs.append(process.submit(_build_and_step, model, cache).result())
    return runs[0][0], *runs[1]


def _build_and_step(model: Callable[[], Model], cache: str) -> tuple[float, float, bool]:
    os.environ["OCPKIT_CACHE"] = cache
    problem, x, options = model()
    started = time.perf_counter()
    mpc = problem.controller(rti=True, engine="native", **options)
    build, plans = time.perf_counter() - started, []
    for _ in range(STEPS):
        mpc(x)
        assert mpc.solution is not None
        plans.append(mpc.solution)
        x = plans[-1].x[1]
    return build, float(np.median([plan.solve_time for plan in plans])), all(plan.success for plan in plans)
