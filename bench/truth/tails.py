"""Models whose answer lies in a wide input law, a far tail or a narrow feature of a state."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator
from scipy import integrate, special

from ..formula import call, formula, state
from .block import (
    Block,
    Marginal,
    between,
    graded,
    input_rule,
    normal_mixture,
    panels,
    pick,
    point,
    two_moments,
)
from .families import log_between
from .laws import Start
from .spectral import Well, independent_laws


def wide(rng: Generator, end: float) -> Block:
    """A wide positive input, as a level that saturates, as a rate, or as a logistic start."""
    sd, shape = between(rng, 0.8, 3), log_between(rng, 0.1, 1)
    feature, source, name = pick(
        rng,
        ("lognormal", Start("LogNormal", between(rng, -2, 2), sd), "K@"),
        ("lognormal", Start("Normal", between(rng, -2, 2), sd), "exp(K@)"),
        ("small gamma", Start("Gamma", shape, log_between(rng, 0.5, 30)), "K@"),
        ("loguniform", Start("Uniform", -3 * sd, 2 * sd), "exp(K@)"),
    )
    c, sigma, k = log_between(rng, 0.1, 10), log_between(rng, 0.02, 0.4), 3 / end
    text, level = pick(
        rng,
        (f"{c}/({c} + {name})", lambda v: c / (c + v)),
        (f"{name}^3/({c}^3 + {name}^3)", lambda v: v**3 / (c**3 + v**3)),
        (f"tanh({name}/{c})", lambda v: np.tanh(v / c)),
        (f"exp(-{name}/{c})", lambda v: np.exp(-v / c)),
        (f"min({name}/{c}, 1)", lambda v: np.minimum(v / c, 1)),
        (f"(1 - exp(-{name}))/{name}", lambda v: special.exprel(-v)),
    )
    role = pick(rng, "level", "level", "rate", "start" if name == "K@" else "level")

    def law(t: float, fine: bool) -> Marginal:
        v, weights = input_rule(source, [c if name == "K@" else np.log(c)], fine)
        v = v if name == "K@" else np.exp(v)
        if role == "start":
            return Marginal(v / (v + (1 - v) * np.exp(-k * t)), weights)
        rate = v / end if role == "rate" else k
        mean = np.exp(-rate * t) if role == "rate" else -level(v) * np.expm1(-k * t)
        return normal_mixture(mean, sigma**2 * t * special.exprel(-2 * rate * t), weights, fine)

    features = [feature, f"wide {role}"]
    if role == "start":
        equations = {"x@": {"dt": f"{k}*x@*(1 - x@)"}}
        return Block(features, equations, {"x@": source}, law, domain="edged")
    drift = f"-{name}*x@/{end}" if role == "rate" else f"{k}*({text} - x@)"
    equations = {"x@": {"dt": drift, "dW@": f"{sigma}"}}
    return Block(features, equations, {"x@": point(role == "rate")}, law, {"K@": source})


def rare_input(rng: Generator, end: float) -> Block:
    """A level that responds only to a far tail of a normal input, or to a narrow band of it."""
    c, at, width = between(rng, 2.5, 5), between(rng, -3, 3), log_between(rng, 0.002, 0.1)
    gain, sigma, k = log_between(rng, 1, 100), log_between(rng, 0.003, 0.3), 2 / end
    band = f"((K@ - {at})/{width})"
    feature, text, level = pick(
        rng,
        ("rare kink", f"max(K@ - {c}, 0)", lambda v: np.maximum(v - c, 0)),
        ("rare kink", f"(K@ > {c})", lambda v: 1.0 * (v > c)),
        ("rare switch", f"(1 + tanh(8*(K@ - {c})))", lambda v: 1 + np.tanh(8 * (v - c))),
        ("narrow band", f"exp(-{band}^2)", lambda v: np.exp(-(((v - at) / width) ** 2))),
        ("narrow band", f"1/(1 + {band}^2)", lambda v: 1 / (1 + ((v - at) / width) ** 2)),
    )
    source, breaks = Start("Normal", 0, 1), np.append(graded(c, 1, 5), graded(at, 1, 11))

    def law(t: float, fine: bool) -> Marginal:
        v, weights = input_rule(source, breaks, fine)
        variance = sigma**2 * t * special.exprel(-2 * k * t)
        return normal_mixture(-gain * level(v) * np.expm1(-k * t), variance, weights, fine)

    equations = {"x@": {"dt": f"{k}*({gain}*{text} - x@)", "dW@": f"{sigma}"}}
    return Block([feature], equations, {"x@": point(0)}, law, {"K@": source})


def fold(rng: Generator, end: float) -> Block:
    """A noise-free bistable state that a rare parameter, or a rare start, sends to the far well."""
    rarity, rate = between(rng, 2.5, 5), float(f"{between(rng, 6, 20) / end:.2g}")
    if rng.random() < 0.5:
        start = Start("Normal", -1, 1 / rarity)

        def from_start(t: float, fine: bool) -> Marginal:
            v, weights = input_rule(start, graded(0, 1, 36), fine)
            return Marginal(v / np.sqrt(v * v + (1 - v * v) * np.exp(-2 * rate * t)), weights)

        equations = {"x@": {"dt": f"{rate}*(x@ - x@^3)"}}
        return Block(["rare start"], equations, {"x@": start}, from_start)
    critical = 2 / 27**0.5
    source = Start("Normal", 0, round(critical / rarity, 3))

    def law(t: float, fine: bool) -> Marginal:
        r, weights = input_rule(source, critical + np.geomspace(0.003, 0.4, 40), fine)
        tolerance = 1e-12 if fine else 1e-11
        paths = integrate.solve_ivp(
            lambda _, x: r + x - x * x * x,
            (0, rate * t),
            np.full_like(r, -1),
            "DOP853",
            rtol=tolerance,
            atol=tolerance,
        )
        return Marginal(paths.y[:, -1], weights)

    equations = {"x@": {"dt": f"{rate}*(K@ + x@ - x@^3)"}}
    return Block(["rare fold"], equations, {"x@": point(-1)}, law, {"K@": source})


def rare_well(rng: Generator, end: float) -> Block:
    """A second well that few paths reach within the horizon."""
    x, sigma, rate = state(0), between(rng, 0.2, 0.38), float(f"{between(rng, 5, 30) / end:.2g}")
    potential, start = 0.25 * x**4 - 0.5 * x**2 + between(rng, -0.08, 0.02) * x, -1.0
    if rng.random() < 0.4:
        far = between(rng, 3.2, 4.5)
        dip = call("exp", -2 * (x - far) ** 2)
        potential, start, sigma = 0.5 * x**2 - between(rng, 2, 6) * dip, 0.0, 1.0
    well = Well(potential, sigma, rate)

    def law(t: float, fine: bool) -> Marginal:
        points, weights = independent_laws([well], (np.array([[start]]), np.ones(1)), [t], fine)[0]
        return Marginal(points[0], weights / weights.sum())

    drift = formula(-rate * potential.derivative(0)).text(["x@"], 2)
    equations = {"x@": {"dt": drift, "dW@": f"{sigma * rate**0.5}"}}
    return Block(["rare well"], equations, {"x@": point(start)}, law)


def exposure(rng: Generator, end: float) -> Block:
    """The integral of a function h of a stationary Ornstein-Uhlenbeck process.

    Its variance is 2 ∫ (t - u) C(exp(-ku)) du, where C(ρ) is the covariance of h at two standard
    normals of correlation ρ. That comes from Price's theorem for a kink or a jump, and from the
    Hermite series of h otherwise.
    """
    k, c = log_between(rng, 1 / end, 20 / end), between(rng, 1, 4.5)
    kind = pick(rng, "ramp", "ramp", "step", "smooth", "smooth")
    feature, text, smooth = pick(
        rng,
        ("removable", "sin(2*z@)/z@", lambda z: 2 * np.sinc(2 * z / np.pi)),
        ("removable", "z@/(1 - exp(-z@))", lambda z: 1 / special.exprel(-z)),
        ("rare switch", f"exp(-2*(z@ - {c})^2)", lambda z: np.exp(-2 * (z - c) ** 2)),
    )
    if kind != "smooth":
        feature, text = "rare kink", f"max(z@ - {c}, 0)" if kind == "ramp" else f"(z@ > {c})"

    def law(t: float, fine: bool) -> Marginal:
        u, du = panels(np.append(0, np.geomspace(1e-9 * t, t, 36)), fine)
        rho, tail = np.exp(-k * u), special.ndtr(-c)
        if kind == "smooth":
            z, weights = special.roots_hermitenorm(200 if fine else 150)
            terms, previous, current = [], 0 * z, weights / weights.sum()
            for n in range(140 if fine else 100):
                terms.append(current @ smooth(z))
                previous, current = current, (z * current - n**0.5 * previous) / (n + 1) ** 0.5
            mean, covariance = terms[0], rho * np.polyval(np.square(terms[:0:-1]), rho)
        else:
            angle, step = panels(np.arcsin(rho)[:, None] * np.linspace(0, 1, 5), fine)
            density = np.exp(-c * c / (1 + np.sin(angle))) * step / (2 * np.pi)
            mean, covariance = tail, density.sum(1)
            if kind == "ramp":
                mean = np.exp(-c * c / 2) / np.sqrt(2 * np.pi) - c * tail
                covariance = rho * tail**2 + ((rho[:, None] - np.sin(angle)) * density).sum(1)
        return two_moments(mean * t, 2 * ((t - u) * covariance) @ du)

    equations = {"x@": {"dt": text}, "z@": {"dt": f"-{k}*z@", "dW@": f"{(2 * k) ** 0.5}"}}
    return Block(
        [feature, "exposure"], equations, {"x@": point(0), "z@": Start("Normal", 0, 1)}, law
    )
