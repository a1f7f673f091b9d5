"""The Gauss rule of a sequence of moments."""

from __future__ import annotations

import math

import numpy as np

from .._base.checks import brief
from .._base.errors import ModelError
from .._base.system import Array
from .sources import Atoms, normalised

MAX_MOMENTS = 64


def read_moments(given: Array) -> tuple[tuple[float, ...], float, float, Atoms]:
    """The moments from order 1, the mean, the standard deviation and the standardised rule."""
    if given.ndim != 1 or not 2 <= given.size <= MAX_MOMENTS:
        raise ModelError(
            f"Moments needs a list [E x, E x², ...] of 2 to {MAX_MOMENTS} raw moments, but got "
            f"{brief(given.tolist())}."
        )
    moments = tuple(given.tolist())
    readings = [moments, moments[1:]] if moments[0] == 1 and len(moments) > 2 else [moments]
    failures = []
    for reading in readings:
        try:
            with np.errstate(over="raise", invalid="raise"):
                return reading, *_rule(reading)
        except ModelError as error:
            failures.append(str(error))
        except (ArithmeticError, np.linalg.LinAlgError):
            failures.append("they span too many orders of magnitude")
    raise ModelError(
        f"No law has the moments {brief(list(moments))}: {failures[0]}. Give raw moments "
        "[E x, E x², ...] in full precision, not central moments or cumulants."
    )


def _rule(moments: tuple[float, ...]) -> tuple[float, float, Atoms]:
    alpha, beta = _recurrence(moments)
    mean, sd = moments[0], math.sqrt(beta[0]) if beta else 0.0
    unit = sd or 1.0
    band = np.sqrt(beta) / unit
    jacobi = np.diag(alpha) / unit + np.diag(band, -1)
    points = np.linalg.eigvalsh(jacobi).astype(np.float64)
    # Christoffel's sum keeps the relative accuracy of tiny weights, which eigenvectors lose.
    before, current, total = np.zeros_like(points), np.ones_like(points), np.ones_like(points)
    for k, length in enumerate(band):
        following = ((points - jacobi[k, k]) * current - band[k - 1] * before) / length
        before, current = current, following
        total += current**2
    rule = Atoms(*normalised(points, 1 / total), known_moments=len(moments))
    values = mean + sd * rule.points[:, 0]
    for order, moment in enumerate(moments, start=1):
        powers = values**order
        if abs(rule.weights @ powers - moment) > 1e-6 * (rule.weights @ np.abs(powers)):
            raise ModelError(f"the one of order {order} contradicts those before it")
    return mean, sd, rule


def _recurrence(moments: tuple[float, ...]) -> tuple[list[float], list[float]]:
    """The recurrence p[k+1] = (x - mean - alpha[k]) p[k] - beta[k-1] p[k-1] of the monic
    orthogonal polynomials, as far as the moments resolve it.

    Raw moments cancel heavily, so the sums carry many more digits than the data.
    """
    import decimal

    with decimal.localcontext(decimal.Context(prec=150)):
        zero, one = decimal.Decimal(0), decimal.Decimal(1)
        m = np.array([one, *map(decimal.Decimal, moments)], dtype=object)
        before, current = np.array([], dtype=object), np.array([one], dtype=object)
        alpha: list[float] = []
        beta: list[float] = []
        last_norm = one
        for k in range(len(moments) // 2 + 1):
            square = np.convolve(current, current)
            terms = square * m[: 2 * k + 1]
            norm, rounding = terms.sum(), np.abs(terms).sum() * decimal.Decimal("1e-15")
            if norm < -rounding:
                raise ModelError(
                    "the variance would be negative"
                    if k == 1
                    else f"the one of order {2 * k} is too small for those before it"
                )
            if norm <= rounding:
                break
            if k:
                beta.append(float(norm / last_norm))
            if 2 * k == len(moments):  # the next odd moment is free
                alpha.append(alpha[-1])
                break
            centre = (square * m[1 : 2 * k + 2]).sum() / norm
            alpha.append(float(centre - m[1]))
            following = np.array([zero, *current]) - centre * np.array([*current, zero])
            following[:k] -= norm / last_norm * before
            before, current, last_norm = current, following, norm
    return alpha, beta
