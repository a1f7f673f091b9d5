"""The figures of a first passage, from the probabilities absorbed over time.

With A(t) the probability that an exit has happened by t, and a horizon H,

    E[T; T <= H] = ∫ (A(H) - A(t)) dt,    E[T²; T <= H] = ∫ 2 t (A(H) - A(t)) dt.

The integrals take a Clenshaw-Curtis rule on each of a few panels, and every second time gives their
error. Beyond H the exits are taken to die away exponentially. The error of that is the change from
an earlier horizon.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from .. import _core
from .._base.system import Array

_TAIL_MARGIN = 2.0
"""On the change between two horizons, which is only one sample of the tail's error."""


@cache
def _rule(intervals: int) -> tuple[Array, Array]:
    """The nodes and the weights of Clenshaw and Curtis on [0, 1]."""
    angles, orders = np.linspace(math.pi, 0, intervals + 1), np.arange(intervals + 1)
    integrals = np.zeros(intervals + 1)
    integrals[::2] = 1 / (1 - orders[::2] ** 2)
    return (1 + np.cos(angles)) / 2, np.linalg.solve(np.cos(np.outer(orders, angles)), integrals)


class Panels:
    """The edges are times since the start. They include each quarter of the horizon."""

    def __init__(self, edges: Array, intervals: int) -> None:
        self.edges, self.intervals = edges, intervals
        inner = edges[:-1, None] + np.outer(np.diff(edges), _rule(intervals)[0][:-1])
        self.times = np.append(inner, edges[-1])
        self.quarters = np.searchsorted(self.times, edges[-1] * np.array([0.25, 0.5, 0.75, 1]))

    def landmarks(self, laws: Sequence[_core.Law]) -> list[_core.Law]:
        """The laws that `Curves` takes."""
        return [laws[k] for k in (0, self.quarters[1], -1)]

    def weights(self, stride: int) -> Array:
        """A row for each panel, whose rule takes every `stride`-th time."""
        rows = np.zeros((len(self.edges) - 1, len(self.times)))
        for k, width in enumerate(np.diff(self.edges)):
            places = slice(k * self.intervals, (k + 1) * self.intervals + 1, stride)
            rows[k, places] = width * _rule(self.intervals // stride)[1]
        return rows


class Curves:
    """A curve has a row for each time and a column for each exit.

    `laws` are those at the start, halfway to the horizon and at the horizon.
    """

    def __init__(self, panels: Panels, curve: Array, laws: Sequence[_core.Law]) -> None:
        self.panels, self.curve, self._laws = panels, curve, laws
        self._weights = panels.weights(1)
        self.survival = 1 - curve[-1].sum()

    def figures(
        self, curve: Array, drains: bool | None, quarter: int = 3, weights: Array | None = None
    ) -> Array:
        """Up to a quarter of the horizon, with a tail unless `drains` is None.

        If it `drains`, all survivors leave at their present rate. Otherwise each exit's flux goes
        on falling as it has.
        """
        panels, last = self.panels, self.panels.quarters[quarter]
        times, end = panels.times, panels.times[last]
        rule = (self._weights if weights is None else weights)[: last // panels.intervals].sum(
            axis=0
        )
        later = curve[last] - curve
        moments = np.array([curve[last], rule @ later, 2 * (rule * times) @ later])
        if drains is not None:
            masses, lives = self.tail(curve, drains, quarter)
            moments += masses * np.array([lives**0, end + lives, (end + lives) ** 2 + lives**2])
        moments = np.column_stack([moments.sum(axis=1), moments])
        with np.errstate(all="ignore"):
            mean = moments[1] / moments[0]
            return np.column_stack([moments[0], mean, moments[2] / moments[0] - mean**2])

    def tail(self, curve: Array, drains: bool, quarter: int = 3) -> tuple[Array, Array]:
        """What each exit has yet to absorb, and the mean time that this takes."""
        picks = self.panels.quarters[quarter - 2 : quarter + 1]
        width = self.panels.times[-1] / 4
        left = max(1 - curve[picks[-1]].sum(), 0.0)
        before, gained = np.diff(curve[picks], axis=0).clip(0)
        with np.errstate(all="ignore"):
            if drains:
                masses = left * gained / gained.sum()
                lives = np.full_like(masses, width / np.log1p(gained.sum() / left))
            else:
                ratios = np.minimum(gained / before, 0.999)
                masses, lives = (
                    np.minimum(gained * ratios / (1 - ratios), left),
                    -width / np.log(ratios),
                )
        return np.where(masses > 0, masses, 0.0), np.where(masses > 0, lives, 0.0)

    def tail_error(self, drains: bool) -> Array:
        whole = self.figures(self.curve, drains)
        return _TAIL_MARGIN * gap(whole, self.figures(self.curve, drains, 2))

    def rule_errors(self, drains: bool) -> Array:
        """For each panel."""
        whole, coarse = self.figures(self.curve, drains), self.panels.weights(2)
        swaps = np.eye(len(coarse), dtype=bool)[:, :, None]
        return np.array(
            [
                gap(
                    whole,
                    self.figures(self.curve, drains, 3, np.where(swap, coarse, self._weights)),
                )
                for swap in swaps
            ]
        )

    def cuts_in(self, panel: int) -> list[float]:
        """Around the step of a panel that holds most of its exits, or else at its middle."""
        count = self.panels.intervals
        places = slice(panel * count, (panel + 1) * count + 1)
        times, gains = self.panels.times[places], np.diff(self.curve[places].sum(axis=1))
        k = int(gains.argmax())
        return list(times[[k, k + 1] if gains[k] > gains.sum() / 2 else [count // 2]])

    def are_leaving(self, states: list[int]) -> bool:
        """Whether the survivors go ever further, as they do not in a well."""
        early, late = (law.survivors() for law in self._laws[1:])
        origin = self._laws[0].means()
        near, far = (law.variances() + (law.means() - origin) ** 2 for law in (early, late))
        return bool((far > 1.7 * near)[states].any())


def gap(first: Array, second: Array) -> Array:
    gaps = np.nan_to_num(np.abs(first - second), nan=math.inf, posinf=math.inf)
    return np.where(np.isnan(first) & np.isnan(second), 0.0, gaps)
