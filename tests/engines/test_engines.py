"""Each engine at fixed settings, against closed forms."""

import json
import math
import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, linalg

import dgpc
from bench.reference import load_case

GALERKIN = dgpc.Galerkin(0.02, 1, 3, 6)
CUBATURE = dgpc.Cubature(0.02, 7, 8)
BOTH = pytest.mark.parametrize("method", [GALERKIN, CUBATURE], ids=["galerkin", "cubature"])

FUNCTIONS = {
    "exp(x)": math.exp,
    "log(x)": math.log,
    "sqrt(x)": math.sqrt,
    "sin(x)": math.sin,
    "cos(x)": math.cos,
    "tan(x/2)": lambda x: math.tan(x / 2),
    "atan(x)": math.atan,
    "sinh(x)": math.sinh,
    "cosh(x)": math.cosh,
    "tanh(x)": math.tanh,
    "abs(x - 1.4)": lambda x: abs(x - 1.4),
    "min(x, 1.4)": lambda x: min(x, 1.4),
    "max(x, 3 - x)": lambda x: max(x, 3 - x),
    "1/x": lambda x: 1 / x,
    "x^-1.5": lambda x: x**-1.5,
    "x^x": lambda x: x**x,
}


@pytest.mark.parametrize(
    "method",
    [
        dgpc.Galerkin(0.5, 1, 2, 8),
        dgpc.HermitePC(1, 8),
        dgpc.Cubature(0.5, 7, 32),
        dgpc.MonteCarlo(400_000, 1.0),
    ],
    ids=lambda method: type(method).__name__,
)
@pytest.mark.parametrize("text", FUNCTIONS)
def test_every_function_of_a_state(text, method):
    model = dgpc.SDE(f"dx = 0 dt\ndy = {text} dt", initial={"x": dgpc.Uniform(1, 2), "y": 0})
    solution = dgpc.solve(model, t_eval=[1], method=method)
    mean = integrate.quad(FUNCTIONS[text], 1, 2, points=[1.4, 1.5])[0]
    is_rough = isinstance(method, dgpc.MonteCarlo) or text[:3] in ("abs", "min", "max")
    assert_allclose(
        solution.mean("y"), mean, rtol=5e-3 if is_rough else 1e-8, atol=0.002 * is_rough
    )


@BOTH
@pytest.mark.parametrize(("calculus", "growth"), [("ito", 0.1), ("stratonovich", 0.1 + 0.08)])
def test_both_calculi(method, calculus, growth):
    model = dgpc.SDE("dx = 0.1*x dt + 0.4*x dW", initial={"x": 1}, calculus=calculus)
    solution = dgpc.solve(model, t_eval=[1], method=method)
    for k in range(1, 5):
        exact = math.exp(k * growth + 0.08 * k * (k - 1))
        assert_allclose(solution.moment(x=k), exact, rtol=1e-4, atol=0)


@BOTH
def test_correlated_noise(method):
    model = dgpc.SDE(
        "dx = -x dt + dW1\ndy = -2*y dt + dW2",
        initial={"x": 0, "y": 0},
        noise_correlation=[[1, -0.6], [-0.6, 1]],
    )
    solution = dgpc.solve(model, t_eval=[0.5], method=method)
    assert_allclose(solution.cov("x", "y"), -0.2 * (1 - math.exp(-1.5)), rtol=1e-3, atol=0)


@BOTH
def test_a_random_parameter_keeps_its_link_to_the_state(method):
    model = dgpc.SDE("dx = -b*x dt + dW", initial={"x": 1}, parameters={"b": dgpc.Uniform(1, 3)})
    solution = dgpc.solve(model, t_eval=[1], method=method)
    exact = integrate.quad(lambda b: (b - 2) * math.exp(-b) / 2, 1, 3)[0]
    assert_allclose(solution.cov("x", "b"), exact, rtol=1e-5, atol=0)


