"""Cubature on a lattice, against closed forms and the reference cases."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, linalg

import dgpc
from bench.reference import load_case
from dgpc._base.facade import inside
from dgpc._engines.signed import with_positive_weights

LATTICE = dgpc.Cubature(0.02, spacing=0.4)


def final_variance(case, method):
    """The relative error of the last. That of an oscillator's position has almost no dt² term."""
    *_, (state, row) = case.final("var").items()
    solution = dgpc.solve(case.model(), t_eval=[case.t_end], method=method)
    return solution.var(state)[0] / row["value"] - 1


@pytest.mark.parametrize("name", ["cubic", "double_well", "duffing", "pendulum"])
def test_the_step_has_second_order(name):
    methods = [dgpc.Cubature(dt, spacing=0.2, courant=0.1) for dt in (0.05, 0.025)]
    coarse, fine = (final_variance(load_case(name), method) for method in methods)
    assert math.log2(coarse / fine) == pytest.approx(2, abs=0.1)


def test_the_spacing_has_a_high_order():
    case = load_case("van_der_pol")
    coarse, fine, limit = (
        final_variance(case, dgpc.Cubature(0.2, spacing=spacing, courant=0.2))
        for spacing in (0.7, 0.35, 0.2)
    )
    assert abs(fine - limit) < abs(coarse - limit) / 2**5


@settings(max_examples=12, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 2))
def test_linear_systems_stay_normal_and_meet_the_lyapunov_equation(seed, size, noises):
    rng = np.random.default_rng(seed)
    drift = rng.normal(size=(size, size)) / 2 - np.eye(size)
    noise = rng.normal(size=(size, noises))
    model = dgpc.SDE.from_functions(
        lambda t, x: drift @ x, lambda t, x: noise, initial={f"x{i}": 1.0 for i in range(size)}
    )
    flow, steady = linalg.expm(drift), linalg.solve_continuous_lyapunov(drift, -noise @ noise.T)
    exact = steady - flow @ steady @ flow.T
    solution = dgpc.solve(model, t_eval=[1], method=dgpc.Cubature(0.025, spacing=0.5))
    assert_allclose(solution.mean()[0], flow.sum(axis=1), rtol=0, atol=1e-5)
    assert_allclose(solution.cov()[0], exact, rtol=0, atol=1e-3 * exact.max())
    assert abs(solution.cumulant(x0=4)[0]) < 1e-3 * exact[0, 0] ** 2


def test_drift_and_noise_may_depend_on_time():
    model = dgpc.SDE("dx = t dt + t dW1\ndy = cos(t)*x dt", initial={"x": 0, "y": 0})
    solution = dgpc.solve(model, t_eval=[1], method=LATTICE)
    assert_allclose(solution.mean()[0], [0.5, math.cos(1) - math.sin(1) / 2], rtol=1e-6, atol=0)
    variance = integrate.quad(lambda s: (s * (math.sin(1) - math.sin(s))) ** 2, 0, 1)[0]
    assert_allclose(solution.var()[0], [1 / 3, variance], rtol=2e-4, atol=0)


def test_a_random_parameter_keeps_its_link_to_the_state():
    model = dgpc.SDE("dx = -b*x dt + dW", initial={"x": 1}, parameters={"b": dgpc.Uniform(1, 3)})
    solution = dgpc.solve(model, t_eval=[1], method=dgpc.Cubature(0.02, 9, 1, spacing=0.4))
    exact = integrate.quad(lambda b: (b - 2) * math.exp(-b) / 2, 1, 3)[0]
    assert_allclose(solution.cov("x", "b"), exact, rtol=1e-5, atol=0)


def test_a_conserved_sum_takes_no_axis():
    text = "\n".join(
        ["da = (b^3 - a^3) dt + dW", "db = (a^3 - b^3) dt - dW", "dc = a dt", "dd = -a dt"]
    )
    model = dgpc.SDE(text, initial={"a": 1, "b": 0, "c": 0, "d": 2})
    solution = dgpc.solve(model, t_eval=[1], method=LATTICE)
    assert_allclose(solution.mean().sum(), 3, rtol=1e-12, atol=0)
    assert abs(solution.cov().sum()) < 1e-10 * solution.var("a")[0]


