"""Boundaries and expectations of one state, against closed forms.

    python -m bench.barriers [--rtol 1e-3 1e-6] [NAME ...]

Each line gives the worst error over the tolerance and over its own estimate.
"""

from __future__ import annotations

import argparse
import itertools
import math
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, special, stats

import dgpc

Phi, E = special.ndtr, math.exp


class Case(NamedTuple):
    """`truth(t)` maps texts such as "absorbed", "flux up", "survivors mean" or "E x > 1"."""

    equations: str
    start: Any
    times: list[float]
    truth: Callable[[float], dict[str, float]]
    options: dict[str, Any]

    def model(self) -> dgpc.SDE:
        initial = self.start if isinstance(self.start, dict) else {"x": self.start}
        return dgpc.SDE(self.equations, initial=initial, **self.options)

    @property
    def expect(self) -> list[str]:
        keys = self.truth(self.times[-1])
        return list(dict.fromkeys(key.partition("E ")[2] for key in keys if "E " in key))


def case(equations: str, start: Any, times: list[float], truth: Any, **options: Any) -> Case:
    return Case(equations, start, times, truth, options)


def quad(f: Callable[[float], float], *ends: float) -> float:
    pairs = itertools.pairwise(ends)
    return sum(integrate.quad(f, a, b, epsabs=0, epsrel=1e-11, limit=200)[0] for a, b in pairs)


def bell(x: float, variance: float) -> float:
    return E(-x * x / (2 * variance)) / math.sqrt(2 * math.pi * variance)


def passed(drift: float, noise: float, gap: float, t: float) -> float:
    """The chance that a Brownian motion with drift has risen by `gap`."""
    if gap <= 0 or t == 0:
        return float(gap <= 0)
    sd = noise * math.sqrt(t)
    image = 2 * drift * gap / noise**2 + special.log_ndtr(-(drift * t + gap) / sd)
    return float(Phi((drift * t - gap) / sd) + E(image))


def killed(drift: float, noise: float, gap: float, t: float) -> Callable[[float], float]:
    """The density of the survivors' distance from the level, by the method of images."""
    variance = noise**2 * t
    return lambda y: -bell(y - gap + drift * t, variance) * math.expm1(-2 * gap * y / variance)


def passage(drift: float, noise: float, gap: float, t: float) -> dict[str, float]:
    flux = gap / t * bell(gap - drift * t, noise**2 * t)
    return {"absorbed": passed(drift, noise, gap, t), "flux": flux}


def line(drift: float, noise: float, gap: float, times: list[float], slope: float = 0.0) -> Case:
    """A Brownian motion from zero, below the level gap + slope t."""

    def truth(t: float) -> dict[str, float]:
        density, sd = killed(drift - slope, noise, gap, t), noise * math.sqrt(t)
        centre = max(gap - (drift - slope) * t, 0.0)
        ends = [max(centre - 12 * sd, 0.0), centre + sd / 10, centre + 12 * sd]
        alive = quad(density, *ends)
        found = passage(drift - slope, noise, gap, t)
        if alive > 1e-28:
            below = quad(lambda y: y * density(y), *ends) / alive
            found["survivors mean"] = gap + slope * t - below
            found["survivors var"] = quad(lambda y: (y - below) ** 2 * density(y), *ends) / alive
        return found

    level = f"x >= {gap} + {slope}*t" if slope else f"x >= {gap}"
    return case(f"dx = {drift} dt + {noise} dW", 0.0, times, truth, absorb=level)


def between(t: float, start: float, width: float) -> float:
    """The survival of a Brownian motion between 0 and `width`."""
    k = np.arange(1, 2000, 2) * math.pi
    return float((4 / k * np.sin(k * start / width) * np.exp(-((k / width) ** 2) * t / 2)).sum())


def mean_time(t: float) -> float:
    return quad(lambda s: 1 - passed(0.5, 1, 1, s), 0, t)


def stepped(first: float, second: float, t: float) -> dict[str, float]:
    """A level that jumps at t = 1."""
    if t < 1:
        return {"absorbed": passed(0, 1, first, t)}
    density, low = killed(0, 1, first, 1), max(first - second, 0)
    alive = quad(lambda y: density(y) * (1 - passed(0, 1, y + second - first, t - 1)), low, 14)
    return {"absorbed": 1 - alive}


def pushed(t: float) -> dict[str, float]:
    """A reflecting floor that jumps from -50 to 0 at t = 1."""
    return {"mean": folded(0, t - 1) / 2 + quad(lambda y: bell(y, 1) * folded(y, t - 1), 0, 12)}


