"""The work-precision plot: one panel a case, with time against accuracy."""

from __future__ import annotations

import math
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .report import LABELS, CaseResult, power

_STYLES = {
    "dgpc": {"color": "#D55E00", "marker": "o", "linewidth": 2.5, "zorder": 3},
    "sobol": {"color": "#000000", "marker": "P"},
    "numba": {"color": "#0072B2", "marker": "s"},
    "diffrax": {"color": "#56B4E9", "marker": "D"},
    "fokker_planck": {"color": "#009E73", "marker": "^"},
    "hermite_pc": {"color": "#CC79A7", "marker": "v"},
}


def draw(results: dict[str, CaseResult], path: Path) -> None:
    columns = min(len(results), 7 if len(results) > 15 else 5)
    rows = math.ceil(len(results) / columns)
    figure = Figure(figsize=(max(2.5 * columns, 9), 2.7 * rows + 0.9), layout="constrained")
    for index, (name, result) in enumerate(results.items(), start=1):
        _panel(figure.add_subplot(rows, columns, index), name, result)
    shown = [s for s in LABELS if any(s in result.measurements for result in results.values())]
    handles = [Line2D([], [], label=LABELS[solver], **_STYLES[solver]) for solver in shown]
    hollow = {"marker": "s", "markerfacecolor": "white", "color": "grey", "linestyle": ""}
    handles.append(Line2D([], [], label="extrapolated", **hollow))
    figure.legend(handles=handles, loc="outside upper center", ncols=len(handles), frameon=False)
    figure.supxlabel("relative accuracy of the variances (no point where it was not reached)")
    figure.supylabel("seconds on one core")
    figure.savefig(path, dpi=110)


def _panel(axes: Axes, name: str, result: CaseResult) -> None:
    axes.set(title=name, xscale="log", yscale="log")
    for solver, measurements in result.measurements.items():
        reached = [m for m in measurements if result.seconds(solver, m.accuracy) == m.seconds]
        reached = [m for m in reached if m.seconds is not None]
        guessed = [m for m in reached if m.status == "extrapolated"]
        for points, fill in ((reached, {}), (guessed, {"mfc": "white", "linestyle": ""})):
            x, y = [m.accuracy for m in points], [m.seconds for m in points]
            axes.plot(x, y, **_STYLES[solver], **fill)
    axes.set_xlim(1.6 * max(result.accuracies), min(result.accuracies) / 1.6)
    axes.set_xticks(result.accuracies, map(power, result.accuracies))
    axes.minorticks_off()
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
