"""Set the saving of warm "delta-active" over the cold Algorithm 1 beside that of the warm-start paper."""

import argparse
from typing import Any, NamedTuple

import numpy as np

from benchmarks.problems import qp_data
from benchmarks.problems.qp_data import Problems
from benchmarks.qp.sequences import add_data_arguments, load_sequences
from benchmarks.report import figure, print_environment, print_table
from solvers.qp.delta_active.cold_ipm import Search
from solvers.qp.delta_active.dense_newton import ExactNewton
from solvers.qp.delta_active.path_following import Iterate, follow_path
from solvers.qp.inequality_form import InequalityForm
from solvers.qp.method import Stop
from solvers.qp.solver import QPSolver


class Published(NamedTuple):
    saving: float  # per cent, Table 4
    delta: float  # Table 3


PAPER = {
    "chain80": Published(73.6, 1e2),
    "chain80w": Published(64.2, 1e2),
    "diesel": Published(31.6, 1e4),
    "crane": Published(43.3, 1e2),
}
PAPER_TOL, PLAIN_ITER = 1e-4, 200
TOLERANCES = {PAPER_TOL: "about the accuracy of the paper's costs", 1e-6: "the default of an OCP"}
HEADER = ["sequence", "paper", "worst flops saved", "mean flops saved", "worst Mflop", "worst ms", "mean ms"]


class Effort(NamedTuple):
    flops: np.ndarray
    milliseconds: np.ndarray
    iterations: np.ndarray
    error: float  # the worst, of the objective
    solved: bool


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_data_arguments(parser, list(PAPER))


def run(arguments: argparse.Namespace) -> bool:
    print_environment()
    sequences, wrong, columns = load_sequences(arguments), [], []
    for tol, meaning in TOLERANCES.items():
        rows = []
        for problems in sequences:
            cold = measure(problems, tol, "ipm", algorithm="cold")
            warm = measure(problems, tol, "delta-active")
            rows.append(compare(problems.name, cold, warm))
            if tol == PAPER_TOL:
                columns.append(compare_protocols(problems, cold.flops, warm.flops))
            if not all(effort.solved and effort.error <= 10 * tol for effort in (cold, warm)):
                wrong.append(f"{problems.name} at {tol:.0e}")
        title = f"tol = {tol:.0e}, {meaning}; pairs are cold / warm"
        print_table(title, [*HEADER, "most iterations", "objective error"], rows)
    rows = [[protocol, *(f"{column[protocol]:.1%}" for column in columns)] for protocol in columns[0]]
    print_table("Worst flops saved, by what the paper leaves open", ["", *(p.name for p in sequences)], rows)
    print(f"\nFailed or inaccurate: {', '.join(wrong)}." if wrong else "\nAll answers agree with the references.")
    return not wrong


def measure(problems: Problems, tol: float, method: str, **options: Any) -> Effort:
    """Every QP counts, also the first, which has no warm start."""
    solver, results = QPSolver(problems.qps[0], method, **options), []
    for qp in problems.qps:
        solver.update(**qp_data.vectors(qp))
        results.append(solver.solve(tol=tol))
    flops, milliseconds, iterations = np.array([(r.info["flops"], 1e3 * r.solve_time, r.iterations) for r in results]).T
    error = max(problems.objective_error(index, result.objective) for index, result in enumerate(results))
    return Effort(flops, milliseconds, iterations, error, all(result.success for result in results))


def compare(name: str, cold: Effort, warm: Effort) -> list[str]:
    """The paper's saving compares the dearest QP of one method with the dearest of the other."""
    return [
        name,
        f"{PAPER[name].saving}%",
        f"{1 - warm.flops.max() / cold.flops.max():.1%}",
        f"{1 - warm.flops.mean() / cold.flops.mean():.1%}",
        " / ".join(figure(effort.flops.max() / 1e6) for effort in (cold, warm)),
        " / ".join(figure(effort.milliseconds.max()) for effort in (cold, warm)),
        " / ".join(figure(effort.milliseconds.mean()) for effort in (cold, warm)),
        " / ".join(f"{effort.iterations.max():.0f}" for effort in (cold, warm)),
        " / ".join(f"{effort.error:.0e}" for effort in (cold, warm)),
    ]


def compare_protocols(problems: Problems, cold: np.ndarray, default: np.ndarray) -> dict[str, float]:
    """The paper gives delta for each sequence. It does not say how Algorithm 1 starts, or if the first QP counts."""
    plain = flops_from_plain_start(problems)
    chosen = measure(problems, PAPER_TOL, "delta-active", delta=PAPER[problems.name].delta).flops
    later = slice(min(1, cold.size - 1), None)
    pairs = {
        "our defaults": (default, cold),
        "without the first QP": (default[later], cold[later]),
        "and with the paper's delta": (chosen[later], cold[later]),
        "and against a start from s = phi = 1": (chosen[later], plain[later]),
    }
    return {name: float(1 - warm.max() / baseline.max()) for name, (warm, baseline) in pairs.items()}


def flops_from_plain_start(problems: Problems) -> np.ndarray:
    form, flops = InequalityForm(problems.qps[0], "cold"), []
    for qp in problems.qps:
        form = form.for_limits(qp)
        search = Search(form.reduce(qp), ExactNewton(form.H, form.G), Stop(PAPER_TOL))
        start = Iterate(np.zeros(search.qp.f.size), *np.ones((2, search.qp.h.size)))
        if not search.follow(follow_path(search.qp, start, search.solve_exactly), PLAIN_ITER):
            search.solve_cold()
        flops.append(search.flops)
    return np.array(flops)
