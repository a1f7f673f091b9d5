"""Sampled paths at boundaries and with watched expressions, against closed forms."""

import math
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import dgpc
from dgpc import SDE, MonteCarlo, QuasiMonteCarlo
from dgpc._base.clock import Clock
from dgpc._base.facade import inside
from dgpc._control.race import control
from dgpc._control.request import Request
from dgpc._engines.quasi_monte_carlo import QuasiMonteCarloEngine
from dgpc._engines.settings import changed

TWO_SIDED = {"up": "x >= 1", "down": "x <= -1"}


def below(z):
    return math.erfc(-z / math.sqrt(2)) / 2


def survival(level, t, drift=0.0):
    """Of Brownian motion from 0 below a level, by the method of images."""
    root = math.sqrt(t)
    image = math.exp(2 * drift * level) * below((-level - drift * t) / root)
    return below((level - drift * t) / root) - image


def fixed(model, t, dt, paths=2**13, **options):
    method = QuasiMonteCarlo(paths, dt, directions=8)
    return dgpc.solve(model, t_eval=[t], method=method, threads=1, **options).at(t)


def sampled(model, times, rtol, seconds=30.0, expect=()):
    request, engines = Request(rtol, 0, 2, seconds, 1, False), [QuasiMonteCarloEngine()]
    model = inside(model).watching(expect)
    return dgpc.Solution(control(model, np.array(times, float), request, Clock(seconds), engines))


def assert_near(law, question, truth, bias=0.0, largest=0.02):
    """Within five standard errors, which must be small enough to mean something."""
    value, error = question(law), question(law.error)
    assert error < largest * max(abs(truth), 1)
    assert abs(value - truth) <= 5 * error + bias


@settings(max_examples=12, derandomize=True, deadline=None)
@given(st.floats(0.2, 2), st.floats(-1, 1), st.floats(-0.5, 0.5), st.sampled_from([-1, 1]))
def test_long_steps_are_exact_for_constant_coefficients(level, drift, slope, side):
    condition = f"x {'>=' if side > 0 else '<='} {side}*({level} + {slope}*t)"
    model = SDE(f"dx = {side * drift} dt + dW", initial={"x": 0}, absorb=condition)
    law = fixed(model, 1, 0.5, 2**11)
    assert_near(law, lambda s: s.survival(), survival(level, 1, drift - slope), 1e-6)
    assert law.survival() + law.absorbed() == pytest.approx(1)


def test_a_noise_that_varies_is_measured_in_its_own_units():
    model = SDE("dS = 0.5*S dW", initial={"S": 100}, absorb="S <= 70")
    law = fixed(model, 1, 0.25)
    assert_near(law, lambda s: s.survival(), survival(math.log(100 / 70) / 0.5, 1, 0.25), 1e-3)
    assert_near(law, lambda s: s.mean("S"), 100, 0.02)  # A stopped martingale keeps its mean.


def test_the_bias_falls_with_the_square_of_the_step():
    # A change of time makes this Brownian motion.
    model = SDE("dx = -x dt + dW", initial={"x": 1}, absorb="x <= 0")
    truth = survival(1, math.expm1(4) / 2)
    coarse, fine = (fixed(model, 2, dt, 2**16).survival() - truth for dt in (2, 1))
    assert 2.5 < coarse / fine < 8


def test_competing_boundaries_share_as_their_rates_do():
    model = SDE(
        "da = dW1\ndb = dW2\ndc = 0.5 dt + dW3",
        initial={"a": 0, "b": 0, "c": 0},
        absorb={"a": "a >= 1", "b": "b >= 1", "c": "c >= 1"},
    )
    times = np.linspace(1e-9, 1, 2001)
    own = np.array([[survival(1, t, drift) for t in times] for drift in (0, 0.5)])
    truth = -np.diff(own[1]) @ (own[0, 1:] ** 2 + own[0, :-1] ** 2) / 2
    law = fixed(model, 1, 0.125, 2**14)
    assert_near(law, lambda s: s.absorbed("c"), truth, 1e-3)
    assert_near(law, lambda s: s.survival(), own[0, -1] ** 2 * own[1, -1])


