"""What all plots share: axes, labels, and a curve in the band of its error."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.optional import optional

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._base.system import Array

SHOWN = 6
"""The most names that are drawn unasked."""
WIDE = 100.0
"""Numbers that differ by more than this factor go on a logarithmic axis."""
BAND: dict[str, Any] = {"alpha": 0.2, "linewidth": 0}


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        ax = optional("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    return ax


def text(name: str) -> str:
    """A label that matplotlib neither typesets as mathematics nor hides for its underscore."""
    return ("\u200b" if name.startswith("_") else "") + name.replace("$", r"\$")


def legend(ax: Axes) -> None:
    ax.legend(frameon=False)


def curve(
    ax: Axes,
    name: str,
    x: Array,
    value: Array,
    error: Array,
    band: tuple[Array, Array] | None = None,
) -> None:
    """A line that is dotted where it is not resolved. Its band is by default that of its error."""
    resolved = ~np.isinf(error)
    label = text(name) + ("" if resolved.all() else " (dotted where unresolved)")
    marker = "o" if len(x) < 10 else None
    (line,) = ax.plot(x, np.where(resolved, value, np.nan), label=label, marker=marker)
    if not resolved.all():
        ax.plot(x, value, ":", color=line.get_color())
    with np.errstate(invalid="ignore"):
        edges = band or (value - error, value + error)
    low, high = (np.where(resolved, edge, np.nan) for edge in edges)
    ax.fill_between(x, low, high, color=line.get_color(), **BAND)


def log_curves(ax: Axes, x: Array, curves: Mapping[str, Sequence[Array]], floor: float) -> None:
    """Values with their errors on a logarithmic axis, which nothing below `floor` may stretch."""
    for name, (value, error) in curves.items():
        shown = np.where(value >= floor, value, np.nan)
        with np.errstate(invalid="ignore"):
            curve(ax, name, x, shown, error, (np.maximum(shown - error, floor), shown + error))
    ax.set_yscale("log")


def from_zero(ax: Axes, x: float) -> None:
    """Start the vertical axis at zero, and leave it free to grow for later curves."""
    ax.update_datalim([(x, 0.0)])
    for line in ax.lines:
        line.sticky_edges.y.append(0.0)
    ax.autoscale_view()


def is_geometric(x: Array) -> bool:
    """Whether increasing points crowd towards zero, so that a logarithmic axis spreads them."""
    return len(x) > 4 and x[0] >= 0 and 0 < 10 * x[len(x) // 4] < x[-1]
