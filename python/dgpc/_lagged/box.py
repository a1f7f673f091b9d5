"""The nodes along one axis of a grid in two states, and the ends that suit the law.

A state that tends to a wall without reaching it, as a population tends to zero, is measured by
y = log(exp(d) - 1), where d is its distance over the mean one. That is a logarithm near the wall
only. The nodes are even in asinh((y - centre) / scale), so that heavy tails need few of them.
"""

from __future__ import annotations

import math

import numpy as np

from .._base.system import Array
from .site import Site

OPEN, NATURAL, REFLECTING = range(3)
"""The kinds of end, numbered as in cpp/src/lagged/axis.hpp."""
_WALLS = (0.0, 1.0, -1.0)
"""Where a state's noise is likely to die, besides at the constants of the equations."""
_STARTS, _FARTHEST, _NEWTON_STEPS = 128, 100.0, 30
"""Of the look for wells. It reaches about 300 standard deviations."""
_RIM = 2
"""The outermost nodes, whose differences have a low order."""


class _Tail:
    """The decay of a law towards node 0, continued from where it stands clear of ripple."""

    def __init__(self, content: Array) -> None:
        self._content = content
        self.ripple = -min(float(content[: len(content) // 5].min()), 0.0)
        clear = np.flatnonzero(np.minimum(content[1:-1], content[2:]) > 5 * self.ripple)
        self._first = first = 1 + (int(clear[0]) if len(clear) else 0)
        if first <= _RIM:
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
    """`points` are settled paths. The `others` only show where the walls are."""

    def __init__(self, site: Site, state: int, points: Array, others: Array) -> None:
        self._walls, self._kinds, self._shunned = _walls(site, state, np.hstack([points, others]))
        self._given = site.walls(points[:, :1])[:, state, 0]
        self._knee = float(np.abs(points[state] - self._walls[self._shunned.argmax()]).mean())
        low, below, above, high = np.quantile(
            self.measure(points[state]), [0.003, 0.16, 0.84, 0.997]
        )
        self._limits = np.where(self._shunned, [-math.inf, math.inf], self._hard_walls())
        # A normal law gets 5.2 standard deviations on each side.
        self._ends = np.array([low - 1.4 * (below - low), high + 1.4 * (high - above)])
        self._needed = np.array([below, above])
        self._margins = (self._ends - self._needed) / 2
        self.take_in(np.zeros(0))

    def take_in(self, places: Array) -> bool:
        """Widen it for good to hold wells at these states. It says whether that was needed."""
        y = np.append(self.measure(places), self._needed)
        outermost = np.array([y.min(), y.max()])
        is_outside = (outermost - self._ends) * [-1, 1] > 0
        self._needed = np.where(is_outside, outermost, self._needed)
        self._ends = np.where(is_outside, outermost + self._margins, self._ends).clip(*self._limits)
        self.centre = float(self._needed.mean())
        self.scale = 1.5 * float(self._needed[1] - self._needed[0])
        return bool(is_outside.any())

    @property
    def edges(self) -> list[int]:
        return np.where(self._ends == self._limits, self._kinds, OPEN).tolist()  # type: ignore[no-any-return]

    def confirm(self, side: int, drift: Array) -> None:
        """Give up a wall that the paths suggested, if the drift along this end crosses it."""
        is_crossed = ((2 * side - 1) * drift).max() > 1e-12 * np.abs(drift).max()
        if self.edges[side] == NATURAL and self._walls[side] != self._given[side] and is_crossed:
            self._walls[side], self._kinds[side] = self._given[side], NATURAL
            self._limits[side] = self._hard_walls()[side]

    def nodes(self, count: int) -> Array:
        x = self.state(self._measures(count))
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
        stretched = np.arcsinh((self._ends - self.centre) / self.scale)
        spacing, most = np.diff(stretched)[0] / (len(marginal) - 1), len(marginal) / 6
        for side, (tail, edge) in enumerate(zip(self._tails(marginal), self.edges, strict=True)):
            inward = np.clip(tail.place(target), -0.3 if tail.ripple else -most, most)
            if edge == OPEN or inward > _RIM:
                place = stretched[side] + (1 - 2 * side) * inward * spacing
                self._ends[side] = self.centre + self.scale * math.sinh(place)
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
        first, last = np.arcsinh((self._ends - self.centre) / self.scale)
        return np.asarray(self.centre + self.scale * np.sinh(np.linspace(first, last, count)))

    def _hard_walls(self) -> Array:
        return np.where(np.isinf(self._walls), self._walls, self.measure(self._walls))

    def measure(self, x: Array) -> Array:
        if not self._shunned.any():
            return x
        with np.errstate(all="ignore"):
            gaps = np.maximum([x - self._walls[0], self._walls[1] - x], 1e-300)
            if self._shunned.all():
                return np.asarray(np.log(gaps[0] / gaps[1]))
            gap = gaps[self._shunned.argmax()] / self._knee
            return np.asarray((gap + np.log(-np.expm1(-gap))) * (1 if self._shunned[0] else -1))

    def state(self, y: Array) -> Array:
        """The inverse of `measure`. Beyond a wall it stays on it."""
        low, high = self._walls
        with np.errstate(all="ignore"):
            if self._shunned.all():
                y = low + (high - low) / (1 + np.exp(-y))
            elif self._shunned[0]:
                y = low + self._knee * np.logaddexp(0.0, y)
            elif self._shunned[1]:
                y = high - self._knee * np.logaddexp(0.0, -y)
        return np.asarray(np.clip(y, low, high))


def wells(site: Site, spans: list[Span]) -> Array:
    """The stable points of rest of the drift that Newton's method finds from near and far."""
    rng = np.random.default_rng(5)
    angles, radii = rng.uniform(0, 2 * math.pi, _STARTS), _FARTHEST ** rng.uniform(-0.2, 1, _STARTS)
    z = radii * np.array([np.cos(angles), np.sin(angles)])

    def states(z: Array) -> Array:
        return np.array(
            [s.state(s.centre + s.scale * row) for s, row in zip(spans, z, strict=True)]
        )

    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            nudges = np.hstack([z, z + [[1e-6], [0]], z + [[0], [1e-6]]])  # noqa: RUF005
            drift, *nudged = np.split(site.terms.drift(site.at(states(nudges))), 3, axis=1)
            (a, c), (b, d) = ((each - drift) / 1e-6 for each in nudged)
            step = np.array([d * drift[0] - b * drift[1], a * drift[1] - c * drift[0]]) / (
                a * d - b * c
            )
            z = z - step.clip(-1 - np.abs(z), 1 + np.abs(z))
        x = states(z)
        stretch = states(z + 1e-6) - x  # Zero beyond a wall, where the states are held on it.
        is_well = (np.abs(step).max(axis=0) < 1e-3) & (stretch > 0).all(axis=0)
        is_well &= (a * d > b * c) & (a / stretch[0] + d / stretch[1] < 0)
    return np.asarray(x[:, is_well])


def _walls(site: Site, state: int, points: Array) -> tuple[Array, Array, np.ndarray]:
    """On each side, the level that no path passes, its kind, and whether paths never reach it."""
    walls, kinds, shunned = (
        site.walls(points[:, :1])[:, state, 0],
        np.zeros(2, int),
        np.zeros(2, bool),
    )
    x, sample = points[state], points[:, ::16]
    usual_noise = np.abs(site.noises(sample)[state]).max(initial=0.0)
    usual_drift = np.abs(site.terms.drift(sample)[state]).max() + 1e-300
    constants = {node[3] for node in site.system.tape if node[0] == "constant" and node[3]}
    # A drift that merely points inwards at one of the constants is no reason for a wall.
    marks = {*_WALLS, *(k * c for c in constants for k in (1, -1) if usual_noise)}
    for side, inward in enumerate((1, -1)):
        given = [walls[side]] if math.isfinite(walls[side]) else []
        slack = 1e-3 * x.std()
        levels = [
            w for w in marks if (inward * (x - w)).min() > -slack and inward * (w - walls[side]) > 0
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
