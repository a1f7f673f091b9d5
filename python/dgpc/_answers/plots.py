"""Plots of statistics over time and of densities."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.checks import brief
from .._base.errors import ModelError
from .._base.optional import optional
from .._statistics.estimates import MAX_ORDER

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from .._densities.questions import Marginals
    from .._statistics.answer import Answer

_SHOWN = 6
_VISIBLE = 1e-3
"""A lighter point mass is not drawn, like the tails of a density."""
_BAND: dict[str, Any] = {"alpha": 0.2, "linewidth": 0}


def plot_solution(
    solution: Answer, names: Sequence[str], cumulant: int | None, ax: Axes | None
) -> Axes:
    if cumulant is not None and cumulant not in range(1, MAX_ORDER + 1):
        raise ModelError(f"cumulant is an order from 1 to {MAX_ORDER}, but is {brief(cumulant)}.")
    names = _names(solution, names)
    ax = _axes(ax)
    t, order = solution.result.times, int(cumulant or 1)
    for name in names:
        value, error = solution.estimates.cumulant({name: order})
        resolved = ~np.isinf(error)
        label = _text(name) + ("" if resolved.all() else " (dotted where unresolved)")
        marker = "o" if len(t) < 10 else None
        (line,) = ax.plot(t, np.where(resolved, value, np.nan), label=label, marker=marker)
        if not resolved.all():
            ax.plot(t, value, ":", color=line.get_color())
        width = error if cumulant else 2 * solution.estimates.std(name).value
        width = np.where(resolved, width, np.nan)
        ax.fill_between(t, value - width, value + width, color=line.get_color(), **_BAND)
    ax.set_xlabel("t")
    if cumulant:
        quantity = {1: "mean", 2: "variance"}.get(order, f"cumulant of order {order}")
        ax.set_ylabel(quantity + (" (no error estimate)" if np.isnan(error).all() else " ± error"))
    else:
        ax.set_ylabel("mean ± 2 standard deviations")
    _legend(ax)
    return ax


def plot_law(law: Answer, fits: Marginals, names: Sequence[str], ax: Axes | None) -> Axes:
    names = names or law.names[:_SHOWN]
    marginals = [fits.of(name) for name in names]
    ax = _axes(ax)
    for name, marginal in zip(names, marginals, strict=True):
        table = marginal.table
        if table.is_discrete:
            (line,) = ax.plot([], [], "--", label=f"{_text(name)} (point masses)")
            for position in table.atoms[0]:
                ax.axvline(position, linestyle="--", color=line.get_color())
            continue
        low, high = table.quantile(np.array([1e-3, 1 - 1e-3]))
        x = np.linspace(low - (high - low) / 20, high + (high - low) / 20, 600)
        density = table.pdf(x)
        label = _text(name) + (" (not determined)" if marginal.doubt else "")
        (line,) = ax.plot(x, density, ":" if marginal.doubt else "-", label=label)
        for position, mass in zip(*table.atoms, strict=True):
            if mass > _VISIBLE:
                ax.axvline(position, linestyle="--", color=line.get_color())
        if fits.has_errors and not marginal.doubt:
            error = marginal.pdf_error(x)
            lower = np.maximum(density - error, 0)
            ax.fill_between(x, lower, density + error, color=line.get_color(), **_BAND)
    ax.set_xlabel(_text(names[0]) if len(names) == 1 else "value")
    ax.set_ylabel("stationary density" if law.stationary else f"density at t = {law.t:g}")
    ax.update_datalim([(float(table.quantile(np.array(0.5))), 0.0)])
    for line in ax.lines:
        line.sticky_edges.y.append(0.0)
    ax.margins(y=0.05 + 0.1 * len(ax.lines))  # room for the legend
    _legend(ax)
    return ax


def overview(answer: Any) -> Figure:
    """A row of plots for each of the first states of a solution or a law. It needs no display."""
    names = answer.names[:_SHOWN]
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
    return names or solution.names[:_SHOWN]


def _axes(ax: Axes | None) -> Axes:
    if ax is None:
        ax = optional("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    return ax


def _text(name: str) -> str:
    """A label that matplotlib neither typesets as mathematics nor hides for its underscore."""
    return ("\u200b" if name.startswith("_") else "") + name.replace("$", r"\$")


def _legend(ax: Axes) -> None:
    ax.legend(frameon=False)
