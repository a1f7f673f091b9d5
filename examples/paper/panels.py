"""The kinds of panel that the figures are made of."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

import dgpc
from runs import Example, label
from truths import Array, cumulant

Row = Sequence[Axes]
TRUTH: dict[str, Any] = {"color": "black", "linewidth": 0.8, "zorder": 3}


def grid(title: str, rows: int, columns: int = 4) -> tuple[Figure, Sequence[Row]]:
    figure = Figure(figsize=(3.4 * columns, 2.7 * rows + 0.7), layout="constrained")
    figure.suptitle(title)
    return figure, figure.subplots(rows, columns, squeeze=False).tolist()


def _draw(ax: Axes, sol: dgpc.Solution, values: Array, number: int) -> None:
    style = "--" if isinstance(sol.method, dgpc.HermitePC) else ".-" if len(values) <= 20 else "-"
    ax.plot(sol.t, values, style, color=f"C{number}", label=label(sol.method))


def second_order(row: Row, example: Example, solutions: Sequence[dgpc.Solution]) -> None:
    """The first state's mean and variance, their errors, and the figure's legend."""
    name, t = solutions[0].names[0], example.times(0.02)
    t = np.unique(np.concatenate([t, *(sol.t for sol in solutions)]).round(9))
    moments = example.truth(t)
    mean, variance = cumulant(moments, 1), cumulant(moments, 2)
    row[0].plot(t, mean, label="truth", **TRUTH)
    row[1].plot(t, variance, **TRUTH)
    for number, sol in enumerate(solutions):
        at = np.searchsorted(t, sol.t - 1e-9)
        mean_error = np.abs(sol.mean(name) - mean[at]) / np.sqrt(moments[at, 2, 0])
        variance_error = np.abs(sol.var(name) / variance[at] - 1)
        curves = sol.mean(name), sol.var(name), mean_error, variance_error
        for ax, values in zip(row, curves, strict=True):
            _draw(ax, sol, values, number)
    row[0].set(title=f"Mean of {name}", xlabel="t")
    row[1].set(title=f"Variance of {name}", xlabel="t")
    row[2].set(title="Error of the mean / RMS", xlabel="t", yscale="log")
    row[3].set(title="Relative error of the variance", xlabel="t", yscale="log")
    handles, labels = row[0].get_legend_handles_labels()
    row[0].figure.legend(handles, labels, loc="outside lower center", ncols=3, frameon=False)


def higher_cumulants(row: Row, example: Example, solutions: Sequence[dgpc.Solution]) -> None:
    """Orders 3 to 6 of the first state, in the colours of `second_order`, for DgPC alone."""
    t = example.times(0.02)
    moments = example.truth(t)
    for order, ax in enumerate(row, start=3):
        ax.plot(t, cumulant(moments, order), **TRUTH)
        for number, sol in enumerate(solutions):
            if isinstance(sol.method, dgpc.Galerkin):
                _draw(ax, sol, sol.cumulant(**{sol.names[0]: order}), number)
        ax.set(title=f"Cumulant of order {order}", xlabel="t")


def convergence(ax: Axes, sizes: Sequence[int], errors: Array, title: str) -> None:
    """Errors against K, beside the power law that fits them best."""
    power, constant = np.polyfit(np.log(sizes), np.log(errors), 1)
    ax.loglog(sizes, errors, "o", color="black")
    fit = np.exp(constant) * np.array(sizes, float) ** power
    ax.loglog(sizes, fit, ":", color="black", label=f"fit: $K^{{{power:.2f}}}$")
    ax.set(title=title, xlabel="K", ylabel="error of the variance")
    ax.set_xticks(sizes, list(map(str, sizes)))
    ax.set_xticks([], minor=True)
    ax.legend()


def joint_cumulants(title: str, sol: dgpc.Solution, t: Array, moments: Array, known: int) -> Figure:
    """Every cumulant of (u, v) to order 6, beside the true `moments` to order `known`."""
    figure, (top, bottom) = grid(title, 2, 3)
    *axes, last = *top, *bottom
    for ax, orders in zip(axes, [(1, 2), (3,), (4,), (5,), (6,)], strict=True):
        pairs = [(order - j, j) for order in orders for j in range(order + 1)]
        for i, j in pairs:
            ax.plot(sol.t, sol.cumulant(u=i, v=j), label=rf"$\kappa_{{{i}{j}}}$")
        # The frame fits DgPC, since the truth can be larger by many powers of ten.
        ax.set(title="Order " + " and ".join(map(str, orders)), xlabel="t", ylim=ax.get_ylim())
        for number, (i, j) in enumerate(pairs):
            if i + j <= known:
                ax.plot(t, cumulant(moments, i, j), "--", color=f"C{number}", linewidth=1)
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), handlelength=1, frameon=False)
    for name, (i, j), color in [("u", (2, 0), "C0"), ("v", (0, 2), "C1")]:
        last.plot(sol.t, sol.kurtosis(name), color=color, label=name)
        true = cumulant(moments, 2 * i, 2 * j) / cumulant(moments, i, j) ** 2
        last.plot(t, true, "--", color=color, linewidth=1)
    last.set(title="Excess kurtosis", xlabel="t")
    if last.get_ylim()[1] > 100:
        last.set_yscale("asinh")
        last.autoscale()
        last.set_yticks([0, *10.0 ** np.arange(1, np.log10(last.get_ylim()[1]), 2)])
    last.legend(loc="upper left", bbox_to_anchor=(1, 1), handlelength=1, frameon=False)
    lines = [Line2D([], [], color="black", linestyle=style) for style in ("-", "--")]
    names = [label(sol.method), f"truth, to order {known} and t = {t[-1]:g}"]
    figure.legend(lines, names, loc="outside lower center", ncols=2, frameon=False)
    return figure
