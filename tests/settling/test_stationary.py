"""Invariant measures against closed forms, and the models that have none."""

import math
import pickle

import numpy as np
import pytest
from scipy import integrate, stats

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


FIXED = math.expm1(-0.4) / math.expm1(-4)
"""Kimura's probability that an allele with the frequency 0.1 takes over."""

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
    "a quartic whose other side is out of reach": (
        "dx = (240 - 3.4e-8*x**4) dt + 5 dW", {"x": 288},
        *of_density(lambda x: np.exp((240 * (x - 290) - 6.8e-9 * (x**5 - 290.0**5)) / 12.5),
                    260, 320)),
    "two absorbing ends": ("dx = 2*x*(1 - x) dt + sqrt(x*(1 - x)) dW", {"x": 0.1},
                           FIXED, FIXED * (1 - FIXED)),
    "a tail that falls as a power": ("dx = -2*x/(1 + x**2) dt + dW", {"x": 0}, 0, 1),
    "a noise that collapses": ("dx = -x dt + 0.3*x dW", {"x": 1}, 0, 0),
    "time scales a billion apart": ("dy = -y dt + dW\ndx = 1e-9*(y - x) dt", {"x": 1, "y": 0},
                                    0, 0.5e-9 / (1 + 1e-9)),
    "a mode that is never excited": ("dx = y dt\ndy = -x dt", {"x": 0, "y": 0}, 0, 0),
    "two states, so by the search": ("dx = y dt\ndy = (-y - x**3) dt + dW", {"x": 1, "y": 0},
                                     *of_density(lambda x: np.exp(-x**4 / 2), -4, 4)),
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
        ("dx = y dt\ndy = (x - x**3 - y) dt + 0.1 dW", {"x": 1, "y": 0}, "several wells"),
        (
            "dx = (x - x**3 + y) dt + 0.001 dW1\ndy = -y dt + 0.001 dW2",
            {"x": 1, "y": 0},
            "several wells",
        ),
        (
            "dx = (x*(1 - x) + y) dt + 0.05 dW1\ndy = -y dt + 0.01 dW2",
            {"x": 1, "y": 0},
            "not come back",
        ),
        ("dx = x*(1 - x) dt + 0.05 dW", {"x": 1}, "paths escape"),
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
        ("dx = -1.2*x/(1 + x**2) dt + dW", {"x": 0}, "variance is infinite"),
        ("dx = x**2 dt + 0.1 dW", {"x": 1}, "infinity"),
        ("dx = (sin(t) - x) dt + dW", {"x": 0}, "depend on t"),
    ],
)
def test_a_model_without_one_says_why(equations, initial, reason):
    with pytest.raises(SolverError, match=reason):
        dgpc.stationary(SDE(equations, initial=initial))


def test_a_tolerance_that_takes_too_long_is_reported():
    model = SDE("dx = y dt\ndy = (-y - x - x**3) dt + dW", initial={"x": 1, "y": 0})
    with pytest.warns(AccuracyWarning, match="max_seconds = 2"):
        law = dgpc.stationary(model, rtol=1e-11, max_seconds=2)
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


@pytest.mark.parametrize(
    ("equations", "start", "density", "low", "high"),
    [
        ("(x - x**3) dt + 0.1 dW", 1, lambda x: np.exp(-50 * (x * x - 1) ** 2), -2, 2),
        ("(x - x**3) dt + 0.001 dW", 1, lambda x: np.exp(-5e5 * (x * x - 1) ** 2), -2, 2),
        (
            "(0.05 + x - x**3) dt + 0.1 dW",
            -1,
            lambda x: np.exp(10 * x - 50 * (x * x - 1) ** 2),
            -2,
            2,
        ),
    ],
)
def test_deep_wells_of_one_state_get_their_true_shares(equations, start, density, low, high):
    law = dgpc.stationary(SDE(f"dx = {equations}", initial={"x": start}))
    assert_settled(law, *of_density(density, low, high))
    report = " ".join(repr(law).split())
    assert "extremely long time to reach" in report
    assert "start from this law and leave it unchanged" in report


