"""Laws whose shape their moments do not show. Each answer is right, or says that it is not."""

import math

import numpy as np
import pytest
from asking import assert_answers, law_of
from scipy import integrate, special, stats

import dgpc
from bench.densities import square_root_law
from dgpc import SDE, AccuracyWarning

FELLER = "dv = 0.5*(0.05 - v) dt + sqrt(v) dW1"
TWINS = "\ndy = (z - y) dt\ndz = -z dt + 0.1*z dW2"
"""Two more random states. Read by the first, however faintly, they keep a model off the grids."""


def rippled(x):
    def shape(y):
        return np.exp(-y * y / 2 - 0.3 * np.cos(12 * y))

    return shape(x) / integrate.quad(shape, -9, 9, limit=500)[0]


def test_a_grid_shows_ripples():
    model = SDE("dx = (-x + 3.6*sin(12*x)) dt + sqrt(2) dW", initial={"x": 0})
    x = np.linspace(-3, 3, 61)
    assert_answers(dgpc.stationary(model, threads=1), "pdf", ["x", x], rippled(x), 1e-3)


def test_paths_overrule_a_fit_that_misses_ripples():
    equations = "dx = (-x + 3.6*sin(12*x) + 1e-9*y) dt + sqrt(2) dW1" + TWINS
    law = law_of(equations, {"x": 0, "y": 1, "z": 1}, 3.0, rtol=3e-2, max_seconds=12)
    x = np.array([0, math.pi / 12])
    assert_answers(law, "pdf", ["x", x], rippled(x), 0.35)
    assert np.diff(law.pdf("x", x)) > 0.1


@pytest.mark.parametrize("price", ["", "\ndS = sqrt(v)*S dW2"])
def test_mass_that_piles_up_at_an_edge(price):
    law = law_of(FELLER + price, {"v": 0.05} | ({"S": 1} if price else {}), 1.0, order=1, rtol=1e-2)
    truth, q = square_root_law(0.5, 0.05, 1, 0.05, 1), np.array([0.01, 0.5, 0.99])
    assert_answers(law, "cdf", ["v", 1e-3], truth.cdf(1e-3), 1e-3)
    assert_answers(law, "quantile", ["v", 0.5], truth.ppf(0.5), 1e-7)
    assert np.all(law.quantile("v", q) >= 0)


def test_paths_own_up_to_an_edge_that_they_cannot_resolve():
    equations = FELLER.replace("- v)", "- v + 1e-12*y)") + TWINS
    law = law_of(equations, {"v": 0.05, "y": 1, "z": 1}, 1.0, rtol=1e-2, max_seconds=10)
    x = 10.0 ** np.arange(-12, 1)
    truth = square_root_law(0.5, 0.05, 1, 0.05, 1)
    with pytest.warns(AccuracyWarning, match="Nothing resolves"):
        assert_answers(law, "cdf", ["v", x], truth.cdf(x), 1 + 1e-15)
    assert_answers(law, "quantile", ["v", 0.5], truth.ppf(0.5), 1e-2)


def test_an_absorbed_mass_is_in_the_cdf_and_not_in_the_pdf():
    law = law_of("dx = sqrt(x) dW", {"x": 0.5}, 1.0)
    assert_answers(law, "cdf", ["x", [-1e-9, 0]], [0, 1 / math.e], 1e-4)
    assert_answers(law, "pdf", ["x", 0.5], 2 * math.exp(-2) * special.iv(1, 2), 1e-3)
    assert_answers(law, "expect", ["x == 0"], 1 / math.e, 1e-4)


@pytest.mark.parametrize(
    ("expression", "truth"),
    [
        ("x > 4", stats.norm.sf(4)),
        ("x < -7", stats.norm.sf(7)),
        ("max(x - 4, 0)", stats.norm.pdf(4) - 4 * stats.norm.sf(4)),
        ("1 < x < 1.00001", stats.norm.sf(1) - stats.norm.sf(1.00001)),
        ("floor(x)", -0.5),
        ("erf(x)^2", 2 / math.pi * math.asin(2 / 3)),
        ("1 + cos(20*x)", 1.0),
    ],
)
def test_tails_and_conditions_of_a_normal_law(expression, truth):
    law = law_of("dx = dW", {"x": 0}, 1.0)
    assert_answers(law, "expect", [expression], truth, 1e-4 * abs(truth))


