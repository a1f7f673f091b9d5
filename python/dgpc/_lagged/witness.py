"""Sampled paths that check the answer of a grid.

They start from the grid's law, so they need no time to settle. Their means and their
autocovariances over some hundreds of steps must then be the grid's. They share nothing with it but
the equations.
"""

from __future__ import annotations

import dataclasses
import math
from typing import Protocol

import numpy as np

from .. import _core
from .._base.clock import OutOfTime
from .._base.errors import SolverError
from .._base.system import Array
from .._statistics.sampling import standard_error
from .batches import LANES
from .pilot import PACE
from .question import Piece, Question, shares
from .site import Site, strata

_BLOCKS, _STEPS = 16, 512
_LAGS = np.array([0.0, 4, 8, 16, 32, 64, 128, 256])
"""In steps."""
_ERRORS = 7.0
"""Standard errors from 16 groups, which chance exceeds in one of 50 entries once in 5,000 times."""
_SLACK = 0.02
"""Of the scale, for paths that start on the nodes of a grid, and a bias that two steps share."""
_GRACE = 0.5
"""Seconds that the check gets, even if the grids took all the time."""


class Gridded(Protocol):
    def law(self) -> tuple[Array, Array]:
        """The states at the nodes, and their weights."""

    def covariances(self, lags: Array) -> Array: ...


def checked(site: Site, grid: Gridded, question: Question, piece: Piece) -> Piece:
    if not np.isfinite(piece.errors).any() or piece.lasting.any() or not piece.variances.all():
        return piece
    site.clock.label = "checking with sampled paths"
    site.clock.seconds += max(_GRACE - site.clock.remaining, 0.0)
    states, weights = grid.law()
    rng = np.random.default_rng(2)
    chosen = np.concatenate([strata(weights, LANES, rng) for _ in range(_BLOCKS)])
    points = site.at(states[:, chosen])
    relative = shares(piece.errors, question.scales(piece.values, piece.variances))
    slack = _SLACK + float(relative.min()) + _rare_share(states, weights, piece)
    try:
        step = PACE * site.time_scale(points[:, ::8]) / 2
        for _ in range(3):  # A dispute may come from the paths' own step.
            if (dispute := _dispute(site, grid, piece, points, step, slack)) is None:
                reach = _LAGS[-1] * step
                by = f"{points.shape[1]} sampled paths from this law, up to lag {reach:.3g}"
                return dataclasses.replace(piece, checked_by=by)
            step /= 4
    except OutOfTime:
        return piece.in_doubt("Time ran out before the answer was checked; raise max_seconds.")
    return piece.in_doubt(f"Sampled paths that start from the grid's law {dispute}.")


def _rare_share(states: Array, weights: Array, piece: Piece) -> float:
    """Twice the share of a variance that lies further out than the paths can be trusted to go."""
    squares = (states - piece.means[:, None]) ** 2 / piece.variances[:, None]
    order = np.argsort(-squares.max(axis=0))
    rare = order[np.cumsum(np.abs(weights[order])) < 1 / (_BLOCKS * LANES)]
    return 2 * float((squares[:, rare] @ np.abs(weights[rare])).max())


def _dispute(
    site: Site, grid: Gridded, piece: Piece, points: Array, step: float, slack: float
) -> str | None:
    roamer, sds, found = _core.Roamer(site.setup()), np.sqrt(piece.variances), []
    for joined in (1, 2):
        stretch = _core.Stretch(joined * step, _STEPS // joined, 2, joined == 2)
        lags = (_LAGS / joined).tolist()
        try:
            _, means, sums = roamer.products(
                points, stretch, piece.means.tolist(), lags, 8 // joined
            )
        except SolverError:
            return "run away"
        found.append(
            np.hstack([means / sds, sums / np.tile(np.outer(sds, sds).ravel(), len(lags))])
        )
    fine, coarse = found
    expected = np.append(0 * sds, grid.covariances(step * _LAGS) / np.outer(sds, sds))
    gaps = np.abs(fine.mean(axis=0) - expected)
    allowed = _ERRORS * standard_error(fine) + 2 * np.abs((fine - coarse).mean(axis=0)) + slack
    worst = np.nan_to_num(gaps - allowed, nan=math.inf)
    return (
        None if worst.max() <= 0 else f"differ from it by {gaps[worst.argmax()]:.2g} of the scale"
    )
