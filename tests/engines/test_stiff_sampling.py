"""Implicit steps with noise, and the explicit ones that correct them."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dgpc
from dgpc import QuasiMonteCarlo
from dgpc._base.clock import Clock
from dgpc._base.facade import inside
from dgpc._control.race import control
from dgpc._control.request import Request
from dgpc._engines.compiled import Compiled
from dgpc._engines.quasi_monte_carlo import QuasiMonteCarloEngine
from dgpc._engines.runs import Trace, follow


def sampled(model, times, rtol):
    request = Request(rtol, 0.0, 2, 20.0, 1, False)
    engines = [QuasiMonteCarloEngine()]
    return dgpc.Solution(control(inside(model), np.array(times), request, Clock(20.0), engines))


def averaging(rate):
    """The fast y has the variance 0.02, which only steps that resolve it can pass on to x."""
    return dgpc.SDE(
        f"dy = -{rate}*y dt + {0.2 * math.sqrt(rate)} dW1\ndx = (y^2 - x) dt + 0.3 dW2",
        initial={"y": 0, "x": 0},
    )


def assert_covers(solution, statistic, name, truth):
    value, error = (getattr(each, statistic)(name) for each in (solution, solution.error))
    assert np.all(np.abs(value - truth) <= error), (statistic, name, value, truth, error)


@pytest.mark.parametrize("seed", range(4))
def test_implicit_steps_give_the_slow_states_of_any_stiff_linear_model(seed):
    a, b, c, noise = np.random.default_rng(seed).uniform(0.3, 0.9, 4).round(2)
    rate = 10.0 ** (3 + 2 * seed)
    model = dgpc.SDE(
        f"dx = (-x + {a}*y + sin(t)) dt + {c} dW1\ndy = {rate}*(({b}*x - y) dt + {noise} dW2)",
        initial={"x": 1, "y": b},
    )
    exact = dgpc.solve(model, t_eval=[2], rtol=1e-6)
    found = dgpc.solve(model, t_eval=[2], method=QuasiMonteCarlo(2**13, 0.1, implicit=True))
    assert_allclose(found.mean("x"), exact.mean("x"), rtol=3e-3, atol=0)
    assert_allclose(found.var("x"), exact.var("x"), rtol=1e-2, atol=0)


def test_only_the_explicit_pieces_see_what_a_fast_state_does_through_a_square():
    truth, model = 0.02 * (1 - math.exp(-1)), averaging(1000)
    implicit, cut = (
        dgpc.solve(model, t_eval=[1], method=QuasiMonteCarlo(1024, 0.1, implicit=True, **more))
        for more in ({}, {"substep": 5e-4})
    )
    assert implicit.mean("x")[0] < 0.2 * truth
    assert_allclose(cut.mean("x"), truth, rtol=0.04, atol=0)


@pytest.mark.parametrize("rate", [2e3, 1e7])
def test_error_control_corrects_the_implicit_steps(rate):
    solution = sampled(averaging(rate), [1.0], 5e-2)
    assert solution.converged
    assert solution.method.implicit
    assert bool(solution.method.zooms) == (rate > 1e4)
    assert_covers(solution, "mean", "x", 0.02 * (1 - math.exp(-1)))
    assert solution.error.mean("x")[0] < 0.01  # less than the correction
    assert_covers(solution, "var", "y", 0.02)
    assert_covers(solution, "var", "x", 0.045 * (1 - math.exp(-2)))


def test_the_work_of_zooms_grows_with_the_logarithm_of_the_rate():
    def work(rate, zooms):
        method = QuasiMonteCarlo(64, 1.0, halvings=5, implicit=True, substep=1 / rate, zooms=zooms)
        compiled, trace = Compiled(inside(averaging(rate)), Clock(), 1), Trace()
        mesh = np.linspace(0, 1, 9)
        follow(trace, compiled, method, mesh, mesh[-1:])
        return trace.work

    assert work(256 * 64**3, (32, 64, 64, 64)) < 4 * work(256 * 64, (32, 64))


def test_a_settled_law_is_not_stepped_through():
    model = dgpc.SDE("dx = (-x - x^3) dt + dW", initial={"x": 1})
    solution = sampled(model, [1e6], 5e-2)
    assert solution.converged
    x = np.linspace(-4, 4, 201)
    assert_covers(solution, "var", "x", np.average(x**2, weights=np.exp(-(x**2) - x**4 / 2)))


@pytest.mark.parametrize(("tilt", "start"), [(0, 1), (0.02, "normal(0, 0.5)")])
def test_a_hop_that_no_path_makes_counts_in_the_error(tilt, start):
    model = dgpc.SDE(f"dx = ({tilt} + x - x^3) dt + 0.16 dW", initial={"x": start})
    grid = dgpc.solve(model, t_eval=[1e7], method=dgpc.FokkerPlanck(8))
    solution = sampled(model, [1e7], 5e-2)
    assert not solution.converged
    assert "hop between wells" in repr(solution)
    assert_covers(solution, "mean", "x", grid.mean("x"))
    assert_covers(solution, "var", "x", grid.var("x"))


def test_an_implicit_answer_is_saved_and_continued(tmp_path):
    model = averaging(2e3)
    sampled(model, [0.5], 0.1).save(tmp_path / "stiff.dgpc")
    first = dgpc.load(tmp_path / "stiff.dgpc")
    assert first.method.implicit
    later = sampled(model.replace(initial=first.at(0.5)), [1.0], 0.1)
    assert later.method.implicit
    assert_covers(later, "mean", "x", 0.02 * (1 - math.exp(-1)))
    assert_covers(later, "var", "x", 0.045 * (1 - math.exp(-2)))


def test_the_bits_do_not_depend_on_the_threads():
    method = QuasiMonteCarlo(512, 0.1, halvings=2, implicit=True, substep=1e-5, zooms=[4, 8, 8])
    one, three = (dgpc.solve(averaging(1e5), t_eval=[1], method=method, threads=n) for n in (1, 3))
    assert_array_equal(one.cov(), three.cov())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"substep": 0.1}, "implicit=True"),
        ({"implicit": True, "zooms": [4, 4]}, "substep"),
        ({"implicit": True, "substep": 0.1, "zooms": 3}, "list"),
        ({"implicit": True, "substep": 1e-12}, "too many pieces"),
    ],
)
def test_settings_that_do_not_fit_together_are_refused(settings, message):
    with pytest.raises(dgpc.ModelError, match=message):
        dgpc.solve(averaging(10), t_eval=[1], method=QuasiMonteCarlo(64, 0.1, **settings))
