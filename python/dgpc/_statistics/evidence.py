"""From the differences between runs to estimates of error.

A result is refined along a few axes, such as the step and the degree. Along each, the last
refinement changed a statistic by `last` and the one before it by `before`. If the changes go on
shrinking by their ratio, the error that is left is the sum of a geometric series:

    error = |last| * r / (1 - r),   with r = |last / before|.

This is the estimate behind Aitken's extrapolation, and behind the grid convergence index of
P. J. Roache, Verification and Validation in Computational Science and Engineering (1998). Its
margins are in `_base.margins`.

The first axis of `values` runs over the runs, and the second over time.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from .._base.margins import (
    FEW_SURVIVORS,
    NEIGHBOURS,
    RATIO_MARGIN,
    ROUNDING,
    SHARED,
    SLOWEST_RATIO,
    STALLED,
    UNCONTROLLED,
    UNRESOLVED,
)
from .._base.record import record
from .._base.system import Array

UNBOUNDED = 1e100
"""Stands for an infinite error in the arrays that are saved, which hold finite numbers only."""


@record
class Changes:
    """Row `a` of `last` and of `before` combines the runs into a change along axis `a`."""

    last: Array
    before: Array
    least: Array
    """The smallest error of each axis, in units of its last change."""
    steepest: Array
    """A change below this share of the one before it is taken for luck."""

    def of(self, values: Array) -> tuple[Array, Array]:
        """The sizes of the last changes and of the earlier ones. The first axis is the axes'."""
        flat = (values - values[0]).reshape(len(values), -1)
        shape = (len(self.last), *values.shape[1:])
        return np.abs(self.last @ flat).reshape(shape), np.abs(self.before @ flat).reshape(shape)

    def factors(self, last: Array, before: Array) -> Array:
        """The sum of the series in units of the last change, with more margin the slower it is."""
        ratio = np.minimum(last / np.maximum(before, 1e-300), SLOWEST_RATIO)
        total = np.minimum((1 + RATIO_MARGIN * ratio) * ratio / (1 - ratio), STALLED)
        return np.asarray(np.maximum(total, _along(self.least, last)))

    def unlucky(self, last: Array, before: Array) -> Array:
        return np.asarray(np.maximum(last, _along(self.steepest, last) * before))


@record
class Evidence:
    """What the cumulants up to `order` have shown, at each time, about the errors of all."""

    changes: Changes
    factors: Array
    """The error in units of the last change, for each axis and time."""
    floor: Array
    """The least error at each time, in units of atol + rtol * scale."""
    mean_floor: Array
    """The least error of each mean, at each time."""
    rtol: float
    atol: float
    order: int
    bias: float
    """A relative error that no comparison of the runs would show."""
    highest_order: int
    """Statistics above this order are not resolved."""
    variance_doubts: Array | None = None
    """What each variance may lack at each time, beyond what the runs show."""
    coverage: float = 0.0
    """For sampled runs, how many standard errors are added to an error."""
    blind: float = 0.0
    """Like `bias`, but a run that computes this stretch again has its own instead."""
    stated: Mapping[str, Array] | None = None
    """The errors of each part of the `Tallies`. Their scales span all the times, so they are worked
    out once. A result for the survivors has their ``means`` and ``covariance`` here too."""

    def select(self, indices: Sequence[int]) -> Evidence:
        return dataclasses.replace(
            self,
            factors=self.factors[:, indices],
            floor=self.floor[indices],
            mean_floor=self.mean_floor[indices],
            variance_doubts=None if (doubts := self.variance_doubts) is None else doubts[indices],
            stated=self.stated and {name: errors[indices] for name, errors in self.stated.items()},
        )

    def given_survival(self, survival: Array) -> Evidence:
        """The same for the survivors, whose share at each time is `survival`."""
        stated = {
            name.removeprefix("survivors_"): errors
            for name, errors in (self.stated or {}).items()
            if name.startswith("survivors_")
        }
        size = self.mean_floor.shape[1]
        first, second = np.triu_indices(size)
        covariance = np.full((len(survival), size, size), UNBOUNDED)
        if "covariance" in stated:
            covariance[:, first, second] = covariance[:, second, first] = stated["covariance"]
        # Other statistics are at least as uncertain as the variances that are in doubt.
        doubts, variances = self.variance_doubts, np.einsum("tii->ti", covariance)
        is_doubted = (variances >= UNBOUNDED) | (doubts is not None and doubts > 0)
        return dataclasses.replace(
            self,
            floor=self.floor * np.maximum(FEW_SURVIVORS / np.maximum(survival, 1e-100), 1.0),
            order=min(self.order, 2),
            variance_doubts=np.where(is_doubted, variances, 0.0),
            stated=stated | {"covariance": covariance},
        )

    def controlled(self, values: Array, scale: Array) -> Array:
        """The error of cumulants up to `order`. `scale` is their product of standard deviations."""
        last, _ = self.changes.of(values)
        return self._floored((_along(self.factors, last) * last).sum(axis=0), scale)

    def uncontrolled(self, values: Array, scale: Array, related: Sequence[Array] = ()) -> Array:
        """The error of any statistic. `related` ones, in units of their size, vary alike."""
        size = scale + np.abs(values[0])
        last, before = self.changes.of(values)
        for other in related:
            other_last, other_before = self.changes.of(other)
            last, before = (
                np.maximum(last, other_last * size),
                np.maximum(before, other_before * size),
            )
        factors = np.maximum(self.changes.factors(last, before), _along(self.factors, last))
        errors = UNCONTROLLED * np.maximum(factors, 0.5) * np.maximum(last, 0.1 * before)
        error = self._floored(errors.sum(axis=0), size)
        return self.resolved(error, size)

    def resolved(self, error: Array, size: Array) -> Array:
        """The error of a statistic that the tolerance does not cover, or inf if it is too large."""
        return np.where(error <= UNRESOLVED * size + self.atol, error, np.inf)

    def _floored(self, error: Array, scale: Array) -> Array:
        floor = _along(self.floor, error) * (self.atol + self.rtol * scale)
        return np.asarray(np.maximum(error, floor) + (self.bias + self.blind + ROUNDING) * scale)


