"""Reads the law of a run on the Fokker-Planck grid of two states.

Such a law has, for each node of the rule in the parameters, weights on a rectangle of nodes. Along
each axis the nodes are a smooth function x(s) of their number s, and the weights sample the density
of s. Local polynomials in s give both between the nodes. Across the rows, the weights are the
trapezoidal rule, so the rows are laid along the axis in which an expression changes most.
"""

from __future__ import annotations

import dataclasses
import math
from functools import cache

import numpy as np
from numpy.polynomial import polynomial

from .._base.record import record
from .._base.system import Array
from .._expressions.evaluation import evaluate
from .._expressions.kinks import Nodes
from .cells import Cells, joined
from .strands import Strands, parts_of
from .walls import FEWEST_NODES, unbent

_STENCIL = 10
"""Nodes in each local polynomial, which is about the order of the grid's own differences."""
_FEWEST_CELLS, _MOST_CELLS = 4, 256
"""Between two nodes."""
_REACH = 8.0
"""Of a normal law, in standard deviations. It has 1e-15 beyond that."""
_TURNED = 1e-5
"""An expression turns back along an axis if it runs each way on this share of the mass."""
_FINER, _POINTS = 6, 300
"""Such an expression is read on a rectangle with up to 6 times the nodes along each axis. That
factor is the root of the size of the table, in units of 300 points."""


@record
class _Rectangle:
    nodes: tuple[Array, Array]
    weights: Array
    anchor: Array


