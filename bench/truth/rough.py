"""Models with an edge where noise dies, a jump in the state, or rates far apart."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator
from scipy import linalg, special

from .block import (
    Block,
    Marginal,
    between,
    graded,
    normal_mixture,
    panels,
    pick,
    point,
    two_moments,
)
from .families import log_between
from .laws import Array


def _squared_bessel(index: float, start: float, t: float, fine: bool) -> tuple[Array, Array]:
    """The law of dX = 2(index + 1) dt + 2√X dW. With a negative index, it stays at 0 once there."""
    reach = start**0.5 + (12 + np.sqrt(2 * abs(index))) * t**0.5
    r, dr = panels(np.union1d(abs(graded(0, reach, 40)), np.linspace(0, reach, 80)), fine)
    origin = start**0.5
    density = r / t * (r / origin) ** index * np.exp(-((r - origin) ** 2) / (2 * t))
    weights = density * special.ive(abs(index), r * origin / t) * dr
    if index >= 0:
        return r * r, weights
    return np.append(r * r, 0), np.append(weights, special.gammaincc(-index, start / (2 * t)))


def edge(rng: Generator, end: float) -> Block:
    """Powers of a squared Bessel process, and square-root diffusions whose moments close."""
    kind = pick(rng, "CEV", "CEV", "Bessel", "three halves", "from zero", "extinction", "fixation")
    x0, k = log_between(rng, 0.2, 2), log_between(rng, 0.3 / end, 3 / end)
    sigma, power = log_between(rng, 0.2 / end**0.5, 1.2 / end**0.5), between(rng, 0.2, 0.9)
    dimension, inflow = between(rng, 2, 6), log_between(rng, 0.1 * sigma**2, 10 * sigma**2)
    x0 = {"from zero": 0.0, "fixation": round(x0 / 2.5, 3)}.get(kind, x0)
    drift, noise = {
        "CEV": ("0", f"x@^{power}"),
        "Bessel": (f"{sigma**2 * (dimension - 1) / 2}/x@", "1"),
        "three halves": (f"-{sigma**2 * dimension}*x@^2", "x@^1.5"),
        "from zero": (f"{inflow} - {k}*x@", "sqrt(x@)"),
        "extinction": (f"-{k}*x@", "sqrt(x@)"),
        "fixation": ("0", "sqrt(x@*(1 - x@))"),
    }[kind]

    def law(t: float, fine: bool) -> Marginal:
        spent, lost = sigma**2 * t, -np.expm1(-k * t)
        if kind == "fixation":
            return two_moments(x0, -x0 * (1 - x0) * np.expm1(-spent))
        if kind in ("from zero", "extinction"):
            kept, come = x0 * (1 - lost), inflow / k * lost * (kind == "from zero")
            return two_moments(kept + come, sigma**2 / k * lost * (kept + come / 2))
        index, exponent, clock = {
            "CEV": (-0.5 / (1 - power), 0.5 / (1 - power), spent * (1 - power) ** 2),
            "Bessel": (dimension / 2 - 1, 0.5, spent),
            "three halves": (2 * dimension + 1, -1.0, spent / 4),
        }[kind]
        points, weights = _squared_bessel(index, x0 ** (1 / exponent), clock, fine)
        return Marginal(points**exponent, weights)

    equations = {"x@": {"dt": drift, "dW@": f"{sigma}*{noise}"}}
    domain = "positive" if kind in ("Bessel", "three halves") else "edged"
    return Block(["edge", kind], equations, {"x@": point(x0)}, law, domain=domain)


def friction(rng: Generator, end: float) -> Block:
    """Brownian motion with dry friction, whose transition density has a closed form."""
    x0, a, rate = between(rng, 0, 2), log_between(rng, 0.3, 3), float(f"{2 / end:.2g}")

    def law(t: float, fine: bool) -> Marginal:
        t *= rate
        y, dy = panels(np.linspace(-1, 1, 121) * (x0 + 9 * t**0.5), fine)
        free = np.exp(-((y - x0) ** 2) / (2 * t) + a * (x0 - abs(y)) - a * a * t / 2)
        held = a * np.exp(-2 * a * abs(y)) * special.ndtr((a * t - x0 - abs(y)) / t**0.5)
        return Marginal(y, (free / np.sqrt(2 * np.pi * t) + held) * dy)

    equations = {"x@": {"dt": f"-{a * rate}*sign(x@)", "dW@": f"{rate**0.5}"}}
    return Block(["jump in state"], equations, {"x@": point(x0)}, law)


def two_scales(rng: Generator, end: float) -> Block:
    """A slow state under fast coloured noise, or an oscillator of many cycles."""
    k, fast = log_between(rng, 0.5 / end, 3 / end), log_between(rng, 30 / end, 1e5 / end)
    feature, matrix, noise = "stiff", np.array([[-k, 1], [0, -fast]]), 0.4 * fast * k**0.5
    if rng.random() < 0.4:
        speed = 2 * np.pi * pick(rng, 16, 64, log_between(rng, 5, 200)) / end
        feature, matrix, noise = "period", np.array([[0, speed], [-speed, -k]]), 0.3 * k**0.5
    settled = linalg.solve_continuous_lyapunov(matrix, -np.diag([0, noise**2]))

    def law(t: float, fine: bool) -> Marginal:
        pieces = 3 if fine else 1
        flow = np.linalg.matrix_power(linalg.expm(matrix * t / pieces), pieces)
        return normal_mixture(flow[0, 0], (settled - flow @ settled @ flow.T)[0, 0], 1.0, fine)

    first, second = (f"({a})*x@ + ({b})*z@" for a, b in matrix)
    equations = {"x@": {"dt": first}, "z@": {"dt": second, "dW@": f"{noise}"}}
    return Block([feature, "two scales"], equations, {"x@": point(1), "z@": point(0)}, law)
