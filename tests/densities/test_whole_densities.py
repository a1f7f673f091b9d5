"""Densities from the grids, for several states, random parameters and boundaries."""

import math

import numpy as np
import pytest
from asking import assert_answers, law_of
from scipy import integrate, stats

import dgpc
from bench.densities import CASES, killed, measure
from dgpc import SDE, AccuracyWarning, _core


@pytest.mark.parametrize(
    "name", ["sum of two rates", "concentration", "three rates", "survivors", "reflected"]
)
def test_a_grid_meets_ten_times_the_tolerance(name):
    figures = measure(CASES[name], rtol=1e-3, threads=1)
    assert not figures.warned
    assert figures.pdf_estimate < 1e-2
    assert figures.quantile_error < 1e-2
    assert figures.of_estimate <= 1


def test_sampled_densities_are_good_to_a_few_per_cent():
    figures = measure(CASES["product of three prices"], max_seconds=2, threads=1)
    assert figures.pdf_estimate < 0.08
    assert figures.of_estimate <= 1


def test_an_expression_may_turn_back():
    law, x = law_of("dx = -x dt + dW", {"x": 0}, 30.0), np.linspace(0.01, 3, 30)
    truth = stats.chi2(1, scale=0.5)
    assert_answers(law, "cdf", ["x^2", x], truth.cdf(x), 1e-3)
    assert_answers(law, "pdf", ["x^2", x], truth.pdf(x), 1e-3 * truth.pdf(x).max())


@pytest.mark.parametrize("drift", ["", "-1e-12*x^3 dt + "])
def test_an_amplitude_turns_back_along_both_states(drift):
    """With the faint drift the law is not known to be normal, and takes a grid."""
    law = law_of(f"dx = {drift}dW1\ndy = dW2", {"x": 0, "y": 0}, 1.0, rtol=1e-2)
    r = np.linspace(0.3, 3, 10)
    assert_answers(law, "pdf", ["sqrt(x^2 + y^2)", r], stats.rayleigh.pdf(r), 1e-2)


def test_absorbed_mass_is_in_the_cdf_and_the_report_but_not_in_the_pdf():
    law, x = dgpc.solve(CASES["survivors"].model(), t_eval=[1]).at(1), np.array([1e-6, 0.5, 2])
    absorbed = 1 - integrate.quad(killed, 0, 12)[0]
    assert_answers(law, "cdf", ["x", [-1e-9, 0]], [0, absorbed], 1e-4)
    assert_answers(law, "pdf", ["x", x], killed(x), 1e-3)
    assert law.quantile("x", absorbed / 2) == 0
    assert f"point mass at 0, of probability {absorbed:.6f}"[:-2] in repr(law)
    assert "point mass" not in repr(law.survivors)


def test_the_report_finds_extinction_behind_exact_moments():
    assert "point mass at 0, of probability 0.3678" in repr(
        law_of("dx = sqrt(x) dW", {"x": 0.5}, 1)
    )


def test_a_reflected_law_ends_sharply():
    law = dgpc.solve(SDE("dx = dW", initial={"x": 1}, reflect="x <= 1/3"), t_eval=[1]).at(1)
    truth = [0, 2 * stats.norm.pdf(2 / 3)]
    assert_answers(law, "pdf", ["x", [1 / 3 - 1e-12, 1 / 3]], truth, 1e-3)


def test_a_moving_boundary_spreads_the_absorbed_mass():
    law = dgpc.solve(SDE("dx = dW", initial={"x": 0}, absorb="x >= 1 + t/2"), t_eval=[1]).at(1)
    x = np.array([1.1, 1.25, 1.4])
    t = 2 * (x - 1)
    stopped = 2 * np.exp(-x * x / (2 * t)) / np.sqrt(2 * math.pi * t**3)
    alive = stats.norm.pdf(x) - stats.norm.pdf(x, 2) / math.e
    assert_answers(law, "pdf", ["x", x], alive + stopped, 2e-3)
    assert "point mass" not in repr(law)


def test_survivors_that_do_not_exist_have_no_quantiles():
    solution = dgpc.solve(SDE("dx = dW", initial={"x": 0}, absorb="x <= 0"), t_eval=[1])
    with pytest.warns(AccuracyWarning, match="Nothing has survived"):
        assert np.isnan(solution.survivors.quantile("x", 0.5)).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_parameter_that_is_far_wider_than_the_noise(seed):
    width, noise = np.random.default_rng(seed).uniform([0.5, 0.005], [3, 0.05])
    law = law_of(f"dx = a dt + {noise} dW", {"x": 0}, 1.0, {"a": f"uniform(0, {width})"})
    x = np.linspace(-3 * noise, width + 3 * noise, 400)
    truth = (stats.norm.cdf(x, 0, noise) - stats.norm.cdf(x, width, noise)) / width
    assert_answers(law, "pdf", ["x", x], truth, 1e-3 / width)


@pytest.mark.parametrize("seed", range(5))
def test_cells_reproduce_a_quadratic_density_in_any_order(seed):
    random = np.random.default_rng(seed)
    density = np.polynomial.Polynomial(random.uniform(0.5, 1, 3))
    places = np.sort(np.append([0.0, 1.0], random.random(9)))[:: random.choice([-1, 1])]
    masses = np.append(np.abs(np.diff(density.integ()(places))), math.nan)
    cuts = np.sort(np.append([0.0, 0.999], 0.999 * random.random(20)))
    found = _core.summed_cells(places, masses, density(places), places, cuts, cuts)
    np.testing.assert_allclose(
        found[0], np.diff(density.integ()(np.append(cuts[:-1], 1))), atol=1e-13
    )
    np.testing.assert_allclose(found[1:], [density(cuts), cuts], atol=1e-10)
