"""Inputs that span decades, against sums over their quantiles."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dgpc

SCORES = np.linspace(-9, 9, 6001)
DRAWS = np.random.default_rng(1).lognormal(0, 2, 20_000)
LAWS = {
    "lognormal": stats.lognorm(2),
    "gamma": stats.gamma(0.1, scale=10),
    "beta": stats.beta(0.2, 8, scale=100),
    "loguniform": stats.loguniform(1e-3, 1e3),
    "weibull": stats.weibull_min(0.5),
    "student": stats.t(5),
    "samples": dgpc.Samples(DRAWS),
}
EVERY_LAW = pytest.mark.parametrize("name", LAWS)


def atoms(name):
    """The values and weights of a fine rule that shares nothing with the engine's."""
    if name == "samples":
        return DRAWS, np.full(len(DRAWS), 1 / len(DRAWS))
    law, tails = LAWS[name], stats.norm.sf(np.abs(SCORES))
    weights = stats.norm.pdf(SCORES)
    return np.where(SCORES < 0, law.ppf(tails), law.isf(tails)), weights / weights.sum()


def moments(weights, means, variances=0.0):
    mean = weights @ means
    return mean, weights @ ((means - mean) ** 2 + variances)


def final(solution, name="x"):
    return solution.mean(name)[-1], solution.var(name)[-1]


@EVERY_LAW
@pytest.mark.parametrize(
    ("noise", "method"),
    [
        (0.0, dgpc.Cubature(1.0, 11, 20, courant=0.3)),
        (0.1, dgpc.Cubature(0.05, 15, 8, spacing=0.5)),
        (0.1, dgpc.Cubature(0.05, 7, 40)),
    ],
    ids=["boxes", "lattice", "cells"],
)
def test_a_wide_parameter_and_what_it_drives_both_converge(name, noise, method):
    equation = f"dx = (1/(1 + K^2) - x) dt + {noise} dW"
    model = dgpc.SDE(equation, parameters={"K": LAWS[name]}, initial={"x": 0})
    solution = dgpc.solve(model, t_eval=[1], method=method, threads=1)
    values, weights = atoms(name)
    variance = noise**2 / 2 * -math.expm1(-2)
    truth = moments(weights, -math.expm1(-1) / (1 + values**2), variance)
    assert_allclose(final(solution), truth, rtol=3e-4, atol=0)
    assert_allclose(final(solution, "K"), moments(weights, values), rtol=3e-4, atol=1e-6)


@EVERY_LAW
def test_the_far_tail_of_a_start_is_no_explosion(name):
    model = dgpc.SDE("dx = -x^3 dt", initial={"x": LAWS[name]})
    solution = dgpc.solve(model, t_eval=[2], method=dgpc.Cubature(2.0, 11, 20, courant=0.3))
    values, weights = atoms(name)
    truth = moments(weights, values / np.sqrt(1 + 4 * values**2))
    assert_allclose(final(solution), truth, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("name", ["gamma", "beta", "loguniform"])
def test_more_cells_reach_the_bulk_of_a_skewed_state(name):
    """The logarithm of this state is an Ornstein-Uhlenbeck process."""
    model = dgpc.SDE("dx = -x*log(x) dt + 0.3*x dW", initial={"x": LAWS[name]})
    solution = dgpc.solve(model, t_eval=[1], method=dgpc.Cubature(0.02, 15, 60), threads=1)
    values, weights = atoms(name)
    spread = -0.045 * math.expm1(-2)
    means = values ** math.exp(-1) * math.exp(0.045 * math.expm1(-1) + spread / 2)
    truth = moments(weights, means, means**2 * math.expm1(spread))
    assert_allclose(final(solution), truth, rtol=1e-4, atol=0)


@pytest.mark.parametrize("score", [3.1, 3.85, 4.6])
def test_boxes_find_a_jump_in_a_far_tail(score):
    """The lower well vanishes where r passes 2 / 27**0.5, which is `score` deviations out."""
    fold = 2 / math.sqrt(27)
    law = dgpc.Normal(0, fold / score)
    model = dgpc.SDE("dx = (r + x - x^3) dt", parameters={"r": law}, initial={"x": -1})
    solution = dgpc.solve(model, t_eval=[2000], method=dgpc.Cubature(2000.0, 11, 80))
    escaped = solution.at(2000).expect("(1 + tanh(30*x))/2")
    assert escaped == pytest.approx(stats.norm.sf(score), rel=0.01, abs=0)
