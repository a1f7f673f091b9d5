"""A stationary law must exist over the whole range of the random parameters."""

import math

import numpy as np
import pytest
from scipy import integrate, special

import dgpc
from dgpc import SDE, AccuracyWarning, Gamma, LogNormal, Normal, SolverError, Uniform

DECAY = "dx = -k*x dt + dW"


def settle(equations, parameters, **options):
    initial = {line[1]: 1 for line in equations.splitlines()}
    return dgpc.stationary(SDE(equations, initial=initial, parameters=parameters), **options)


@pytest.mark.parametrize(
    ("equations", "parameters", "reason"),
    [
        (DECAY, {"k": Normal(1, 0.25)}, "such as k = -"),
        (DECAY, {"k": Normal(1, 1e-6)}, "such as k = -"),
        (DECAY, {"k": dgpc.Samples([0, 1, 2, 3])}, "such as k = 0"),
        (DECAY, {"k": Uniform(0, 1)}, "come near k = 0"),
        (DECAY, {"k": Gamma(1, 1)}, "come near k"),
        (DECAY, {"k": dgpc.TruncatedNormal(1, 0.25, 0, math.inf)}, "come near k"),
        ("dx = -k**2*x dt + dW", {"k": Normal(1, 0.1)}, "come near k = 0"),
        (
            "dx = (b - a)*x dt + dW",
            {"a": Uniform(1, 2), "b": Uniform(0, 1.02)},
            "a = 1 and b = 1.02",
        ),
        ("dx = (1 - x) dt + s*x dW", {"s": LogNormal(-2, 0.1)}, "such as s = "),
        ("dx = -k*x**3 dt + dW", {"k": Normal(1, 0.01)}, "such as k = -"),
        ("dx = -k*x/(1 + x**2) dt + dW", {"k": Uniform(1.4, 9)}, "such as k = 1.4"),
    ],
)
def test_a_rare_range_without_a_limit_is_named(equations, parameters, reason):
    with pytest.raises(SolverError, match=reason):
        settle(equations, parameters)


@pytest.mark.parametrize(
    ("equations", "parameters"),
    [
        ("dx = y dt\ndy = (-c*y - x - x**3) dt + dW", {"c": Normal(1, 0.1)}),
        ("dx = (c - tanh(x) + 0.1*y) dt + dW1\ndy = -y dt + dW2", {"c": Normal(0, 0.1)}),
    ],
)
def test_paths_find_such_a_range_in_a_larger_model(equations, parameters):
    with pytest.warns(AccuracyWarning, match="such as c = .* keep growing"):
        law = settle(equations, parameters, rtol=1e-2)
    assert not law.converged
    assert law.error.var("x") == math.inf


@pytest.mark.parametrize(
    ("equations", "law", "variance"),
    [
        (DECAY, LogNormal(0, 1), math.exp(0.5) / 2),
        (DECAY, Gamma(3, 1), 1 / 4),
        (DECAY, dgpc.Samples([1, 2, 3]), 11 / 36),
        ("dx = -exp(k)*x dt + dW", Normal(0, 1), math.exp(0.5) / 2),
        ("dx = -k*x dt + sqrt(k) dW", dgpc.Beta(1, 2), 1 / 2),
        ("dx = -x dt + k dW", Normal(1, 1), 1),
        ("dx = -k*x**3 dt + dW", LogNormal(0, 0.5),
         math.sqrt(2) * special.gamma(0.75) / special.gamma(0.25) * math.exp(1 / 32)),
    ],
)  # fmt: skip
def test_a_wide_range_with_a_limit_is_not_refused(equations, law, variance):
    found = settle(equations, {"k": law})
    assert found.converged
    assert abs(found.var("x") - variance) <= found.error.var("x") <= 1.01e-4 * variance


def test_the_search_accepts_a_normal_parameter_that_does_no_harm():
    """The velocity is normal with the variance 1/2 whatever the force, and the spring holds x."""
    law = settle("dx = y dt\ndy = (a - y - x**3) dt + dW", {"a": Normal(0, 0.1)}, rtol=1e-2)
    x, a = np.linspace(-4, 4, 801), np.linspace(-0.7, 0.7, 141)[:, None]
    density = np.exp(2 * a * x - x**4 / 2)
    squares = integrate.trapezoid(x * x * density) / integrate.trapezoid(density)
    assert law.converged
    truth = np.average(squares, weights=np.exp(-50 * a[:, 0] ** 2))
    assert abs(law.var("x") - truth) <= law.error.var("x")
