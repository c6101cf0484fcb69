"""How time and memory grow with the horizon, the number of steps and the number of constraints."""

import argparse
import multiprocessing
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.problems.further import ALL_CASES
from benchmarks.problems.obstacles import ROAD_START, road
from benchmarks.problems.tracking import Case
from benchmarks.report import figure, print_environment, print_table
from benchmarks.speed.control import positive
from ocp.solution import record_of
from solvers.types import Array

HORIZONS = (20, 50, 100, 200, 500, 1000, 2000, 5000)
OBSTACLES = (200, 2000)
ROAD_STEPS = 30
MEMORY_MAP = Path("/proc/self/smaps_rollup")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--problem", choices=ALL_CASES, default="quadrotor", help="default: quadrotor")
    parser.add_argument("--obstacles", nargs="+", type=positive, default=OBSTACLES, help="default: 200 and 2000")
    parser.add_argument("--horizons", nargs="+", type=positive, default=HORIZONS, help="default: 20 to 5000")
    parser.add_argument("--steps", type=positive, default=1_000_000, help="of the long run; default: a million")
    parser.add_argument("--rounds", type=positive, default=5, help="the best of this many counts; default: 5")


def run(arguments: argparse.Namespace) -> bool:
    """Print the tables; true if every solve and step succeeds."""
    print_environment()
    if not MEMORY_MAP.exists():
        print("Skipping memory: only Linux reports it to the page.")
    solved = print_horizons(arguments.problem, arguments.horizons, arguments.rounds)
    case = ALL_CASES[arguments.problem]()
    stepped = print_long_run(case, arguments.steps)
    solved &= print_obstacles(arguments.obstacles, arguments.rounds)
    print("All solves succeed." if solved and stepped else "Some solves failed.")
    return solved and stepped


def print_horizons(name: str, horizons: Sequence[int], rounds: int) -> bool:
    ALL_CASES[name]().solver()  # compiled here, so that it does not count as the first horizon's memory
    columns = []
    for horizon in horizons:  # each in a new process, which has no freed memory to reuse
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            columns.append(process.submit(_solve_horizon, name, horizon, rounds).result())
    labels = ["status", "SQP iterations", "QP iterations", "solve (ms)", "linearisation (us) / SQP iteration / stage"]
    labels += ["QP (us) / QP iteration / stage", "memory (kB)", "memory (kB) / stage"]
    rows = [list(row) for row in zip(labels, *(cells for _, cells in columns), strict=True)]
    print_table(f"Cold solve of {name}", ["N", *map(str, horizons)], rows)
    return all(success for success, _ in columns)


def print_long_run(case: Case, steps: int) -> bool:
    """Replay one closed loop again and again, since simulating the plant would take longer than the steps."""
    mpc, states = case.controller(rti=True), _closed_loop_states(case)
    marks = np.linspace(0, steps, 6, dtype=int)
    memory, failures = np.zeros(marks.size), 0
    for x in states:  # touch every page that the steps need
        mpc(x)
    for column, mark in enumerate(marks):
        for step in range(marks[max(column - 1, 0)], mark):
            if step % len(states) == 0:  # the state jumps back to the start, far from the plan
                mpc.reset()
            mpc(states[step % len(states)])
            failures += not (mpc.status and mpc.status.success)
        memory[column] = _memory_kb()
    row = ["growth of memory (kB)", *map(_kilobytes, memory - memory[0])]
    print_table("One real-time controller", ["steps", *map(str, marks)], [row])
    return not failures


def print_obstacles(counts: Sequence[int], rounds: int) -> bool:
    """The road is strewn equally densely, so more discs make it longer, and the first ones stay the same."""
    loops = [(problem.solver(), problem.controller(rti=True)) for problem in map(road, counts)]
    seconds, solved = np.full((len(counts), 1 + ROAD_STEPS), np.inf), True
    for _ in range(rounds):
        for best, (solver, mpc) in zip(seconds, loops, strict=True):
            solutions = [solver.solve(ROAD_START)]
            mpc.reset()
            mpc(ROAD_START)
            for _ in range(ROAD_STEPS):
                mpc(solutions[-1].x[1])
                assert mpc.solution is not None
                solutions.append(mpc.solution)
            np.minimum(best, [solution.solve_time for solution in solutions], out=best)
            solved &= all(solution.success for solution in solutions)
    measures = {"cold solve (ms)": seconds[:, 0], "real-time step, mean (ms)": seconds[:, 1:].mean(axis=1)}
    rows = [[label, *map(figure, 1e3 * times), figure(times[-1] / times[0])] for label, times in measures.items()]
    print_table("A car among discs", ["discs", *map(str, counts), "last over first"], rows)
    return solved


def _solve_horizon(name: str, horizon: int, rounds: int) -> tuple[bool, list[str]]:
    case = ALL_CASES[name]()
    small = replace(case, N=2).solver()  # pays for what any horizon needs: imports, the model and its library
    small.solve(case.start)
    before = _memory_kb()
    solver = replace(case, N=horizon).solver()
    solver.solve(case.start)
    memory = _memory_kb() - before
    best = min((solver.solve(case.start) for _ in range(rounds)), key=lambda solution: solution.solve_time)
    result, counts = record_of(best).result, (best.iterations, record_of(best).result.qp_iterations)
    parts = zip((result.model_seconds, result.qp_seconds), counts, strict=True)
    per_stage = [figure(1e6 * seconds / max(count, 1) / horizon) for seconds, count in parts]
    cells = [str(best.status), *map(str, counts), figure(1e3 * best.solve_time), *per_stage]
    return best.success, [*cells, _kilobytes(memory), _kilobytes(memory / horizon)]


def _closed_loop_states(case: Case) -> list[Array]:
    mpc, states = case.controller(rti=True), []

    def control(x: Array) -> Array:
        states.append(x)
        return mpc(x)

    case.closed_loop_cost(control)
    return states


def _memory_kb() -> float:
    """Resident and not backed by a file; NaN where the system does not say."""
    if not MEMORY_MAP.exists():
        return np.nan
    return float(MEMORY_MAP.read_text().partition("Anonymous:")[2].split()[0])


def _kilobytes(value: float) -> str:
    return "-" if np.isnan(value) else figure(value)