def folded(mean: float, variance: float) -> float:
    """E|x| for a normal law."""
    if variance == 0:
        return abs(mean)
    return 2 * variance * bell(mean, variance) + mean * math.erf(mean / math.sqrt(2 * variance))


def call(strike: float, t: float, volatility: float = 0.3) -> float:
    sd = volatility * math.sqrt(t)
    d = math.log(100 / strike) / sd + sd / 2
    return float(100 * Phi(d) - strike * Phi(d - sd))


def bessel(dimension: float) -> Case:
    """The time to zero is 1 / (2 G), where G has a gamma law."""
    law = stats.invgamma(1 - dimension / 2, scale=0.5)
    return case(
        f"dx = {dimension} dt + 2*sqrt(x) dW",
        1.0,
        [0.2, 3.0],
        lambda t: (
            {"absorbed": law.cdf(t), "flux": law.pdf(t)} if dimension < 2 else {"absorbed": 0}
        ),
        absorb="x <= 0",
    )


def daniels(t: float) -> dict[str, float]:
    """Two images of half the weight give a curved boundary (Daniels, 1969)."""
    level = 0.5 - t * math.log(0.25 + math.sqrt(1 + 8 * E(-1 / t)) / 4)
    alive = [Phi((level - image) / math.sqrt(t)) for image in (0, 1, 2)]
    return {"absorbed": 1 - alive[0] + alive[1] / 2 + alive[2] / 2}


def triangle(t: float) -> dict[str, float]:
    """Between -(1 - t) and 1 - t, by images at the even numbers."""
    if t >= 1:
        return {"absorbed up": 0.5, "survival": 0.0}
    k, sd = np.arange(-30, 31), math.sqrt(t)
    masses = Phi((1 - t - 2 * np.abs(k)) / sd) - Phi((t - 1 - 2 * np.abs(k)) / sd)
    alive = float(((-1.0) ** k * np.exp(2.0 * np.minimum(k * k, 300)) * masses).sum())
    return {"absorbed up": (1 - alive) / 2, "survival": alive}


def valley(text: str) -> dict[str, float]:
    def density(x: float) -> float:
        return E(-12.5 * (x * x - 1) ** 2)

    return {f"E {text}": quad(density, 0, 0.1) / quad(density, 0, 1, 3)}


def squared_bessel(t: float) -> Any:
    return stats.ncx2(1, 1 / t, scale=t)


