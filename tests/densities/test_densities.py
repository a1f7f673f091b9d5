"""Densities, quantiles and expectations of solved models, against exact laws."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import dgpc
from bench.densities import CASES, STRIKES, call_value, measure
from dgpc import SDE, AccuracyWarning, ModelError

QUICK = ["double_well", "cir", "gbm", "duffing", "uniform parameter", "huge mean", "tiny scale"]


@pytest.mark.parametrize("name", QUICK)
def test_densities_and_quantiles_meet_their_targets(name):
    figures = measure(CASES[name])
    assert not figures.warned
    assert figures.distance < 1e-2
    assert figures.quantile_error < 0.02
    assert figures.of_estimate <= 1


@pytest.fixture(scope="module")
def price():
    return CASES["gbm"].solve()


@pytest.fixture(scope="module")
def pair():
    """u is N(1, 1) and v is N(0, 2), with covariance 1."""
    model = SDE("s = u + v\ndu = dW1\ndv = dW1 + dW2", initial={"u": 1, "v": 0})
    return dgpc.solve(model, t_eval=[1.0]).at(1)


def positive_part(mean, variance):
    sd = math.sqrt(variance)
    return mean * stats.norm.cdf(mean / sd) + sd * stats.norm.pdf(mean / sd)


def test_pdf_cdf_and_quantile_belong_together(price):
    x = np.linspace(-50, 900, 20_001)
    density = price.pdf("S", x)
    assert density.min() == 0 == price.pdf("S", -math.inf)
    masses = integrate.cumulative_trapezoid(density, x, initial=0)
    np.testing.assert_allclose(masses, price.cdf("S", x), rtol=0, atol=1e-5)
    assert masses[-1] == pytest.approx(1, abs=1e-5)
    q = np.array([[1e-4, 0.3], [0.5, 0.999]])
    np.testing.assert_allclose(price.cdf("S", price.quantile("S", q)), q, rtol=1e-9, atol=0)
    assert type(price.cdf("S", 100)) is float


@pytest.mark.parametrize("strike", STRIKES)
def test_a_call_has_its_black_scholes_value(price, strike):
    payoff, truth = f"max(S - {strike}, 0)", call_value(strike)
    assert abs(price.expect(payoff) - truth) <= price.error.expect(payoff) < 5e-3 * truth


@pytest.mark.parametrize(
    ("expression", "truth"),
    [
        ("3*t + 1", 4.0),
        ("u*v", 1.0),
        ("cos(u)", math.cos(1) * math.exp(-0.5)),
        ("abs(v)", 2 / math.sqrt(math.pi)),
        ("max(s - 2, 0)", positive_part(-1, 5)),
        ("max(u, v)", positive_part(1, 1)),
        ("v*v - exp(-t)*min(u, 0)/2", 2 + positive_part(-1, 1) / (2 * math.e)),
        ("min(max(u, 0), 2)", 1.0),
        ("u*max(v, 0)", 1 / math.sqrt(math.pi) + 0.5),
        ("u > 1 and v > 0", 3 / 8),
        ("v*max(v, 0) + abs(v)", 1 + 2 / math.sqrt(math.pi)),
    ],
)
def test_expectations(pair, expression, truth):
    error = pair.error.expect(expression)
    assert abs(pair.expect(expression) - truth) <= error + 1e-12
    assert error < 1e-2


def test_the_density_of_an_expression(pair):
    for name in ("s", "u + v"):
        assert pair.cdf(name, 2.0) == pytest.approx(stats.norm.cdf(2, 1, 5**0.5), abs=1e-3)


@pytest.mark.parametrize(
    ("expression", "truth"),
    [
        ("exp(2*u)", stats.lognorm(2, 0, math.exp(2))),
        ("exp(-s)", stats.lognorm(5**0.5, 0, math.exp(-1))),
        ("3 - v/2", stats.norm(3, 0.5**0.5)),
    ],
)
def test_a_monotonic_function_keeps_the_accuracy_of_its_argument(pair, expression, truth):
    q = np.array([0.01, 0.5, 0.99])
    x, errors = truth.ppf(q), pair.error.quantile(expression, q)
    assert np.all(np.abs(pair.quantile(expression, q) - x) <= errors)
    assert np.all(errors < 1e-2 * x)
    np.testing.assert_allclose(pair.pdf(expression, x), truth.pdf(x), rtol=1e-3, atol=0)


def test_a_point_mass_has_quantiles_but_no_density():
    law = dgpc.solve(SDE("du = -u dt", initial={"u": 1}), t_eval=[1.0]).at(1)
    assert abs(law.quantile("u", 0.1) - 1 / math.e) <= law.error.quantile("u", 0.1) < 1e-3
    assert list(law.cdf("u", [0.3, 0.4])) == [0, 1]
    assert abs(law.expect("abs(u - 1)") - (1 - 1 / math.e)) <= law.error.expect("abs(u - 1)")
    with pytest.warns(AccuracyWarning, match="not random"):
        assert law.pdf("u", 0.5) == 0


def test_two_values_have_quantiles_but_no_density():
    law = dgpc.solve(SDE("du = -u^2 dt", initial={"u": dgpc.Samples([1, 1, 1, 4])}), 1.0).at(1)
    errors = law.error.quantile("u", [0.7, 0.8])
    assert np.all(np.abs(law.quantile("u", [0.7, 0.8]) - [0.5, 0.8]) <= errors)
    assert errors.max() < 1e-3
    with pytest.warns(AccuracyWarning, match="no density"):
        assert law.pdf("u", 0.6) == 0


def test_too_few_moments_give_a_warning():
    model = SDE("dx = (x - x**3) dt + 0.7 dW", initial={"x": 0.5})
    law = dgpc.solve(model, 2.0, method=dgpc.Galerkin(0.1, 1, 2, 2)).at(2)
    with pytest.warns(AccuracyWarning, match="up to order 5"):
        assert law.pdf("x", 0.0) > 0


def test_an_atom_within_a_density_belongs_to_the_cdf(pair):
    assert pair.cdf("max(u, 1)", [0.999, 1.0]) == pytest.approx([0, 0.5], abs=1e-9)
    assert pair.quantile("max(u, 1)", 0.3) == 1
    assert pair.pdf("max(u, 1)", 2.0) == pytest.approx(stats.norm.pdf(1), rel=1e-5)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda law: law.pdf("U", 0), "Did you mean 'u'"),
        (lambda law: law.cdf("u", [0, math.nan]), "real numbers"),
        (lambda law: law.quantile("u", 99), "give 0.99"),
        (lambda law: law.expect("uu + 1"), "'uu'"),
        (lambda law: law.expect("log(v)"), "not finite"),
        (lambda law: law.expect("sqrt(min(v, 1))"), "not finite"),
        (lambda law: law.expect(abs), "is text"),
    ],
)
def test_bad_questions(pair, ask, message):
    with pytest.raises(ModelError, match=message):
        ask(pair)
