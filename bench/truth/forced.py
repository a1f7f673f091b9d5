"""Linear models under pulses, jumps, tables and cycles, wherever their time may hide.

Given the inputs, the state is normal or lognormal, with a mean and a variance that are single
integrals of the forcing. They are taken on panels whose edges follow the forcing's features.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import special
from scipy.linalg import expm

from .block import (
    Block,
    Marginal,
    between,
    input_rule,
    normal_mixture,
    panels,
    pick,
    point,
    two_moments,
)
from .families import log_between
from .laws import Array, Start


@dataclass(frozen=True)
class _Forcing:
    """A function of at most about 1 in size, whose text has ``#`` for its argument."""

    feature: str
    text: str
    value: Callable[[Array], Array]
    breaks: Array
    """Between these it is smooth and resolved."""
    duty: float = 1.0
    """Roughly its mean size over the horizon."""
    tables: dict[str, dict[str, Any]] = field(default_factory=dict)


def _pulse(rng: Generator, end: float) -> _Forcing:
    at, width = between(rng, 0.1 * end, 0.95 * end), log_between(rng, 1e-5 * end, 1e-2 * end)
    doubling = 2.0 ** np.arange(-1, 18)
    smooth, corners = np.concatenate([-doubling, [0, -3, 3], doubling]), np.array([-1.0, 0, 1])
    z = f"((# - {at})/{width})"
    text, shape, breaks = pick(
        rng,
        (f"exp(-{z}^2)", lambda z: np.exp(-z * z), smooth),
        (f"1/(1 + {z}^2)", lambda z: 1 / (1 + z * z), smooth),
        (f"(tanh({z} + 1) - tanh({z} - 1))", lambda z: np.tanh(z + 1) - np.tanh(z - 1), smooth),
        (f"exp(-abs({z}))", lambda z: np.exp(-abs(z)), smooth),
        (f"max(0, 1 - abs({z}))", lambda z: np.maximum(0, 1 - abs(z)), corners),
        (f"max(0, 1 - {z}^2)", lambda z: np.maximum(0, 1 - z * z), corners),
        (f"where(abs({z}) < 1, 1, 0)", lambda z: 1.0 * (abs(z) < 1), corners),
        (f"where(# > {at}, exp(-{z}), 0)", lambda z: (z > 0) * np.exp(-abs(z)), smooth),
    )
    return _Forcing("pulse", text, lambda s: shape((s - at) / width), at + width * breaks, width)


def _switch(rng: Generator, end: float) -> _Forcing:
    at, stair = between(rng, 0.05 * end, 0.98 * end), log_between(rng, end / 30, end / 2)
    stairs = stair * np.arange(-20, 60)
    options = [
        ("jump", f"(# > {at})", lambda s: 1.0 * (s > at), [at]),
        ("jump", f"sign({at} - #)", lambda s: np.sign(at - s), [at]),
        ("jump", f"cos(floor(#/{stair}))", lambda s: np.cos(np.floor(s / stair)), stairs),
        ("kink", f"abs(# - {at})/{end}", lambda s: abs(s - at) / end, [at]),
        ("kink", f"min(#/{at}, 1)", lambda s: np.minimum(s / at, 1), [at]),
    ]
    feature, text, value, breaks = pick(rng, *options)
    return _Forcing(feature, text, value, np.array(breaks))


def _table(rng: Generator, end: float) -> _Forcing:
    times = np.unique(np.round(rng.uniform(0, end, int(log_between(rng, 4, 60))), 4))
    values = np.round(rng.random(len(times)) * (rng.random(len(times)) < 0.6), 2)
    held = bool(rng.random() < 0.5)

    def value(s: Array) -> Array:
        rows = np.maximum(np.searchsorted(times, s, "right") - 1, 0)
        return values[rows] if held else np.interp(s, times, values)

    table = {"times": times.tolist(), "values": values.tolist(), "held": held}
    return _Forcing("table", "data@(#)", value, times, tables={"data@": table})


