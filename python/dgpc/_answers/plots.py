"""Plots of statistics over time and of densities."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.checks import brief
from .._base.errors import ModelError
from .._base.optional import optional
from .._statistics.estimates import MAX_ORDER
from .drawing import BAND, SHOWN, axes, curve, legend, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from .._densities.questions import Marginals
    from .._statistics.answer import Answer

_VISIBLE = 1e-3
"""A lighter point mass is not drawn, like the tails of a density."""


def plot_solution(
    solution: Answer, names: Sequence[str], cumulant: int | None, ax: Axes | None
) -> Axes:
    if cumulant is not None and cumulant not in range(1, MAX_ORDER + 1):
        raise ModelError(f"cumulant is an order from 1 to {MAX_ORDER}, but is {brief(cumulant)}.")
    names = _names(solution, names)
    ax = axes(ax)
    t, order = solution.result.times, int(cumulant or 1)
    for name in names:
        value, error = solution.estimates.cumulant({name: order})
        width = error if cumulant else 2 * solution.estimates.std(name).value
        with np.errstate(invalid="ignore"):
            curve(ax, name, t, value, error, (value - width, value + width))
    ax.set_xlabel("t")
    if cumulant:
        quantity = {1: "mean", 2: "variance"}.get(order, f"cumulant of order {order}")
        ax.set_ylabel(quantity + (" (no error estimate)" if np.isnan(error).all() else " ± error"))
    else:
        ax.set_ylabel("mean ± 2 standard deviations")
    legend(ax)
    return ax


def plot_law(law: Answer, fits: Marginals, names: Sequence[str], ax: Axes | None) -> Axes:
    names = names or law.names[:SHOWN]
    marginals = [fits.of(name) for name in names]
    ax = axes(ax)
    for name, marginal in zip(names, marginals, strict=True):
        table = marginal.table
        if table.is_discrete:
            (line,) = ax.plot([], [], "--", label=f"{text(name)} (point masses)")
            for position in table.atoms[0]:
                ax.axvline(position, linestyle="--", color=line.get_color())
            continue
        low, high = table.quantile(np.array([1e-3, 1 - 1e-3]))
        x = np.linspace(low - (high - low) / 20, high + (high - low) / 20, 600)
        density = table.pdf(x)
        label = text(name) + (" (not determined)" if marginal.doubt else "")
        (line,) = ax.plot(x, density, ":" if marginal.doubt else "-", label=label)
        for position, mass in zip(*table.atoms, strict=True):
            if mass > _VISIBLE:
                ax.axvline(position, linestyle="--", color=line.get_color())
        if fits.has_errors and not marginal.doubt:
            error = marginal.pdf_error(x)
            lower = np.maximum(density - error, 0)
            ax.fill_between(x, lower, density + error, color=line.get_color(), **BAND)
    ax.set_xlabel(text(names[0]) if len(names) == 1 else "value")
    ax.set_ylabel("stationary density" if law.stationary else f"density at t = {law.t:g}")
    ax.update_datalim([(float(table.quantile(np.array(0.5))), 0.0)])
    for line in ax.lines:
        line.sticky_edges.y.append(0.0)
    ax.margins(y=0.05 + 0.1 * len(ax.lines))  # room for the legend
    legend(ax)
    return ax


def overview(answer: Any) -> Figure:
    """A row of plots for each of the first states of a solution or a law. It needs no display."""
    names = answer.names[:SHOWN]
    over_time = hasattr(answer, "at")
    figure: Figure = optional("matplotlib.figure", "plot").Figure(
        figsize=(10 if over_time else 6, 1 + 2.4 * len(names)), layout="constrained"
    )
    rows = figure.subplots(len(names), 1 + over_time, squeeze=False)
    for name, row in zip(names, rows, strict=True):
        answer.plot(name, ax=row[0])
        if over_time:
            answer.plot(name, cumulant=2, ax=row[1])
    return figure


def _names(solution: Answer, names: Sequence[str]) -> Sequence[str]:
    for name in names:
        solution.estimates.number(name)
    return names or solution.names[:SHOWN]
