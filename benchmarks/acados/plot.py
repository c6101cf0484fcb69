"""Draw how many times faster than acados ocpkit is."""

from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.acados.compare import Results, leads
from benchmarks.acados.measure import MEASURES


def save_plot(results: Results, file: Path) -> None:
    problems = list(results)
    figure = Figure(figsize=(11, 1.2 + 0.3 * len(problems)), layout="constrained")
    panels = figure.subplots(1, len(MEASURES), sharex=True, sharey=True)
    for panel, measure in zip(panels, MEASURES, strict=True):
        found = leads(results, measure)
        bars = panel.barh([problems.index(problem) for problem in found], list(found.values()), 0.6)
        panel.bar_label(bars, fmt="%.1f", padding=2, fontsize=8)
        panel.axvline(1, color="black", linewidth=0.8, zorder=0)
        panel.set_title(measure.title, fontsize=10)
        panel.margins(x=0.15)
        panel.spines[["top", "right"]].set_visible(False)
    panels[0].set_yticks(range(len(problems)), problems)
    panels[0].invert_yaxis()
    figure.supxlabel("acados's time over ocpkit's: ocpkit is faster to the right of the line", fontsize=10)
    figure.savefig(file, dpi=110)
