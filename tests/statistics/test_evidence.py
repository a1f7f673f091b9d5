"""The estimator of error, on made-up sequences of runs whose limit is known."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from dgpc._base import margins
from dgpc._statistics.evidence import Changes, Evidence, weigh
from dgpc._statistics.sampling import coverage, normal_quantile


def changes(least=0.0):
    """One axis over three runs, the finest first."""
    last, before = np.array([[1.0, -1, 0]]), np.array([[0.0, 1, -1]])
    return Changes(last, before, np.array([least]), np.array([margins.LUCKY_CHANGE]))


def estimate(errors, least=0.0):
    """`errors` has those of the runs, by run, time and statistic. The tolerance is one."""
    values = np.array(errors, dtype=float).reshape(3, *np.shape(errors)[1:] or (1, 1))
    return weigh(changes(least), values, np.ones(values.shape[1:]), 1)


def of_one(errors, least=0.0):
    return estimate(errors, least).errors[0, 0]


@settings(derandomize=True, database=None, deadline=None)
@given(st.floats(0.02, 0.75), st.floats(-1e6, 1e6).filter(lambda x: abs(x) > 1e-6))
def test_a_clean_sequence_is_covered_with_a_margin_but_not_by_far(ratio, size):
    error = abs(size) * ratio**2
    found = of_one([size * ratio**2, size * ratio, size])
    assert (1 + 1.99 * ratio) * error <= found <= 5 * error


def test_a_sequence_that_slows_down_is_covered():
    """The changes 1 and 0.5 go on with the ratio 0.66."""
    limit = 0.5 * 0.66 / (1 - 0.66)
    assert of_one([limit, limit + 0.5, limit + 1.5]) >= limit


@pytest.mark.parametrize(
    "before", [1.0, 1.1, 0.5, 0.0], ids=["stalled", "slow", "diverging", "new"]
)
def test_changes_that_do_not_shrink_count_tenfold(before):
    assert of_one([0, 1, 1 + before]) >= 10


def test_two_runs_that_agree_by_luck_do_not_give_a_zero_error():
    assert of_one([0.05, 0.05, 1.05], least=1.0) >= 0.05 * 0.999


def test_a_statistic_shares_in_the_worst_error_near_its_time():
    """One statistic at the first time has an error, and all else agrees by chance."""
    errors = np.zeros((3, 5, 2))
    errors[:, 0, 1] = 1, 4, 16
    weighing = estimate(errors, least=1.0)
    assert weighing.floor[:3] == pytest.approx([0.6 * 3] * 3)
    assert not weighing.floor[3:].any()


def evidence():
    return Evidence(changes(), np.zeros((1, 1)), np.zeros(1), np.zeros((1, 1)), 0, 0, 2, 0, 9)


def test_a_statistic_outside_the_tolerance_gets_twice_the_margin():
    values = 1 + np.array([[1e-3], [2e-3], [4e-3]])
    assert evidence().uncontrolled(values, np.ones(1)) >= 2 * of_one(values[:, 0]) * 0.999


def test_a_statistic_whose_runs_are_far_apart_is_unresolved():
    near, far = (np.array([[0.0], [x], [3 * x]]) for x in (0.07, 0.08))
    assert evidence().uncontrolled(near, np.ones(1)) < 0.3
    assert evidence().uncontrolled(far, np.ones(1)) == math.inf


def test_runs_that_agree_exactly_still_have_rounding():
    assert evidence().controlled(np.ones((3, 1)), np.ones(1)) >= 1e-13


@pytest.mark.parametrize("statistics", [1, 10, 1000])
def test_the_coverage_is_students_quantile(statistics):
    exact = stats.t(15).isf(0.01 / statistics)
    assert coverage(statistics, 16) == pytest.approx(exact, rel=0.01)
    assert normal_quantile(0.01 / statistics) == pytest.approx(
        stats.norm.ppf(0.01 / statistics), 1e-3
    )
