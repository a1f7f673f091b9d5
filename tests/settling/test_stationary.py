"""Invariant measures against closed forms, and the models that have none."""

import math
import pickle

import numpy as np
import pytest
from scipy import integrate

import dgpc
from dgpc import SDE, AccuracyWarning, ModelError, SolverError


def of_density(density, low, high):
    x = np.linspace(low, high, 100_001)
    weights = density(x) / integrate.trapezoid(density(x), x)
    mean = integrate.trapezoid(x * weights, x)
    return mean, integrate.trapezoid((x - mean) ** 2 * weights, x)


def assert_settled(law, mean, variance, rtol=1e-4, atol=0.0):
    assert law.converged
    assert abs(law.mean("x") - mean) <= law.error.mean("x")
    assert abs(law.var("x") - variance) <= law.error.var("x")
    assert law.error.mean("x") <= 1.01 * (atol + rtol * math.sqrt(mean**2 + variance))
    assert law.error.var("x") <= 1.01 * (atol + rtol * variance)


# fmt: off
SETTLING = {
    "linear": ("dx = -4*x dt + 2 dW", {"x": 1}, 0, 0.5),
    "no rate at the start": ("dx = -x**3 dt + dW", {"x": 0},
                             *of_density(lambda x: np.exp(-x**4 / 2), -4, 4)),
    "two shallow wells": ("dx = (0.2 + x - x**3) dt + dW", {"x": -1},
                          *of_density(lambda x: np.exp(0.4 * x + x**2 - x**4 / 2), -4, 4)),
    "square root": ("dx = 2*(0.05 - x) dt + 0.15*sqrt(x) dW", {"x": 0.03}, 0.05, 2.8125e-4),
    "a pole": ("dx = (4/x - x) dt + dW", {"x": 1},
               *of_density(lambda x: x**8 * np.exp(-x * x), 0, 9)),
    "a slow return from afar": ("dx = -tanh(x) dt + dW", {"x": 0}, 0, math.pi**2 / 12),
    "picoseconds": ("dx = -1e12*x dt + 1e-3 dW", {"x": 1e-7}, 0, 5e-19),
    "millennia": ("dx = 1e-12*(1e6 - x) dt + 1e-8 dW", {"x": 1e6 + 1}, 1e6, 5e-5),
    "a conserved sum": ("dx = (y - x) dt + dW\ndy = (x - y) dt - dW",
                        {"x": dgpc.Normal(2, 1), "y": 0}, 1, 0.5),
    "oscillating": ("dx = y dt\ndy = (-x - 0.5*y) dt + dW", {"x": 1, "y": 0}, 0, 1),
    "no randomness": ("dx = (2 - x) dt", {"x": 1}, 2, 0),
}
# fmt: on


@pytest.mark.parametrize("name", SETTLING)
def test_the_law_is_met_and_its_errors_cover_the_truth(name):
    equations, initial, mean, variance = SETTLING[name]
    assert_settled(dgpc.stationary(SDE(equations, initial=initial)), mean, variance)


@pytest.mark.parametrize("rtol", [1e-2, 1e-7])
def test_the_tolerance_sets_the_horizon(rtol):
    law = dgpc.stationary(SDE("dx = (1 - x) dt + dW", initial={"x": 50}), rtol=rtol)
    assert_settled(law, 1, 0.5, rtol)


def test_a_slow_leak_behind_a_fast_transient_is_followed():
    """By the time the fast mode is gone, the slow one has moved by less than the tolerance."""
    model = SDE("dx = (y - x) dt\ndy = 0.001*(1 - y) dt", initial={"x": 5, "y": 1.002})
    assert_settled(dgpc.stationary(model), 1, 0)


def test_the_shape_settles_when_mean_and_variance_already_have():
    start = dgpc.Uniform(-math.sqrt(1.5), math.sqrt(1.5))
    law = dgpc.stationary(SDE("dx = -x dt + dW", initial={"x": start}))
    assert abs(law.kurtosis("x")) <= law.error.kurtosis("x") < 1e-3


def test_a_random_parameter_keeps_its_link_to_the_state():
    model = SDE("dx = (1 - b*x) dt + dW", initial={"x": 1}, parameters={"b": "uniform(1, 3)"})
    law, mean = dgpc.stationary(model), math.log(3) / 2
    explained = 1 / 3 - mean**2
    assert_settled(law, mean, explained + mean / 2)
    share = explained / (explained + mean / 2)
    assert abs(law.sobol("x")["b"] - share) <= law.error.sobol("x")["b"] < 1e-2


