"""Models whose runs share a blind spot are right, or say that they are not."""

import math
import warnings

import numpy as np
import pytest
from scipy import integrate, stats

import dgpc
from dgpc._base.clock import Clock
from dgpc._base.facade import inside
from dgpc._control.race import control
from dgpc._control.request import Request
from dgpc._engines import compiled
from dgpc._engines.cubature import CubatureEngine
from dgpc._engines.galerkin import GalerkinEngine
from dgpc._engines.quasi_monte_carlo import QuasiMonteCarloEngine


def solve(equations, t, initial, parameters=None, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dgpc.AccuracyWarning)
        model = dgpc.SDE(equations, initial=initial, parameters=parameters)
        return dgpc.solve(model, t_eval=[t], **options).at(t)


def by(engine, model, t, rtol, seconds):
    """With only this engine and the witness."""
    request = Request(rtol, 0, 2, seconds, 1, False)
    engines = [engine, QuasiMonteCarloEngine()]
    return dgpc.Law(control(inside(model), np.array([t]), request, Clock(seconds), engines))


def test_the_report_says_what_checked_the_answer():
    assert "checked by: the model's structure" in repr(solve("dx = -x dt + dW", 1, {"x": 1}))
    assert "independent quasi-random paths" in repr(solve("dx = -x^3 dt + dW", 1, {"x": 1}))


def test_the_witness_stops_an_engine_that_converges_to_a_wrong_answer(monkeypatch):
    """Polynomials in a wide lognormal law do so, once the guard against that is lifted."""
    monkeypatch.setattr("dgpc._engines.galerkin._is_too_wide", lambda problem: False)
    model = dgpc.SDE(
        "dx = (1/(1 + K) - x) dt + 0.1 dW", initial={"x": 0}, parameters={"K": "lognormal(0, 1.5)"}
    )
    law = by(GalerkinEngine(), model, 5.0, 1e-2, 2)
    assert abs(law.mean("x") + math.expm1(-5) / 2) <= law.error.mean("x") < 0.05


def test_the_witness_has_steps_of_its_own(monkeypatch):
    """With a survey that sees no forcing, nested even steps all land on the same phase."""
    model = dgpc.SDE("dx = cos(2*pi*t) dt + 0.1 dW", initial={"x": 0})
    blind = inside(dgpc.SDE("dx = 0.1 dW", initial={"x": 0}))
    survey = compiled.Compiled(blind, Clock(), 1).survey(96.0)
    monkeypatch.setattr(compiled.Compiled, "survey", lambda self, end: survey)
    law = by(GalerkinEngine(), model, 96.0, 1e-2, 2)
    assert abs(law.mean("x")) <= law.error.mean("x")


@pytest.mark.parametrize("level", [3, 4.5, 6])
def test_a_kink_in_the_far_tail_never_gives_a_false_zero(level):
    equations = f"dx = -x dt + sqrt(2) dW\ndy = max(x - {level}, 0) dt"
    law = solve(equations, 2, {"x": dgpc.Normal(0, 1), "y": 0}, rtol=1e-2, max_seconds=0.3)
    mean = 2 * (stats.norm.pdf(level) - level * stats.norm.sf(level))
    assert abs(law.mean("y") - mean) <= 3 * law.error.mean("y")
    assert not law.converged or law.mean("y") == pytest.approx(mean, abs=1e-2 * law.std("y"))


def test_a_zero_that_the_model_gives_a_reason_for_is_converged():
    law = solve("dx = -x^3 dt\ndy = max(x - 4, 0) dt", 2, {"x": dgpc.Uniform(0, 1), "y": 0})
    assert law.converged
    assert law.mean("y") == law.var("y") == 0


@pytest.mark.parametrize("engine", [GalerkinEngine(), CubatureEngine()], ids=lambda e: e.name)
def test_a_rare_well_enters_the_answer_or_its_error(engine):
    """Slips over a washboard's barrier cause a good part of the variance."""
    model = dgpc.SDE("dx = (0.5 - sin(x)) dt + 0.35 dW", initial={"x": 0.5})
    truth = dgpc.solve(model, t_eval=[30], rtol=1e-6, method=dgpc.FokkerPlanck(12)).var("x")[0]
    law = by(engine, model, 30.0, 1e-3, 0.5)
    assert abs(law.var("x") - truth) <= 3 * law.error.var("x")
    assert not law.converged or law.var("x") == pytest.approx(truth, rel=1e-3)


def test_a_rare_well_that_no_sampled_path_reaches_enters_the_error(monkeypatch):
    monkeypatch.setattr("dgpc._control.sampled._MOST_THINNED", 14)
    model = dgpc.SDE("dx = (0.5 - sin(x)) dt + 0.35 dW", initial={"x": 0.5})
    truth = dgpc.solve(model, t_eval=[30], method=dgpc.FokkerPlanck(12)).var("x")[0]
    law = by(QuasiMonteCarloEngine(), model, 30.0, 1e-3, 2)
    assert abs(law.var("x") - truth) <= law.error.var("x") < truth


