"""Plots of statistics over time and of densities."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._base.checks import brief, finite_array
from .._base.errors import ModelError
from .._base.facade import inside
from .._statistics.estimates import MAX_ORDER
from .drawing import BAND, SHOWN, WIDE, axes, curve, from_zero, legend, log_curves, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike

    from .._densities.questions import Marginals
    from .._statistics.answer import Answer
    from .solution import Solution

_VISIBLE = 1e-3
"""A lighter point mass is not drawn, like the tails of a density."""


_ABSORPTION = {
    "survival": "probability of survival",
    "absorbed": "probability of absorption",
    "flux": "first-passage density",
}


def plot_solution(
    solution: Solution,
    names: Sequence[str],
    cumulant: int | None,
    quantiles: ArrayLike | None,
    kind: str | None,
    ax: Axes | None,
) -> Axes:
    """Each kind of plot asks for its numbers first, so that a refusal leaves no empty figure."""
    if sum(choice is not None for choice in (cumulant, quantiles, kind)) > 1:
        raise ModelError("A plot takes only one of cumulant, quantiles and kind. Make two plots.")
    states, model = names or solution.names[:SHOWN], inside(solution).model
    own = (*model.system.variables, *model.definition.template.shorthands)
    for name in names if kind is None and model.system.exits else ():
        if name in (*_ABSORPTION, *model.system.exits) and name not in own:
            call = f"kind={name!r}" if name in _ABSORPTION else f"{name!r}, kind='flux'"
            raise ModelError(f"{name!r} is not a state. To draw it, write plot({call}).")
    if kind is not None:
        ax = _plot_absorption(solution, names, kind, ax)
    elif quantiles is not None:
        ax = _plot_bands(solution, states, quantiles, ax)
    else:
        ax = _plot_moments(solution, states, cumulant, ax)
    if inside(solution).is_conditional:
        ax.set_ylabel(f"{ax.get_ylabel()}\nof the survivors")
    ax.set_xlabel("t")
    legend(ax)
    return ax


def _plot_moments(
    solution: Solution, names: Sequence[str], cumulant: int | None, ax: Axes | None
) -> Axes:
    if cumulant is not None and cumulant not in range(1, MAX_ORDER + 1):
        raise ModelError(f"cumulant is an order from 1 to {MAX_ORDER}, but is {brief(cumulant)}.")
    order, curves = int(cumulant or 1), []
    for name in names:
        value, error = (
            side.cumulant(**{name: order}) if order > 2 else (side.mean, side.var)[order - 1](name)
            for side in (solution, solution.error)
        )
        curves.append((name, value, error, error if cumulant else 2 * solution.std(name)))
    ax = axes(ax)
    for name, value, error, width in curves:
        with np.errstate(invalid="ignore"):
            curve(ax, name, solution.t, value, error, (value - width, value + width))
    if cumulant:
        quantity = {1: "mean", 2: "variance"}.get(order, f"cumulant of order {order}")
        ax.set_ylabel(quantity + (" (no error estimate)" if np.isnan(error).all() else " ± error"))
    else:
        ax.set_ylabel("mean ± 2 standard deviations")
    return ax


def _plot_bands(
    solution: Solution, names: Sequence[str], quantiles: ArrayLike, ax: Axes | None
) -> Axes:
    """The bands are nested: the lowest quantile goes with the highest, and so on inwards."""
    levels = np.unique(finite_array(quantiles, "quantiles"))
    levels = levels[levels != 0.5] if len(levels) % 2 else levels
    if not len(levels) or len(levels) % 2 or levels[0] <= 0 or levels[-1] >= 1:
        raise ModelError(
            "quantiles must be pairs of numbers between 0 and 1, such as (0.05, 0.95), "
            f"but is {brief(quantiles)}."
        )
    asked, t = [0.5, *levels], solution.t
    found = [
        [side.quantile(name, asked).T for side in (solution, solution.error)] for name in names
    ]
    ax, pairs = axes(ax), range(1, len(levels) // 2 + 1)
    for name, (values, errors) in zip(names, found, strict=True):
        curve(ax, name, t, values[0], errors[0], (values[0], values[0]))
        colour = ax.lines[-1].get_color()
        for i in pairs:
            resolved = ~np.isinf(errors[i] + errors[-i])
            ax.fill_between(t, values[i], values[-i], resolved.tolist(), color=colour, **BAND)
            if not resolved.all():
                ax.plot(t, values[i], ":", t, values[-i], ":", color=colour, linewidth=0.8)
    spans = (f"{100 * asked[i]:g}–{100 * asked[-i]:g}%" for i in pairs)
    ax.set_ylabel(f"median, {', '.join(spans)}")
    return ax


def _plot_absorption(solution: Solution, names: Sequence[str], kind: str, ax: Axes | None) -> Axes:
    if not isinstance(kind, str) or kind not in _ABSORPTION:
        raise ModelError(f"kind must be 'survival', 'absorbed' or 'flux', but is {brief(kind)}.")
    solution.flux()  # It refuses a solution that has no boundaries, and says why.
    known = inside(solution).model.system.exits
    sides = (solution, solution.error)
    if kind != "survival":
        curves = {name: [getattr(side, kind)(name) for side in sides] for name in names or known}
    elif names:
        raise ModelError(
            f"Survival belongs to no one boundary. For {brief(names[0])}, use 'absorbed'."
        )
    else:
        curves = {"survival": [side.survival() for side in sides]}
    ax = axes(ax)
    # An exit that is rare beside another would lie flat on a linear axis.
    peaks = [value.max() for value, _ in curves.values()]
    if 0 < WIDE * min(peaks) < max(peaks):
        log_curves(ax, solution.t, curves, min(peaks) / WIDE)
    else:
        for name, (value, error) in curves.items():
            curve(ax, name, solution.t, value, error)
        from_zero(ax, solution.t[0])
    ax.set_ylabel(_ABSORPTION[kind])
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
                label = f"point mass of {mass:.3g} at {position:.4g}"
                ax.axvline(position, linestyle="--", color=line.get_color(), label=label)
        if fits.has_errors and not marginal.doubt:
            error = marginal.pdf_error(x)
            lower = np.maximum(density - error, 0)
            ax.fill_between(x, lower, density + error, color=line.get_color(), **BAND)
    ax.set_xlabel(text(names[0]) if len(names) == 1 else "value")
    ax.set_ylabel("stationary density" if law.stationary else f"density at t = {law.t:g}")
    if law.is_conditional:
        ax.set_ylabel(f"{ax.get_ylabel()}\nof the survivors")
    from_zero(ax, float(table.quantile(np.array(0.5))))
    ax.margins(y=0.05 + 0.1 * len(ax.lines))  # room for the legend
    legend(ax)
    return ax
