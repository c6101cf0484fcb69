"""How time and memory grow with the horizon and with the number of steps, and what Python adds to a call."""

import argparse
import multiprocessing
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.problems.catalogue import NAMES, loop_named
from benchmarks.problems.further import ALL_CASES
from benchmarks.problems.loop import Loop
from benchmarks.problems.tracking import Case
from benchmarks.report import figure, print_environment, print_table
from benchmarks.speed.control import positive
from ocp.solution import record_of
from ocp.solving.guesses import Guess
from solvers.types import Array

HORIZONS = (20, 50, 100, 200, 500, 1000, 2000, 5000)
STEP_TARGET_US, SOLVE_TARGET_US = 5.0, 25.0  # of Python in a call
SOLVES_A_ROUND = 10
MEMORY_MAP = Path("/proc/self/smaps_rollup")

Timing = Callable[[], list[tuple[float, float]]]
"""Runs one round, and gives the wall time and the engine's time of each call."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--problem", choices=ALL_CASES, default="quadrotor", help="default: quadrotor")
    parser.add_argument("--loop", choices=NAMES, default="robot", help="for Python's overhead; default: robot")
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
    print_overheads(arguments.loop, arguments.rounds)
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


def print_overheads(name: str, rounds: int) -> None:
    """Wall times less the engine's own: medians over the calls of a round, each at its best round."""
    loop, rows = loop_named(name), []
    for target, timings in ((STEP_TARGET_US, _step_timings(loop)), (SOLVE_TARGET_US, _solve_timings(loop))):
        for call, one_round in timings.items():
            wall, engine = np.moveaxis(1e6 * np.array([one_round() for _ in range(rounds)]), -1, 0)
            inside, python = (float(np.median(times.min(axis=0))) for times in (engine, wall - engine))
            verdict = "met" if python <= target else "missed"
            rows.append([call, figure(inside), figure(python), f"{target:g}: {verdict}"])
    print_table(f"Python overhead on {name}", ["call", "engine (us)", "Python (us)", "target (us)"], rows)


def _step_timings(loop: Loop) -> dict[str, Timing]:
    """In closed loop, so that the plant has had the processor's caches between the calls."""
    mpc = loop.controller(rti=True)

    def one_round(*, with_params: bool, prepared: bool) -> list[tuple[float, float]]:
        times, call = [], mpc.feedback if prepared else mpc

        def control(x: Array, step: int) -> Array:
            params = loop.params(step) if with_params else None
            if prepared:
                mpc.prepare(params)
                params = None
            began = time.perf_counter()
            u = call(x, params)
            wall = time.perf_counter() - began
            assert mpc.solution is not None
            times.append((wall, mpc.solution.solve_time))
            return u

        mpc.reset()
        loop.closed_loop_cost(control)
        return times[1:]

    return {
        "mpc(x)": partial(one_round, with_params=False, prepared=False),
        "mpc(x, params)": partial(one_round, with_params=True, prepared=False),
        "feedback(x)": partial(one_round, with_params=True, prepared=True),
    }


def _solve_timings(loop: Loop) -> dict[str, Timing]:
    solver, params = loop.solver(), loop.params(0)
    plan = solver.solve(loop.start, params)

    def one_round(params: dict[str, Array] | None = None, guess: Guess = None) -> list[tuple[float, float]]:
        times = []
        for _ in range(SOLVES_A_ROUND):
            began = time.perf_counter()
            solution = solver.solve(loop.start, params, guess)
            times.append((time.perf_counter() - began, solution.solve_time))
        return times

    return {
        "solve(x0)": one_round,
        "solve(x0, params)": partial(one_round, params),
        "solve(x0, params, guess)": partial(one_round, params, {"x": plan.x, "u": plan.u}),
    }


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