@record
class Weighing:
    """Errors in units of the tolerance."""

    factors: Array
    floor: Array
    mean_floor: Array
    errors: Array
    """The worst that each axis causes at each time."""
    sizes: Array
    """Each axis's largest last change."""
    ratios: Array
    """Each axis's last change over the one before it."""


def weigh(changes: Changes, values: Array, tolerance: Array, means: int) -> Weighing:
    """`values` and `tolerance` hold each controlled statistic, the `means` first, at each time.

    One statistic at one time can agree between two runs by chance, but not all that are near it.
    """
    last, before = changes.of(values)
    with np.errstate(all="ignore"):
        relative = [np.fmin(np.fmax(x / tolerance, 0.0), UNBOUNDED) for x in (last, before)]
    worst = [x.max(axis=2) for x in relative]
    near = [_nearby(x) for x in worst]
    # A change of the step that is no larger than the other axes' noise says nothing of its order.
    noise = near[0][1:].sum(axis=0)
    factors = changes.factors(near[0], np.stack([np.maximum(near[1][0], 3 * noise), *near[1][1:]]))
    # The more statistics there are at one time, the less their neighbours need to vouch for them.
    trust = max(1 / means, 0.3)
    shared = SHARED * factors * changes.unlucky(*(_nearby(x, trust) for x in worst))
    own_means = changes.unlucky(*(_nearby(x[:, :, :means], trust) for x in relative))
    return Weighing(
        factors,
        floor=shared.sum(axis=0),
        mean_floor=SHARED * (factors[:, :, None] * own_means).sum(axis=0) * tolerance[:, :means],
        errors=np.maximum(factors * worst[0], shared),
        sizes=near[0].max(axis=1),
        ratios=near[0].max(axis=1) / np.maximum(near[1].max(axis=1), 1e-300),
    )


def _nearby(sizes: Array, share: float = 1.0) -> Array:
    """At least a share of the largest within a few times, which run along the second axis."""
    result, sizes = sizes.copy(), share * sizes
    for shift in range(1, NEIGHBOURS + 1):
        np.maximum(result[:, shift:], sizes[:, :-shift], out=result[:, shift:])
        np.maximum(result[:, :-shift], sizes[:, shift:], out=result[:, :-shift])
    return result


def _along(leading: Array, like: Array) -> Array:
    """With trailing axes of length one, to broadcast against `like`."""
    return leading.reshape(leading.shape + (1,) * (like.ndim - leading.ndim))