def _cycle(rng: Generator, end: float, most: int) -> _Forcing:
    # Whole and binary numbers of cycles are the ones that nested meshes alias.
    period = end / pick(rng, 8, most // 2, most, log_between(rng, 3, most))
    duty, a = log_between(rng, 0.002, 0.3), f"(2*pi*#/{period!r})"
    text, shape, marks, size = pick(
        rng,
        (f"cos{a}", np.cos, [0, 0.5], 0.1),
        (f"sin{a}^2", lambda a: np.sin(a) ** 2, [0, 0.25, 0.5, 0.75], 1),
        (f"max(sin{a}, 0)", lambda a: np.maximum(np.sin(a), 0), [0, 0.5], 1),
        (f"sign(sin{a})", lambda a: np.sign(np.sin(a)), [0, 0.5], 0.1),
        (f"(mod(#/{period!r}, 1) < {duty})", lambda a: a / 2 / np.pi % 1 < duty, [0, duty], duty),
    )
    count = round(end / period)
    breaks = period * np.add.outer(np.arange(-count // 2, 3 * count // 2 + 2), marks).ravel()
    return _Forcing("period", text, lambda s: shape(2 * np.pi * s / period), breaks, size)


def _removable(rng: Generator, end: float) -> _Forcing:
    at, width = end * pick(rng, 0, 0.25, 0.5), log_between(rng, end / 20, end)
    z = f"((# - {at})/{width})"
    text, shape = pick(
        rng,
        (f"sin{z}/{z}", lambda z: np.sinc(z / np.pi)),
        (f"{z}/(exp{z} - 1)", lambda z: 1 / special.exprel(z)),
    )
    breaks = at + 2 * width * np.arange(-20, 21)
    return _Forcing("removable", text, lambda s: shape((s - at) / width), breaks)


def forced(rng: Generator, end: float) -> Block:
    hiding = pick(rng, "t", "t", "clock", "clock", "curved clock", "random delay", "random speed")
    most = 16 if hiding.startswith("random") else 512
    forcing = pick(
        rng, _pulse, _pulse, _pulse, _switch, _table, _removable, *[lambda *a: _cycle(*a, most)] * 2
    )(rng, end)
    place = pick(rng, "input", "input", "rate", "noise")
    stiff = place != "rate" and rng.random() < 0.15
    k = log_between(rng, 1e2 / end, 1e5 / end) if stiff else log_between(rng, 0.2 / end, 4 / end)
    x0, sigma = between(rng, 0.5, 2), log_between(rng, 0.05 / end**0.5, 0.5 / end**0.5)
    area = forcing.duty if forcing.feature == "pulse" else forcing.duty * end
    gain = float(f"{log_between(rng, 0.1, 2) / area ** (0.5 if place == 'noise' else 1):.2g}")

    equations, starts, parameters, argument = _hide_time(rng, hiding, end)
    push = f"{gain}*{forcing.text.replace('#', argument)}"
    equations["x@"] = {
        "input": {"dt": f"{push} - {k}*x@", "dW@": f"{sigma}"},
        "rate": {"dt": f"-({k} + {push})*x@", "dW@": f"{sigma}*x@"},
        "noise": {"dt": f"-{k}*x@", "dW@": f"{sigma} + {push}"},
    }[place]
    random = next((p for p in (starts | parameters).values() if p.law != "Point"), point(0))

    def law(t: float, fine: bool) -> Marginal:
        marks = forcing.breaks
        # The answer has a kink in the input wherever a feature meets an end of the run.
        meetings = marks / t if hiding == "random speed" else np.append(t - marks, -marks)
        nodes, weights = input_rule(random, meetings, fine)
        nodes = nodes[:, None]
        speed, delay = (nodes, 0 * nodes) if hiding == "random speed" else (1, nodes)
        memory = np.append(np.linspace(0, t, 5), t - 2.0 ** np.arange(6) / k)
        edges = np.hstack([(marks + delay) / speed, np.tile(memory, (len(nodes), 1))])
        s, ds = panels(np.sort(np.clip(edges, 0, t)), fine)
        f = gain * forcing.value(speed * s - delay)
        if place == "rate":
            drop = (k + sigma**2 / 2) * t + (f * ds).sum(1)
            logarithm = normal_mixture(np.log(x0) - drop, sigma**2 * t, weights, fine)
            return Marginal(np.exp(logarithm.points), logarithm.weights)
        decay, mean = np.exp(-k * (t - s)), x0 * np.exp(-k * t)
        if place == "noise":
            return normal_mixture(mean, (((sigma + f) * decay) ** 2 * ds).sum(1), weights, fine)
        variance = sigma**2 * t * special.exprel(-2 * k * t)
        return normal_mixture(mean + (f * decay * ds).sum(1), variance, weights, fine)

    features = [forcing.feature, f"forced {place}", f"time in {hiding}", *["stiff"] * stiff]
    domain = "positive" if place == "rate" else "real"
    starts["x@"] = point(x0)
    return Block(features, equations, starts, law, parameters, forcing.tables, domain)


def _hide_time(
    rng: Generator, hiding: str, end: float
) -> tuple[dict[str, dict[str, str]], dict[str, Start], dict[str, Start], str]:
    """Equations, starts and parameters, and the text that stands for the forcing's time."""
    if hiding == "t":
        return {}, {}, {}, "s"
    if hiding == "clock":
        rate = pick(rng, 1, 1, 24, -1)
        return {"a@": {"dt": f"{rate}"}}, {"a@": point(0)}, {}, f"(a@/({rate}))"
    if hiding == "curved clock":
        drift, argument = pick(
            rng, (f"-a@/{end}", f"(-{end}*log(a@))"), (f"-a@^2/{end}", f"({end}*(1/a@ - 1))")
        )
        return {"a@": {"dt": drift}}, {"a@": point(1)}, {}, argument
    spread = log_between(rng, 0.003, 0.05)
    centre, size = (1, spread) if hiding == "random speed" else (0, spread * end)
    law = pick(rng, Start("Normal", centre, size), Start("Uniform", centre - size, centre + size))
    if rng.random() < 0.6:
        return {}, {}, {"p@": law}, "(p@*s)" if centre else "(s - p@)"
    if centre:
        return {"a@": {"dt": "p@"}}, {"a@": point(0)}, {"p@": law}, "a@"
    return {"a@": {"dt": "-1"}}, {"a@": law}, {}, "(-a@)"


def noisy_phase(rng: Generator, end: float) -> Block:
    """Forcing by cos(p/2)^(2n) of a diffusing phase. The moments of x^j exp(imp) close."""
    n, k, sigma = pick(rng, 1, 1, 4, 12), log_between(rng, 0.3 / end, 5 / end), 0.1 / end**0.5
    speed = 2 * np.pi * pick(rng, 4, 32, 96, log_between(rng, 2, 200)) / end
    jitter, gain = log_between(rng, 0.02 / end**0.5, 2 / end**0.5), log_between(rng, 1, 30) / end
    series = gain * special.binom(2 * n, np.arange(2 * n + 1)) / 4**n
    terms = [(j, m) for j in range(3) for m in range(-(2 - j) * n, (2 - j) * n + 1)]
    index = {term: i for i, term in enumerate(terms)}
    generator = np.diag([-j * k + 1j * m * speed - (jitter * m) ** 2 / 2 for j, m in terms])
    for j, m in terms[4 * n + 1 :]:
        first = index[j - 1, m - n]
        generator[index[j, m], first : first + 2 * n + 1] = j * series
    generator[index[2, 0], index[0, 0]] = sigma**2

    def law(t: float, fine: bool) -> Marginal:
        moments, pieces = np.array([j == 0 for j, _ in terms], complex), 3 if fine else 1
        moments = np.linalg.matrix_power(expm(generator * t / pieces), pieces) @ moments
        mean, square = moments[[index[1, 0], index[2, 0]]].real
        return two_moments(mean, square - mean**2)

    equations = {
        "x@": {"dt": f"{gain}*((1 + cos(a@))/2)^{n} - {k}*x@", "dW@": f"{sigma}"},
        "a@": {"dt": f"{speed}", "dW@a": f"{jitter}"},
    }
    starts = {"x@": point(0), "a@": point(0)}
    return Block(["period", "time in noisy phase"], equations, starts, law)


def singular(rng: Generator, end: float) -> Block:
    """An integrable power of the time from an instant, in the input or in the noise."""
    at, k = pick(rng, 0, 0, between(rng, 0.02, 0.2) * end), log_between(rng, 0.2 / end, 4 / end)
    power, in_noise = between(rng, 0.1, 0.8), rng.random() < 0.5
    hiding = pick(rng, "t", "t", "clock")
    equations, starts, _, argument = _hide_time(rng, hiding, end)
    distance = f"abs({argument} - {at})" if at else argument

    def filtered(rate: float, t: float) -> float:
        before = at ** (1 - power) * special.hyp1f1(1 - power, 2 - power, -rate * at)
        after = (t - at) ** (1 - power) * special.hyp1f1(1, 2 - power, -rate * (t - at))
        return (before * np.exp(-rate * (t - at)) + after) / (1 - power)

    def law(t: float, fine: bool) -> Marginal:
        if in_noise:
            return normal_mixture(np.exp(-k * t), 0.04 * filtered(2 * k, t), 1.0, fine)
        variance = 0.04 * t * special.exprel(-2 * k * t)
        return normal_mixture(np.exp(-k * t) + 0.2 * filtered(k, t), variance, 1.0, fine)

    if in_noise:
        equations["x@"] = {"dt": f"-{k}*x@", "dW@": f"0.2*{distance}^(-{power / 2})"}
    else:
        equations["x@"] = {"dt": f"0.2*{distance}^(-{power}) - {k}*x@", "dW@": "0.2"}
    return Block(["singular time", f"time in {hiding}"], equations, starts | {"x@": point(1)}, law)