def test_a_mixture_of_gaussians_is_summed():
    law = law_of("dx = -a*x dt + dW", {"x": 0}, 30.0, {"a": "uniform(1, 2)"})
    (nodes, weights), x = np.polynomial.legendre.leggauss(30), np.linspace(-3, 3, 41)
    truth = weights @ stats.norm.cdf(x, 0, (3 + nodes[:, None]) ** -0.5) / 2
    assert_answers(law, "cdf", ["x", x], truth, 1e-6)


def test_a_few_narrow_gaussians_are_not_taken_for_the_law():
    law = law_of("dx = a dt + 0.05 dW", {"x": 0}, 1.0, {"a": "uniform(1, 2)"})
    x = np.linspace(0.9, 2.1, 25)
    truth = stats.norm.cdf(x, 1, 0.05) - stats.norm.cdf(x, 2, 0.05)
    assert_answers(law, "pdf", ["x", x], truth, 1e-3)


@pytest.mark.parametrize("expression", ["y > 30", "x > 5 and y > 6"])
def test_what_no_run_reaches_is_not_an_exact_zero(expression):
    law = law_of(
        "dx = y dt\ndy = (-y - x^3) dt + dW", {"x": 0, "y": 0}, 1.0, rtol=1e-3, max_seconds=1
    )
    with pytest.warns(AccuracyWarning):
        assert law.expect(expression) < 1e-9
    assert law.error.expect(expression) > 0


def test_a_mean_that_does_not_exist_is_not_sampled():
    law = law_of("dx = -3*x dt + sqrt(1 + x^2) dW", {"x": 0}, 3.0, max_seconds=1)
    with pytest.warns(AccuracyWarning, match="may not exist"):
        law.expect("sqrt(1 + x^20)")


def test_a_pole_is_not_hidden_by_symmetry():
    with pytest.warns(AccuracyWarning, match="may not exist"):
        law_of("dx = dW", {"x": 0}, 1.0).expect("tan(x)")


def test_a_law_that_continues_a_fixed_chaos_keeps_its_fit():
    model = SDE("dx = -x dt + dW\ndy = (x - y - 0.1*y^3) dt", initial={"x": 0, "y": 0})
    start = dgpc.solve(model, 1.0, method=dgpc.Galerkin(0.1)).at(1)
    law = dgpc.solve(model.replace(initial=start), 2.0, rtol=1e-3).at(2)
    assert_answers(law, "cdf", ["y", 0.0], 0.5, 1e-2)


def test_a_continued_law_is_solved_again_from_the_start():
    model = SDE("dS = 0.3*S dW", initial={"S": 1})
    law = dgpc.solve(model.replace(initial=dgpc.solve(model, 1.0).at(1)), 2.0).at(2)
    q = np.array([0.01, 0.5, 0.99])
    truth = stats.lognorm(math.sqrt(0.18), scale=math.exp(-0.09))
    assert_answers(law, "quantile", ["S", q], truth.ppf(q), 1e-3)


def test_sampled_paths_answer_with_one_standard_error():
    law = law_of("dx = dW", {"x": 0}, 1.0, method=dgpc.MonteCarlo(10_000, 0.5))
    error = law.error.cdf("x", 0.0)
    assert 0.6 * 0.005 < error < 2 * 0.005
    assert abs(law.cdf("x", 0.0) - 0.5) < 3 * error


def test_a_fixed_grid_gives_its_density_and_no_error():
    law = law_of("dx = -sign(x) dt + sqrt(2) dW", {"x": 0}, 80.0, method=dgpc.FokkerPlanck())
    assert law.pdf("x", [0.0, 1.0]) == pytest.approx([0.5, 0.5 / math.e], abs=1e-4)
    assert math.isnan(law.error.pdf("x", 0.0))


@pytest.mark.parametrize("seed", range(3))
def test_a_ratio_of_prices_is_within_its_errors(seed):
    a, b, t = np.random.default_rng(seed).uniform(0.2, 0.7, 3)
    law = law_of(f"dS = {a}*S dW1\ndR = {b}*R dW2", {"S": 1, "R": 1}, t, rtol=1e-2)
    truth = stats.lognorm(math.sqrt((a * a + b * b) * t), scale=math.exp((b * b - a * a) * t / 2))
    x = truth.ppf(np.linspace(0.01, 0.99, 50))
    assert_answers(law, "cdf", ["S/R", x], truth.cdf(x), 1e-2)
    assert_answers(law, "pdf", ["S/R", x], truth.pdf(x), 0.1 * truth.pdf(x).max())
