"""Pulses, periods and singularities, wherever time hides.

Most models are y = exp(x) for dx = (-K x + f(t)) dt + 0.1 dW. That is nonlinear, so that a stepped
engine has to solve it, and its mean is known from one integral of f.
"""

import math

import numpy as np
import pytest
from scipy import integrate

import dgpc
from dgpc._base.clock import Clock
from dgpc._base.facade import inside
from dgpc._engines.compiled import Compiled
from dgpc._engines.mesh import fitted_mesh
from dgpc._expressions.table import Table

K = 0.05
WIDTH = 1e-3
# Each pulse as text in z = (t - its time) / WIDTH, with its area in z.
PULSES = {
    "exp(-Z^2)": math.sqrt(math.pi),
    "(tanh(Z + 1) - tanh(Z - 1))": 4.0,
    "cosh(Z)^(-2)": 2.0,
    "max(0, 1 - abs(Z))": 1.0,
    "max(0, 1 - Z^2)": 4 / 3,
    "where(abs(Z) < 1, 1, 0)": 2.0,
}


def forced(forcing, others="", parameters=None, **starts):
    text = f"dy = y*(-{K}*log(y) + {forcing} + 0.005) dt + 0.1*y dW1\n{others}"
    return dgpc.SDE(text, initial={"y": 1.0, **starts}, parameters=parameters or {})


def assert_mean(model, end, response, **options):
    """`response` is the integral of f(t) exp(-K (end - t))."""
    solution = dgpc.solve(model, end, threads=1, **options)
    truth = math.exp(response + 0.01 * (1 - math.exp(-2 * K * end)) / (4 * K))
    assert solution.mean("y")[-1] == pytest.approx(truth, rel=1e-4)
    return solution


def survey_of(model, end):
    return Compiled(inside(model), Clock(), 1).survey(end)


def longest_step(model, end, low, high):
    mesh = fitted_mesh(0.0, np.array([end]), survey_of(model, end), 1.0)
    return np.diff(mesh)[(mesh[1:] > low) & (mesh[:-1] < high)].max()


@pytest.mark.parametrize("shape", PULSES)
def test_a_short_pulse_is_found_at_any_time(shape):
    for time in np.random.default_rng(len(shape)).uniform(1, 49, 7).tolist():
        pulse = shape.replace("Z", f"((t - {time})/{WIDTH})")
        response = 200 * WIDTH * PULSES[shape] * math.exp(-K * (50 - time))
        assert assert_mean(forced(f"200*{pulse}"), 50, response).converged


@pytest.mark.parametrize(
    ("time", "others", "starts"),
    [
        ("a", "da = 1 dt", {"a": 0}),
        ("(a/3600 - 2)", "da = 3600 dt", {"a": 7200}),
        ("(50 - a)", "da = -1 dt", {"a": 50}),
        ("sqrt(b)", "da = 2 dt\ndb = a dt", {"a": 0, "b": 0}),
        ("(a/c)", "da = c dt\ndc = 0 dt", {"a": 0, "c": 3}),
        ("(-20*log(a))", "da = -0.05*a dt", {"a": 1}),
    ],
)
def test_any_clock_gives_the_answer_of_t(time, others, starts):
    model = forced(f"20*exp(-(({time} - 41.3)/0.01)^2)", others, **starts)
    assert_mean(model, 50, 0.2 * math.sqrt(math.pi) * math.exp(-K * 8.7))


def test_a_continued_run_keeps_its_clock():
    model = forced("300*(a > 41)*(a < 41.001)", "da = 1 dt", a=0)
    later = model.replace(initial=dgpc.solve(model, 10.3, threads=1).at(10.3))
    assert_mean(later, 50, 0.3 * math.exp(-K * 8.9995))


def test_a_dose_every_eight_hours_for_a_month():
    response = sum(math.exp(-K * (720 - 8 * k)) for k in range(90)) * 2 * math.expm1(K / 10) / K
    model = forced("2*(t % 8 < 0.1)")
    assert assert_mean(model, 720, response).converged
    assert survey_of(model, 720).smooth


@pytest.mark.parametrize("method", [dgpc.Galerkin(0.1), dgpc.Cubature(0.1)], ids=repr)
def test_a_fixed_step_ends_at_each_jump(method):
    model = forced("300*(t > 1.23)*(t < 1.231)")
    assert_mean(model, 2, 0.3 * math.exp(-K * 0.7695), method=method)


