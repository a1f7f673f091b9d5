"""Random dimensionless models, by family, each with the means to compute its statistics."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ..formula import ONE, ZERO, Formula, call, dot, formula, state
from .laws import Array, Start, Statistics, cloud_statistics, start_cloud
from .moment_equations import closed_statistics
from .spectral import Well, coupled_laws, independent_laws


@dataclass(frozen=True)
class Draft:
    """A model before it is given units."""

    drift: list[Formula]
    diffusion: list[list[Formula]]
    """By state, then by noise."""
    calculus: str
    starts: list[Start]
    statistics: Callable[[Sequence[float], bool], list[Statistics]]
    """The truth at given times, at the coarse or the fine of two resolutions."""
    detail: str
    stiffness: float = 1.0
    domain: str = "real"
    """Of the states: ``real``, ``positive`` or ``unit``."""


@dataclass(frozen=True)
class _Chart:
    """A change of variables y = forward(x), with ∂y/∂x written in y."""

    name: str
    forward: list[Formula]
    inverse: list[Formula]
    jacobian: list[list[Formula]]
    domain: str = "real"


def _between(rng: Generator, low: float, high: float) -> float:
    return round(float(rng.uniform(low, high)), 2)


def log_between(rng: Generator, low: float, high: float) -> float:
    """A log-uniform number of two digits."""
    return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.2g}")


def _stiffness(rng: Generator, chance: float) -> float:
    return log_between(rng, 20, 1000) if rng.random() < chance else log_between(rng, 1, 4)


def _calculus(rng: Generator) -> str:
    return "stratonovich" if rng.random() < 0.4 else "ito"


def _starts(
    rng: Generator, centres: Sequence[float], spread: float, domain: str = "real"
) -> list[Start]:
    random = rng.random() < 0.5
    starts = []
    for centre in np.round(centres, 2).tolist():
        room = {"real": 1.0, "positive": centre, "unit": min(centre, 1 - centre)}[domain]
        width = _between(rng, 0.2, 1) * spread * room
        if not random or rng.random() < 0.2:
            starts.append(Start("Point", centre))
        elif domain == "unit" or rng.random() < 0.4:
            starts.append(Start("Uniform", centre - 2 * width, centre + 2 * width))
        elif domain == "positive":
            starts.append(Start("LogNormal", float(np.log(centre)), width / centre / 2))
        else:
            starts.append(Start("Normal", centre, width))
    return starts


def _linear(rng: Generator, multiplicative: bool) -> Draft:
    count = int(rng.choice([1, 2, 3, 4], p=[0.2, 0.4, 0.25, 0.15]))
    noises = int(rng.integers(1, min(count + multiplicative, 3) + 1))
    stiffness = _stiffness(rng, 0.25) if count > 1 else 1.0
    rates = _between(rng, 0.3, 1.2) * np.geomspace(1, stiffness, count)
    basis = np.linalg.qr(rng.normal(size=(count, count)))[0]
    if rng.random() < 0.5:
        basis = np.eye(count)
    coupling = rng.normal(size=(count, count))
    matrix = -(basis * rates) @ basis.T + 0.8 * (coupling - coupling.T) + 0.15 * coupling
    forcing = rng.normal(size=count) * (rng.random() < 0.5)
    drift = np.round(np.column_stack([forcing, matrix]), 2)

    # fields[k] @ (1, x) multiplies the k-th noise.
    fields = np.zeros((noises, count, count + 1))
    forced = rng.random((noises, count)) < 0.6
    forced[range(noises), rng.integers(count, size=noises)] = True
    if not multiplicative or rng.random() < 0.7:
        sizes = rng.uniform(0.2, 0.9, forced.shape) * rng.choice([-1, 1], forced.shape)
        fields[:, :, 0] = np.round(sizes * forced, 2)
    detail = "additive"
    if multiplicative:
        gains = rng.uniform(0.1, 0.5, (noises, count, count)) / np.sqrt(noises)
        diagonal = count == 1 or rng.random() < 0.35
        signs = rng.choice([-1, 1], gains.shape) / np.sqrt(count)
        fields[:, :, 1:] = np.round(gains * (np.eye(count) if diagonal else signs), 2)
        detail = "diagonal gains" if diagonal else "full gains"

    calculus = _calculus(rng)
    correction = np.einsum("kij,kjm->im", fields[:, :, 1:], fields) / 2
    ito_drift = drift + correction * (calculus == "stratonovich")
    covariance = np.einsum("kia,kjb->ijab", fields, fields)
    starts = _starts(rng, rng.uniform(0.3, 2, count) * rng.choice([-1, 1], count), 0.5)
    z = [ONE, *map(state, range(count))]
    return Draft(
        [dot(row, z) for row in drift],
        [[dot(field[i], z) for field in fields] for i in range(count)],
        calculus,
        starts,
        lambda times, fine: closed_statistics(ito_drift, covariance, starts, times, fine),
        f"{detail}, {noises} dW",
        stiffness,
    )


def _square_root(rng: Generator) -> Draft:
    """Cox-Ingersoll-Ross or Wright-Fisher; an edge is reached if the Feller ratio is below one."""
    x, bounded = state(0), rng.random() < 0.5
    rate, level = _between(rng, 0.4, 2), _between(rng, 0.2, 0.8)
    feller = log_between(rng, 0.4, 8)
    sigma = round(float(np.sqrt(2 * rate * min(level, 1 - level * bounded) / feller)), 2)
    start = Start("Point", _between(rng, 0.1, 0.9))
    if rng.random() < 0.4:
        shape = _between(rng, 2, 9)
        start = Start("Beta", shape, 4.0) if bounded else Start("Gamma", shape, 0.1)
    drift = np.array([[rate * level, -rate]])
    covariance = sigma**2 * np.array([[[[0, 1], [0, -float(bounded)]]]])
    return Draft(
        [rate * (level - x)],
        [[sigma * call("sqrt", x * (1 - x) if bounded else x)]],
        "ito",
        [start],
        lambda times, fine: closed_statistics(drift, covariance, [start], times, fine),
        f"{'Wright-Fisher' if bounded else 'CIR'}, Feller ratio {feller:g}",
        domain="unit" if bounded else "positive",
    )


def _potential(rng: Generator, x: Formula) -> tuple[str, Formula]:
    a, b, tilt = _between(rng, 0.5, 1.5), _between(rng, 0.5, 1.5), _between(rng, -0.3, 0.3)
    shapes = {
        "harmonic": a / 2 * x**2,
        "quartic": a / 4 * x**4 + (b - 0.5) / 2 * x**2,
        "double well": a / 4 * x**4 - b / 2 * x**2,
        "cosh": a * call("cosh", x),
        "washboard": a / 2 * x**2 + b / 3 * call("cos", 2.5 * x),
        "saturating": 0.25 * x**2 + b * call("sqrt", 1 + x**2),
        "exponential": a * (call("exp", x) - x) + 0.25 * x**2,
        "barrier": a / 2 * x**2 + b * call("exp", -1 * x**2),
    }
    name = str(rng.choice([*shapes, "double well"]))
    return name, shapes[name] + tilt * x


def _linear_chart(name: str, matrix: Array) -> _Chart:
    x = [state(i) for i in range(len(matrix))]
    inverse = [dot(row, x) for row in np.linalg.inv(matrix)]
    jacobian = [[formula(entry) for entry in row] for row in matrix]
    return _Chart(name, [dot(row, x) for row in matrix], inverse, jacobian)


def _curved_chart(rng: Generator, count: int) -> _Chart:
    x, c = [state(i) for i in range(count)], _between(rng, 0.3, 0.9)
    if count == 2 and rng.random() < 0.5:
        bend = c * (x[0] ** 2 if rng.random() < 0.7 else call("sin", x[0]))
        jacobian = [[ONE, ZERO], [bend.derivative(0), ONE]]
        return _Chart("shear", [x[0], x[1] + bend], [x[0], x[1] - bend], jacobian)
    u = state(0)
    root = call("sqrt", 1 + u**2)
    maps = {
        "exp": (call("exp", c * u), call("log", u), u, "positive"),
        "sinh": (call("sinh", c * u), call("log", u + root), root, "real"),
        "logistic": (1 / (1 + call("exp", -c * u)), call("log", u / (1 - u)), u * (1 - u), "unit"),
    }
    name = str(rng.choice(list(maps), p=[0.45, 0.35, 0.2]))
    forward, inverse, slope, domain = maps[name]
    jacobian = [[c * slope([a]) if a == b else ZERO for b in x] for a in x]
    return _Chart(name, [forward([a]) for a in x], [inverse([a]) / c for a in x], jacobian, domain)


def _gradient(rng: Generator, count: int, coupled: bool, chart: _Chart, stiffness: float) -> Draft:
    """Scalar wells side by side, or two coupled ones, seen through a chart."""
    x = [state(i) for i in range(count)]
    names, potentials = zip(*(_potential(rng, x[0]) for _ in x), strict=True)
    rates = [1.0, stiffness][:count]
    wells = [Well(v, _between(rng, 0.45, 1.2), r) for v, r in zip(potentials, rates, strict=True)]
    total = sum((well.rate * well.potential([a]) for well, a in zip(wells, x, strict=True)), ZERO)
    sigmas = [well.sigma * np.sqrt(well.rate) for well in wells]
    if coupled:
        gap = x[0] - x[1]
        links = [gap**2 / 2, (x[0] * x[1]) ** 2 / 2, -1 * call("cos", gap)]
        total += _between(rng, 0.2, 1) * links[rng.integers(len(links))]
        sigmas[1] = sigmas[0]

    # The chain rule holds in Stratonovich form, and the noise of x is additive.
    force = [-1 * formula(total.derivative(i)(chart.inverse)) for i in range(count)]
    drift = [dot(row, force) for row in chart.jacobian]
    diffusion = [[s * g for s, g in zip(sigmas, row, strict=True)] for row in chart.jacobian]
    calculus = _calculus(rng)
    if calculus == "ito":
        for i, j in np.ndindex(count, count):
            drift[i] += 0.5 * dot([g.derivative(j) for g in diffusion[i]], diffusion[j])

    origin = rng.uniform(-1.3, 1.3, count)
    starts = _starts(rng, [y(origin) for y in chart.forward], 0.25, chart.domain)

    def statistics(times: Sequence[float], fine: bool) -> list[Statistics]:
        points, weights = start_cloud(starts, 20 if fine else 16)
        start = np.array([h(points) for h in chart.inverse]), weights
        if coupled:
            laws = coupled_laws(Well(total, sigmas[0]), start, times, fine)
        else:
            laws = independent_laws(wells, start, times, fine)
        return [cloud_statistics(np.array([y(p) for y in chart.forward]), w) for p, w in laws]

    detail = " + ".join(names) + (f", {chart.name}" if chart.name else "")
    return Draft(drift, diffusion, calculus, starts, statistics, detail, stiffness, chart.domain)


def _plain(rng: Generator, count: int) -> Draft:
    return _gradient(rng, count, count == 2, _linear_chart("", np.eye(count)), 1.0)


def _rotated(rng: Generator) -> Draft:
    angle = rng.uniform(0.2, 1.4)
    cos, sin = np.cos(angle), np.sin(angle)
    chart = _linear_chart("rotated", np.array([[cos, -sin], [sin, cos]]))
    return _gradient(rng, 2, False, chart, _stiffness(rng, 0.3))


def _transformed(rng: Generator, count: int) -> Draft:
    chart = _curved_chart(rng, count)
    coupled = count == 2 and (chart.name != "shear" or rng.random() < 0.4)
    stiffness = _stiffness(rng, 0.2) if count == 2 and not coupled else 1.0
    return _gradient(rng, count, coupled, chart, stiffness)


FAMILIES: dict[str, tuple[float, Callable[[Generator], Draft]]] = {
    "linear": (0.10, lambda rng: _linear(rng, multiplicative=False)),
    "multiplicative": (0.22, lambda rng: _linear(rng, multiplicative=True)),
    "gradient1": (0.17, lambda rng: _plain(rng, 1)),
    "gradient2": (0.12, lambda rng: _plain(rng, 2)),
    "rotated": (0.10, _rotated),
    "transformed1": (0.13, lambda rng: _transformed(rng, 1)),
    "transformed2": (0.10, lambda rng: _transformed(rng, 2)),
    "square_root": (0.06, _square_root),
}
"""Each family's share of the battery, and its generator."""
