"""Reads the laws of `scipy.stats` through their methods, without importing SciPy."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import field
from typing import Any

import numpy as np

from .._base.checks import finite_number, positive_number
from .._base.errors import ModelError
from .._base.record import record
from .._base.system import Array, Inputs
from .distributions import (
    Beta,
    Gamma,
    InputLaw,
    LogNormal,
    MultivariateNormal,
    Normal,
    Uniform,
    from_atoms,
    scaled,
)
from .sources import normal_grid, normalised

_MAX_ATOMS = 1_000_000

_BUILT_IN: dict[str, Callable[..., InputLaw]] = {
    "norm": lambda: Normal(0.0, 1.0),
    "uniform": lambda: Uniform(0.0, 1.0),
    "expon": lambda: Gamma(1.0, 1.0),
    "gamma": lambda a: Gamma(a, 1.0),
    "chi2": lambda df: Gamma(df / 2, 2.0),
    "beta": Beta,
    "lognorm": lambda s: LogNormal(0.0, s),
}

# The order from which moments are infinite, by the shape parameters.
_TAIL_INDEX: dict[str, Callable[..., float]] = {
    **dict.fromkeys(
        ("t", "nct", "pareto", "lomax", "invgamma", "invweibull", "fisk", "burr", "loglaplace"),
        lambda first, *_: first,
    ),
    **dict.fromkeys(("betaprime", "mielke"), lambda _, second: second),
    **dict.fromkeys(("f", "ncf"), lambda _, dfd, *__: dfd / 2),
    "burr12": lambda c, d: c * d,
    "genpareto": lambda c: 1 / c if c > 0 else math.inf,
    "genextreme": lambda c: -1 / c if c < 0 else math.inf,
    "yulesimon": lambda alpha: alpha,
    "zipf": lambda a: a - 1,
}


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
        points, weights = normalised((x[kept] - self.mean) / self.sd, weights[kept])
        centre = float(weights @ points[:, 0])
        spread = math.sqrt(weights @ (points[:, 0] - centre) ** 2)
        if self.finite_moments >= 4 and abs(centre) + abs(spread - 1) > 1e-8:
            # A kink in the density slows the rule. The first two moments can be restored.
            low, high = ((end - self.mean) / self.sd for end in self.law.support())
            points = np.clip((points - centre) / spread, low, high)
        return points, weights


def is_scipy_law(value: object) -> bool:
    return hasattr(value, "rvs")


def read_scipy_law(law: Any) -> tuple[Inputs, str]:
    """The law's inputs, and its description."""
    if type(law).__name__ == "multivariate_normal_frozen":
        joint = MultivariateNormal(law.mean, law.cov)
        return joint._inputs, repr(joint)
    if hasattr(law, "freeze"):
        if law.shapes or (hasattr(law, "name") and law.name in _BUILT_IN):
            raise ModelError(f"Call the SciPy law with its arguments, as in {law.name}(...).")
        law = law.freeze()
    if not hasattr(law, "dist") or not hasattr(law, "ppf"):
        raise ModelError(
            f"The SciPy law {type(law).__name__} is not supported. Pass draws from it as Samples."
        )
    family = law.dist
    keys = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {**dict(zip(keys, law.args, strict=False)), **law.kwds}
    given = {
        key: finite_number(value, f"The {key} of {family.name}") for key, value in given.items()
    }
    label = f"{family.name}({', '.join(f'{key}={value:g}' for key, value in given.items())})"
    scale = positive_number(given.get("scale", 1.0), f"The scale of {label}", or_zero=True)
    shapes = [given[key] for key in keys[:-2]]
    if family.name in _BUILT_IN:
        unit = _BUILT_IN[family.name](*shapes)._inputs
    else:
        unit = _unshifted(family(*shapes), shapes, label)
    if scale == 0:
        unit = Inputs(unit.offset, np.zeros((1, 0)), ())
    return Inputs(
        given.get("loc", 0.0) + scale * unit.offset, scale * unit.mixing, unit.sources
    ), label


def _unshifted(law: Any, shapes: list[float], label: str) -> Inputs:
    with np.errstate(all="ignore"):
        if math.isnan(law.support()[0]):
            raise ModelError(f"The arguments of {label} are outside their range.")
        mean, variance = map(float, law.stats("mv"))
    index = _TAIL_INDEX[law.dist.name](*shapes) if law.dist.name in _TAIL_INDEX else math.inf
    if index <= 2 or not math.isfinite(mean + variance) or variance < 0:
        raise ModelError(
            f"{label} has no finite variance, so the solution has none. Use a law with lighter "
            "tails, or truncate it."
        )
    finite_moments = math.ceil(index) - 1 if math.isfinite(index) else math.inf
    sd = math.sqrt(variance)
    if hasattr(law, "pmf"):
        points = _support(law, mean, sd, label)
        return from_atoms(points[:, None], law.pmf(points), finite_moments)
    return scaled(mean, sd, QuantileSource(law, mean, sd, finite_moments))


def _support(law: Any, mean: float, sd: float, label: str) -> Array:
    """The values of a discrete law that matter to its moments."""
    if hasattr(law.dist, "xk"):
        return np.asarray(law.dist.xk, dtype=np.float64)
    low, high = map(float, law.support())
    reach = math.ceil(14 * sd) + 16
    while True:
        first, last = max(low, round(mean) - reach), min(high, round(mean) + reach)
        if last - first > _MAX_ATOMS:
            raise ModelError(
                f"{label} takes more than {_MAX_ATOMS:,} values. Use a continuous law or Samples."
            )
        cut = [end for end in (first, last) if low < end < high]
        negligible = 1e-60 if reach < 10_000 else 1e-20
        if all(law.pmf(end) < negligible for end in cut):
            return np.arange(first, last + 1, dtype=np.float64)
        reach *= 2