def test_the_other_states_stop_at_the_time_of_the_crossing():
    model = SDE(
        "dx = dW1\ndy = 2 dW1 + dW2\ndc = dt", initial={"x": 0, "y": 0, "c": 0}, absorb=TWO_SIDED
    )
    law = fixed(model, 8, 0.2)  # The mean time is 1, and its variance 2/3.
    assert_near(law, lambda s: s.mean("c"), 1, 1e-3)
    assert_near(law, lambda s: s.var("c"), 2 / 3, 0.01, largest=0.03)
    assert_near(law, lambda s: s.cov("x", "y"), 2, 1e-3)
    assert_near(law, lambda s: s.var("y"), 5, 1e-3)


def test_a_state_without_noise_is_followed_within_the_step():
    # It passes the level for less than one step.
    model = SDE("dx = v dt\ndv = -x dt", initial={"x": 0, "v": 1}, absorb="x >= 0.999")
    law = fixed(model, 2, 0.5, 64)
    assert law.survival() == 0
    assert law.mean("v") == pytest.approx(math.sqrt(1 - 0.999**2), abs=3e-3)


def test_a_path_that_explodes_through_a_boundary_is_absorbed():
    model = SDE("dx = x^2 dt", initial={"x": "uniform(0.5, 1)"}, absorb="x >= 100")
    assert_near(fixed(model, 1.5, 0.25, 2**9), lambda s: s.survival(), 2 / 1.51 - 1)


def test_paths_arrive_where_their_noise_dies():
    truth = math.exp(-0.4 / -math.expm1(-1))
    model = SDE("dx = 0.5*x dt + sqrt(x) dW", initial={"x": 0.4})
    assert_near(fixed(model, 2, 0.25, expect=["x <= 0"]), lambda s: s.expect("x <= 0"), truth)
    model = SDE("dx = 0.5*x dt + sqrt(x) dW", initial={"x": 0.4}, absorb="x <= 0")
    assert_near(fixed(model, 2, 0.25), lambda s: s.absorbed(), truth)
    # With an inflow of 1/4 its root is Brownian motion.
    model = SDE("dx = 0.25 dt + sqrt(x) dW", initial={"x": 0.25}, absorb="x <= 0")
    assert_near(fixed(model, 2, 0.25), lambda s: s.survival(), survival(1, 2))
    model = SDE("dx = 0.5*x dW", initial={"x": 1}, absorb="x <= 0")
    assert fixed(model, 2, 0.5, 2**9).absorbed() == 0


def test_levels_may_be_random_and_may_jump():
    model = SDE("dx = dW", initial={"x": 0}, parameters={"L": "uniform(-1, 1)"}, absorb="x >= L")
    truth = np.mean([survival(level, 1) for level in (np.arange(500) + 0.5) / 500]) / 2
    assert_near(fixed(model, 1, 0.5), lambda s: s.survival(), truth)
    model = SDE("dx = dW", initial={"x": 0}, absorb="x >= where(t < 1, 100, 0)")
    law = fixed(model, 2, 0.3)
    assert_near(law, lambda s: s.survival(), 1 / 4)
    assert_near(law, lambda s: s.mean("x"), 0)  # Those that it jumps over stay where they are.


def test_reflection_has_no_bias_in_the_root_of_the_step():
    model = SDE("dx = dW", initial={"x": 0}, reflect="x <= 0")
    assert_near(fixed(model, 1, 1), lambda s: s.mean("x"), math.sqrt(2 / math.pi))
    model = SDE("dx = v dt\ndv = 0 dt", initial={"x": 0, "v": "uniform(0, 2)"}, reflect="x >= 1")
    assert_near(fixed(model, 1, 0.3, expect=["x >= 1"]), lambda s: s.expect("x >= 1"), 0.5, 1e-3)


def test_plain_sampling_knows_boundaries_from_the_start():
    model = SDE("dx = dW", initial={"x": "uniform(-1, 1)"}, absorb="x >= 0.5")
    sol = dgpc.solve(model, t_eval=[0, 1], method=MonteCarlo(8000, 0.25), threads=1)
    later = 0.75 * np.mean([survival(1.5 * (k + 0.5) / 500, 1) for k in range(500)])
    assert_near(sol.at(0), lambda s: s.survival(), 0.75)
    assert_near(sol.at(1), lambda s: s.survival(), later)