@pytest.mark.parametrize(
    ("equations", "start", "limit"),
    [
        ("dx = x*(1 - x) dt", dgpc.Uniform(0.1, 2), 1),
        ("dx = -x dt + 0.3*x dW", 1, 0),
        ("dx = -x**3 dt", 1, 0),
    ],
)
def test_a_law_that_collapses_gets_an_absolute_tolerance(equations, start, limit):
    law = dgpc.stationary(SDE(equations, initial={"x": start}))
    assert_settled(law, limit, 0, atol=1e-5)
    assert "x settles to a single value" in repr(law)


def test_a_moment_that_does_not_exist_is_not_resolved():
    law = dgpc.stationary(SDE("dx = (1 - x) dt + 0.9*x dW", initial={"x": 0}))
    assert_settled(law, 1, 0.81 / (2 - 0.81))
    assert law.error.kurtosis("x") == math.inf


@pytest.mark.parametrize(
    ("equations", "initial", "reason"),
    [
        ("dx = (x - x**3) dt + 0.1 dW", {"x": 1}, "several wells"),
        ("dx = (x - x**3) dt + 0.001 dW", {"x": 1}, "several wells"),
        ("dx = (0.05 + x - x**3) dt + 0.1 dW", {"x": -0.05}, "(several|deep) wells"),
        ("dx = (1 - x)*(2 - x)*(4 - x) dt + 0.03*x dW", {"x": 1}, "several wells"),
        ("dx = y dt\ndy = (x - x**3 - y) dt + 0.1 dW", {"x": 1, "y": 0}, "several wells"),
        ("dx = x*(1 - x) dt + 0.05 dW", {"x": 1}, "do not come back"),
    ],
)
def test_one_deep_well_is_not_taken_for_the_whole_law(equations, initial, reason):
    with pytest.warns(AccuracyWarning, match=reason):
        law = dgpc.stationary(SDE(equations, initial=initial), rtol=1e-2)
    assert not law.converged
    assert law.error.mean("x") == law.error.var("x") == math.inf


@pytest.mark.parametrize(
    ("equations", "initial", "reason"),
    [
        ("dx = dW", {"x": 0}, "variance of x keeps growing"),
        ("dx = dW", {"x": dgpc.Normal(0, 1e3)}, "variance of x keeps growing"),
        ("dx = 0.05*x dt + 0.2*x dW", {"x": 100}, "variance of x keeps growing"),
        ("dx = (1 - x) dt + 1.6*x dW", {"x": 0}, "variance of x keeps growing"),
        ("dv = -6*v dt + 2*w dW\ndw = dW", {"v": 1, "w": 0}, "keeps growing"),
        ("dx = y dt\ndy = -x dt + dW", {"x": 1, "y": 0}, "keeps growing"),
        ("dx = y dt\ndy = -x dt", {"x": 1, "y": 0}, "still swings"),
        ("dx = y dt\ndy = -sin(x) dt", {"x": 1, "y": 0}, "still swings"),
        ("dx = tanh(v) dt\ndv = -v dt + dW", {"x": 0, "v": 0}, "nothing pulls it back"),
        ("dx = x**2 dt + 0.1 dW", {"x": 1}, "infinity"),
        ("dx = (sin(t) - x) dt + dW", {"x": 0}, "depend on t"),
    ],
)
def test_a_model_without_one_says_why(equations, initial, reason):
    with pytest.raises(SolverError, match=reason):
        dgpc.stationary(SDE(equations, initial=initial))


def test_a_tolerance_that_takes_too_long_is_reported():
    model = SDE("dx = y dt\ndy = (-y - x - x**3) dt + dW", initial={"x": 1, "y": 0})
    with pytest.warns(AccuracyWarning, match="max_seconds = 3"):
        law = dgpc.stationary(model, rtol=1e-11, max_seconds=3)
    assert not law.converged
    assert abs(law.var("y") - 0.5) <= law.error.var("y")


def test_it_starts_from_a_law_and_is_a_start(tmp_path):
    model = SDE("dx = (c - x) dt + dW", initial={"x": 5}, parameters={"c": 0})
    law = dgpc.stationary(model.replace(initial=dgpc.solve(model, 100.0).at(100)))
    assert law.t == 0
    assert_settled(law, 0, 0.5)
    stepped = model.replace(initial=pickle.loads(pickle.dumps(law)), parameters={"c": 1})
    dgpc.solve(stepped, t_eval=[1.0]).save(tmp_path / "step.dgpc")
    assert_settled(dgpc.load(tmp_path / "step.dgpc").at(1), -math.expm1(-1), 0.5)


def test_bad_options_are_refused():
    with pytest.raises(ModelError, match="rtol"):
        dgpc.stationary(SDE("dx = -x dt + dW", initial={"x": 0}), rtol=-1)
