"""Find acados's best setting for each measure of one loop, and time both sides in turn."""

import json
import multiprocessing
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.acados.peer import Acados
from benchmarks.acados.runs import COLD, CONVERGED, REAL_TIME, Answer, OurRun, TheirRun
from benchmarks.acados.search import search
from benchmarks.acados.settings import Setting
from benchmarks.problems.catalogue import loop_named


class Measure(NamedTuple):
    title: str
    task: str
    worst: bool = False

    def of(self, rounds: list[list[float]]) -> float:
        """Each call counts with its fastest round: what the others add to it is the machine's noise."""
        seconds = np.min(rounds, axis=0)
        return float(seconds.max() if self.worst else seconds.mean())


MEAN_STEP = Measure("Real-time step, mean", REAL_TIME)
WORST_STEP = Measure("Real-time step, worst", REAL_TIME, worst=True)
CONVERGED_STEP = Measure("Converged step", CONVERGED)
COLD_SOLVE = Measure("Cold solve", COLD)
MEASURES = (MEAN_STEP, WORST_STEP, CONVERGED_STEP, COLD_SOLVE)


class Timed(NamedTuple):
    answer: Answer
    seconds: float


class Cell(NamedTuple):
    ours: Timed
    theirs: Timed
    setting: Setting


def measure(name: str, rounds: int, search_anew: bool) -> dict[Measure, Cell]:
    """In a process of its own, because acados prints from C, and exits on an option that it does not know."""
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log")
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _print_to, (log,)) as process:
            try:
                return process.submit(_measure_here, name, rounds, search_anew).result()
            except BrokenProcessPool:
                last_words = log.read_text(errors="replace")[-1000:]
                raise RuntimeError(f"The process that measured {name} ended early:\n{last_words}") from None


def _print_to(log: Path) -> None:
    os.dup2(os.open(log, os.O_WRONLY | os.O_CREAT), 1)


def _measure_here(name: str, rounds: int, search_anew: bool) -> dict[Measure, Cell]:
    loop = loop_named(name)
    acados, ours = Acados(loop), {task: OurRun(loop, task) for task in (COLD, REAL_TIME, CONVERGED)}
    record = acados.folder / "settings.json"
    stored = json.loads(record.read_text()) if record.exists() and not search_anew else {}
    settings = {title: Setting(**fields) for title, fields in stored.items()}
    theirs: dict[Measure, TheirRun] = {}
    for each in (COLD_SOLVE, MEAN_STEP, WORST_STEP, CONVERGED_STEP):
        first = theirs[COLD_SOLVE].plan if theirs else None
        if each.title not in settings:
            start = settings.get(MEAN_STEP.title, Setting(warm_first=each.task != COLD))
            settings[each.title] = search(acados, each.task, each.worst, start, ours[each.task].answer, first)
            record.write_text(json.dumps({title: setting._asdict() for title, setting in settings.items()}))
        theirs[each] = TheirRun(acados, each.task, settings[each.title], first)

    our_rounds: dict[str, list[list[float]]] = {task: [] for task in ours}
    their_rounds: dict[Measure, list[list[float]]] = {each: [] for each in theirs}
    for _ in range(rounds):
        for each, run in theirs.items():  # in turn, so that a busy spell slows both alike
            their_rounds[each].append(run.repeat())
            if not each.worst:  # which shares the mean step's rounds
                our_rounds[each.task].append(ours[each.task].repeat())
    return {
        each: Cell(
            Timed(ours[each.task].answer, each.of(our_rounds[each.task])),
            Timed(theirs[each].answer, each.of(their_rounds[each])),
            settings[each.title],
        )
        for each in MEASURES
    }
