"""Means, variances and quantiles of expressions over all the times of a solution."""

import math

import numpy as np
import pytest
from asking import assert_answers
from scipy import stats

import dgpc
from bench.densities import CASES, concentration
from dgpc import SDE, ModelError
from dgpc._control import reruns

BAND = np.array([0.05, 0.5, 0.95])


@pytest.fixture(scope="module")
def price():
    return dgpc.solve(
        SDE("dS = 0.3*S dW", initial={"S": 1}), t_eval=np.linspace(0, 2, 9), threads=1
    )


def test_bands_of_a_price(price):
    sd = 0.3 * np.sqrt(price.t)[:, None]
    assert_answers(
        price, "quantile", ["S", BAND], np.exp(sd * stats.norm.ppf(BAND) - sd**2 / 2), 1e-3
    )
    assert price.quantile("S", 0.5).shape == price.t.shape


def test_means_and_variances_of_expressions(price):
    sd = 0.3 * np.sqrt(price.t)
    assert_answers(price, "expect", ["max(S - 1, 0)"], 2 * stats.norm.cdf(sd / 2) - 1, 1e-4)
    assert_answers(price, "expect", ["2*(S > 1)*S"], 2 * stats.norm.cdf(sd / 2) * (sd > 0), 1e-3)
    assert_answers(price, "std", ["log(S)"], sd, 1e-4)
    assert_answers(price.at(2), "var", ["log(S)"], 0.18, 1e-4)


def test_a_concentration_takes_no_more_runs_for_more_times(monkeypatch):
    followed, follow = [], reruns.follow
    monkeypatch.setattr(
        reruns, "follow", lambda *given: followed.append(given[4]) or follow(*given)
    )
    model = CASES["concentration"].model()
    solution = dgpc.solve(model, t_eval=[0, 0.5, 2, 4, 8], rtol=1e-3, threads=1)
    bands, errors = (each.quantile("C", BAND) for each in (solution, solution.error))
    for t, band, error in zip(solution.t, bands, errors, strict=True):
        cdf = concentration(t)[1]
        assert (cdf(band - error) <= BAND).all()
        assert (cdf(band + error) >= BAND).all()
        assert (error < 1e-2 * (band[-1] - band[0])).all()
    assert followed
    assert all(len(times) == 5 for times in followed)
    assert_answers(solution, "mean", ["A/V"], solution.mean("A") * math.exp(1 / 32) / 10, 1e-2)


def test_bands_of_survivors_are_sharp_from_the_start():
    solution = dgpc.solve(CASES["survivors"].model(), t_eval=[0, 0.5, 1]).survivors
    assert (solution.quantile("x", BAND)[0] == 1).all()
    assert solution.error.quantile("x", BAND).max() < 1e-3


def test_a_kink_in_several_states_is_solved_for():
    law = dgpc.solve(SDE("dx = dW1\ndy = dW2", initial={"x": 0, "y": 0}), t_eval=[1]).at(1)
    truth = stats.norm.sf(1) ** 2
    assert_answers(law, "expect", ["x > 1 and y > 1"], truth, 1e-3 * truth)


def test_a_watched_expression_is_read_and_not_computed(monkeypatch):
    solution = dgpc.solve(SDE("dx = -x^3 dt + dW", initial={"x": 0}), t_eval=[1], expect=["x > 0"])
    monkeypatch.setattr(reruns.FurtherRuns, "begin", lambda _: pytest.fail("work on demand"))
    assert_answers(solution, "expect", ["x>0"], 0.5, 1e-4)
    assert_answers(solution.at(1), "expect", ["x>0"], 0.5, 1e-4)


def test_a_short_time_limit_buys_fewer_paths():
    model = CASES["product of three prices"].model()
    hasty, calm = (dgpc.solve(model, t_eval=[1], max_seconds=limit) for limit in (0.1, 3))
    for solution in (hasty, calm):
        assert_answers(solution, "quantile", ["x*y*z", 0.5], math.exp(-0.09625), 0.02)
    assert hasty.error.quantile("x*y*z", 0.5) > calm.error.quantile("x*y*z", 0.5)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda sol: sol.mean("s"), "Did you mean 'S'"),
        (lambda sol: sol.quantile("S", 95), "give 0.99"),
        (lambda sol: sol.mean("log(S - 1)"), "not finite"),
        (lambda sol: sol.expect(3), "is text"),
    ],
)
def test_bad_questions(price, ask, message):
    with pytest.raises(ModelError, match=message):
        ask(price)
