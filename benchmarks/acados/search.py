"""A coordinate search for acados's fastest setting.

Settings compete on a sample of a loop's calls: by their iterations, which no noise affects, where those take equally
long, and otherwise by the clock. The winner of a pass over the coordinates then runs the whole loop, which checks its
answer and renews the sample.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from benchmarks.acados.peer import Acados, Call, Iterate, Solver
from benchmarks.acados.runs import COLD, REAL_TIME, Answer, TheirRun
from benchmarks.acados.settings import Coordinate, Setting, iteration_coordinates, speed_coordinates
from solvers.types import Array

PASSES, MAX_PASSES = 2, 5
"""The further ones are made only while the winner's answer is wrong, and leave out the clock."""
HARDEST, ORDINARY = 3, 7
"""The calls that each run adds to the sample for their many iterations, and those that stand for the rest."""
TURNS = 20
"""Of a setting that stays in contention, over all calls of the sample."""
CONTENDER = 1.3
"""A setting drops out once it takes this many times as long as the best."""


def search(acados: Acados, task: str, worst: bool, start: Setting, ours: Answer, first: Iterate | None) -> Setting:
    """The fastest in the mean or the `worst` call, among the settings that reach our answer if any does."""
    best, checked = start, start
    run = TheirRun(acados, task, start, first)
    calls, hard = run.calls, set[int]()
    for done in range(MAX_PASSES):
        order = np.argsort(run.work, kind="stable").tolist()
        hard.update(order[-HARDEST:])
        weights = dict.fromkeys(hard, 1)
        if not worst and (rest := [i for i in order if i not in hard]):
            weights |= {group[group.size // 2]: group.size for group in np.array_split(rest, min(ORDINARY, len(rest)))}
        contest = Contest(acados, task, worst, ours, [calls[i] for i in weights], np.array(list(weights.values())))
        for coordinate in iteration_coordinates(task == REAL_TIME):
            best = contest.least_work(_along(coordinate, best))
        for coordinate in speed_coordinates(acados.has_erk) if done < PASSES else ():
            best = contest.least_time(_along(coordinate, best))
        run = TheirRun(acados, task, best, first)
        if run.answer.agrees(ours, task):
            checked, calls = best, run.calls
            if done + 1 >= PASSES:
                break
    return checked


@dataclass
class Contest:
    acados: Acados
    task: str
    worst: bool
    ours: Answer
    calls: Sequence[Call]
    weights: Array
    """How many of the loop's calls each stands for."""

    def least_work(self, candidates: Sequence[Setting]) -> Setting:
        def rank(setting: Setting) -> tuple[int, float]:
            solver, work = Solver(self.acados, setting, self.task == REAL_TIME), []
            for call in self.calls:
                solver.solve(call)
                work.append(solver.work() if self._right(solver) else np.inf)
            return self._rank(np.array(work))

        return min(candidates, key=rank)

    def least_time(self, candidates: Sequence[Setting]) -> Setting:
        """They take turns at each call, so that a busy spell slows all alike."""
        if len(candidates) == 1:
            return candidates[0]
        solvers = {setting: Solver(self.acados, setting, self.task == REAL_TIME) for setting in candidates}
        seconds = {setting: np.full(len(self.calls), np.inf) for setting in candidates}
        for _ in range(-(-TURNS // max(3, len(self.calls)))):
            for i, call in enumerate(self.calls):
                for setting, solver in solvers.items():
                    spent = min(solver.solve(call), solver.solve(call))  # the first loads the memory into the cache
                    seconds[setting][i] = min(seconds[setting][i], spent if self._right(solver) else np.inf)
            ranks = {setting: self._rank(seconds[setting]) for setting in solvers}
            winner = min(ranks, key=ranks.__getitem__)
            failures, shortest = ranks[winner]
            solvers = {one: solvers[one] for one, rank in ranks.items() if rank <= (failures, CONTENDER * shortest)}
            if len(solvers) == 1:
                break
        return winner

    def _right(self, solver: Solver) -> bool:
        return solver.work() < np.inf and (self.task != COLD or Answer(solver.cost(), 0).agrees(self.ours, COLD))

    def _rank(self, costs: Array) -> tuple[int, float]:
        """By the number of failures, whose costs are infinite, and then by the cost of the others."""
        failed = np.isinf(costs)
        weighted = np.where(failed, 0, self.weights * costs)
        return int(failed.sum()), float(weighted.max() if self.worst else weighted.sum())


def _along(coordinate: Coordinate, best: Setting) -> list[Setting]:
    """The best so far comes first, and so wins a tie."""
    return list(dict.fromkeys([best, *(best._replace(**change) for change in coordinate)]))
