"""Turns a law that is known only through its methods, such as `ppf` and `pdf`, into a source.

Where a law has a formula for its quantiles, they are taken at the probabilities of an even grid of
normal values. That is the trapezoid rule in the normal variable, which converges geometrically if
the density is smooth. Any other continuous law gets an adaptive rule on its density. Either
way the source holds only numbers, so it can be saved, and a solve never waits for SciPy.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import field
from typing import Any

import numpy as np

from .._base.errors import ModelError
from .._base.record import record
from .._base.system import Array, Inputs
from .distributions import scaled
from .fine_rule import rule_of, standardised, tail_index
from .joint import from_atoms
from .sources import NormalSource, Table, normal_grid, normalised

_MAX_ATOMS = 1_000_000
_TABLE_SIZE = 8193
_SEEDS = np.array([1e-4, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 1 - 1e-4])
"""The probabilities whose quantiles show where a law has its bulk."""
_HEAVIEST = 2.4
"""A tail with a lower index holds some variance beyond the reach of a rule on the density."""


@record
class QuantileSource:
    """A continuous law, as its quantiles at the probabilities of a normal grid."""

    law: Any
    mean: float
    sd: float
    finite_moments: float
    known_moments: float = math.inf
    _clouds: dict[int, tuple[Array, Array]] = field(default_factory=dict, repr=False)

    def cloud(self, size: int) -> tuple[Array, Array]:
        if size not in self._clouds:
            self._clouds[size] = self._compute(size)
        points, weights = self._clouds[size]
        return points.copy(), weights.copy()

    def _compute(self, size: int) -> tuple[Array, Array]:
        z, weights = normal_grid(size)
        tail = np.array([math.erfc(abs(value) / math.sqrt(2)) / 2 for value in z.tolist()])
        with np.errstate(all="ignore"):
            x = np.concatenate([self.law.ppf(tail[z < 0]), self.law.isf(tail[z >= 0])])
        # Many laws cannot resolve their far tails, and give the end of the support there.
        kept = np.isfinite(x)
        # Some give up their search there, and return a point that is far beyond all the mass.
        if hasattr(self.law, "pdf"):
            far = kept & (np.abs(x - self.mean) > 1e3 * self.sd)
            with np.errstate(all="ignore"):
                kept[far] = self.law.pdf(x[far]) > 0
        points, weights = normalised((x[kept] - self.mean) / self.sd, weights[kept])
        centre = float(weights @ points[:, 0])
        spread = math.sqrt(weights @ (points[:, 0] - centre) ** 2)
        if self.finite_moments >= 4 and abs(centre) + abs(spread - 1) > 1e-8:
            # A kink in the density slows the rule. The first two moments can be restored.
            low, high = ((end - self.mean) / self.sd for end in self.law.support())
            points = np.clip((points - centre) / spread, low, high)
        return points, weights


def _ends(law: Any, label: str) -> tuple[float, float]:
    low, high = map(float, law.support())
    if math.isnan(low):
        raise ModelError(f"The arguments of {label} are outside their range.")
    return low, high


def _moments(law: Any, index: float, label: str) -> tuple[float, float]:
    """The mean and the standard deviation."""
    mean, variance = (float(law.mean()), float(law.var())) if index > 2 else (math.nan, math.nan)
    if not math.isfinite(mean + variance) or variance < 0:
        raise ModelError(
            f"{label} has no finite variance, so the solution has none. Use a law with lighter "
            "tails, or truncate it."
        )
    return mean, math.sqrt(variance)


def _highest_order(index: float) -> float:
    return math.ceil(index) - 1 if math.isfinite(index) else math.inf


def continuous(law: Any, index: float | None, label: str, has: set[str]) -> Inputs:
    """The law that `has` formulas of its own for some of "pdf", "cdf" and "ppf".

    `index` is the order from which moments are infinite, if that is known.
    """
    low, high = _ends(law, label)
    seeds = np.sort(law.ppf(_SEEDS))
    if index is None:
        is_open = not math.isfinite(high - low) and "pdf" in has
        index = tail_index(law.pdf, seeds[4], seeds[6] - seeds[2]) if is_open else math.inf
    order = _highest_order(index)

    def by_density() -> Inputs | None:
        usable = "pdf" in has and index >= _HEAVIEST and np.isfinite(seeds).all()
        rule = rule_of(law.pdf, seeds, low, high) if usable else None
        return None if rule is None else scaled(*standardised(*rule, order))

    # Some of SciPy's formulas for moments fail at an infinite argument.
    if ("ppf" not in has or math.isnan(law.var())) and (found := by_density()):
        return found
    mean, sd = _moments(law, index, label)
    if sd == 0:
        return scaled(mean, sd, NormalSource())
    searched = "ppf" not in has and "cdf" in has
    # Quantiles that come from integrating the density take milliseconds each.
    size = _TABLE_SIZE if has & {"ppf", "cdf"} else 257
    source = QuantileSource(_Searched(law, seeds) if searched else law, mean, sd, order)
    points, weights = source.cloud(size)
    table = Table(points, weights, order)
    if "ppf" in has and not _is_smooth(table) and (found := by_density()):
        return found
    if np.diff(points[:, 0]).min() < -1e-6:
        raise ModelError(
            f"The quantiles of {label} do not increase. Pass draws from it as Samples."
        )
    return scaled(mean, sd, Table(np.sort(points, axis=0), weights, order))


def _is_smooth(table: Table) -> bool:
    """Whether all its quantiles were found and are in order, and two sizes of its cloud agree on a
    smooth function, which a kink would prevent."""
    coarse, fine = (w @ np.arctan(z[:, 0] / 2 + 0.3) for z, w in map(table.cloud, (256, 512)))
    steps = np.diff(table.points[:, 0])
    is_whole = len(table.points) == _TABLE_SIZE and steps.min() > -1e-12
    return bool(is_whole and abs(coarse - fine) < 1e-11)


class _Searched:
    """Finds many quantiles at once by bisection, where SciPy would search for them one by one."""

    def __init__(self, law: Any, seeds: Array) -> None:
        self.support = law.support
        self._law, self._centre, self._scale = law, seeds[4], seeds[6] - seeds[2]

    def ppf(self, tail: Array) -> Array:
        return self._search(lambda x: self._law.cdf(x) < tail, len(tail))

    def isf(self, tail: Array) -> Array:
        # 1 - cdf cannot resolve a smaller tail. Such points are left out.
        return np.where(
            tail > 1e-15, self._search(lambda x: self._law.sf(x) > tail, len(tail)), np.inf
        )

    def _search(self, is_below: Callable[[Array], Any], count: int) -> Array:
        at, step = np.zeros(count), 64.0  # in the variable asinh(x), which reaches far
        for _ in range(60):
            step /= 2
            at += np.where(is_below(self._centre + self._scale * np.sinh(at)), step, -step)
        found: Array = np.clip(self._centre + self._scale * np.sinh(at), *self.support())
        return np.where(np.abs(at) < 63, found, np.inf)


def discrete(law: Any, index: float, label: str, values: Any) -> Inputs:
    """The law on the given `values`, or if there are none, on the whole numbers."""
    low, high = _ends(law, label)
    mean, sd = _moments(law, index, label)
    reach = math.ceil(14 * sd) + 16
    while values is None:  # until the values are all that matter to the moments
        first, last = max(low, round(mean) - reach), min(high, round(mean) + reach)
        if last - first > _MAX_ATOMS:
            raise ModelError(
                f"{label} takes more than {_MAX_ATOMS:,} values. Use a continuous law or Samples."
            )
        cut = [end for end in (first, last) if low < end < high]
        negligible = 1e-60 if reach < 10_000 else 1e-20
        if all(law.pmf(end) < negligible for end in cut):
            values = np.arange(first, last + 1)
        reach *= 2
    points = np.asarray(values, dtype=np.float64)
    return from_atoms(points[:, None], law.pmf(points), _highest_order(index))
