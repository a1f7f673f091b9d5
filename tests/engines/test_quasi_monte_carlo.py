"""Quasi-random paths: their order, their errors, and error control on top of them."""

import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dgpc
from bench.reference import compare, load_case
from dgpc import QuasiMonteCarlo
from dgpc._base.clock import Clock
from dgpc._base.facade import inside
from dgpc._control.race import control
from dgpc._control.request import Request
from dgpc._engines.quasi_monte_carlo import QuasiMonteCarloEngine

OU = dgpc.SDE("dx = -x dt + dW", initial={"x": 1})


def sampled(model, times, rtol):
    request, engines = Request(rtol, 0, 2, 600, 1, False), [QuasiMonteCarloEngine()]
    return dgpc.Solution(control(inside(model), np.array(times), request, Clock(), engines))


def test_the_error_falls_much_faster_than_with_random_paths():
    few, many = (
        dgpc.solve(OU, t_eval=[2], method=QuasiMonteCarlo(paths, 0.1)).error.var("x")
        for paths in (2**10, 2**16)
    )
    assert many < few / 20
    assert many < 0.05 * 0.49 * math.sqrt(2 / 2**16)


def test_the_standard_error_is_the_spread_between_seeds():
    model = load_case("duffing").model()
    runs = [dgpc.solve(model, t_eval=[3], method=QuasiMonteCarlo(1024, 0.3, s)) for s in range(60)]
    spread = np.std([run.var("x") for run in runs])
    assert np.mean([run.error.var("x") for run in runs]) == pytest.approx(spread, rel=0.3)


@pytest.mark.parametrize(("name", "dt"), [("cubic", 0.25), ("noncommuting", 0.5)])
def test_halving_the_step_keeps_the_noise_and_shows_second_order(name, dt):
    model = load_case(name).model()
    methods = [QuasiMonteCarlo(2**16, dt, halvings=k) for k in range(3)]
    values = [dgpc.solve(model, t_eval=[1], method=method).var()[0, 0] for method in methods]
    assert 2.5 < (values[0] - values[1]) / (values[1] - values[2]) < 6


def test_a_wide_input_keeps_its_own_variance():
    model = dgpc.SDE("dx = 1/(1 + K) dt", initial={"x": 0}, parameters={"K": "lognormal(0, 1.5)"})
    solution = dgpc.solve(model, t_eval=[1], method=QuasiMonteCarlo(2**14, 1))
    assert_allclose(solution.mean("x"), 0.5, rtol=1e-3, atol=0)
    assert_allclose(solution.var("K"), math.exp(2.25) * math.expm1(2.25), rtol=3e-3, atol=0)


def test_the_bits_do_not_depend_on_the_threads():
    model, method = load_case("lorenz96").model(), QuasiMonteCarlo(4096, 0.2, halvings=1)
    one, three = (dgpc.solve(model, t_eval=[1, 2], method=method, threads=n) for n in (1, 3))
    assert_array_equal(one.cov(), three.cov())


@pytest.mark.parametrize("name", ["cir", "sir", "pendulum", "kraichnan_orszag", "lorenz96"])
def test_error_control_covers_every_statistic(name):
    case = load_case(name)
    solution = sampled(case.model(), case.times, 2e-2)
    found = compare(solution, case.rows, 2e-2)
    assert (found.verdict, found.of_estimate <= 1) == ("ok", True)
    assert "sampled" in repr(solution)


def test_a_sampled_solution_is_saved_and_continued(tmp_path):
    first = sampled(OU, [0.5, 1], 1e-2)
    first.save(tmp_path / "run.dgpc")
    for copy in (dgpc.load(tmp_path / "run.dgpc"), pickle.loads(pickle.dumps(first))):
        assert repr(copy) == repr(first)
    model = OU.replace(initial=copy.at(1))
    for later in (sampled(model, [2], 1e-2), dgpc.solve(model, t_eval=[2])):
        assert later.converged
        assert abs(later.var("x") + math.expm1(-4) / 2) <= later.error.var("x")


def test_an_explosion_gives_the_times_before_it():
    model = dgpc.SDE("dx = x^2 dt + 1e-3 dW", initial={"x": 1})
    with pytest.raises(dgpc.SolverError, match="ran away") as failure:
        dgpc.solve(model, t_eval=[0.5, 2], method=QuasiMonteCarlo(64, 0.05))
    assert_allclose(failure.value.partial.mean("x"), [2], rtol=1e-3, atol=0)


def test_too_many_paths_are_refused_before_any_is_made():
    with pytest.raises(dgpc.ModelError, match="memory_limit"):
        dgpc.solve(OU, 1, method=QuasiMonteCarlo(10**9, 0.1))