@BOTH
def test_a_conserved_sum_stays_exact(method):
    solution = dgpc.solve(load_case("sir").model(), t_eval=[2], method=method)
    assert_allclose(solution.mean().sum(), 1, rtol=1e-12, atol=0)
    assert abs(solution.cov().sum()) < 1e-10 * solution.var("I")[0]


def test_cells_refine_a_law_that_a_conserved_sum_keeps_flat():
    case = load_case("sir")
    exact = case.final("var")["I"]["value"]
    runs = [
        dgpc.solve(case.model(), t_eval=[30], method=dgpc.Cubature(0.25, 7, n)) for n in (1, 16)
    ]
    coarse, fine = (abs(run.var("I")[0] / exact - 1) for run in runs)
    assert fine < coarse / 3


@BOTH
@pytest.mark.parametrize(("shift", "unit"), [(1e6, 1), (0, 1e-9), (-3e12, 1e9)])
def test_units_and_offsets_do_not_matter(method, shift, unit):
    def variance(shift, unit):
        text = f"z = (x - {shift})/{unit}\ndx = -{unit}*(z + z^3) dt + {unit} dW"
        model = dgpc.SDE(text, initial={"x": shift + unit})
        return dgpc.solve(model, t_eval=[1], method=method).var("x") / unit**2

    assert_allclose(variance(shift, unit), variance(0, 1), rtol=1e-6, atol=0)


@BOTH
def test_the_order_of_the_equations_does_not_matter(method):
    lines = ["du = -(1.2 + v)*u dt + 0.5 dW1", "dv = -0.5*v dt + 0.5 dW2"]
    models = [dgpc.SDE(order, initial={"u": 1, "v": 0}) for order in (lines, lines[::-1])]
    first, second = (dgpc.solve(model, t_eval=[1], method=method) for model in models)
    assert_allclose(first.var("u"), second.var("u"), rtol=1e-7, atol=0)


@pytest.mark.parametrize(("time_order", "order"), [(2, 2), (4, 4)])
def test_the_order_of_the_runge_kutta_steps(time_order, order):
    model = dgpc.SDE("dx = -x^2 dt", initial={"x": 1})
    methods = [dgpc.Galerkin(dt, time_order=time_order, substeps=1) for dt in (0.04, 0.02)]
    coarse, fine = (dgpc.solve(model, t_eval=[1], method=m).mean("x")[0] - 0.5 for m in methods)
    assert math.log2(coarse / fine) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("name", ["cubic", "noncommuting", "cir"])
def test_cubature_has_second_order(name):
    case = load_case(name)
    state, row = next(iter(case.final("var").items()))
    methods = [dgpc.Cubature(dt, 7, 8) for dt in (0.05, 0.025)]
    runs = [dgpc.solve(case.model(), t_eval=[case.t_end], method=method) for method in methods]
    coarse, fine = (run.var(state)[0] - row["value"] for run in runs)
    assert math.log2(coarse / fine) == pytest.approx(2, abs=0.15)


def test_standard_errors_of_sampling_are_calibrated():
    model = dgpc.SDE("dx = dW", initial={"x": 0})
    runs = [dgpc.solve(model, t_eval=[1], method=dgpc.MonteCarlo(4000, 1, s)) for s in range(200)]
    scores = [(run.var("x")[0] - 1) / run.error.var("x")[0] for run in runs]
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=0.15)


@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 10**6), st.integers(1, 4))
def test_linear_systems_meet_the_lyapunov_equation(seed, size):
    rng = np.random.default_rng(seed)
    drift, noise = rng.normal(size=(size, size)) / 2 - np.eye(size), rng.normal(size=(size, 2))
    names = [f"x{i}" for i in range(size)]
    model = dgpc.SDE.from_functions(
        lambda t, x: drift @ x, lambda t, x: noise, initial=dict.fromkeys(names, 1.0)
    )
    flow, steady = linalg.expm(drift), linalg.solve_continuous_lyapunov(drift, -noise @ noise.T)
    exact = steady - flow @ steady @ flow.T
    for method in (dgpc.Galerkin(0.01, 1, 1, 1), dgpc.Cubature(0.01, 2, 1)):
        solution = dgpc.solve(model, t_eval=[1], method=method)
        assert_allclose(solution.mean()[0], flow.sum(axis=1), rtol=1e-6, atol=1e-8)
        assert_allclose(solution.cov()[0], exact, rtol=0, atol=3e-4 * exact.max())