@pytest.mark.parametrize(
    ("forcing", "function"),
    [
        ("0.1/sqrt(t)", lambda t: 0.1 / math.sqrt(t)),
        ("0.1*log(t)", lambda t: 0.1 * math.log(t)),
        ("0.1/sqrt(abs(t - 5))", lambda t: 0.1 / math.sqrt(abs(t - 5))),
        ("sin(2*t)/t", lambda t: math.sin(2 * t) / t),
        ("exp(-1/t)/t^2", lambda t: math.exp(-1 / t) / t**2),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_singularities_that_can_be_integrated(forcing, function):
    response = integrate.quad(lambda t: function(t) * math.exp(-K * (10 - t)), 0, 10, points=[5])[0]
    assert assert_mean(forced(forcing), 10, response).converged


def test_subdiffusion():
    solution = dgpc.solve(dgpc.SDE("dx = t^(-0.2) dW", initial={"x": 0}), 10, threads=1)
    assert solution.var("x")[-1] == pytest.approx(10**0.6 / 0.6, rel=1e-4)


@pytest.mark.parametrize("method", [None, dgpc.Galerkin(0.1)], ids=repr)
@pytest.mark.parametrize("forcing", ["1/t", "1/(t - 5)", "(t - 5)^(-2)", "tan(t)"])
def test_a_pole_is_refused(forcing, method):
    with pytest.raises(dgpc.SolverError, match="divisor"):
        dgpc.solve(forced(forcing), 10, method=method)


def test_a_path_passes_through_a_removable_zero():
    model = dgpc.SDE("dV/dt = (25 - V)/(exp((25 - V)/10) - 1)", initial={"V": 20})
    final = dgpc.solve(model, 1, rtol=1e-8).mean("V")[-1]
    taken = integrate.quad(lambda v: math.expm1((25 - v) / 10) / (25 - v), 20, final, points=[25])
    assert taken[0] == pytest.approx(1, abs=1e-7)


def test_x_log_x_may_start_from_zero():
    model = dgpc.SDE("dx/dt = 1 - x*log(x)", initial={"x": 0})
    final = dgpc.solve(model, 1, rtol=1e-6).mean("x")[-1]
    taken = integrate.quad(lambda x: 1 / (1 - x * math.log(x)), 0, final)[0]
    assert taken == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("pulse", ["exp(-((t - p)/0.01)^2)", "(t > p)*(t < p + 0.02)"])
@pytest.mark.parametrize(
    ("law", "low", "high"),
    [("uniform(10, 20)", 10, 20), ("normal(20, 1)", 15.5, 24.5), ("uniform(40, 900)", 40, 50)],
)
def test_a_pulse_at_a_random_time_is_resolved_over_its_range(pulse, law, low, high):
    assert longest_step(forced(pulse, parameters={"p": law}), 50, low + 0.1, high - 0.1) < 0.02


@pytest.mark.parametrize(
    "pulse",
    ["exp(-((a - 25)/0.01)^2)", "(a > 25)*(a < 25.02)", "(a % 5 < 0.02)"],
)
def test_a_pulse_on_a_noisy_clock_is_resolved(pulse):
    model = forced(pulse, "da = 1 dt + 0.01 dW2", a=0)
    assert longest_step(model, 50, 24.85, 25.15) < 0.025


def test_random_frequencies_and_noisy_phases_set_the_step():
    assert longest_step(forced("sin(w*t)", parameters={"w": "normal(5, 1)"}), 50, 0, 50) < 0.25
    assert longest_step(forced("cos(p)", "dp = 20 dt + 0.1 dW2", p=0), 50, 0, 50) < 0.1


def test_only_kinks_in_variables_make_a_model_rough():
    flags = {f: survey_of(forced(f), 1) for f in ("sign(t - 0.5)", "abs(y - 1)", "sign(y - 1)")}
    assert [(s.smooth, s.jumps) for s in flags.values()] == [
        (True, False),
        (False, False),
        (False, True),
    ]


def test_the_survey_stops_when_the_paths_have_settled_and_not_before():
    settled = survey_of(dgpc.SDE("dx = (-x - x^3) dt + dW", initial={"x": 0}), 1e6)
    assert len(settled.times) < 1e4
    assert settled.times[-1] == 1e6
    text = "dx = -k*x dt + dW\ndk = 1e-4*k dt"
    creeping = survey_of(dgpc.SDE(text, initial={"x": 0, "k": "uniform(1, 2)"}), 1e4)
    assert creeping.rates[-1] > 2.5 * creeping.rates[0]


@pytest.mark.parametrize("held", [False, True])
def test_a_year_of_daily_rain(held):
    days = np.arange(366.0)
    draws = np.random.default_rng(1).exponential(0.05, (2, 366))
    rain = np.where(draws[0] > 0.03, draws[1], 0.0)
    model = forced("rain(t)", parameters={"rain": Table(days, rain, held=held)})
    t = np.arange(0.005, 365, 0.01)  # the midpoint rule, on cells that end at each row
    values = rain[t.astype(int)] if held else np.interp(t, days, rain)
    assert assert_mean(model, 365, 0.01 * values @ np.exp(-K * (365 - t))).converged
