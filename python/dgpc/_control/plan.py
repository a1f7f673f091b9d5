"""Which runs an estimate needs, and how they combine into a value and into its changes.

The value is Richardson's extrapolation in the step: if the error of a run is c h^p, then
(2^p u(h/2) - u(h)) / (2^p - 1) is free of it, and so on for the next powers. What a finer rung of
another axis changes is measured at one step, and added.

Source: D. Talay and L. Tubaro, Expansion of the global error for numerical schemes solving
stochastic differential equations, Stochastic Analysis and Applications 8 (1990).
"""

from __future__ import annotations

import dataclasses
from collections import defaultdict
from functools import cache, cached_property

import numpy as np

from .._base.margins import LUCKY_CHANGE
from .._base.record import record
from .._base.system import Array
from .._engines.ladder import Family, Rungs
from .._statistics.evidence import Changes, Weighing

Key = tuple[int, Rungs]
"""A run's level and rungs."""
Sum = list[tuple[float, Key]]

_NEGLIGIBLE = 0.05
"""Axes that cause less than this share of the tolerance need not be compared at every level."""
_NO_GAIN = 0.75
"""Even an error in the root of the step falls to less than this when the step is halved."""


@record
class Plan:
    """The step is refined at the rungs `stepped`, and the axes to `rungs` at one step.

    The changes are those of the step, then of each axis, then of catching up with `rungs`.
    """

    family: Family
    level: int
    rungs: Rungs
    stepped: Rungs
    lowest: int = 0
    """Runs below this level failed."""
    rested: int = 0
    """How often the step was halved without comparing the rungs again."""

    @classmethod
    def first(cls, family: Family) -> Plan:
        return cls(family, 2 if family.orders else 0, (2,) * len(family.axes), ()).caught_up()

    @property
    def centre(self) -> Rungs:
        """Where the step should be refined."""
        return tuple(rung - self.family.lag for rung in self.rungs)

    @property
    def probe(self) -> int:
        """The level at which rungs are compared."""
        return max(self.level - self.family.coarser - self.rested, self.lowest)

    def caught_up(self) -> Plan:
        return dataclasses.replace(self, stepped=self.centre)

    def with_half_the_step(self) -> Plan:
        return dataclasses.replace(self, level=self.level + 1, rested=0).caught_up()

    def stepped_on(self, shares: Array) -> Plan:
        """With half the step. A steady family's other errors at most double, and may stay small."""
        if not self.family.is_steady or shares[1:].sum() > _NEGLIGIBLE:
            return self.with_half_the_step()
        return dataclasses.replace(self, level=self.level + 1, rested=self.rested + 1).caught_up()

    def above(self, level: int) -> Plan | None:
        """After a run at this level has failed."""
        if not self.family.orders:
            finer = self.finer(0) if self.rungs else None
            return None if finer is None else finer.caught_up()
        return dataclasses.replace(self, level=max(self.level, level + 3), lowest=level + 1)

    def finer(self, axis: int) -> Plan | None:
        rung = self.rungs[axis] + 1
        if rung == len(self.family.axes[axis].settings):
            return None
        return dataclasses.replace(self, rungs=_with(self.rungs, axis, rung))

    def refined(self, shares: Array, weighing: Weighing) -> Plan | None:
        """Finer where the error is. `shares` are the errors that the changes cause."""
        count, step, sizes = len(self.rungs), shares[0], weighing.sizes
        if not self.family.orders:
            finer = self.finer(int(shares[1 : 1 + count].argmax())) if count else None
            return None if finer is None else finer.caught_up()
        if not count or (self.family.lag and shares[1:].sum() < 0.93):  # Such rungs cost most.
            return self.with_half_the_step()
        axis = int(shares[1 : 1 + count].argmax())
        share, size = shares[1 + axis], sizes[1 + axis]
        # Rungs are cheapest to compare before the step is small. But a coarse step's error shows
        # in the changes of the rungs, and the noise of a coarse rung in those of the step.
        room = 0.8 if self.stepped != self.centre else max(0.6, 0.9 - step)
        is_first = share > room and (2 if self.family.coarser else 15) * size > sizes[0]
        if is_first and (finer := self.finer(axis)) is not None:
            is_last = self.family.is_steady and share * weighing.ratios[1 + axis] < room
            return finer.caught_up() if is_last else finer
        if self.stepped != self.centre and (shares[-1] > 0.3 or 5 * sizes[-1] > sizes[0]):
            return self.caught_up()
        is_noise = weighing.ratios[0] > 0.3 and 3 * size > sizes[0]
        # Rungs that are all too coarse for the law can agree, while halving the step gains nothing.
        is_noise |= weighing.ratios[0] > _NO_GAIN and self.level - self.lowest > self.rungs[axis]
        if (share > step / 2 or is_noise) and (self.finer(axis) is not None or share > step):
            return self.finer(axis)
        return self.stepped_on(shares)

    @cached_property
    def keys(self) -> list[Key]:
        """The finest step comes first."""
        value, changes = self._sums
        sums = [value, *(part for last, before, _, _ in changes for part in (last, before))]
        return list(dict.fromkeys(key for terms in sums for _, key in terms))

    def weights(self) -> Array:
        return self._vector(self._sums[0])

    def changes(self, caution: list[float] | float) -> Changes:
        """Those along the axes are taken to be `caution` times as large."""
        last, before, least, steepest = zip(*self._sums[1], strict=True)
        vectors = [np.array([self._vector(terms) for terms in sums]) for sums in (last, before)]
        for rows in vectors:
            rows[1 : 1 + len(self.rungs)] *= 2**self.rested * np.reshape(caution, (-1, 1))
        return Changes(vectors[0], vectors[1], np.array(least), np.array(steepest))

    def _vector(self, terms: Sum) -> Array:
        totals: dict[Key, float] = defaultdict(float)
        for weight, key in terms:
            totals[key] += weight
        return np.array([totals[key] for key in self.keys])

    @cached_property
    def _sums(self) -> tuple[Sum, list[tuple[Sum, Sum, float, float]]]:
        def change(new: Rungs, old: Rungs) -> Sum:
            return [(1.0, (self.probe, new)), (-1.0, (self.probe, old))]

        value, second, third = (self._extrapolated(max(self.level - k, 0)) for k in range(3))
        steepest = self.family.steepest if self.level == self.lowest + 2 else LUCKY_CHANGE
        changes = [(_minus(value, second), _minus(second, third), self.family.least, steepest)]
        for a, axis in enumerate(self.family.axes):
            top, middle, low = (_with(self.centre, a, self.rungs[a] - k) for k in range(3))
            changes.append((change(top, middle), change(middle, low), axis.least, axis.steepest))
            if top != self.centre:
                value = value + change(top, self.centre)
        if self.stepped != self.centre:
            behind = change(self.centre, self.stepped)
            value = value + behind
            # A rung's error grows with the number of restarts, which a coarser probe understates.
            least = 4.0 if self.family.coarser else 0.8
            changes.append((behind, [(4 * weight, key) for weight, key in behind], least, 0.0))
        return value, changes

    def _extrapolated(self, level: int) -> Sum:
        """Richardson's rule over the last levels up to this one."""
        weights = _richardson(self.family.orders[: level - self.lowest])
        return [(weight, (level - k, self.stepped)) for k, weight in enumerate(weights)]


@cache
def _richardson(orders: tuple[int, ...]) -> tuple[float, ...]:
    weights = np.ones(1)
    for order in orders:
        weights = np.convolve(weights, [2.0**order, -1.0]) / (2.0**order - 1)
    return tuple(weights.tolist())


def _minus(first: Sum, second: Sum) -> Sum:
    return first + [(-weight, key) for weight, key in second]


def _with(rungs: Rungs, axis: int, rung: int) -> Rungs:
    return (*rungs[:axis], rung, *rungs[axis + 1 :])
