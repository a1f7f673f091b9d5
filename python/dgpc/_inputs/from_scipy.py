"""Reads the laws of `scipy.stats` through their methods, without importing SciPy.

A law that dgpc has itself becomes that law. `from_methods` takes the others.
"""

from __future__ import annotations

import math
import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.checks import finite_number, positive_number
from .._base.errors import ModelError
from .._base.system import Array, Inputs
from .distributions import (
    Beta,
    Gamma,
    InputLaw,
    LogNormal,
    Normal,
    TruncatedNormal,
    Uniform,
    extended_number,
    inputs_of,
    scaled,
)
from .fine_rule import standardised
from .from_methods import QuantileSource, continuous, discrete
from .joint import MultivariateNormal, Samples

__all__ = ["QuantileSource", "is_scipy_law", "read_scipy_law"]  # old pickles look for it here

_MIXED_POINTS = 8192
"""The points that each part of a mixture brings to its rule."""

_BUILT_IN: dict[str, Callable[..., InputLaw]] = {
    "norm": lambda: Normal(0.0, 1.0),
    "truncnorm": lambda a, b: TruncatedNormal(0.0, 1.0, a, b),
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


def is_scipy_law(value: object) -> bool:
    return any(hasattr(value, method) for method in ("rvs", "icdf", "resample")) and not hasattr(
        value,
        "index",  # pandas has a resample too
    )


def read_scipy_law(law: Any) -> tuple[Inputs, str]:
    """The law's inputs, and its description."""
    if type(law).__name__ == "multivariate_normal_frozen":
        joint = MultivariateNormal(law.mean, law.cov)
        return inputs_of(joint), repr(joint)
    # SciPy warns of the overflows and the rough integrals that it meets far out in the tails.
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if all(hasattr(law, part) for part in ("dataset", "covariance", "weights")):
            return _kernel_estimate(law), f"gaussian_kde(<{law.n} points>)"
        if all(hasattr(law, method) for method in ("icdf", "iccdf", "support")):
            if isinstance(law, type):
                raise ModelError(
                    f"Call the SciPy law with its arguments, as in {law.__name__}(...)."
                )
            label = " ".join(str(law).split())
            return _variable(law, label), label
        return _frozen(law)


def _kernel_estimate(kde: Any) -> Inputs:
    """Exactly a draw from the data, plus an independent draw from the normal kernel."""
    data = inputs_of(Samples(kde.dataset.T, kde.weights))
    kernel = inputs_of(MultivariateNormal(np.zeros(kde.d), kde.covariance))
    mixing = np.hstack([data.mixing, kernel.mixing])
    return Inputs(data.offset, mixing, (*data.sources, *kernel.sources))


def _scipy_name(family: Any) -> str | None:
    """The name of the family, if it is SciPy's own and not a user's of the same name."""
    name = type(family).__name__.removesuffix("_gen")
    for candidate in (family.name, name):
        own = getattr(sys.modules.get("scipy.stats"), str(candidate), None)
        if own is not None and type(own) is type(family) and (own.a, own.b) == (family.a, family.b):
            return str(candidate)
    return None


def _frozen(law: Any) -> tuple[Inputs, str]:
    """A law of the classic kind, such as ``stats.gamma(2, scale=3)``."""
    if hasattr(law, "freeze") and hasattr(law, "shapes"):
        if law.shapes or _scipy_name(law) in _BUILT_IN:
            raise ModelError(f"Call the SciPy law with its arguments, as in {law.name}(...).")
        law = law.freeze()
    if not hasattr(law, "dist") or not hasattr(law, "ppf"):
        raise ModelError(
            f"The SciPy law {type(law).__name__} is not supported. Pass draws from it as Samples."
        )
    family, name = law.dist, _scipy_name(law.dist)
    keys = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {
        key: (finite_number if key in keys[-2:] else extended_number)(
            value, f"The {key} of {family.name}"
        )
        for key, value in {**dict(zip(keys, law.args, strict=False)), **law.kwds}.items()
    }
    label = f"{family.name}({', '.join(f'{key}={value:g}' for key, value in given.items())})"
    scale = positive_number(given.get("scale", 1.0), f"The scale of {label}", or_zero=True)
    shapes = [given[key] for key in keys[:-2]]
    if name in _BUILT_IN:
        unit = inputs_of(_BUILT_IN[name](*shapes))
    else:
        if name == "vonmises":  # its density repeats along the whole line, but its draws do not
            family = sys.modules["scipy.stats"].vonmises_line
        index = _TAIL_INDEX[name](*shapes) if name in _TAIL_INDEX else None
        unit = _unshifted(family(*shapes), index, label)
    if scale == 0:
        unit = Inputs(unit.offset, np.zeros((1, 0)), ())
    return Inputs(
        given.get("loc", 0.0) + scale * unit.offset, scale * unit.mixing, unit.sources
    ), label


def _unshifted(law: Any, index: float | None, label: str) -> Inputs:
    if hasattr(law, "pmf"):
        return discrete(law, index or math.inf, label, getattr(law.dist, "xk", None))
    # A subclass defines a law by these hooks. Without _ppf, each quantile is a slow search.
    hooks = {
        hook
        for kind in type(law.dist).__mro__
        if kind.__name__ not in ("rv_continuous", "rv_generic")
        for hook in vars(kind)
    }
    has = {method for method in ("pdf", "cdf", "ppf") if {f"_{method}", f"_log{method}"} & hooks}
    return continuous(law, index, label, has)


class _Classic:
    """One of SciPy's newer random variables, such as ``stats.Normal()``, under the older names."""

    def __init__(self, variable: Any) -> None:
        self.ppf, self.isf, self.support = variable.icdf, variable.iccdf, variable.support
        self.pdf, self.mean, self.var = variable.pdf, variable.mean, variable.variance
        self.cdf, self.sf, self.pmf = variable.cdf, variable.ccdf, getattr(variable, "pmf", None)


def _variable(variable: Any, label: str) -> Inputs:
    kind = type(variable)
    if np.ndim(variable.support()[0]):
        raise ModelError(f"{label} is an array of laws. Give each name a law of its own.")
    if kind.__module__.startswith("scipy."):
        if kind.__name__ in ("Normal", "StandardNormal"):
            return inputs_of(Normal(variable.mu, variable.sigma))
        if kind.__name__ == "Uniform":
            return inputs_of(Uniform(variable.a, variable.b))
        if kind.__name__ == "Mixture":
            return _mixture(
                [_variable(part, label) for part in variable.components], variable.weights
            )
    if any(base.__name__ == "DiscreteDistribution" for base in kind.__mro__):
        return discrete(_Classic(variable), math.inf, label, None)
    return continuous(_Classic(variable), None, label, {"pdf", "cdf"})


def _mixture(parts: list[Inputs], shares: Array) -> Inputs:
    points, weights = [], []
    for part, share in zip(parts, shares, strict=True):
        cloud = (
            part.sources[0].cloud(_MIXED_POINTS) if part.sources else (np.zeros((1, 0)), np.ones(1))
        )
        points.append(part.offset[0] + cloud[0] @ part.mixing[0])
        weights.append(share * cloud[1])
    order = min((s.finite_moments for part in parts for s in part.sources), default=math.inf)
    return scaled(*standardised(np.concatenate(points), np.concatenate(weights), order))
