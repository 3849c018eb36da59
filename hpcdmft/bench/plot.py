"""The picture of a scaling run."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from hpcdmft.bench.scaling import PARTS, IterationTime
from hpcdmft.report.style import COLOURS

TITLES = {"strong": "Strong scaling: fixed total work", "weak": "Weak scaling: fixed work per rank"}


def plot_scaling(times: Sequence[IterationTime], path: Path) -> None:
    """Core-seconds for a fixed amount of work, so that ideal scaling is a flat line."""
    kinds = list(dict.fromkeys(time.scaling for time in times))
    figure = Figure(figsize=(1 + 4.5 * len(kinds), 4.2), layout="constrained")
    for axes, kind in zip(figure.subplots(1, len(kinds), squeeze=False, sharey=True)[0], kinds, strict=True):
        runs = [time for time in times if time.scaling == kind]
        labels, bottom = [str(run.ranks) for run in runs], np.zeros(len(runs))
        for part, colour in zip(PARTS, COLOURS, strict=False):
            heights = np.array([getattr(run, part) * run.ranks / run.sweeps * 1e6 for run in runs])
            bars = axes.bar(labels, heights, 0.6, bottom=bottom, color=colour, label=part)
            bottom += heights
        axes.bar_label(bars, [f"{run.efficiency(runs[0]):.0%}" for run in runs], padding=3)
        axes.axhline(bottom[0], color="0.3", linestyle="--", linewidth=1, label="ideal")
        axes.set(title=TITLES[kind], xlabel="MPI ranks (efficiency above each bar)")
        axes.use_sticky_edges = False
        axes.margins(y=0.1)
    figure.axes[0].set_ylim(bottom=0)
    figure.axes[0].set_ylabel("core-seconds per million sweeps")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3 * len(kinds))
    figure.savefig(path, dpi=130)
