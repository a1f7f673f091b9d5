"""Compares densities and quantiles with exact laws, at the default tolerance.

    python -m bench.densities [--rtol 1e-4] [--order 2] [NAME ...]

The exit status is 1 if a law is out by more than 2e-2 in L1 without a warning, or a density or a
quantile by more than its estimated error.
"""

import argparse
import math
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import integrate, stats

import dgpc

LEVELS = np.array([0.01, 0.5, 0.99])
STRIKES = (80, 100, 150)
_TRUTH = 1e-6
"""The error that the trapezoidal rule leaves in the exact quantiles, in standard deviations."""


@dataclass(frozen=True)
class Case:
    equations: str
    initial: dict
    t: float | None
    """None stands for the invariant measure."""
    density: Callable
    """Of the variable `name`, up to a factor."""
    span: tuple[float, float]
    parameters: dict | None = None
    name: str | None = None
    absorb: str | None = None
    """With this, the density is that of the survivors."""
    reflect: str | None = None

    def model(self):
        boundaries = {"absorb": self.absorb, "reflect": self.reflect}
        return dgpc.SDE(
            self.equations, initial=self.initial, parameters=self.parameters, **boundaries
        )

    def solve(self, **options):
        if self.t is None:
            return dgpc.stationary(self.model(), **options)
        law = dgpc.solve(self.model(), t_eval=[self.t], **options).at(self.t)
        return law.survivors if self.absorb else law


@dataclass(frozen=True)
class Figures:
    distance: float
    """In L1."""
    pdf_error: float
    pdf_estimate: float
    """Both are the largest between the outer `LEVELS`, as shares of the peak."""
    quantile_error: float
    """The largest at `LEVELS`, in standard deviations."""
    of_estimate: float
    """The largest ratio of an error to its estimate, for the density or a quantile."""
    warned: bool
    seconds: float
    method: object


def square_root_law(rate, level, noise, start, t):
    scale = noise**2 * -math.expm1(-rate * t) / (4 * rate)
    return stats.ncx2(4 * rate * level / noise**2, start * math.exp(-rate * t) / scale, 0, scale)


def damped_mixture(v):
    nodes, weights = np.polynomial.legendre.leggauss(40)
    b = 2 + nodes[:, None]
    return weights @ stats.norm.pdf(v, np.exp(-b), np.sqrt(-2 * np.expm1(-2 * b) / b))


def lognormal(mu, variance):
    return stats.lognorm(math.sqrt(variance), 0, math.exp(mu)).pdf


def concentration(t):
    """The density and the cdf of the case "concentration". Given k, it is lognormal."""
    z, weights = np.polynomial.hermite_e.hermegauss(40)
    mu = math.log(10) - 0.2 * np.exp(0.3 * z) * t - 0.005 * t
    given, weights = (
        stats.lognorm(math.sqrt(0.0625 + 0.01 * t), 0, np.exp(mu.clip(-200))),
        weights / weights.sum(),
    )
    return lambda c: given.pdf(c[..., None]) @ weights, lambda c: given.cdf(c[..., None]) @ weights


def killed(x, t=1.0):
    """Of Brownian motion from 1 with drift 0.3, which is absorbed at 0."""
    free, image = (stats.norm.pdf(x, start + 0.3 * t, math.sqrt(t)) for start in (1, -1))
    return free - math.exp(-0.6) * image