@pytest.mark.parametrize(("shift", "unit"), [(1e6, 1), (0, 1e-9), (-3e12, 1e9)])
def test_units_and_offsets_do_not_matter(shift, unit):
    def variance(shift, unit):
        text = f"z = (x - {shift})/{unit}\ndx = -{unit}*(z + z^3) dt + {unit} dW"
        model = dgpc.SDE(text, initial={"x": shift + unit})
        return dgpc.solve(model, t_eval=[1], method=LATTICE).var("x") / unit**2

    assert_allclose(variance(shift, unit), variance(0, 1), rtol=1e-6, atol=0)


@pytest.mark.parametrize(
    "method",
    [
        LATTICE,
        dgpc.Cubature(0.02, 7, 8),
        dgpc.Galerkin(0.02, 1, 2, 6),
        dgpc.MonteCarlo(200_000, 0.05),
    ],
    ids=["lattice", "cells", "galerkin", "sampling"],
)
def test_every_method_continues_a_saved_law_with_negative_weights(method, tmp_path):
    model = dgpc.SDE(
        "dx = v dt\ndv = -(v + x^3) dt + dW", initial={"x": dgpc.Uniform(0, 2), "v": 0}
    )
    first = dgpc.solve(model, t_eval=[0.5], method=LATTICE)
    assert inside(first).result.runs[0].laws[0].arrays()["weights"].min() < 0
    first.save(tmp_path / "first.dgpc")
    law = dgpc.load(tmp_path / "first.dgpc").at(0.5)
    second = dgpc.solve(model.replace(initial=law), t_eval=[1], method=method)
    whole = dgpc.solve(model, t_eval=[1], method=LATTICE)
    rtol = 2e-2 if isinstance(method, dgpc.MonteCarlo) else 1e-3
    assert_allclose(second.var(), whole.var(), rtol=rtol, atol=0)


@pytest.mark.parametrize(
    ("name", "method", "message"),
    [
        ("gbm", LATTICE, "spacing is for additive noise.*leave out spacing"),
        ("lorenz96", LATTICE, "a lattice has at most 3"),
        ("duffing", dgpc.Cubature(0.1, spacing=0.01, memory_limit=1e6), "raise spacing"),
    ],
)
def test_what_a_lattice_cannot_do_is_refused(name, method, message):
    with pytest.raises(dgpc.ModelError, match=message):
        dgpc.solve(load_case(name).model(), method=method)


def test_heavy_tails_fail_with_their_time():
    with pytest.raises(dgpc.SolverError, match=r"at t = .* too far for a lattice"):
        dgpc.solve(load_case("bursts").model(), method=LATTICE)


def test_positive_weights_keep_the_moments_of_a_signed_law():
    model = dgpc.SDE("dx = v dt\ndv = -x^3 dt + dW", initial={"x": dgpc.Uniform(0, 2), "v": 0})
    signed = inside(dgpc.solve(model, t_eval=[0.5], method=LATTICE)).result.runs[0].laws[0]
    positive = with_positive_weights(signed)
    assert signed.arrays()["weights"].min() < 0 < positive.arrays()["weights"].min()
    for factors in [(0,), (1,), (0, 0), (0, 1), (0, 1, 1), (0, 0, 0, 0), (0, 0, 1, 1)]:
        assert positive.cumulant(factors) == pytest.approx(signed.cumulant(factors), abs=1e-9)


def test_thousands_of_short_steps_do_not_let_ripples_grow():
    """The slow state hardly moves in a step, so its own noise damps almost nothing."""
    text = "dx = -(exp(x) - 1 + x/2) dt + dW1\ndy = -1000*(y + y^3) dt + 30 dW2"
    model = dgpc.SDE(text, initial={"x": 0.5, "y": 0})
    solution = dgpc.solve(model, t_eval=[1], method=dgpc.Cubature(2e-4, spacing=0.7))
    alone = dgpc.SDE("dx = -(exp(x) - 1 + x/2) dt + dW1", initial={"x": 0.5})
    truth = dgpc.solve(alone, t_eval=[1], method=dgpc.Galerkin(0.01, 1, 2, 8))
    assert_allclose(solution.var("x"), truth.var("x"), rtol=1e-2, atol=0)


def test_a_start_with_a_long_thin_tail_fits():
    model = dgpc.SDE("dx = -x dt + dW", initial={"x": dgpc.Gamma(2, 1)})
    solution = dgpc.solve(model, t_eval=[1], method=LATTICE)
    assert_allclose(solution.cumulant(x=3), 4 * math.exp(-3), rtol=1e-6, atol=0)
