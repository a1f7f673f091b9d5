"""The true moments of the paper's models, computed without dgpc.

Each function takes times and returns ``m[time, i, j] = E[u^i v^j]``. For a model with one state, j
is only ever 0.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
ORDER = 6


def cumulant(moments: Array, i: int, j: int = 0) -> Array:
    """The joint cumulant of order (i, j) at each time."""
    if i == 0:
        return cumulant(moments.swapaxes(1, 2), j, 0)
    result = moments[:, i, j].copy()
    for a, b in list(np.ndindex(i, j + 1))[:-1]:
        ways = math.comb(i - 1, a) * math.comb(j, b)
        result -= ways * cumulant(moments, a + 1, b) * moments[:, i - 1 - a, j - b]
    return result


def _normal_moments(mean: Array | float, variance: Array | float, order: int = ORDER) -> Array:
    moments = [np.ones_like(mean), mean]
    for n in range(1, order):
        moments.append(mean * moments[n] + n * variance * moments[n - 1])
    return np.stack(moments, axis=-1)


def _relaxation(t: Array, rate: float, initial_variance: float) -> Array:
    """dv = -rate v dt + 2 dW, from a normal law with mean 1."""
    decay = np.exp(-rate * t)
    variance = initial_variance * decay**2 + 2 / rate * (1 - decay**2)
    return _normal_moments(decay, variance)[..., None]


def ou(t: Array) -> Array:
    return _relaxation(t, 4.0, 0.0)


def random_damping(t: Array) -> Array:
    nodes, weights = np.polynomial.legendre.leggauss(40)
    return np.average([_relaxation(t, 2 + x, 0.04) for x in nodes], axis=0, weights=weights)


def squared_noise(t: Array) -> Array:
    """To second order, by Itô's isometry."""
    mean = np.exp(-6 * t)
    second = mean**2 + t / 3 + np.expm1(-12 * t) / 36
    return np.stack([np.ones_like(t), mean, second], axis=-1)[..., None]


def cubic(t: Array) -> Array:
    """The generator, made symmetric by the root of the stationary density, on a sinc grid."""
    step, index = 0.125, np.arange(-48, 49)
    x, gap = step * index, np.abs(index[:, None] - index)
    second_derivative = np.where(gap, -2 * (-1.0) ** gap / np.maximum(gap, 1) ** 2, -(np.pi**2) / 3)
    potential = (x**3 + x) ** 2 / 8 - (3 * x**2 + 1) / 2
    rates, modes = np.linalg.eigh(np.diag(potential) - 2 * second_derivative / step**2)
    root, start = np.exp(-(x**4) / 16 - x**2 / 8), np.flatnonzero(x == 1)[0]
    law = (np.exp(-np.outer(t, rates)) * modes[start]) @ modes.T * root / root[start]
    return np.atleast_3d(law @ np.vander(x, ORDER + 1, increasing=True))


def _random_growth(
    t: Array,
    u: tuple[float, float, float],
    v: tuple[float, float, float],
    forcing: Callable[[float], float],
    shape: tuple[int, int],
    step: float,
) -> Array:
    """du = (forcing - (b_u + v) u) dt + s_u dW_u and dv = -(b_v + a_v u) v dt + s_v dW_v.

    `u` is (b_u, s_u, initial mean) and `v` is (b_v, s_v, a_v). The numbers E[u^n H_k(v)], with H_k
    the Hermite polynomials for the variance s_v^2/(2 b_v), obey linear equations. These are solved
    for (n, k) below `shape`. Only a_v ties one power of u to the next one up.
    """
    (b_u, s_u, mean), (b_v, s_v, a_v) = u, v
    n, k = np.arange(shape[0])[:, None], np.arange(shape[1])
    band = np.diag(np.sqrt(k[1:] * s_v**2 / (2 * b_v)), 1)
    times_v = band + band.T
    v_times_slope = np.diag(k) + np.diag(np.sqrt(k[2:] * k[1:-1]), 2)
    decay, spread = n * b_u + k * b_v, n[2:] * n[1:-1] / 2 * s_u**2

    def rate(s: float, m: Array) -> Array:
        change: Array = -decay * m - n * (m @ times_v)
        change[1:] += n[1:] * forcing(s) * m[:-1]
        change[2:] += spread * m[:-2]
        if a_v:
            change[:-1] -= a_v * m[1:] @ v_times_slope
        return change

    # Both start normal, with a quarter of the variance that each would settle to on its own.
    hermite = np.zeros(len(k))
    hermite[::2] = np.cumprod([1.0, *(-0.75 * np.sqrt((k[2::2] - 1) / k[2::2]))])
    m = np.outer(_normal_moments(mean, s_u**2 / (8 * b_u), len(n) - 1), hermite)
    powers = np.stack([np.linalg.matrix_power(times_v, j)[0] for j in range(ORDER + 1)], axis=1)
    result = []
    for start, end in zip([0.0, *t], t, strict=False):
        steps = max(math.ceil((end - start) / step), 1)
        h = (end - start) / steps
        for s in start + h * np.arange(steps):
            k1 = rate(s, m)
            k2 = rate(s + h / 2, m + h / 2 * k1)
            k3 = rate(s + h / 2, m + h / 2 * k2)
            m = m + h / 6 * (k1 + 2 * k2 + 2 * k3 + rate(s + h, m + h * k3))
        result.append(m @ powers)
    return np.array(result)


def intermittent(t: Array) -> Array:
    """To fourth order in u."""

    def forcing(s: float) -> float:
        return 1 + 1.1 * math.cos(2 * s + 1) + 0.5 * math.cos(4 * s)

    return _random_growth(t, (1.4, 0.1, 0.0), (10.0, 10.0, 0.0), forcing, (5, 30), 5e-3)


def bursts(t: Array) -> Array:
    return _random_growth(t, (1.2, 0.5, 1.0), (0.5, 0.5, 0.0), lambda _: 0.0, (7, 120), 1e-2)


def coupled(t: Array) -> Array:
    """Good to t = 2 and fourth order. Cutting off the powers of u fails at later times."""
    return _random_growth(t, (1.2, 0.5, 1.0), (0.5, 0.5, 0.03), lambda _: 0.0, (9, 60), 1e-2)
