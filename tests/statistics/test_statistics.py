"""The statistics of solutions and laws, against closed forms."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dgpc
from dgpc import SDE, ModelError
from dgpc._answers.report import with_error

FIXED = dgpc.Galerkin(0.1, 1, 2, 3)
TIMES = np.array([0.0, 0.3, 1.0])


@pytest.fixture(scope="module")
def growth():
    """A lognormal S, and the Wiener process that drives it."""
    model = SDE("dS = 0.3*S dW\ndw = dW", initial={"S": 1.0, "w": 0.0})
    return dgpc.solve(model, t_eval=TIMES, rtol=1e-4, order=4)


def assert_covered(source, statistic, arguments, truth, largest):
    """The estimated error covers the true one, and is of some use."""
    value, error = (getattr(of, statistic)(*arguments) for of in (source, source.error))
    assert np.all(np.abs(value - truth)[1:] <= error[1:] + 1e-12)
    assert np.all(error[1:] < largest)


def test_derived_statistics_and_their_errors(growth):
    w = np.exp(0.09 * TIMES)
    assert_covered(growth, "std", ["S"], np.sqrt(w - 1), 1e-4)
    assert_covered(growth, "cov", ["S", "w"], 0.3 * TIMES, 1e-4)
    assert_covered(growth, "skewness", ["S"], (w + 2) * np.sqrt(w - 1), 1e-3)
    assert_covered(growth, "kurtosis", ["S"], w**4 + 2 * w**3 + 3 * w**2 - 6, 2e-3)


def test_joint_moments_and_cumulants(growth):
    assert_allclose(growth.moment(S=2, w=1), 0.6 * TIMES * np.exp(0.09 * TIMES), 1e-3, 1e-12)
    assert_allclose(growth.cumulant(w=2, S=1), (0.3 * TIMES) ** 2, 2e-3, 1e-12)
    assert_array_equal(growth.cumulant(S=2, w=0), growth.var("S"))
    assert_array_equal(growth.moment(S=1), growth.mean("S"))


def test_a_point_mass_has_no_skewness_and_no_warning(growth):
    assert growth.std("S")[0] == 0
    assert math.isnan(growth.skewness("S")[0])
    assert math.isnan(growth.at(0).kurtosis("S"))
    assert growth.error.skewness("S")[0] == math.inf
    assert "undefined" in repr(growth.at(0))


def test_without_a_name_the_states_make_an_axis():
    model = SDE(
        "dx = c dt + dW\ndy = 2 dW", initial={"x": 0, "y": 5}, parameters={"c": "normal(1,3)"}
    )
    sol = dgpc.solve(model, t_eval=[1.0, 2.0])
    assert_allclose(sol.mean(), [[1, 5], [2, 5]], 1e-4, 0)
    assert_allclose(sol.std() ** 2, [[10, 4], [38, 8]], 1e-4, 0)
    assert_allclose(sol.at(2).cov(), [[38, 4], [4, 8]], 1e-4, 0)
    assert sol.cov().shape == sol.error.cov().shape == (2, 2, 2)
    assert_allclose(sol.cov("x", "c"), [9, 18], 1e-4, 0)


def test_a_law_agrees_with_its_solution(growth):
    law = growth.at(0.1 + 0.2)
    assert (law.t, law.names, law.converged) == (0.3, ("S", "w"), True)
    for statistic in ("mean", "var", "std", "skewness", "kurtosis"):
        for of_law, of_solution in ((law, growth), (law.error, growth.error)):
            value = getattr(of_law, statistic)("S")
            assert type(value) is float
            assert value == pytest.approx(getattr(of_solution, statistic)("S")[1], 1e-9, 0)


def test_results_cannot_be_changed_through_their_arrays(growth):
    growth.mean("S")[:] = 7
    growth.t[:] = 7
    assert growth.mean("S")[0] == 1
    assert_array_equal(growth.t, TIMES)


def test_a_fixed_method_says_that_it_has_no_errors():
    sol = dgpc.solve(SDE("du = -u dt + dW", initial={"u": 1}), 1.0, method=FIXED)
    assert not sol.converged
    for statistic in ("mean", "std", "skewness"):
        assert np.isnan(getattr(sol.error, statistic)("u")).all()
    assert math.isnan(sol.at(1).error.expect("max(u, 0)"))
    assert math.isnan(sol.at(1).error.quantile("u", 0.5))
    assert "no error was estimated" in repr(sol)
    assert "±" not in repr(sol)


def test_names_that_python_reserves():
    model = SDE("dlambda = dW\ndself = dW", initial={"lambda": 0, "self": 0})
    law = dgpc.solve(model, 1.0, method=FIXED).at(1)
    assert law.cumulant(**{"lambda": 1, "self": 1}) == pytest.approx(1, 1e-9)


def test_sobol_indices_of_a_product():
    """u = a b + W, so that the shares are Var(a) E[b]² and Var(b) E[a]² over the variance."""
    laws = {"a": dgpc.Uniform(1, 3), "b": dgpc.Normal(1, 0.5)}
    sol = dgpc.solve(SDE("du = a*b dt + dW", initial={"u": 0}, parameters=laws), t_eval=[0, 1, 2])
    t = sol.t[1:]
    variance = (13 / 3 * 1.25 - 4) * t**2 + t
    shares, errors = sol.sobol("u"), sol.error.sobol("u")
    assert list(shares) == ["a", "b"]
    for name, part in (("a", 1 / 3), ("b", 1.0)):
        assert math.isnan(shares[name][0])
        assert np.all(np.abs(shares[name][1:] - part * t**2 / variance) <= errors[name][1:] + 1e-12)
        assert errors[name][1:].max() < 1e-3
    assert sol.at(2).sobol("u")["a"] == pytest.approx(shares["a"][2], 1e-9)


def test_sobol_index_of_a_nonlinear_dependence():
    """Given b, v is normal with mean exp(-b t) and variance s² (1 - exp(-2 b t))/(2 b)."""
    model = SDE("dv = -b*v dt + 0.1 dW", initial={"v": 1}, parameters={"b": "uniform(0.2, 3)"})
    law = dgpc.solve(model, t_eval=[2.0]).at(2)
    nodes, weights = np.polynomial.legendre.leggauss(40)
    b, weights = 1.6 + 1.4 * nodes, weights / 2
    explained = weights @ np.exp(-4 * b) - (weights @ np.exp(-2 * b)) ** 2
    truth = explained / (explained + weights @ (0.01 * -np.expm1(-4 * b) / (2 * b)))
    assert abs(law.sobol("v")["b"] - truth) <= law.error.sobol("v")["b"] < 2e-3


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda sol: sol.mean("s"), "Did you mean 'S'"),
        (lambda sol: sol.error.var(0), r"There are \['S', 'w'\]"),
        (lambda sol: sol.cov("S"), "Give two"),
        (lambda sol: sol.moment(), "add up to 0"),
        (lambda sol: sol.cumulant(S=10**9), "between 1 and 12"),
        (lambda sol: sol.moment(S=1.5), "whole number"),
        (lambda sol: sol.sobol("S"), "has none"),
        (lambda sol: sol.at(0.35), "nearest is 0.3.*0.35 in t_eval"),
        (lambda sol: sol.at("end"), "real numbers"),
    ],
)
def test_bad_questions(growth, ask, message):
    with pytest.raises(ModelError, match=message):
        ask(growth)


def test_the_report_is_short_and_gives_errors(growth):
    lines = repr(growth).splitlines()
    assert lines[0] == "Solution at 3 times from 0 to 1: converged to rtol 0.0001 up to order 4"
    assert lines[-2].split()[:2] == ["S", "1"]
    assert lines[-2].count("±") == 4
    assert len(lines) < 12
    assert max(map(len, lines)) <= 100


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.73190412, 2.1e-5, "0.7319 ± 3e-05"),
        (-1234.5678, 0.04, "-1234.57 ± 0.04"),
        (1234.5678, 40.0, "1230 ± 40"),
        (1e6 + 0.123456, 1e-3, "1000000.123 ± 0.001"),
        (1 / 3, 1e-15, "0.3333333333 ± 1e-10"),
        (1.234e-9, 1e-11, "1.23e-09 ± 1e-11"),
        (-3e-9, 1e-6, "0 ± 1e-06"),
        (143.0, math.inf, "unresolved"),
        (0.25, math.nan, "0.25"),
        (math.nan, math.inf, "undefined"),
    ],
)
def test_only_supported_digits_are_printed(value, error, text):
    assert with_error(value, error) == text