BOTH = {"up": "x >= 1", "down": "x <= 0"}
CASES = {
    "inverse_gaussian": line(1, 1, 2, [0.3, 2, 20]),
    "strong_drift": line(1, 0.01, 1, [0.98, 1, 1.03]),
    "long_after": line(1, 0.1, 1, [1, 10]),
    "few_survivors": line(2, 1, 1, [25]),
    "against_the_drift": line(-5, 1, 3, [0.6, 100]),
    "far_level": line(0, 1, 9, [1]),
    "very_near": line(0.3, 1, 1e-7, [0.01, 1]),
    "si_units": line(2e-3, 3e-7, 5e-11, [1e-8, 1e-7]),
    "long_horizon": line(0, 1, 1, [1, 1e10]),
    "approaching": line(0, 1, 2, [0.5, 3], -1),
    "receding": line(0, 1, 0.5, [0.1, 50], 2),
    "rushing_in": line(0, 1, 100, [0.98, 1, 1.02], -100),
    "chased": line(100, 1, 2, [1, 30], 100),
    "curved": case(
        "dx = dW",
        0,
        [0.1, 2],
        daniels,
        absorb="x >= 0.5 - t*log(0.25 + sqrt(1 + 8*exp(-1/max(t, 1e-3)))/4)",
    ),
    "growing_barrier": case(
        "dx = 0.05*x dt + 0.6*x dW",
        100,
        [0.5, 20],
        lambda t: passage(-0.23, 0.6, math.log(1.5), t),
        absorb="x >= 150*exp(0.1*t)",
    ),
    "sinking_barrier": case(
        "dx = 0.6*x dW",
        100,
        [0.5, 20],
        lambda t: passage(-0.32, 0.6, math.log(2), t),
        absorb="x <= 50*exp(-0.5*t)",
    ),
    "triangle": case(
        "dx = dW", 0, [0.3, 0.8, 1, 2], triangle, absorb={"up": "x >= 1 - t", "down": "x <= t - 1"}
    ),
    "zero_drift_root": bessel(0),
    "falling_root": bessel(-1),
    "rising_root": bessel(1),
    "barely_root": bessel(1.9),
    "feller": bessel(2),
    "unreachable": case(
        "dx = x dW", 1, [1], lambda _: {"absorbed": 0, "mean": 1}, absorb="x <= -1"
    ),
    "to_the_mean": case(
        "dx = -x dt + dW",
        1,
        [1, 40],
        lambda t: {
            "survival": (alive := math.erf(math.expm1(2 * t) ** -0.5)),
            "survivors mean": E(-t) / alive,
        },
        absorb="x <= 0",
    ),
    "narrow_gap": case(
        "dx = dW",
        0.2,
        [0.01, 12],
        lambda t: (
            {"survival": between(t, 0.2, 1), "mean": 0.2}
            | ({"survivors var": 0.25 - 2 / math.pi**2} if t > 9 else {})
        ),
        absorb=BOTH,
    ),
    "mixed": case(
        "dx = dW",
        0,
        [0.1, 3],
        lambda t: {"survival": between(t, 1, 2)},
        absorb="x >= 1",
        reflect="x <= 0",
    ),
    "reflected": case(
        "dx = dW", 0.3, [0.1, 1e4], lambda t: {"mean": folded(0.3, t)}, reflect="x <= 0"
    ),
    "rising_floor": case(
        "dx = 3*cos(3*t) dt + dW",
        0,
        [1, 5],
        lambda t: {"mean": math.sin(3 * t) + folded(0, t)},
        reflect="x <= sin(3*t)",
    ),
    "pressed": case(
        "dx = -1000 dt + dW", 1, [1], lambda _: {"mean": 5e-4, "var": 2.5e-7}, reflect="x <= 0"
    ),
    "jump_in": case(
        "dx = dW",
        0,
        [0.5, 1, 1.01, 3],
        lambda t: stepped(2, 0.5, t),
        absorb="x >= where(t < 1, 2, 0.5)",
    ),
    "jump_out": case(
        "dx = dW",
        0,
        [0.5, 1.2, 3],
        lambda t: stepped(0.5, 1, t),
        absorb="x >= where(t < 1, 0.5, 1)",
    ),
    "pushed": case("dx = dW", 0, [1, 1.001, 2], pushed, reflect="x <= where(t < 1, -50, 0)"),
    "overtaken": case(
        "dx = dW",
        0,
        [2],
        lambda _: {
            "absorbed still": passed(0, 1, 1, 1),
            "absorbed moving": quad(lambda y: killed(0, 1, 1, 1)(y) * passed(1, 1, y, 1), 0, 14),
            "absorbed hidden": 0,
        },
        absorb={"still": "x >= 1", "moving": "x >= 2 - t", "hidden": "x >= 3"},
    ),
    "clock": case(
        "dx = 0.5 dt + dW\ndc = 1 dt",
        {"x": 0, "c": 0},
        [0.5, 4],
        lambda t: {"E c": mean_time(t), "mean": 0.5 * mean_time(t)},
        absorb="x >= 1",
    ),
    "stopped_early": case(
        "dx = dW",
        0,
        [3],
        lambda t: {
            "E x > 0.5": passed(1, 1, 2, 1.5),
            "mean": 0,
        },
        absorb="x >= 2 - t",
    ),
    "random_level": case(
        "dx = dW",
        0,
        [0, 0.05, 1],
        lambda t: {"absorbed": quad(lambda b: bell(b - 1, 0.16) * passed(0, 1, b, t), -4, 0, 6)},
        absorb="x >= b",
        parameters={"b": "normal(1, 0.4)"},
    ),
    "random_drift": case(
        "dx = v dt + 0.1 dW",
        0,
        [0.5, 1, 3],
        lambda t: {"flux": bell(1 - t, 0.01 * t + 0.09 * t * t) / t},
        absorb="x >= 1",
        parameters={"v": "normal(1, 0.3)"},
    ),
    "straddling": case(
        "dx = dW",
        "normal(0, 1)",
        [0, 0.01, 1],
        lambda t: {
            "absorbed": quad(lambda x: bell(x, 1) * passed(0, 1, 0.7 - x, t), -9, 0.7, 9),
            "mean": 0,
        },
        absorb="x >= 0.7",
    ),
    "uniform_start": case(
        "dx = dW",
        "uniform(0, 1.3)",
        [0, 0.3],
        lambda t: {"survival": (quad(lambda x: between(t, x, 1), 0, 1) if t else 1) / 1.3},
        absorb=BOTH,
    ),
    "late_noise": case(
        "dx = 1 dt + where(t > 1, 1, 0) dW", 0, [2], lambda _: passage(1, 1, 1, 1), absorb="x >= 2"
    ),
    "strip": case(
        "dx = 0.3*x dW",
        100,
        [0.25, 2],
        lambda t: {f"E max(x - {k}, 0)": call(k, t) for k in range(50, 250, 5)},
    ),
    "far_tail": case("dx = dW", 0, [1], lambda _: {"E x > 10": Phi(-10), "E x < -3": Phi(-3)}),
    "steep": case("dx = dW", 0, [1], lambda _: {"E exp(9*x)": E(40.5), "E x^12": 10395}),
    "slit": case(
        "dx = dW",
        0,
        [1],
        lambda _: {"E (x - 1)^2 < 1e-8": quad(lambda x: bell(x, 1), 0.9999, 1.0001)},
    ),
    "wild": case(
        "dx = dW",
        0,
        [1],
        lambda _: {
            "E log(abs(x))": -(np.euler_gamma + math.log(2)) / 2,
            "E cos(20*x)^2": 0.5,
            "E floor(x)": -0.5,
        },
    ),
    "singular_edge": case(
        "dx = 1 dt + 2*sqrt(x) dW",
        1,
        [1],
        lambda t: {"E x < 1e-6": squared_bessel(t).cdf(1e-6), "E sqrt(x)": folded(1, t)},
    ),
    "rare_extinction": case("dx = sqrt(x) dW", 10, [1], lambda _: {"E x <= 0": E(-20)}),
    "valley": case("dx = 25*(x - x^3) dt + dW", 1, [1e7], lambda _: valley("abs(x) < 0.1")),
    "random_start": case(
        "dx = dW",
        "normal(0, 1)",
        [0, 0.01, 3],
        lambda t: {f"E x > {c}": Phi(-c / math.sqrt(1 + t)) for c in (0.3, 6)},
    ),
    "random_strike": case(
        "dx = dW",
        0,
        [0, 1],
        lambda t: {"E x > k": Phi(-1 / math.sqrt(t + 0.25)), "E k > 3": Phi(-4)},
        parameters={"k": "normal(1, 0.5)"},
    ),
    "weak_noise": case(
        "dx = v dt + 0.2 dW",
        0,
        [1],
        lambda _: {"E x > 5": Phi(-5 / math.sqrt(1.04))},
        parameters={"v": "normal(0, 1)"},
    ),
}


