"""Turn measurements into leads over acados, and verdicts on the project's speed targets."""

from collections.abc import Mapping
from statistics import geometric_mean

from benchmarks.acados.measure import COLD_SOLVE, CONVERGED_STEP, MEAN_STEP, MEASURES, WORST_STEP, Cell, Measure
from benchmarks.acados.settings import Setting
from benchmarks.problems.catalogue import STANDARD
from benchmarks.report import figure, print_table

TARGETS = {MEAN_STEP: (5, 2), WORST_STEP: (4, 2), CONVERGED_STEP: (5, 2), COLD_SOLVE: (3, 1.2)}
"""The lead in the geometric mean over the standard problems, and on each of them."""
TITLES = [measure.title for measure in MEASURES]

Results = Mapping[str, Mapping[Measure, Cell]]
"""By problem."""


def leads(results: Results, measure: Measure) -> dict[str, float]:
    """acados's time over ours. A run that failed, or reached another cost than ours, gives none."""
    return {
        problem: cell.theirs.seconds / cell.ours.seconds
        for problem, cells in results.items()
        if not _complaint(measure, cell := cells[measure])
    }


def complaints(results: Results) -> list[str]:
    return [
        f"{problem}, {measure.title.lower()}: {complaint}."
        for problem, cells in results.items()
        for measure, cell in cells.items()
        if (complaint := _complaint(measure, cell))
    ]


def print_comparison(results: Results) -> None:
    columns = []
    for measure in MEASURES:
        found, column = leads(results, measure), []
        for problem, cells in results.items():
            ours, theirs = (figure(1e6 * side.seconds) for side in cells[measure][:2])
            column.append(f"{theirs} / {ours} = {figure(found[problem])}" if problem in found else "-")
        columns.append([*column, figure(geometric_mean(found.values())) if found else "-"])
    rows = list(zip([*results, "geometric mean"], *columns, strict=True))
    print_table("acados's us / ocpkit's us = the lead", ["", *TITLES], rows)


def print_settings(results: Results) -> None:
    rows = [
        [f"{problem}, {measure.title.lower()}", *(f"{value:g}" for value in cell.setting)]
        for problem, cells in results.items()
        for measure, cell in cells.items()
    ]
    print_table("acados's settings", ["", *Setting._fields], rows)


def print_targets(results: Results) -> None:
    rows = []
    for measure, (in_the_mean, on_each) in TARGETS.items():
        if not (found := {name: lead for name, lead in leads(results, measure).items() if name in STANDARD}):
            continue
        mean, short = geometric_mean(found.values()), [name for name, lead in found.items() if lead < on_each]
        rows.append(
            [
                measure.title,
                f"{figure(mean)} for {in_the_mean:g}: {'met' if mean >= in_the_mean else 'missed'}",
                f"{figure(min(found.values()))} for {on_each:g}: {'missed on ' + ', '.join(short) if short else 'met'}",
                f"{len(found)} of {len(STANDARD)}",
            ]
        )
    if rows:
        print_table("The lead for its target", ["", "geometric mean", "on each", "problems"], rows)


def _complaint(measure: Measure, cell: Cell) -> str | None:
    ours, theirs = cell.ours.answer, cell.theirs.answer
    if ours.failures or theirs.failures:
        return f"ocpkit failed {ours.failures} times, and acados {theirs.failures}"
    if not theirs.agrees(ours, measure.task):
        return f"ocpkit reached the cost {ours.cost:.9g}, and acados {theirs.cost:.9g}"
    return None