def test_a_continued_run_keeps_what_was_absorbed():
    model = SDE("dx = dW", initial={"x": 0}, absorb="x >= 1")
    for paths in (2**13, 2**12):  # path by path, and by drawing from the law
        law = fixed(model.replace(initial=fixed(model, 1, 0.5)), 2, 0.5, paths)
        assert_near(law, lambda s: s.survival(), survival(1, 2), 5e-3)
        assert_near(law, lambda s: s.mean("x"), 0, 5e-3)


def test_a_run_that_keeps_few_paths_has_the_moments_of_all_on_any_threads():
    model = SDE("dx = -y dt + dW1\ndy = x dt + dW2", initial={"x": 0, "y": 0}, absorb=TWO_SIDED)
    plain = QuasiMonteCarlo(2**15, 0.25)
    thinned = changed(plain, {"kept_bytes": 2e6, "mirrored": 1})
    runs = [
        dgpc.solve(model, t_eval=[0.5, 1], method=method, threads=threads, expect=["y > 1"])
        for method, threads in [(plain, 1), (thinned, 1), (thinned, 3)]
    ]
    assert inside(runs[1]).law.count == inside(runs[0]).law.count // 4
    whole, few, shared = (
        [s.var("y"), s.cov("x", "y"), s.survivors.var("x"), s.absorbed("up"), s.expect("y > 1")]
        for s in runs
    )
    assert_allclose(few, whole, atol=1e-9)
    assert_array_equal(few, shared)


def test_error_control_covers_the_probabilities_and_the_flux():
    times = [0.5, 1]
    sol = sampled(SDE("dx = 0.5 dt + dW", initial={"x": 0}, absorb="x >= 1"), times, 0.25)
    alive = [survival(1, t, 0.5) for t in times]
    flux = [math.exp(-((1 - t / 2) ** 2) / 2 / t) / math.sqrt(2 * math.pi * t**3) for t in times]
    assert sol.converged
    assert (abs(sol.survival() - alive) <= sol.error.survival()).all()
    assert (abs(sol.flux() - flux) <= sol.error.flux()).all()
    assert sol.error.flux().max() <= 0.3 * max(flux)


def test_a_front_sharper_than_the_steps_does_not_pass_for_a_small_flux():
    sol = sampled(SDE("dx = dt + 0.01 dW", initial={"x": 0}, absorb="x >= 1"), [0.99], 0.1)
    truth = math.exp(-1 / 2 / 0.99) / math.sqrt(2 * math.pi * 1e-4 * 0.99**3)
    assert abs(sol.flux() - truth) <= sol.error.flux() <= 1.2 * truth


def test_a_condition_on_an_input_is_no_staircase():
    model = SDE("dx = -x dt", initial={"x": "normal(0, 1)"})
    law = fixed(model, 1, 0.1, 2**16, expect=["x > 0.1"])
    assert law.expect("x > 0.1") == pytest.approx(below(-0.1 * math.e), abs=6e-5)


def test_the_mesh_follows_the_boundaries_own_time_scale():
    model = SDE("dx = 0.8 dt + dW", initial={"x": 0.2}, absorb=TWO_SIDED)
    law = sampled(model, [1000], 0.2).at(1000)
    truth = math.expm1(-1.6 * 1.2) / math.expm1(-1.6 * 2)
    assert abs(law.absorbed("up") - truth) <= law.error.absorbed("up") < 0.05


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("x > 5.5", below(-5.5)),
        ("max(x - 40, 0)", 1e-300),
        ("x^2 + 1e7*(x > 5)", 1 + 1e7 * below(-5)),
    ],
)
def test_an_expectation_that_few_paths_reach_is_not_converged(text, truth):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dgpc.AccuracyWarning)
        sol = sampled(SDE("dx = dW", initial={"x": 0}), [1], 0.05, 0.1, (text,))
    assert not sol.converged
    assert sol.at(1).error.expect(text) >= abs(sol.at(1).expect(text) - truth) > 0


def test_only_a_boundary_that_the_scouts_miss_counts_as_out_of_reach():
    far, rare = (SDE("dx = dW", initial={"x": 0}, absorb=f"x >= {level}") for level in (40, 5.5))
    assert sampled(far, [1], 0.05).converged
    sol = sampled(rare, [1], 0.05, 0.1)
    assert not sol.converged
    assert sol.error.absorbed() >= abs(sol.absorbed() - 2 * below(-5.5))
