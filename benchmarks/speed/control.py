"""Control problems: cold solves beside CasADi's solvers, closed-loop step times and set-up times."""

import argparse
import statistics
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from benchmarks.peers import PEERS, Answer, PeerSolver
from benchmarks.problems.catalogue import NAMES, loop_named
from benchmarks.problems.tracking import CASES, Case
from benchmarks.report import figure, print_environment, print_table
from benchmarks.speed.startup import startup_seconds
from ocp.settings import Method
from solvers.types import Array

OURS = "ocpkit"
COST_AGREEMENT = 1e-6
LOOP_AGREEMENT = 0.01
MODES = {"converged": False, "real-time": True}
PARTS = ("cold", "loop", "startup")


class Timed(NamedTuple):
    answer: Answer
    seconds: float


class Loop(NamedTuple):
    cost: float
    failures: int
    seconds: Array
    """For each step, the shortest of all rounds."""


class OurSolver:
    def __init__(self, case: Case, method: Method) -> None:
        self._solver, self._start = case.solver(method), case.start

    def solve(self) -> None:
        self._solution = self._solver.solve(self._start)

    def answer(self) -> Answer:
        return Answer(self._solution.success, self._solution.cost, self._solution.iterations)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--problems", nargs="+", choices=NAMES, default=list(CASES), help="default: the six that `cold` takes"
    )
    parser.add_argument("--method", choices=("sqp", "ipm"), default="sqp", help="ours, in cold solves; default: sqp")
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=list(PEERS), help="default: all")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS, help="the tables to make; default: all")
    parser.add_argument("--rounds", type=positive, default=7, help="the best of this many counts; default: 7")


def run(arguments: argparse.Namespace) -> bool:
    """Print the tables; true if all answers agree."""
    names = arguments.problems
    complaints = []
    print_environment()
    if "cold" in arguments.parts and (others := [name for name in names if name not in CASES]):
        print(f"Skipping the cold solves of {', '.join(others)}: the peers take only {', '.join(CASES)}.")
    if "cold" in arguments.parts and CASES.keys() & names:
        solves = {
            name: time_solves(CASES[name](), arguments.peers, arguments.rounds, arguments.method)
            for name in _each([name for name in names if name in CASES], "cold")
        }
        print_solves(solves, arguments.peers)
        complaints += check_solves(solves)
    if "loop" in arguments.parts:
        loops = {
            name: {mode: time_loop(name, rti, arguments.rounds) for mode, rti in MODES.items()}
            for name in _each(names, "loop")
        }
        print_loops(loops)
        complaints += check_loops(loops)
    if "startup" in arguments.parts:
        cold, cached = zip(*map(startup_seconds, _each(names, "startup")), strict=True)
        rows = [["empty cache", *map(figure, cold)], ["cached", *map(figure, cached)]]
        print_table("From `import ocp` to a ready solver (s)", ["", *names], rows)
    if {"cold", "loop"} & set(arguments.parts):
        print("", *(complaints or ["All answers agree."]), sep="\n")
    return not complaints


def time_solves(case: Case, peers: Sequence[str], rounds: int, method: Method = "sqp") -> dict[str, Timed]:
    solvers: dict[str, OurSolver | PeerSolver] = {OURS: OurSolver(case, method)}
    solvers |= {name: PeerSolver(case, PEERS[name]) for name in peers if case.nx <= PEERS[name].max_states}
    best = dict.fromkeys(solvers, np.inf)
    for _ in range(rounds):
        for name, solver in solvers.items():  # in turn, so that a busy spell slows all alike
            start = time.perf_counter()
            solver.solve()
            best[name] = min(best[name], time.perf_counter() - start)
    return {name: Timed(solver.answer(), best[name]) for name, solver in solvers.items()}


def time_loop(name: str, rti: bool, rounds: int) -> Loop:
    loop = loop_named(name)
    mpc = loop.controller(rti)
    seconds: list[float] = []
    successes: list[bool] = []

    def control(x: Array, step: int) -> Array:
        params = loop.params(step)
        start = time.perf_counter()
        u = mpc(x, params)
        seconds.append(time.perf_counter() - start)
        successes.append(mpc.status is not None and mpc.status.success)
        return u

    for _ in range(rounds):
        mpc.reset()
        cost = loop.closed_loop_cost(control)
    # The first call is the cold solve, which has its own table.
    return Loop(cost, successes.count(False) // rounds, np.reshape(seconds, (rounds, -1)).min(axis=0)[1:])


def check_solves(solves: Mapping[str, Mapping[str, Timed]]) -> list[str]:
    """A peer that reports failure has given no answer; one that reports success must match ours."""
    complaints = []
    for problem, runs in solves.items():
        ours = runs[OURS].answer
        if not ours.success:
            complaints.append(f"{problem}: {OURS} failed.")
            continue
        complaints += [
            f"{problem}: {name} found the cost {run.answer.cost:.9g}, and {OURS} {ours.cost:.9g}."
            for name, run in runs.items()
            if run.answer.success and not _same(run.answer, ours)
        ]
    return complaints


def check_loops(loops: Mapping[str, Mapping[str, Loop]]) -> list[str]:
    complaints = []
    for problem, runs in loops.items():
        complaints += [f"{problem}: {run.failures} {mode} steps failed." for mode, run in runs.items() if run.failures]
        if not abs(runs["real-time"].cost / runs["converged"].cost - 1) <= LOOP_AGREEMENT:
            complaints.append(f"{problem}: the two closed-loop costs differ by more than {LOOP_AGREEMENT:.0%}.")
    return complaints


def print_solves(solves: Mapping[str, Mapping[str, Timed]], peers: Sequence[str]) -> None:
    rows = []
    for name in (OURS, *peers):
        cells, ratios = [], []
        for runs in solves.values():
            run, ours = runs.get(name), runs[OURS]
            if run is None:
                cells.append("skipped")
            elif not run.answer.success:
                cells.append("failed")
            else:
                cells.append(f"{figure(1e3 * run.seconds)} ({run.answer.iterations})")
                if _same(run.answer, ours.answer):
                    ratios.append(run.seconds / ours.seconds)
        mean = f"{figure(statistics.geometric_mean(ratios))} over {len(ratios)}" if ratios and name != OURS else ""
        rows.append([name, *cells, mean])
    rows.append(["cost", *(f"{runs[OURS].answer.cost:.7g}" for runs in solves.values()), ""])
    title = f"Cold solve in ms (iterations), and the geometric mean of each peer's time over {OURS}'s"
    print_table(title, ["", *solves, "ratio"], rows)


def print_loops(loops: Mapping[str, Mapping[str, Loop]]) -> None:
    rows = []
    for mode in MODES:
        runs = [modes[mode] for modes in loops.values()]
        rows.append([f"{mode}, mean step (us)", *(figure(1e6 * run.seconds.mean()) for run in runs)])
        rows.append([f"{mode}, worst step (us)", *(figure(1e6 * run.seconds.max()) for run in runs)])
        rows.append([f"{mode}, cost", *(f"{run.cost:.6g}" for run in runs)])
    print_table("Closed loop", ["", *loops], rows)


def _same(one: Answer, other: Answer) -> bool:
    return one.success and other.success and abs(one.cost - other.cost) <= COST_AGREEMENT * abs(other.cost)


def _each(names: Iterable[str], part: str) -> Iterable[str]:
    return tqdm(names, desc=part, unit="problem", leave=False, disable=None)


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number of at least 1, not {text!r}")
    return int(text)