@record
class Rows:
    axes: tuple[int, int]
    """The two states."""
    sheets: list[_Rectangle]
    lumps: tuple[Array, Array]
    """The absorbed points."""

    @classmethod
    def of(cls, arrays: dict[str, Array]) -> Rows | None:
        """None if the law is not laid out in rectangles."""
        points, weights, is_alive = parts_of(arrays)
        alive, own, sheets, axes, first = points[:, is_alive], weights[is_alive], [], set(), 0
        changes = np.diff(alive, axis=1)
        while first < len(own):
            # The fast state is the first variable to change, and the slow one is the next.
            starts = [_first(row) for row in changes[:, first:] != 0]
            if len(starts) < 2:
                return None
            fast, slow, *others = np.argsort(starts).tolist()
            size = min(_first(changes[slow, first:] < 0), *(starts[i] for i in others), len(own))
            block = slice(first, first + size + 1)
            (x, i), (y, j) = (np.unique(alive[k, block], return_inverse=True) for k in (slow, fast))
            # A grid may leave out its weights of zero.
            if min(len(x), len(y)) < FEWEST_NODES or len(x) * len(y) > 2 * len(i):
                return None
            masses = np.zeros((len(x), len(y)))
            np.add.at(masses, (i, j), own[block])
            nodes, masses = ((y, x), masses.T) if slow > fast else ((x, y), masses)
            sheets.append(_Rectangle(nodes, masses, alive[:, first]))
            axes.add((min(slow, fast), max(slow, fast)))
            first = block.stop
        if len(axes) != 1:
            return None
        return cls(axes.pop(), sheets, (points[:, ~is_alive], weights[~is_alive]))

    @classmethod
    def normal(cls, size: int) -> Rows:
        """Two independent standard normal variables, with this many nodes each."""
        z = np.linspace(-_REACH, _REACH, size)
        weights = np.exp(-z * z / 2) / np.exp(-z * z / 2).sum()
        sheet = _Rectangle((z, z), np.outer(weights, weights), np.zeros(2))
        return cls((0, 1), [sheet], (np.zeros((2, 0)), np.zeros(0)))

    def image(self, nodes: Nodes, t: float, count: int, survivors: bool) -> Cells:
        """The distribution of an expression, for a table of `count` points."""
        parts = self._refined(nodes, t, count, survivors) or [
            self.strands(nodes, t, count, survivors)
        ]
        return joined([each.image(nodes, t) for each in parts])

    def strands(self, nodes: Nodes, t: float, count: int, survivors: bool) -> Strands:
        """For an expression. If it reads only one of the states, each sheet is one strand."""
        read = [any(node[:2] == ("variable", axis) for node in nodes) for axis in self.axes]
        if not all(read):
            return self._laid(int(read[1]), count, survivors, is_summed=True)
        sheet = max(self.sheets, key=lambda each: each.weights.sum())
        shares = _shares(self._rises(sheet, nodes, t))
        along = int(np.average(shares, weights=np.abs(sheet.weights)) > 0.5)
        return self._laid(along, count, survivors, is_summed=False)

    def _refined(self, nodes: Nodes, t: float, count: int, survivors: bool) -> list[Strands]:
        """Finer rows and columns that share the mass, or none if plain rows will do.

        A row's turning point is a pole in its density, and the sum of such poles converges slowly.
        So each place gives its mass mostly to the direction in which the expression is steeper.
        Rows that end sharply on a wall must be close together for a like reason.
        """
        if not all(any(node[:2] == ("variable", axis) for node in nodes) for axis in self.axes):
            return []
        sheet = max(self.sheets, key=lambda each: each.weights.sum())
        sizes = np.abs(sheet.weights)
        turned = [min(sizes[r > 0].sum(), sizes[r < 0].sum()) for r in self._rises(sheet, nodes, t)]
        walled = sizes.sum() - sizes[2:-2, 2:-2].sum()
        if max(min(turned), walled / 100) < _TURNED * sizes.sum():
            return []
        each = min(max(round(math.sqrt(count / _POINTS / len(self.sheets))), 1), _FINER)
        parts: tuple[list[_Rectangle], list[_Rectangle]] = [], []
        for sheet in self.sheets:
            first, second = (_readings(len(x), each)[0] for x in sheet.nodes)
            weights = first @ unbent(unbent(sheet.weights)[0].T)[0].T @ second.T / each**2
            fine = _Rectangle(
                (first @ sheet.nodes[0], second @ sheet.nodes[1]), weights, sheet.anchor
            )
            weights[[0, -1]] /= 2
            weights[:, [0, -1]] /= 2
            shares = _shares(self._rises(fine, nodes, t))
            for part, share in zip(parts, (1 - shares, shares), strict=True):
                part.append(dataclasses.replace(fine, weights=weights * share))
        halves = [dataclasses.replace(self, sheets=part) for part in parts]
        return [halves[k]._laid(k, 0, survivors or k > 0, is_summed=False) for k in (0, 1)]

    def _laid(self, along: int, count: int, survivors: bool, *, is_summed: bool) -> Strands:
        tables, anchors = [], []
        for sheet in self.sheets:
            rows = sheet.weights if along else sheet.weights.T
            anchor = np.repeat(sheet.anchor[:, None], len(rows), axis=1)
            anchor[self.axes[1 - along]] = sheet.nodes[1 - along]
            if is_summed:
                rows, anchor = rows.sum(axis=0, keepdims=True), anchor[:, :1]
            fewest = _FEWEST_CELLS if count else 1
            each = min(max(count // (rows.size * len(self.sheets)), fewest), _MOST_CELLS)
            tables += list(_row_cells(sheet.nodes[along], rows, each))
            anchors.append(anchor)
        owners = np.repeat(np.arange(len(tables)), [table.shape[1] for table in tables])
        cells, counts = (
            Cells.of_table(np.hstack(tables)),
            np.full(len(self.lumps[1]), not survivors),
        )
        return Strands(self.axes[along], cells, owners, np.hstack(anchors), self.lumps, counts)

    def _rises(self, sheet: _Rectangle, nodes: Nodes, t: float) -> Array:
        """By how much an expression changes from node to node, along each axis."""
        points = np.repeat(sheet.anchor[:, None], sheet.weights.size, axis=1)
        points[list(self.axes)] = np.reshape(np.meshgrid(*sheet.nodes, indexing="ij"), (2, -1))
        with np.errstate(all="ignore"):
            return np.array(
                np.gradient(evaluate(nodes, points, t, [-1]).reshape(sheet.weights.shape))
            )


def _shares(rises: Array) -> Array:
    """Of the second axis. The fourth power makes it vanish smoothly where that axis is level."""
    with np.errstate(all="ignore"):
        return np.asarray(np.nan_to_num(1 / (1 + (rises[0] / rises[1]) ** 4), nan=0.5))


def _first(flags: np.ndarray) -> int:
    return int(np.append(flags, True).argmax())


def _row_cells(nodes: Array, rows: Array, each: int) -> Array:
    """For each row of weights, the rows of `Cells`."""
    values, slopes, masses = _readings(len(nodes), each)
    table, (samples, doubts) = np.zeros((len(rows), 5, len(values))), unbent(rows)
    table[:, 0] = nodes[0] + values @ (nodes - nodes[0])
    table[:, 0, ::each] = nodes
    table[:, 1, :-1], table[:, 1, -1] = samples @ masses.T, math.nan
    spacings = slopes @ (nodes - nodes[0])
    table[:, 2] = samples @ values.T / spacings
    table[:, 3] = np.repeat(doubts, each, axis=1)[:, : len(values)]
    table[:, 4] = table[:, 3] / spacings
    # The polynomials miss some of a row's mass where it is not smooth.
    table[:, 3] += np.abs(table[:, 1, :-1].sum(axis=1) - rows.sum(axis=1))[:, None]
    return table


@cache
def _readings(size: int, each: int) -> tuple[Array, Array, Array]:
    """From values at the nodes: those at `each` steps in every gap, their slopes, and the
    integrals over the steps.
    """
    offsets = np.arange(_STENCIL) - (_STENCIL - 1) / 2
    basis = np.linalg.inv(polynomial.polyvander(offsets, _STENCIL - 1))
    forms = basis, polynomial.polyder(basis), polynomial.polyint(basis)
    values, slopes, masses = np.zeros((3, (size - 1) * each + 1, size))
    for gap in range(size - 1):
        first = min(max(gap + 1 - _STENCIL // 2, 0), size - _STENCIL)
        s = gap - first + offsets[0] + np.linspace(0, 1, each + 1)
        value, slope, below = (polynomial.polyval(s, form).T for form in forms)
        rows, columns = slice(gap * each, (gap + 1) * each + 1), slice(first, first + _STENCIL)
        values[rows] = slopes[rows] = 0.0
        values[rows, columns], slopes[rows, columns] = value, slope
        masses[gap * each : (gap + 1) * each, columns] = np.diff(below, axis=0)
    return values, slopes, masses[:-1]
