"""Draw how many times faster than acados ocpkit is."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.acados.compare import PACKAGE, TASKS, TUNED, Figures, ratios

LABELS = {PACKAGE: "acados from PyPI, in the same run", TUNED: "tuned acados 0.6.0, estimated"}


def save_plot(figures: Figures, problems: Sequence[str], file: Path) -> None:
    figure = Figure(figsize=(11, 1.8 + 0.36 * len(problems)), layout="constrained")
    panels = figure.subplots(1, len(TASKS), sharey=True)
    for panel, measure in zip(panels, TASKS, strict=True):
        for offset, colour, (solver, label) in zip((-0.2, 0.2), ("0.7", "C0"), LABELS.items(), strict=True):
            if found := ratios(figures, measure, solver):
                places = np.array([problems.index(problem) for problem in found]) + offset
                bars = panel.barh(places, list(found.values()), 0.4, color=colour, label=label)
                panel.bar_label(bars, fmt="%.1f", padding=2, fontsize=8)
        panel.axvline(1, color="black", linewidth=0.8, zorder=0)
        panel.set_title(measure.partition(" (")[0], fontsize=10)
        panel.margins(x=0.15)
        panel.spines[["top", "right"]].set_visible(False)
    panels[0].set_yticks(range(len(problems)), problems)
    panels[0].invert_yaxis()
    figure.supxlabel("acados's time over ocpkit's: ocpkit is faster to the right of the line", fontsize=10)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    figure.savefig(file, dpi=110)
