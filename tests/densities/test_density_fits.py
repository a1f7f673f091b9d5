"""Densities from the exact moments of known laws."""

import numpy as np
import pytest
from scipy import integrate, stats

from dgpc._densities.fitted import LIMIT
from dgpc._densities.recurrence import Recurrence
from dgpc._densities.selection import choose

NORMAL = stats.norm.pdf
DETERMINED = {
    "two peaks": (lambda x: np.exp((x * x - x**4 / 2) / 0.1 + x), -3, 3),
    "infinite at zero": (stats.gamma(0.6).pdf, 0, 150),
    "a jump at zero": (NORMAL, 0, 14),
    "negative": (lambda x: stats.gamma(3).pdf(-x), -150, 0),
    "noncentral": (stats.ncx2(3, 4).pdf, 0, 250),
    "uniform": (np.ones_like, 1, 3),
    "selection": (lambda x: x**-0.3 * (1 - x) ** 0.8 * np.exp(3 * x), 0, 1),
    "bounded, at unknown ends": (lambda x: 1 / x, 2, 9),
    "skewed": (stats.gumbel_r.pdf, -4, 80),
    "logistic": (stats.logistic.pdf, -110, 110),
    "heavy": (stats.norminvgauss(2, -0.7).pdf, -70, 40),
}
UNDETERMINED = {
    "a narrow spike": (lambda x: 0.2 * NORMAL(x, 0, 0.02) + NORMAL(x, 0.5), -10, 10),
    "a cusp": (stats.laplace.pdf, -90, 90),
    "many peaks": (lambda x: np.exp(3 * np.cos(x) - x * x / 18), -35, 35),
}


def fitted(density, low, high, nodes):
    """The choice from the moments up to order 2*nodes - 1, and its true distance in L1."""
    s = np.linspace(-3.4, 3.4, 4001)
    share = 1 / (1 + np.exp(-2 * np.sinh(s)))
    x = low + (high - low) * share
    masses = density(x) * share * share[::-1] * np.cosh(s)
    moments = Recurrence.of(x, masses / masses.sum(), nodes)
    choice = choose(moments, (0.0, 1.0), lambda fit: 0.0)[0]
    z, _, found = choice.fit.table(8001)
    found = np.interp(x, moments.mean + moments.sd * z, found / moments.sd, 0, 0)
    truth = density(x) / integrate.trapezoid(density(x), x)
    return choice, 2 * integrate.trapezoid(np.maximum(truth - found, 0), x)


@pytest.mark.parametrize("name", DETERMINED)
def test_smooth_laws_are_recovered(name):
    choice, distance = fitted(*DETERMINED[name], nodes=11)
    assert choice.doubt < LIMIT
    assert distance < min(1e-2, 2 * choice.doubt + 1e-3)


@pytest.mark.parametrize("name", UNDETERMINED)
def test_what_moments_cannot_show_is_in_doubt(name):
    choice, distance = fitted(*UNDETERMINED[name], nodes=7)
    assert distance > LIMIT
    assert choice.doubt > LIMIT


def test_the_recurrence_of_a_normal_law_is_hermite():
    nodes, weights = np.polynomial.hermite_e.hermegauss(12)
    moments = Recurrence.of(1e6 + 1e-2 * nodes, weights / weights.sum(), 20)
    assert (moments.mean, moments.sd) == pytest.approx((1e6, 1e-2), 1e-7, 0)
    np.testing.assert_allclose(moments.b, np.sqrt(np.arange(12)), rtol=1e-6, atol=0)
    np.testing.assert_allclose(moments.rule()[0], nodes, rtol=0, atol=1e-6)


def test_signed_weights_end_the_recurrence_where_no_law_fits():
    points = np.array([-3.0, -1.0, 1.0, 3.0])
    assert Recurrence.of(points, np.array([-0.01, 0.51, 0.51, -0.01]), 4).size == 2
