"""The one figure that the command line draws for a result. It needs no display."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from .._base.facade import inside
from .._base.optional import optional
from .drawing import SHOWN
from .figures import FirstPassage
from .solution import Solution
from .tables import exits_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def overview(result: Any) -> Figure:
    rows = _rows(result)
    columns = max(map(len, rows))
    figure: Figure = optional("matplotlib.figure", "plot").Figure(
        figsize=(2 + 4 * columns, 1 + 2.4 * len(rows)), layout="constrained"
    )
    grid = figure.add_gridspec(len(rows), columns)
    for number, row in enumerate(rows):
        for column, draw in enumerate(row):
            draw(ax=figure.add_subplot(grid[number, column if len(row) > 1 else slice(None)]))
    return figure


def _rows(result: Any) -> list[list[Callable[..., object]]]:
    """The panels: a row for each of the first states, after any for boundaries and expectations."""
    plot = result.plot
    if isinstance(result, FirstPassage):
        return [[plot]]
    if not isinstance(result, Solution):
        return [[partial(plot, name)] for name in result.names[:SHOWN]]
    model = inside(result).model
    rows: list[list[Callable[..., object]]] = []
    if exits_of(inside(result)):
        rows.append([partial(plot, kind="survival"), partial(plot, kind="flux")])
    means = [partial(plot, text, cumulant=1) for text in model.definition.watched[:SHOWN]]
    rows += [[*means[i : i + 2]] for i in range(0, len(means), 2)]
    if exits_of(inside(result)):  # A band around the stopped process would cross its boundaries.
        plot = result.survivors.plot
    for name in result.names[:SHOWN]:
        rows.append([partial(plot, name), partial(plot, name, cumulant=2)])
    return rows
