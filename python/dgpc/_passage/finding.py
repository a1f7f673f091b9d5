"""What one way of computing a first passage has found, and the arithmetic of mixtures.

A table has a row for each exit, with its probability and the mean and the variance of its time.
Tables of logarithms keep an exit of probability 1e-500 and its time of 1e200 within range.
"""

from __future__ import annotations

import math

import numpy as np

from .._base.record import record
from .._base.system import Array
from .._control.request import Request

_SAME = 1e-13
"""Times that differ by less than this share differ by rounding."""


@record
class Finding:
    """Row 0 is for any exit. An infinite time has the error 0 if it is known to be so."""

    values: Array
    errors: Array
    method: str
    notes: tuple[str, ...] = ()
    checked_by: str = ""
    is_checked: bool = True
    """False if time ran out before the checks that a solve needs."""

    def misses(self, request: Request) -> Array:
        return misses(self.values, self.errors, request)


def misses(values: Array, errors: Array, request: Request) -> Array:
    """The errors in units of the tolerance."""
    with np.errstate(all="ignore"):
        ratios = errors / (request.atol + request.rtol * np.abs(values))
    return np.where(errors == 0, 0.0, np.nan_to_num(ratios, nan=math.inf, posinf=math.inf))


def mixed(logs: Array, weights: Array) -> Array:
    """The logarithms for a mixture along the first axis, by the law of total variance."""
    if len(weights) == 1 and weights[0] == 1:
        return np.asarray(logs[0])
    shape = (-1, *[1] * (logs.ndim - 2))
    signs = np.sign(weights).reshape(shape)

    def total(terms: Array) -> Array:
        terms = np.where(shares == -math.inf, -math.inf, terms)
        top = terms.max(axis=0)
        sums = top + np.log((signs * np.exp(terms - top)).sum(axis=0))
        return np.asarray(np.where(np.isinf(top), top, sums))

    with np.errstate(all="ignore"):
        means = logs[..., 1]
        shares = logs[..., 0] + np.log(np.abs(weights)).reshape(shape)
        probability = total(shares)
        shares = shares - np.where(np.isinf(probability), 0.0, probability)
        mean = total(shares + means)
        gaps = -np.expm1(-np.abs(means - mean))
        spreads = np.where(gaps > _SAME, 2 * (np.maximum(means, mean) + np.log(gaps)), -math.inf)
        variance = total(shares + np.logaddexp(logs[..., 2], spreads))
    return np.stack([probability, mean, np.where(mean == math.inf, mean, variance)], axis=-1)


def with_any(logs: Array) -> Array:
    """With a first row for any exit. The exits run along the last axis but one."""
    whole = mixed(np.moveaxis(logs, -2, 0), np.ones(logs.shape[-2]))
    return np.concatenate([whole[..., None, :], logs], axis=-2)


def numbers(logs: Array) -> Array:
    """An exit that never happens has no time."""
    with np.errstate(over="ignore"):
        values = np.exp(logs)
    values[logs[:, 0] == -math.inf, 1:] = math.nan
    return np.asarray(values)


def change(logs: Array, other: Array) -> Array:
    """The absolute difference of the numbers. It is infinite if only one of two is finite."""
    first, second = numbers(logs), numbers(other)
    with np.errstate(invalid="ignore"):
        gaps = np.nan_to_num(np.abs(first - second), nan=math.inf, posinf=math.inf)
    return np.where(logs == other, np.where(np.isnan(first) == np.isnan(second), 0.0, gaps), gaps)
