"""Fine rules and quantiles of the sources of randomness, and laws that are given by quantiles.

A source here is a `Source` of one coordinate. It is hashed by its identity, so its rules are kept.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from .._base.system import Array
from .cells import Cells, Scores

_LIGHT = 1e-10
"""The weight of all the nodes that a rule drops is below this."""
_PANEL = 32
"""The rules of some laws grow only by whole panels of this many nodes."""


@lru_cache(256)
def fine_rule(source: Any, count: int, fineness: int = 0) -> tuple[Array, Array]:
    """About `count` increasing nodes, and more for each step of `fineness`, with their weights."""
    count += fineness * (_PANEL if _has_panels(source) else _PANEL // 4)
    weights = source.cloud(count)[1]
    points, weights = source.cloud(int(count / np.mean(weights > _LIGHT / count)))
    kept = np.flatnonzero(weights > _LIGHT / count)
    kept = kept[points[kept, 0].argsort()]
    return points[kept, 0], weights[kept]


def is_continuous(source: Any) -> bool:
    return len(fine_rule(source, 2**14)[0]) > 2 * len(fine_rule(source, 2**9)[0])


def at_levels(source: Any, levels: Array, fineness: int) -> Array:
    """The quantiles of a continuous source. Half of each node's weight lies on either side."""
    x, weights = fine_rule(source, 2**13 * (2 + fineness))
    if _has_panels(source) and len(x) > 2**14:  # That holds for a whole panel, not for its nodes.
        firsts = np.arange(0, len(x), _PANEL)
        masses = np.add.reduceat(weights, firsts)
        means = np.add.reduceat(weights * x, firsts) / masses
        below = masses.cumsum() - masses / 2
        # The law ends where the line through the two outermost panels reaches 0 or 1.
        slopes = np.diff(means)[[0, -1]] / np.maximum(np.diff(below)[[0, -1]], 1e-300)
        low, high = means[[0, -1]] + slopes * masses[[0, -1]] * np.array([-0.5, 0.5])
        reach = np.diff(x)[[0, -1]]
        ends = [max(low, x[0] - reach[0]), *means, min(high, x[-1] + reach[1])]
        return np.asarray(np.interp(levels, [0.0, *below, 1.0], ends))
    return np.asarray(np.interp(levels, weights.cumsum() - weights / 2, x))


def grain(source: Any) -> float:
    """The error of `at_levels` that no fineness changes, if the source has one fixed rule."""
    weights, finer = (fine_rule(source, 2**k)[1] for k in (14, 16))
    return float(weights.max()) / 4 if len(finer) < 3 * len(weights) else 0.0


def _has_panels(source: Any) -> bool:
    return len(source.cloud(3 * _PANEL)[1]) == len(source.cloud(3 * _PANEL + 4)[1])


def normal_cells(y: Array, weights: Array, scores: Scores) -> Cells:
    """The mixture of laws whose quantiles at the `scores` are the rows of `y`."""
    z, levels, densities, masses = scores
    slopes = np.gradient(y, axis=1)
    slopes[:, 3:-3] = (
        45 * (y[:, 4:-2] - y[:, 2:-4]) - 9 * (y[:, 5:-1] - y[:, 1:-5]) + y[:, 6:] - y[:, :-6]
    ) / 60
    with np.errstate(all="ignore"):
        own = weights[:, None] * (densities * (z[1] - z[0])) / np.abs(slopes)
    cells = Cells.sure(y.ravel(), (weights[:, None] * masses).ravel(), own.ravel())
    return cells.losing(4 * float(levels[0] * weights.sum()))