# fmt: off
CASES = {
    "double_well": Case("dx = (x - x**3) dt + 0.7 dW", {"x": 0.5}, None,
                        lambda x: np.exp((x**2 - x**4 / 2) / 0.49), (-3, 3)),
    "cir": Case("dr = 2*(0.05 - r) dt + 0.15*sqrt(r) dW", {"r": 0.03}, 4.0,
                square_root_law(2, 0.05, 0.15, 0.03, 4).pdf, (0, 0.3)),
    "gbm": Case("dS = 0.05*S dt + 0.2*S dW", {"S": 100}, 2.0,
                lognormal(math.log(100) + 0.06, 0.08), (0, 900)),
    "duffing": Case("dx = y dt\ndy = (-0.5*y - x - x**3) dt + dW", {"x": 1, "y": 0}, None,
                    lambda x: np.exp(-(x**2) / 2 - x**4 / 4), (-4, 4)),
    "cir, stationary": Case("dr = 2*(0.05 - r) dt + 0.15*sqrt(r) dW", {"r": 0.03}, None,
                            stats.gamma(80 / 9, 0, 0.005625).pdf, (0, 0.3)),
    "cir, near zero": Case("dr = (1 - r) dt + 1.2*sqrt(r) dW", {"r": 0.5}, 1.0,
                           square_root_law(1, 1, 1.2, 0.5, 1).pdf, (0, 20)),
    "tilted wells": Case("dx = (0.2 + 2*x - 2*x**3) dt + 0.8 dW", {"x": 0}, None,
                         lambda x: np.exp((0.4 * x + 2 * x**2 - x**4) / 0.64), (-3, 3)),
    "logistic": Case("dx = x*(1 - x) dt + 0.6*x dW", {"x": 0.5}, None,
                     stats.gamma(2 / 0.36 - 1, 0, 0.18).pdf, (0, 8)),
    "wright_fisher": Case("dx = (1 - 3*x) dt + sqrt(x*(1 - x)) dW", {"x": 0.5}, None,
                          stats.beta(2, 4).pdf, (0, 1)),
    "wide gbm": Case("dS = 0.6*S dW", {"S": 1}, 1.0, lognormal(-0.18, 0.36), (0, 40)),
    "sinh of a normal": Case("dx = x/2 dt + sqrt(1 + x**2) dW", {"x": 0}, 0.25,
                             stats.johnsonsu(0, 2).pdf, (-20, 20)),
    "random damping": Case("dv = -b*v dt + 2 dW", {"v": 1}, 1.0, damped_mixture, (-9, 9),
                           {"b": "uniform(1, 3)"}),
    "uniform parameter": Case("dv = -b*v dt + 2 dW", {"v": 1}, 1.0, np.ones_like, (1, 3),
                              {"b": "uniform(1, 3)"}, "b"),
    "decay, no noise": Case("du = -b*u dt", {"u": 1}, 1.0, lambda u: 1 / u,
                            (math.exp(-2), math.exp(-1)), {"b": "uniform(1, 2)"}),
    "huge mean": Case("du = (1e6 - u) dt + 0.01 dW", {"u": 1e6}, 1.0,
                      stats.norm(1e6, math.sqrt(-5e-5 * math.expm1(-2))).pdf,
                      (1e6 - 0.06, 1e6 + 0.06)),
    "tiny scale": Case("dS = 0.2*S dW", {"S": 1e-9}, 1.0,
                       lognormal(math.log(1e-9) - 0.02, 0.04), (0, 5e-9)),
    "exponential tails": Case("dx = -tanh(x) dt + dW", {"x": 0}, None,
                              lambda x: np.cosh(x) ** -2.0, (-15, 15)),
    "student": Case("dx = -3*x dt + sqrt(1 + x**2) dW", {"x": 0}, 3.0,
                    lambda x: (1 + x**2) ** -4.0, (-40, 40)),
    "ripples": Case("dx = (-x + 3.6*sin(12*x)) dt + sqrt(2) dW", {"x": 0}, None,
                    lambda x: np.exp(-x * x / 2 - 0.3 * np.cos(12 * x)), (-9, 9)),
    "cusp": Case("dx = -sign(x) dt + sqrt(2) dW", {"x": 0}, 80.0, stats.laplace.pdf, (-30, 30)),
    "shoulders": Case("dx = 0.03 dW", {"x": "uniform(-1, 1)"}, 1.0,
                      lambda x: stats.norm.cdf(x, -1, 0.03) - stats.norm.cdf(x, 1, 0.03), (-2, 2)),
    "ratio of prices": Case("dS = 0.2*S dW1\ndR = 0.3*R dW2\nq = S/R", {"S": 1, "R": 1}, 1.0,
                            lognormal(0.025, 0.13), (0, 12), name="q"),
    "sum of two rates": Case("dx = (0.2 - x) dt + 0.5*sqrt(x) dW1\n"
                             "dy = (0.25 - y) dt + 0.5*sqrt(y) dW2", {"x": 0.2, "y": 0.2}, 1.0,
                             square_root_law(1, 0.45, 0.5, 0.4, 1).pdf, (0, 4), name="x + y"),
    "two wells with inertia": Case("dx = y dt\ndy = (x - x^3 - 0.5*y) dt + 0.6 dW",
                                   {"x": 1, "y": 0}, None,
                                   lambda x: np.exp((x**2 / 2 - x**4 / 4) / 0.36), (-3, 3)),
    "concentration": Case("dA = -k*A dt + 0.1*A dW\nC = A/V", {"A": 100}, 4.0, concentration(4)[0],
                          (0, 40),
                          {"k": stats.lognorm(0.3, 0, 0.2), "V": stats.lognorm(0.25, 0, 10)}, "C"),
    "three rates": Case("dx = -a*x dt + 0.3*x dW", {"x": 1}, 1.0,
                        lambda x: sum(lognormal(-a - 0.045, 0.09)(x) for a in (0.5, 1, 1, 3)),
                        (0, 5), {"a": dgpc.Samples([0.5, 1, 1, 3])}),
    "survivors": Case("dx = 0.3 dt + dW", {"x": 1}, 1.0, killed, (0, 9), absorb="x <= 0"),
    "reflected": Case("dx = -1 dt + dW", {"x": 1}, None, stats.expon(0, 0.5).pdf, (0, 12),
                      reflect="x <= 0"),
    "product of three prices": Case("dx = 0.2*x dW1\ndy = 0.3*y dW2\ndz = 0.25*z dW3",
                                    {"x": 1, "y": 1, "z": 1}, 1.0, lognormal(-0.09625, 0.1925),
                                    (0, 15), name="x*y*z"),
}
# fmt: on


