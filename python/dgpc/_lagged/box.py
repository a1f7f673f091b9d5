"""The nodes along one axis of a grid in two states, and the ends that suit the law.

A state that tends to a wall without reaching it, as a population tends to zero, is measured by the
logarithm of its distance. The nodes are even in asinh((y - centre) / scale) of that measure y, so
that heavy tails need few of them.
"""

from __future__ import annotations

import math

import numpy as np

from .._base.system import Array
from .site import Site

OPEN, NATURAL, REFLECTING = range(3)
"""The kinds of end, numbered as in cpp/src/lagged/axis.hpp."""
_WALLS = (0.0, 1.0, -1.0)
"""Where a state's noise is likely to die."""
_RIM = 2
"""The outermost nodes, whose differences have a low order."""


class _Tail:
    """The decay of a law towards node 0, continued from where it stands clear of ripple."""

    def __init__(self, content: Array) -> None:
        self._content = content
        self.ripple = -min(float(content[: len(content) // 5].min()), 0.0)
        clear = np.flatnonzero(np.minimum(content[_RIM:-1], content[_RIM + 1 :]) > 5 * self.ripple)
        self._first = first = _RIM + (int(clear[0]) if len(clear) else 0)
        if first == _RIM:
            self.ripple = 0.0
        self._level = abs(content[first]) + 1e-300
        self._slope = max(math.log(abs(content[first + 1]) / self._level + 1e-300), 0.02)

    def beyond(self, node: float) -> float:
        """What lies at this node and further out."""
        return float(
            self._level * math.exp(self._slope * (node - self._first)) / -math.expm1(-self._slope)
        )

    def place(self, target: float) -> float:
        """The node, which may lie outside the grid, beyond which the target lies."""
        sums = np.cumsum(np.abs(self._content))
        if sums[self._first] < target:
            return float(np.searchsorted(sums, target) - 1)
        return min(math.log(target / self.beyond(self._first)) / self._slope, 0.0) + self._first


class Span:
    """`points` are settled paths, and `strays` those that were pushed and have come to rest."""

    def __init__(self, site: Site, state: int, points: Array, strays: Array) -> None:
        both = np.hstack([points, strays])
        self._walls, self._kinds, self._shunned = _walls(site, state, both)
        y, far = self._measure(points[state]), self._measure(strays[state])
        low, below, above, high = np.quantile(y, [0.003, 0.16, 0.84, 0.997])
        # A normal law gets 5.2 standard deviations on each side.
        self._ends = np.array([low - 1.4 * (below - low), high + 1.4 * (high - above)])
        outside = np.quantile(far, [0.01, 0.99])
        is_other_well = (outside - self._ends) * [-1, 1] > 0
        self._needed = np.where(is_other_well, outside, [below, above])
        self._ends = np.where(
            is_other_well, outside + (self._ends - [below, above]) / 2, self._ends
        )
        self._centre = self._needed.mean()
        self._scale = 1.5 * (self._needed[1] - self._needed[0])
        self._limits = np.where(self._shunned, [-math.inf, math.inf], self._hard_walls())
        self._ends = self._ends.clip(*self._limits)

    @property
    def edges(self) -> list[int]:
        return np.where(self._ends == self._limits, self._kinds, OPEN).tolist()  # type: ignore[no-any-return]

    def nodes(self, count: int) -> Array:
        x = self._state(self._measures(count))
        for side in (0, 1):
            if self.edges[side] != OPEN:
                x[-side] = self._walls[side]
        return x

    def rim(self, marginal: Array) -> float:
        """The share of the mass and of the variance that lies at the open ends and beyond them."""
        tails = zip(self._tails(marginal), self.edges, strict=True)
        return sum(min(tail.beyond(0), tail.ripple or math.inf) for tail, e in tails if e == OPEN)

    def is_cramped(self, marginal: Array, most: float) -> bool:
        """Whether an open end clearly cuts off more than `most`."""
        tails = zip(self._tails(marginal), self.edges, strict=True)
        return any(e == OPEN and not tail.ripple and tail.beyond(0) > most for tail, e in tails)

    def fit(self, marginal: Array, target: float) -> None:
        """Move each end to where the rim would hold about `target`."""
        stretched = np.arcsinh((self._ends - self._centre) / self._scale)
        spacing, most = np.diff(stretched)[0] / (len(marginal) - 1), len(marginal) / 6
        for side, (tail, edge) in enumerate(zip(self._tails(marginal), self.edges, strict=True)):
            inward = np.clip(tail.place(target), -0.3 if tail.ripple else -most, most)
            if edge == OPEN or inward > _RIM:
                place = stretched[side] + (1 - 2 * side) * inward * spacing
                self._ends[side] = self._centre + self._scale * math.sinh(place)
        self._ends = np.array(
            [min(self._ends[0], self._needed[0]), max(self._ends[1], self._needed[1])]
        )
        # A wall that is nearly reached is a better end than an open one.
        is_near = np.abs(self._ends - self._limits) < 0.05 * (self._ends[1] - self._ends[0])
        self._ends = np.where(is_near, self._limits, self._ends).clip(*self._limits)

    def _tails(self, marginal: Array) -> tuple[_Tail, _Tail]:
        x = self.nodes(len(marginal))
        squares = (x - marginal @ x) ** 2
        content = marginal * (1 + squares / abs(marginal @ squares))
        return _Tail(content), _Tail(content[::-1])

    def _measures(self, count: int) -> Array:
        first, last = np.arcsinh((self._ends - self._centre) / self._scale)
        return np.asarray(self._centre + self._scale * np.sinh(np.linspace(first, last, count)))

    def _hard_walls(self) -> Array:
        return np.where(np.isinf(self._walls), self._walls, self._measure(self._walls))

    def _measure(self, x: Array) -> Array:
        if not self._shunned.any():
            return x
        with np.errstate(all="ignore"):
            gaps = np.log(np.maximum([x - self._walls[0], self._walls[1] - x], 1e-300))
        return np.asarray(
            (gaps[0] if self._shunned[0] else 0) - (gaps[1] if self._shunned[1] else 0)
        )

    def _state(self, y: Array) -> Array:
        (low, high), (from_low, from_high) = self._walls, self._shunned
        with np.errstate(over="ignore"):
            if from_low and from_high:
                return np.asarray(low + (high - low) / (1 + np.exp(-y)))
            return np.asarray(
                low + np.exp(y) if from_low else high - np.exp(-y) if from_high else y
            )


def _walls(site: Site, state: int, points: Array) -> tuple[Array, Array, np.ndarray]:
    """On each side, the level that no path passes, its kind, and whether paths never reach it."""
    walls, kinds, shunned = (
        site.walls(points[:, :1])[:, state, 0],
        np.zeros(2, int),
        np.zeros(2, bool),
    )
    x, sample = points[state], points[:, ::16]
    usual_noise = np.abs(site.noises(sample)[state]).max(initial=0.0)
    usual_drift = np.abs(site.terms.drift(sample)[state]).max()
    for side, inward in enumerate((1, -1)):
        given = [walls[side]] if math.isfinite(walls[side]) else []
        slack = 1e-3 * x.std()
        levels = [
            w
            for w in _WALLS
            if (inward * (x - w)).min() > -slack and inward * (w - walls[side]) > 0
        ]
        for level in [*sorted(levels, key=lambda w: -inward * w), *given]:
            on_wall = sample.copy()
            on_wall[state] = level + inward * 1e-200
            is_quiet = np.abs(site.noises(on_wall)[state]).max(initial=0.0) <= 1e-12 * usual_noise
            drift = inward * site.terms.drift(on_wall)[state] / usual_drift
            if level in given or (is_quiet and drift.min() > -1e-12):
                walls[side], kinds[side] = level, NATURAL if is_quiet else REFLECTING
                shunned[side] = is_quiet and np.abs(drift).max() < 1e-12
                break
    return walls, kinds, shunned
