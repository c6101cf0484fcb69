"""What Python adds to a call, and how much of a real-time step is left for `feedback` after `prepare`."""

import argparse
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.problems.catalogue import NAMES, STANDARD, loop_named
from benchmarks.problems.loop import Loop
from benchmarks.report import figure, print_environment, print_table
from benchmarks.speed.control import positive
from ocp.solving.guesses import Guess
from solvers.types import Array

SOLVES_A_ROUND = 10
WHOLE_STEP, FEEDBACK = "mpc(x, params)", "feedback(x)"

Timing = Callable[[], list[tuple[float, float]]]
"""Runs one round, and gives the wall time and the engine's time of each call."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--problems", nargs="+", choices=NAMES, default=STANDARD)
    parser.add_argument("--rounds", type=positive, default=10, help="the best of this many counts; default: 10")


def run(arguments: argparse.Namespace) -> bool:
    print_environment()
    columns = [measure(loop_named(name), arguments.rounds) for name in arguments.problems]
    header = ["", *arguments.problems]
    rows = [[call, *(figure(times[call][0] - times[call][1]) for times in columns)] for call in columns[0]]
    print_table("Python's share of a call (us)", header, rows)
    rows = [
        [label, *(figure(times[FEEDBACK][clock] / times[WHOLE_STEP][clock]) for times in columns)]
        for clock, label in enumerate(("from Python", "in the engine"))
    ]
    print_table("Feedback as a share of a whole step", header, rows)
    return True


def measure(loop: Loop, rounds: int) -> dict[str, Array]:
    """The wall time and the engine's, in microseconds: medians over the calls of a round, each at its best round."""
    timings = _step_timings(loop) | _solve_timings(loop)
    by_round = [{call: one_round() for call, one_round in timings.items()} for _ in range(rounds)]
    return {call: 1e6 * np.median(np.min([times[call] for times in by_round], axis=0), axis=0) for call in timings}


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
        WHOLE_STEP: partial(one_round, with_params=True, prepared=False),
        FEEDBACK: partial(one_round, with_params=True, prepared=True),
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