def measure(case, **options):
    law = case.solve(**options)
    name = case.name or law.names[0]
    # The points crowd towards the ends, where a density may have an infinite slope.
    x = np.interp(-np.cos(np.linspace(0, np.pi, 60_001)), [-1, 1], case.span)
    truth = case.density(x)
    levels = integrate.cumulative_trapezoid(truth, x, initial=0)
    truth, levels = truth / levels[-1], levels / levels[-1]
    mean = integrate.trapezoid(x * truth, x)
    sd = math.sqrt(integrate.trapezoid((x - mean) ** 2 * truth, x))
    exact = np.interp(LEVELS, levels, x)
    some = np.flatnonzero((x > exact[0]) & (x < exact[-1]))[::50]
    start = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", dgpc.AccuracyWarning)
        gaps = truth - law.pdf(name, x)
        errors = np.abs(law.quantile(name, LEVELS) - exact)
    seconds = time.process_time() - start
    peak, estimates = truth[some].max(), law.error.pdf(name, x[some])
    ratios = (
        errors / (law.error.quantile(name, LEVELS) + _TRUTH * sd),
        np.abs(gaps[some]) / (estimates + _TRUTH * peak),
    )
    return Figures(
        distance=2 * integrate.trapezoid(np.maximum(gaps, 0), x),
        pdf_error=np.abs(gaps[some]).max() / peak,
        pdf_estimate=estimates.max() / peak,
        quantile_error=errors.max() / sd,
        of_estimate=max(each.max() for each in ratios),
        warned=bool(caught),
        seconds=seconds,
        method=law.method,
    )


def call_value(strike):
    """Of the case gbm, by the formula of Black and Scholes, without discounting."""
    forward, width = 100 * math.exp(0.1), 0.2 * math.sqrt(2)
    d = math.log(forward / strike) / width + width / 2
    return forward * stats.norm.cdf(d) - strike * stats.norm.cdf(d - width)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", default=list(CASES))
    parser.add_argument("--rtol", type=float, default=1e-4)
    parser.add_argument("--order", type=int, default=2)
    parser.add_argument("--max-seconds", type=float, default=10)
    options = vars(parser.parse_args())
    names = options.pop("names")
    warnings.simplefilter("ignore", dgpc.AccuracyWarning)
    print("| model | engine | pdf error | estimate | quantile error | error / estimate | seconds |")
    print("|---|---|---|---|---|---|---|")
    wrong = False
    for name in names:
        found = measure(CASES[name], **options)
        verdict = "warns" if found.warned else f"{found.of_estimate:.2f}"
        print(
            f"| {name} | {type(found.method).__name__} | {found.pdf_error:.0e} "
            f"| {found.pdf_estimate:.0e} "
            f"| {found.quantile_error:.0e} | {verdict} | {found.seconds:.2f} |",
            flush=True,
        )
        wrong |= (found.distance > 2e-2 and not found.warned) or found.of_estimate > 1
    if "gbm" in names:
        law = CASES["gbm"].solve(**options)
        worst = max(abs(law.expect(f"max(S - {k}, 0)") / call_value(k) - 1) for k in STRIKES)
        print(f"\nCalls on gbm at strikes {STRIKES} have relative errors up to {worst:.0e}.")
    if "concentration" in names:
        solution, q = (
            dgpc.solve(CASES["concentration"].model(), 12.0, **options),
            np.array([0.05, 0.95]),
        )
        start = time.process_time()
        bands = solution.quantile("C", q)
        seconds = time.process_time() - start
        worst = max(
            np.abs(concentration(t)[1](c) - q).max() for t, c in zip(solution.t, bands, strict=True)
        )
        print(f"Bands at {len(bands)} times take {seconds:.1f} s. Levels are out by {worst:.0e}.")
    return int(wrong)


if __name__ == "__main__":
    sys.exit(main())