def read(source: Any, key: str) -> float:
    word, _, rest = key.partition(" ")
    if word == "E":
        return float(source.expect(rest))
    arguments = ["x"] if word in ("mean", "var") else rest.split()
    return float(getattr(source, word)(*arguments))


def figures(case: Case, sol: dgpc.Solution) -> Iterator[tuple[str, float, float, float]]:
    """Each statistic's name, error, estimate of that, and scale."""
    truths = [case.truth(t) for t in case.times]
    for t, truth in zip(case.times, truths, strict=True):
        for key, value in truth.items():
            law = (sol.survivors if key.startswith("survivors") else sol).at(t)
            name, scale = key.removeprefix("survivors "), abs(value)
            if name.startswith(("absorbed", "flux")):
                scale = max(*(each[key] for each in truths), 1e-30)
            elif name in ("survival", "mean"):
                scale = 1.0 if name == "survival" else math.hypot(value, law.std("x"))
            estimate = math.inf if sol.converged is None else read(law.error, name)
            yield f"{key} at {t:g}", abs(read(law, name) - value), estimate, scale


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", default=list(CASES))
    parser.add_argument("--rtol", type=float, nargs="+", default=[1e-4])
    parser.add_argument("--max-seconds", type=float, default=10.0)
    args = parser.parse_args()
    warnings.simplefilter("ignore", dgpc.AccuracyWarning)
    wrong = 0
    for name in args.names:
        for rtol in args.rtol:
            each, began = CASES[name], time.perf_counter()
            sol = dgpc.solve(
                each.model(),
                t_eval=each.times,
                expect=each.expect,
                rtol=rtol,
                max_seconds=args.max_seconds,
                threads=1,
            )
            seconds, rows = time.perf_counter() - began, list(figures(each, sol))
            of_tolerance = max(error / (rtol * scale or 1e-300) for _, error, _, scale in rows)
            of_estimate, worst = max(
                (max(e - 1e-10 * s, 0) / (bound or 1e-300), key) for key, e, bound, s in rows
            )
            is_wrong = of_estimate > 3 or (sol.converged and of_tolerance > 1)
            wrong += is_wrong
            verdict = "WRONG" if is_wrong else "ok" if sol.converged else "missed"
            print(
                f"{name:18} {verdict:7}rtol {rtol:<7g}{seconds:7.3f} s  "
                f"{of_tolerance:<8.2g}{of_estimate:<8.2g}{worst}"
            )
    return int(wrong > 0)


if __name__ == "__main__":
    raise SystemExit(main())
