"""How near `solver(accuracy=)` comes to the published optima of continuous problems, from a coarse grid."""

import argparse
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import ocp
from benchmarks.problems import deceptive
from benchmarks.problems.classics import CLASSICS
from benchmarks.problems.public import PUBLISHED_COSTS
from benchmarks.problems.public.statement import PROBLEMS, Statement
from benchmarks.report import figure, print_environment, print_table
from benchmarks.speed.control import positive
from ocp.problem import builder_of

AGREEMENT = 1e-3  # relative; many optima are published to four digits


def _classic(name: str, intervals: int) -> Statement:
    classic = CLASSICS[name]()
    return Statement(classic.problem, {}, {"x0": classic.x0, "guess": classic.guess})


def cases() -> dict[str, tuple[Callable[[int], Statement], float]]:
    """How to state each problem, and its optimum. One of zero is left out, since no relative error is defined."""
    found: dict[str, tuple[Callable[[int], Statement], float]] = {
        "hang_glider": (deceptive.hang_glider, deceptive.HANG_GLIDER_COST),
        "alp_rider": (deceptive.alp_rider, deceptive.ALP_RIDER_COST),
    }
    found |= {name: (partial(_classic, name), cost) for name, build in CLASSICS.items() if (cost := build().exact_cost)}
    return found | {
        name: (partial(lambda name, _: PROBLEMS[name](), name), cost) for name, cost in PUBLISHED_COSTS.items()
    }


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--problems", nargs="+", metavar="NAME", help="default: all that have a published optimum")
    parser.add_argument("--intervals", type=positive, default=20, help="of the first grid; default: 20")
    parser.add_argument("--accuracy", type=float, default=1e-4, help="default: 1e-4")


def run(arguments: argparse.Namespace) -> bool:
    """True if all are solved. Another local optimum than the published one is no failure."""
    print_environment()
    known, rows, solved = cases(), [], True
    for name in arguments.problems or known:
        build, optimum = known[name]
        began = time.perf_counter()
        solution = solve_from_coarse_grid(build(arguments.intervals), arguments.intervals, arguments.accuracy)
        excess, solved = (solution.cost - optimum) / abs(optimum), solved and solution.success
        verdict = "agrees" if abs(excess) <= AGREEMENT else "lower" if excess < 0 else "higher"
        cells = [str(solution.status), f"{solution.cost:.7g}", f"{optimum:.7g}", f"{excess:+.1e}", verdict]
        times = figure(solution.solve_time), figure(time.perf_counter() - began)
        rows.append([name, *cells, str(len(solution.t) - 1), *times])
    header = ["", "status", "cost", "published", "difference", "", "intervals", "solves (s)", "in all (s)"]
    print_table(f"accuracy={arguments.accuracy:g}, from {arguments.intervals} intervals", header, rows)
    return solved


def solve_from_coarse_grid(statement: Statement, intervals: int, accuracy: float) -> ocp.Solution:
    """Whatever the grid and the integrator that the statement asks for."""
    builder = builder_of(statement.problem)
    model = builder.model()

    def moved(at: tuple[int, ...] | None) -> tuple[int, ...] | None:
        return at and tuple(sorted({round(k * intervals / model.horizon) for k in at}))

    def resampled(values: Any) -> Any:
        if np.ndim(values) == 0 or len(values) < model.horizon:
            return values
        return np.asarray(values)[np.linspace(0, len(values) - 1, intervals + 1).round().astype(int)]

    coarse = replace(
        model,
        grid=np.linspace(0, model.grid[-1], intervals + 1),
        intervals=np.full(intervals, model.grid[-1] / intervals),
        constraints=tuple(replace(constraint, at=moved(constraint.at)) for constraint in model.constraints),
    )
    guess = {name: resampled(values) for name, values in statement.arguments.get("guess", {}).items()}
    solver = ocp.Solver(coarse, builder.settings({}).with_accuracy(accuracy, {}))
    return solver.solve(statement.arguments["x0"], guess=guess)
