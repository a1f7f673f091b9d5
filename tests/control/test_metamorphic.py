"""Two ways of writing one model must give one answer, within the sum of their errors.

No truth is needed. Each seed draws a nonlinear model with a cycle, a short dose and a lognormal
level, and each rewriting hides one of those from the part of the solver that would read it.
"""

import functools
from dataclasses import dataclass, field, replace

import numpy as np
import pytest

import dgpc

RTOL = 1e-2
PATIENT = 600
TIMES = np.array([1.0, 2.0])


@dataclass(frozen=True)
class Writing:
    """The model dx = x (growth dt + sigma dW), whose growth is a formula in x, K and s."""

    growth: str
    sigma: float
    start: float
    spread: float
    """The standard deviation of log K."""
    lines: tuple[str, ...] = ("s = t",)
    initial: dict = field(default_factory=dict)

    @property
    def equation(self):
        return f"dx = x*({self.growth}) dt + {self.sigma}*x dW"

    @property
    def level(self):
        return dgpc.LogNormal(0, self.spread)

    def model(self, lines=None, initial=None, parameters=None):
        return dgpc.SDE(
            "\n".join(lines or [*self.lines, self.equation]),
            initial=initial or self.initial | {"x": self.start},
            parameters={"K": self.level} if parameters is None else parameters,
        )


def draw(seed):
    rng = np.random.default_rng(seed)
    at, width = rng.uniform(0.2, 1.8), 10 ** rng.uniform(-4, -2)
    dose = [
        f"exp(-((s - {at})/{width})^2)",
        f"max(0, 1 - abs(s - {at})/{width})",
        f"({at} < s < {at + width})",
    ][seed % 3]
    growth = f"2/(1 + K) - x + cos({rng.choice([2, 4])}*pi*s) + {0.4 / width}*{dose}"
    return Writing(growth, rng.uniform(0.1, 0.3), rng.uniform(0.5, 1.5), rng.uniform(0.5, 1.5))


def solve(model, times=TIMES):
    solution = dgpc.solve(model, t_eval=times, rtol=RTOL, max_seconds=PATIENT, threads=1)
    assert solution.converged
    return solution


def moments(solution, name="x"):
    """The values and then the errors, each of shape (mean and variance, times)."""
    return np.array([[s.mean(name), s.var(name)] for s in (solution, solution.error)])


@functools.cache
def as_drawn(seed):
    return moments(solve(draw(seed).model()))


def clock_state(w):
    return moments(solve(replace(w, lines=("ds = 1 dt",), initial={"s": 0}).model()))


def logarithm(w):
    """The state is y = log x. A state u that acts on nothing follows exp(y), to be compared."""
    lines = [
        *w.lines,
        "x = exp(y)",
        f"dy = ({w.growth} - {w.sigma**2 / 2}) dt + {w.sigma} dW",
        w.equation.replace("dx", "du"),
    ]
    return moments(solve(w.model(lines, {"y": np.log(w.start), "u": w.start})), "u")


def exponential_of_a_normal(w):
    w = replace(w, lines=(*w.lines, "K = exp(z)"))
    return moments(solve(w.model(parameters={"z": dgpc.Normal(0, w.spread)})))


def constant_state(w):
    w = replace(w, lines=(*w.lines, "dK = 0 dt"), initial={"K": w.level})
    return moments(solve(w.model(parameters={})))


def other_units(w):
    size, clock = 3e-7, 86400.0
    equation = f"du = u*({w.growth})/{clock} dt + {w.sigma / clock**0.5}*u dW"
    model = w.model([f"s = t/{clock}", f"x = u/{size}", equation], {"u": size * w.start})
    return moments(solve(model, clock * TIMES), "u") / [[size], [size**2]]


def later_start(w):
    wait = 3.7
    equation = f"dx = where(s > 0, x*({w.growth}), 0) dt + where(s > 0, {w.sigma}*x, 0) dW"
    return moments(solve(w.model([f"s = t - {wait}", equation]), wait + TIMES))


def more_times(w):
    times = np.union1d(TIMES, [0.013, 0.31, 0.97, 1.414])
    return moments(solve(w.model(), times))[..., np.isin(times, TIMES)]


def unrelated_state(w):
    w = replace(w, lines=(*w.lines, "dq = -q^3 dt + 0.3 dW_q"), initial={"q": 0.5})
    return moments(solve(w.model()))


def assert_same(first, second):
    assert np.isfinite([first, second]).all()
    assert (np.abs(first[0] - second[0]) <= first[1] + second[1]).all(), (first, second)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "rewritten",
    [
        clock_state,
        logarithm,
        exponential_of_a_normal,
        constant_state,
        other_units,
        later_start,
        more_times,
        unrelated_state,
    ],
)
def test_a_rewriting_keeps_the_answer(rewritten, seed):
    assert_same(as_drawn(seed), rewritten(draw(seed)))


@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_the_equations_does_not_matter(seed):
    w = draw(seed)
    lines = [*w.lines, w.equation, "dy = (tanh(x) - y) dt"]
    initial = {"x": w.start, "y": 0.0}
    forward = solve(w.model(lines, initial))
    backward = solve(w.model(lines[::-1], dict(reversed(initial.items()))))
    assert_same(moments(forward, "y"), moments(backward, "y"))
    assert_same(as_drawn(seed), moments(backward))