def test_a_wide_law_converges_in_a_nonlinear_model():
    law = solve("dx = x*(1/(1 + K) - x) dt", 30, {"x": 0.5}, {"K": "lognormal(-2, 1.5)"}, rtol=1e-3)

    def final(z):
        rate = 1 / (1 + math.exp(-2 + 1.5 * z))
        return rate / (1 + (2 * rate - 1) * math.exp(-30 * rate)) * stats.norm.pdf(z)

    assert law.converged
    assert abs(law.mean("x") - integrate.quad(final, -9, 9)[0]) <= law.error.mean("x")


def test_a_root_in_the_noise_is_taken_as_zero_and_the_report_says_so():
    law = solve("dn = (10 - 0.1*n) dt + sqrt(10) dW1 - sqrt(0.1*n) dW2", 10, {"n": 0}, rtol=1e-3)
    assert law.converged
    assert (law.mean("n"), law.var("n")) == pytest.approx((63.21, 63.21), rel=1e-3)
    assert "taken as 0" in " ".join(repr(law).split())


@pytest.mark.parametrize("equations", ["dx = x^2 dt + 0.1 dW", "dx = -x dt + dW\ndy = log(x) dt"])
def test_no_message_asks_for_a_dt_that_was_not_set(equations):
    with pytest.raises(dgpc.SolverError) as failure:
        solve(equations, 3, dict.fromkeys("xy"[: equations.count("=")], 1), rtol=1e-2)
    assert " dt" not in str(failure.value)


def test_when_time_runs_out_sampling_leaves_a_finite_error():
    ring = dgpc.SDE.from_functions(
        lambda t, x: np.roll(x, 1) - x - x**3, lambda t, x: np.ones(30), initial=[0.0] * 30
    )
    with pytest.warns(dgpc.AccuracyWarning, match="max_seconds"):
        solution = dgpc.solve(ring, t_eval=[1], rtol=1e-6, max_seconds=1)
    assert (np.abs(solution.mean()) <= solution.error.mean()).all()
    assert (solution.error.var() < solution.var()).all()


@pytest.mark.parametrize(
    ("text", "rate", "place"),
    [
        ("38*(1 + tanh(8*(K - 3.56)))", lambda k: 38 * (1 + math.tanh(8 * (k - 3.56))), 3.56),
        ("10*exp(-((K - 1.3)/0.003)^2)", lambda k: 10 * math.exp(-(((k - 1.3) / 0.003) ** 2)), 1.3),
        ("9*(K > 2.2)*(K < 2.203)", lambda k: 9.0 * (2.2 < k < 2.203), 2.2),
    ],
)
def test_a_narrow_range_of_a_parameter_is_within_the_errors(text, rate, place):
    equations, parameters = f"dx = {text} dt + 0.01 dW", {"K": dgpc.Normal(0, 1)}
    law = solve(equations, 1, {"x": 0}, parameters, rtol=1e-2, max_seconds=0.5)
    breaks = [place + gap for gap in (-0.02, 0, 0.003, 0.02)]
    first, second = (
        integrate.quad(lambda k, n=n: rate(k) ** n * stats.norm.pdf(k), -9, 9, points=breaks)[0]
        for n in (1, 2)
    )
    assert abs(law.mean("x") - first) <= 1.5 * law.error.mean("x") + 1e-9
    assert abs(law.var("x") - (second - first**2 + 1e-4)) <= 1.5 * law.error.var("x") + 1e-9


@pytest.mark.parametrize("level", [0.379083, 0.436049])
def test_a_switch_that_a_state_without_noise_throws_is_timed(level):
    law = solve(f"da = -a dt; dx = (a < {level}) dt + 0.1 dW", 1, {"a": 1, "x": 0}, rtol=1e-4)
    assert law.converged
    assert law.mean("x") == pytest.approx(1 + math.log(level), rel=1e-5)


def test_a_rare_start_beyond_a_watershed_counts_beside_a_noisy_state():
    initial = {"y": 1, "x": dgpc.Normal(-1, 0.3)}
    law = solve("dy = -y dt + 0.02 dW; dx = (x - x^3) dt", 20, initial, rtol=1e-2, max_seconds=1)
    share = stats.norm.sf(1 / 0.3)
    assert abs(law.var("x") - 4 * share * (1 - share)) <= 1.5 * law.error.var("x")


def test_the_scouts_count_a_whole_cluster_beyond_a_fold():
    """The other well holds a tenth of the variance, from 6 paths in 100,000."""
    equations = "dx = (r + x - x^3) dt; dq = (tanh(x) - q - q^3) dt + dW"
    model = dgpc.SDE(equations, initial={"x": -1, "q": 0}, parameters={"r": dgpc.Normal(0, 0.1)})
    law = by(GalerkinEngine(), model, 50, 1e-2, 0.3)
    assert abs(law.var("x") - 0.00297738) <= 1.5 * law.error.var("x")