def test_the_search_leaves_out_an_escape_that_is_out_of_reach():
    equations = "dx = (240 - 3.4e-8*x**4 + 1e-9*y) dt + 5 dW1\ndy = -y dt + dW2"
    law = dgpc.stationary(SDE(equations, initial={"x": 288, "y": 0}), rtol=1e-3)
    assert_settled(law, *SETTLING["a quartic whose other side is out of reach"][2:], rtol=1e-3)


def test_ripples_are_in_the_density():
    law = dgpc.stationary(SDE("dx = (-x + 3.6*sin(12*x)) dt + sqrt(2) dW", initial={"x": 0}))
    x = np.linspace(-10, 10, 100_001)
    truth = math.exp(-0.3) / integrate.trapezoid(np.exp(-x * x / 2 - 0.3 * np.cos(12 * x)), x)
    assert abs(law.pdf("x", 0) - truth) <= law.error.pdf("x", 0) < 1e-3
    assert "followed from the start" in " ".join(repr(law).split())


def test_a_stiff_chain_of_many_states():
    """Its covariance is half the inverse of the matrix of the drift."""
    u = ["0", *(f"u{i}" for i in range(60)), "0"]
    lines = [f"d{u[i]} = 1e4*({u[i - 1]} - 2*{u[i]} + {u[i + 1]}) dt + dW{i}" for i in range(1, 61)]
    law = dgpc.stationary(SDE("\n".join(lines), initial=dict.fromkeys(u[1:-1], 1)))
    matrix = 1e4 * (2 * np.eye(60) - np.eye(60, k=1) - np.eye(60, k=-1))
    assert law.converged
    np.testing.assert_allclose(law.cov(), np.linalg.inv(matrix) / 2, rtol=1e-9, atol=0)


def test_a_limit_is_solved_again_for_higher_moments_and_densities():
    """The law is a gamma one with the shape 80/9."""
    model = SDE("dx = 2*(0.05 - x) dt + 0.15*sqrt(x) dW", initial={"x": 0.03})
    law, truth = (
        pickle.loads(pickle.dumps(dgpc.stationary(model))),
        stats.gamma(80 / 9, 0, 0.005625),
    )
    assert abs(law.kurtosis("x") - truth.stats("k")) <= law.error.kurtosis("x") < 1e-6
    assert abs(law.pdf("x", 0.05) - truth.pdf(0.05)) <= law.error.pdf("x", 0.05) < 0.1


@pytest.mark.parametrize("noise", [0, 1])
def test_a_law_that_paths_cannot_reach_is_a_start(noise, tmp_path):
    law = dgpc.stationary(SDE("dx = (x - x**3) dt + 0.1 dW", initial={"x": 1}))
    variance = of_density(lambda x: np.exp(-50 * (x * x - 1) ** 2), -2, 2)[1]
    later = SDE("dx = -x dt" + noise * " + dW", initial=pickle.loads(pickle.dumps(law)))
    dgpc.solve(later, t_eval=[1.0]).save(tmp_path / "later.dgpc")
    truth = variance * math.exp(-2) - noise * math.expm1(-2) / 2
    assert_settled(dgpc.load(tmp_path / "later.dgpc").at(1), 0, truth)


def test_bad_options_are_refused():
    with pytest.raises(ModelError, match="rtol"):
        dgpc.stationary(SDE("dx = -x dt + dW", initial={"x": 0}), rtol=-1)


@pytest.mark.parametrize(
    ("equations", "reflect", "words"),
    [
        ("dx = (x - x^3) dt + 0.001 dW1; dv = -v dt + dW2", "v <= 0", "several wells"),
        ("dx = v dt; dv = ((x - 1)^2 - (x - 1) - v) dt + 0.08 dW", None, "until they escape"),
    ],
)
def test_a_well_of_two_states_is_not_taken_for_the_whole(equations, reflect, words):
    model = dgpc.SDE(equations, initial={"x": 1, "v": 0}, reflect=reflect)
    with pytest.warns(dgpc.AccuracyWarning, match=words):
        assert not dgpc.stationary(model, rtol=1e-2).converged