@pytest.mark.parametrize(
    "method",
    [dgpc.Galerkin(0.1, 1, 2, 7), dgpc.Cubature(0.1, 5, 24), dgpc.MonteCarlo(50_000, 0.1)],
    ids=lambda method: type(method).__name__,
)
def test_results_do_not_depend_on_the_threads(method):
    model = load_case("duffing").model()
    one, three = (dgpc.solve(model, 2, method=method, threads=n).cov() for n in (1, 3))
    assert np.array_equal(one, three)


@pytest.mark.parametrize("level", ["portable", "avx2", "avx512"])
def test_each_level_of_the_kernels(level):
    case = load_case("pendulum")
    code = f"""
import dgpc, json
model = dgpc.SDE.from_file({str(case.model_file)!r})
methods = dgpc.Galerkin(0.05, 1, 2, 6), dgpc.Cubature(0.05, 6, 16), dgpc.Cubature(0.05, spacing=0.5)
found = [dgpc.solve(model, t_eval=[6], method=method).var("x")[0] for method in methods]
print(json.dumps([dgpc._core.simd_level(), found]))
"""
    environment = os.environ | {"DGPC_SIMD": level}
    output = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    used, variances = json.loads(output)
    levels = ["portable", "avx2", "avx512"]
    features = np._core._multiarray_umath.__cpu_features__
    needs = [[], ["AVX2", "FMA3"], ["AVX512F", "AVX512VL", "AVX512DQ"]]
    widest = max(i for i in range(3) if all(features.get(name) for name in needs[i]))
    assert used == levels[min(levels.index(level), widest)]
    assert_allclose(variances, case.final("var")["x"]["value"], rtol=5e-4, atol=0)


@BOTH
def test_an_explosion_gives_its_time_and_the_results_so_far(method):
    model = dgpc.SDE("dx = x^2 dt", initial={"x": 1})
    with pytest.raises(dgpc.SolverError, match=r"at t = 1(\.0\d*)? .*lower dt") as failure:
        dgpc.solve(model, t_eval=[0.5, 0.8, 2], method=method)
    assert_allclose(failure.value.partial.mean("x"), [2, 5], rtol=1e-4, atol=0)


@pytest.mark.parametrize(
    ("method", "remedy"),
    [
        (dgpc.Galerkin(0.1, 4, 4, 8), "lower state_degree"),
        (dgpc.HermitePC(20, 6), "noise_modes"),
        (dgpc.Cubature(0.1, 7, 100), "lower degree or cells"),
        (dgpc.MonteCarlo(10**8, 0.1), "Lower paths"),
    ],
)
def test_settings_that_need_too_much_memory_are_refused(method, remedy):
    with pytest.raises(dgpc.ModelError, match=remedy) as refusal:
        dgpc.solve(load_case("lorenz96").model(), method=method)
    assert "GB" in str(refusal.value)
    assert "memory_limit" in str(refusal.value)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dgpc.Galerkin(-0.1), "dt must be positive"),
        (lambda: dgpc.Galerkin(0.1, 0), "noise_modes"),
        (lambda: dgpc.Galerkin(0.1, noise_basis="cosines"), "Did you mean 'cosine'"),
        (lambda: dgpc.Cubature(0.1, cells=2.5), "cells"),
        (lambda: dgpc.Cubature(0.1, lookahead=-1), "lookahead must be"),
        (lambda: dgpc.Cubature(0.1, spacing=0.5, lookahead=1), "Give one of them"),
        (lambda: dgpc.Cubature(0.1, spacing=2), "spacing must be from 0.01 to 1"),
        (lambda: dgpc.MonteCarlo(100, math.nan), "dt"),
    ],
)
def test_bad_settings(make, message):
    with pytest.raises(dgpc.ModelError, match=message):
        make()
