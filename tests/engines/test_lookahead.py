"""Cells that keep the moments of where the drift will take their points."""

import math

import pytest
from numpy.testing import assert_allclose

import dgpc
from bench.reference import compare, load_case


def test_it_gains_a_digit_on_chaos_at_every_output_time():
    case = load_case("lorenz63")

    def error(lookahead):
        method = dgpc.Cubature(0.01, 3, 20, lookahead=lookahead)
        solution = dgpc.solve(case.model(), t_eval=case.times, method=method)
        return compare(solution, case.rows, 1.0).of_tolerance

    assert error(0.4) < min(error(None) / 10, 2e-3)


def test_error_control_confirms_three_digits_on_chaos():
    case = load_case("lorenz63")
    solution = dgpc.solve(case.model(), t_eval=case.times, rtol=1e-3)
    assert compare(solution, case.rows, 1e-3).verdict == "ok"


@pytest.mark.parametrize("lookahead", [1e-12, 0.3, 1e6])
def test_closed_second_moments_stay_exact_whatever_the_images(lookahead):
    """x is an Ornstein-Uhlenbeck process. Over long times y forgets itself, and the images fold."""
    model = dgpc.SDE("dx = -x dt + dW1\ndy = 30*(sin(3*x) - y) dt + dW2", initial={"x": 1, "y": 0})
    method = dgpc.Cubature(0.01, 2, 4, lookahead=lookahead)
    solution = dgpc.solve(model, t_eval=[2], method=method)
    assert_allclose(solution.mean("x"), math.exp(-2), rtol=1e-7, atol=0)
    assert_allclose(solution.var("x"), (1 - math.exp(-4)) / 2, rtol=5e-5, atol=0)


def test_images_that_run_away_do_not_end_the_run_before_the_paths_do():
    model = dgpc.SDE("dx = (1 + x^2) dt + 0.01*y dW1\ndy = dW2", initial={"x": 0, "y": 0})
    with pytest.raises(dgpc.SolverError, match="ran away") as caught:
        dgpc.solve(model, t_eval=[1, 2], method=dgpc.Cubature(0.02, 3, 4, lookahead=2))
    assert_allclose(caught.value.partial.mean("x"), [math.tan(1)], rtol=1e-3, atol=0)


def test_a_continued_run_keeps_its_tolerance():
    case = load_case("lorenz63")
    first = dgpc.solve(case.model(), t_eval=[0.25], rtol=1e-2)
    second = dgpc.solve(case.model().replace(initial=first.at(0.25)), t_eval=[1], rtol=1e-2)
    assert compare(second, [row for row in case.rows if row["t"] == 1], 1e-2).verdict == "ok"
