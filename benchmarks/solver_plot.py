"""The gap over time."""

import math
from bisect import bisect_right
from pathlib import Path
from statistics import median

import numpy as np
from matplotlib.figure import Figure

from benchmarks.solver_runs import Measured

# A closed gap has no place on a logarithmic axis, so it is drawn along the bottom.
CLOSED_PERCENT = 0.03


def gap_at(run: Measured, seconds: float) -> float:
    index = bisect_right(run.gaps, (seconds, math.inf))
    return run.gaps[index - 1][1] if index else math.inf


def plot_gaps(panels: dict[str, dict[str, list[Measured]]], path: Path) -> None:
    """One panel for each family, with a line for each method: the median over its instances."""
    figure = Figure(figsize=(5.5 * len(panels), 4), layout="constrained")
    methods = list(dict.fromkeys(method for panel in panels.values() for method in panel))
    all_axes = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, (title, panel) in zip(all_axes, panels.items(), strict=True):
        end = max(run.result.seconds for runs in panel.values() for run in runs)
        times = np.geomspace(0.001, end, 400)
        for method, runs in panel.items():
            gaps = [median(gap_at(run, time) for run in runs) for time in times]
            percent = [max(100 * gap, CLOSED_PERCENT) for gap in gaps]
            label = method if min(gaps) < math.inf else f"{method} (no tree)"
            axes.step(times, percent, where="post", label=label, color=f"C{methods.index(method)}")
        axes.set(title=title, xscale="log", yscale="log", xlabel="seconds")
        axes.set_yticks([CLOSED_PERCENT, 0.1, 1, 10, 100], ["optimal", "0.1%", "1%", "10%", "100%"])
        axes.grid(alpha=0.3)
        axes.legend(loc="lower left")
    all_axes[0].set_ylabel("median gap")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)
