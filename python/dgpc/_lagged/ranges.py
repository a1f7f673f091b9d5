"""Chooses lags and frequencies that show a model's time scales, from a rough answer."""

from __future__ import annotations

import math

import numpy as np

from .._base.system import Array
from .question import Route

_POINTS, _MOST_POINTS = 201, 2001
_GONE = 0.01
"""An autocorrelation below this has died away."""
_BEND = 0.03
"""A spectrum gets another point where its logarithm bends by more than this."""


def default_lags(route: Route, unit: float) -> Array:
    """Even lags, unless the time scales are far apart and nothing oscillates."""
    fast, slow, oscillates = _time_scales(route, unit)
    if oscillates or slow < 100 * fast:
        slow = min(slow, _MOST_POINTS * fast)  # A longer range would alias the swings.
        count = int(
            np.clip(_POINTS // 2 * 2 * math.ceil(slow / fast / _POINTS), 0, _MOST_POINTS - 1)
        )
        return np.linspace(0.0, _rounded_up(slow), count + 1)
    return np.append(0.0, np.geomspace(_rounded_up(fast / 10), _rounded_up(slow), _POINTS - 1))


def default_omega(route: Route, unit: float) -> Array:
    """Frequencies that are even in their logarithm, with more around each sharp peak."""
    fast, slow, oscillates = _time_scales(route, unit)
    low = min(0.3 / slow, 0.01 / fast) if not oscillates else max(0.3 / slow, 1e-3 / fast)
    omega = np.geomspace(_rounded_up(low), _rounded_up(5 / fast), _POINTS // 2 + 1)
    logs = np.log(np.abs(route.sketch(True, omega)) + 1e-300)
    while len(omega) < _MOST_POINTS // 2:
        x = np.log(omega)
        slopes = np.diff(logs, axis=0) / np.diff(x)[:, None]
        bends = np.abs(np.diff(slopes, axis=0)).max(axis=1) * (x[2:] - x[:-2]) / 8
        is_coarse = np.convolve(bends > _BEND / 4, [1, 1]).astype(bool) & (
            np.diff(omega) > 0.3 / slow
        )
        if not is_coarse.any():
            break
        new = np.sqrt(omega[1:] * omega[:-1])[is_coarse]
        order = np.argsort(omega := np.append(omega, new))
        logs = np.vstack([logs, np.log(np.abs(route.sketch(True, new)) + 1e-300)])[order]
        omega = omega[order]
    return omega


def _time_scales(route: Route, unit: float) -> tuple[float, float, bool]:
    """When some autocorrelation first falls by a tenth, when all have gone, and if any swings."""
    lags = np.append(0.0, unit * 1.3 ** np.arange(-24.0, 24.0))
    values = route.sketch(False, lags)
    scales = np.where(values[0] > 0, values[0], math.inf)
    while (np.abs(values[-12:] / scales) > _GONE).any() and lags[-1] < 1e100 * unit:
        later = lags[-1] * 1.3 ** np.arange(1.0, 25.0)
        lags, values = np.append(lags, later), np.vstack([values, route.sketch(False, later)])
    correlations = np.nan_to_num(values / scales, posinf=0.0, neginf=0.0)
    has_fallen = (correlations[:, values[0] > 0] < 0.9).any(axis=1)
    if not has_fallen.any():
        return unit / 10, 5 * unit, False
    fast = lags[has_fallen.argmax()]
    fast = unit if fast > 10 * unit else fast  # Motion within a deep well holds little variance.
    last = np.flatnonzero((np.abs(correlations) > _GONE).any(axis=1))[-1]
    return fast, max(1.3 * lags[last], 10 * fast), bool(correlations.min() < -0.2)


def _rounded_up(x: float) -> float:
    power = 10.0 ** math.floor(math.log10(x))
    return next(k * power for k in (1, 1.5, 2, 3, 4, 5, 6, 8, 10, 15) if k * power >= x)
