"""Chooses among the densities that fit a law's moments, by how little further moments move them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from .._base.record import record
from .entropy import Fit, fits
from .recurrence import Recurrence
from .shapes import Shape, families

GOOD_ENOUGH = 5e-4
"""A risk at which the search stops."""
_NOISE_SHARE = 0.2
"""Errors of moments are upper estimates, so they count for less than the doubt about a fit."""
_UNCHECKED = 0.05
"""The doubt about a fit that fewer than two others can confirm."""


@record
class Choice:
    doubt: float
    """About the distance in L1 from the true density."""
    fit: Fit
    rivals: Sequence[Fit]
    """The neighbouring fits, whose differences from it show where it is in doubt."""
    noise: float = 0.0
    """How far in L1 the errors of the moments that it uses could move it."""

    @property
    def risk(self) -> float:
        return self.doubt + _NOISE_SHARE * self.noise


def choose(
    moments: Recurrence, ends: Sequence[float], noise: Callable[[Fit], float]
) -> list[Choice]:
    """The best fit of each family tried, the least risky first. The support may stop at `ends`."""
    found: dict[int, Choice] = {}
    noise = cache(noise)
    with np.errstate(all="ignore"):
        for number, family in enumerate(families(moments, ends)):
            ladders: list[list[Fit]] = []
            for shape in family:
                ladder = _ladder(moments, shape)
                if not any(fit.order >= shape.order for fit in ladder):
                    continue
                ladders.append(ladder)
                least = math.inf
                for choice in sorted(_choices(moments, ladders), key=lambda each: each.doubt):
                    if choice.doubt < least:
                        rated = replace(choice, noise=noise(choice.fit))
                        if rated.risk < least:
                            found[number], least = rated, rated.risk
                if least < GOOD_ENOUGH:
                    return [found[number]]
    return sorted(found.values(), key=lambda choice: choice.risk)


def _ladder(moments: Recurrence, shape: Shape) -> list[Fit]:
    """The fits of one shape, to as many moments as a law with its support can have."""
    for size in range(moments.size, 1, -1):
        nodes = moments.first(size).rule()[0]
        if shape.low < nodes[0] and nodes[-1] < shape.high:
            try:
                return list(fits(moments.first(size), shape))
            except np.linalg.LinAlgError:
                break
    return []


def _choices(moments: Recurrence, ladders: list[list[Fit]]) -> Iterator[Choice]:
    """Each fit of one family, judged by the next orders and by the neighbouring shapes."""
    nodes, weights = moments.rule()
    heads = [next(fit for fit in ladder if fit.order >= fit.shape.order) for ladder in ladders]
    for i, (ladder, head) in enumerate(zip(ladders, heads, strict=True)):
        shape = head.shape
        outside = float(weights[(nodes < shape.low) | (nodes > shape.high)].sum())
        neighbours = [other for other in heads[max(i - 2, 0) : i + 3] if other is not head]
        siblings = sorted(neighbours, key=head.distance)[:2]
        apart = sum(map(head.distance, siblings)) / max(len(siblings), 1)
        checks = len(siblings) + sum(fit.order > shape.order for fit in ladder)
        for j in range(ladder.index(head), len(ladder)):
            fit = ladder[j]
            others = [f for f in ladder[max(min(j, len(ladder) - 3), 0) :] if f is not fit]
            # The highest moments are the least accurate, so distant orders count for less.
            moved = [fit.distance(f) * (1 if k < 2 else 0.1) for k, f in enumerate(others)]
            # A fit that meets a further moment with stray mass has not put the bulk to the test.
            stray = max(f.stray for f in [fit, *others[:2]])
            doubt = max([apart, *moved]) + 2 * outside + 5e-3 * min(10 * stray, 1.0)
            yield Choice(doubt + _UNCHECKED * (checks < 2), fit, others[:2] + siblings)
