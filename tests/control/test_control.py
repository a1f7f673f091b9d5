"""Automatic settings: what is called converged is, and what cannot be is not."""

import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import dgpc
from bench import battery
from bench.reference import case_names, compare, load_case

PATIENT = 600
SLOW = {"burgers", "lorenz63", "lorenz96"}


def assert_covered(solution, name, mean, variance):
    """At every output time, the truth is within the estimate, and that within the tolerance."""
    assert solution.converged
    scale = np.sqrt(np.square(mean) + variance)
    for found, error, exact, size in (
        (solution.mean(name), solution.error.mean(name), mean, scale),
        (solution.var(name), solution.error.var(name), variance, variance),
    ):
        assert (np.abs(found - exact) <= error + 1e-12 * size).all()
        assert (error <= 1e-4 * size + 1e-12 * size.max()).all()


@pytest.mark.parametrize(
    ("name", "rtol"),
    [(name, 1e-3) for name in case_names() if name not in SLOW]
    + [(name, 1e-6) for name in ("ou", "cubic", "gbm", "random_damping", "squared_noise")],
)
def test_reference_cases(name, rtol):
    case = load_case(name)
    solution = dgpc.solve(case.model(), t_eval=case.times, rtol=rtol, max_seconds=PATIENT)
    assert compare(solution, case.rows, rtol).verdict == "ok"


def test_a_part_of_the_battery():
    seeds = (seed for seed in range(200) if battery.make(seed).description.endswith("stiffness 1"))
    outcomes = [battery.run(seed, 1e-3, PATIENT) for seed in itertools.islice(seeds, 30)]
    report, passed = battery.summarise(outcomes)
    assert passed, report


def test_si_units():
    model = dgpc.SDE("dx = -1e9*x dt + 1e-5 dW", initial={"x": 1e-9})
    solution = dgpc.solve(model, 3e-9)
    decay = np.exp(-1e9 * solution.t)
    assert_covered(solution, "x", 1e-9 * decay, 5e-20 * (1 - decay**2))


def test_rates_a_thousand_apart():
    model = dgpc.SDE("dx = (y - x) dt\ndy = -1000*y dt + 1000 dW", initial={"x": 1, "y": 0})
    solution = dgpc.solve(model, t_eval=[0.5], max_seconds=PATIENT)
    # x is the integral of (exp(-s) - exp(-1000 s)) * 1000/999 against the noise.
    integral = (1 - math.exp(-1)) / 2 - 2 / 1001 + 1 / 2000
    assert_covered(solution, "x", np.exp(-solution.t), np.array([integral * (1000 / 999) ** 2]))


def test_a_short_pulse_is_not_stepped_over():
    model = dgpc.SDE("dx = (100*exp(-((t - 5)/0.01)^2) - x) dt + dW", initial={"x": 0})
    solution = dgpc.solve(model, t_eval=[6])
    mean = math.sqrt(math.pi) * math.exp(-1 + 0.01**2 / 4)
    assert_covered(solution, "x", np.array([mean]), (1 - np.exp(-2 * solution.t)) / 2)


def test_a_decayed_mean_keeps_its_relative_accuracy():
    solution = dgpc.solve(dgpc.SDE("dx = -20*x dt", initial={"x": dgpc.Normal(1, 0.1)}), 3)
    decay = np.exp(-20 * solution.t)
    assert_covered(solution, "x", decay, 0.01 * decay**2)


def test_a_mean_may_pass_through_zero():
    solution = dgpc.solve(dgpc.SDE("dx = y dt\ndy = -x dt", initial={"x": 1, "y": 0}), 2 * math.pi)
    assert solution.converged
    assert_allclose(solution.mean("x"), np.cos(solution.t), rtol=1e-4, atol=1e-11)


def test_without_noise_the_rule_follows_an_oscillation_in_the_input():
    model = dgpc.SDE(
        "dx = y dt\ndy = -w^2*x dt", initial={"x": 1, "y": 0}, parameters={"w": dgpc.Uniform(1, 2)}
    )
    solution = dgpc.solve(model, t_eval=[30], max_seconds=PATIENT)
    mean = np.array([math.sin(60) - math.sin(30)]) / 30
    assert_covered(solution, "x", mean, 0.5 + (math.sin(120) - math.sin(60)) / 120 - mean**2)


@pytest.mark.parametrize(("sigma", "start"), [(0.15, 0.03), (0.6, 0.03), (0.6, 0.0)])
def test_a_square_root_that_grazes_zero(sigma, start):
    model = dgpc.SDE(f"dr = 2*(0.05 - r) dt + {sigma}*sqrt(r) dW", initial={"r": start})
    solution = dgpc.solve(model, t_eval=[0.5, 2])
    decay = np.exp(-2 * solution.t)
    variance = sigma**2 / 2 * (start * decay * (1 - decay) + 0.025 * (1 - decay) ** 2)
    assert_covered(solution, "r", 0.05 + (start - 0.05) * decay, variance)


def test_wright_fisher_is_absorbed_at_both_ends():
    solution = dgpc.solve(dgpc.SDE("dx = sqrt(x*(1 - x)) dW", initial={"x": 0.3}), t_eval=[1, 3])
    assert_covered(solution, "x", np.full(2, 0.3), 0.21 * (1 - np.exp(-solution.t)))


@pytest.mark.parametrize(
    ("function", "message"),
    [("sqrt(x)", "is negative"), ("log(x)", "is not positive"), ("1/x", "passes through zero")],
)
def test_an_argument_that_really_leaves_its_domain(function, message):
    model = dgpc.SDE(f"dx = -x dt + dW\ndy = {function} dt", initial={"x": 1, "y": 0})
    with pytest.raises(dgpc.SolverError, match=message):
        dgpc.solve(model, t_eval=[2], rtol=1e-2, max_seconds=PATIENT)


def test_a_law_that_explodes_is_an_error_with_the_times_before():
    with pytest.raises(dgpc.SolverError, match="ran away") as failure:
        dgpc.solve(dgpc.SDE("dx = x^2 dt", initial={"x": 1}), t_eval=[0.25, 0.5, 2])
    partial = failure.value.partial
    assert not partial.converged
    assert_allclose(partial.mean("x"), [4 / 3, 2], rtol=1e-4, atol=0)


@pytest.mark.parametrize("rtol", [1e-2, 1e-4])
def test_four_exploding_paths_in_a_million_are_noticed(rtol):
    with pytest.raises(dgpc.SolverError, match="ran away"):
        dgpc.solve(load_case("coupled").model(), t_eval=[10], rtol=rtol, max_seconds=PATIENT)


def test_a_cumulant_in_the_far_tail_is_unresolved():
    solution = dgpc.solve(load_case("bursts").model(), t_eval=[10], rtol=1e-3, max_seconds=PATIENT)
    assert solution.converged
    assert np.isinf(solution.error.cumulant(u=4))
    assert "unresolved" in repr(solution)


def test_a_moment_that_the_start_lacks_is_never_converged():
    model = dgpc.SDE("dx = -x dt + dW", initial={"x": stats.t(3)})
    solution = dgpc.solve(model, t_eval=[1])
    assert_covered(solution, "x", np.zeros(1), 0.5 + 2.5 * np.exp(-2 * solution.t))
    assert np.isinf(solution.error.cumulant(x=4))
    with pytest.warns(dgpc.AccuracyWarning, match="no finite moments above order 2"):
        assert not dgpc.solve(model, t_eval=[1], order=4, max_seconds=0.5).converged


def test_order_extends_the_tolerance_to_higher_cumulants():
    case = load_case("cubic")
    solution = dgpc.solve(case.model(), t_eval=[4], order=6, max_seconds=PATIENT)
    allowed = 1e-4 * case.final("var")["v"]["value"] ** 3
    error = abs(solution.cumulant(v=6) - case.final("cumulant", 6)["v"]["value"])
    assert error <= solution.error.cumulant(v=6) <= allowed


def test_an_absolute_tolerance_alone():
    solution = dgpc.solve(dgpc.SDE("dx = -x dt + dW", initial={"x": 1}), 4, rtol=0, atol=1e-7)
    assert solution.converged
    assert_allclose(solution.var("x"), (1 - np.exp(-2 * solution.t)) / 2, rtol=0, atol=1e-7)


def test_out_of_time_the_best_result_comes_with_honest_errors():
    case = load_case("van_der_pol")
    with pytest.warns(dgpc.AccuracyWarning, match="need more than max_seconds = 1"):
        solution = dgpc.solve(case.model(), t_eval=case.times, rtol=1e-10, max_seconds=1)
    assert compare(solution, case.rows, 1e-10).verdict == "missed"


def test_output_times_are_those_asked_for():
    times = [0, 1e-6, 0.1, math.pi]
    solution = dgpc.solve(dgpc.SDE("dx = dW", initial={"x": 1e6}), t_eval=times)
    assert solution.t.tolist() == times
    assert_covered(solution, "x", np.full(4, 1e6), solution.t)


def test_a_model_file_gives_defaults_that_arguments_override(tmp_path):
    path = tmp_path / "model.toml"
    path.write_text('equations = "dx = dW"\n[initial]\nx = 0\n[solve]\nt_end = 2\nrtol = 0.01')
    model = dgpc.SDE.from_file(path)
    assert "rtol 0.01" in repr(dgpc.solve(model))
    assert "rtol 0.0001" in repr(dgpc.solve(model, rtol=1e-4))
    assert [dgpc.solve(model, t).t[-1] for t in (None, 3)] == [2, 3]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs a final time"),
        ({"t_end": -1}, "later than the start"),
        ({"t_end": math.inf}, "t_end"),
        ({"t_eval": [1, 0.5]}, "0.5 follows 1"),
        ({"t_eval": []}, "t_eval"),
        ({"t_end": 1, "t_eval": [2]}, "after t_end"),
        ({"t_end": 1, "rtol": 0}, "rtol must be from"),
        ({"t_end": 1, "atol": -1}, "atol"),
        ({"t_end": 1, "order": 0}, "order"),
        ({"t_end": 1, "threads": 0}, "threads"),
        ({"t_end": 1, "max_seconds": 0}, "max_seconds"),
        ({"t_end": 1, "method": "galerkin"}, r"Galerkin\(\.\.\.\)"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(dgpc.ModelError, match=message):
        dgpc.solve(dgpc.SDE("dx = dW", initial={"x": 0}), **options)


def test_errors_hold_where_the_steps_of_the_drift_cause_most_of_them():
    """Without noise in the mean, SciPy's integrator gives it to far below the tolerance."""
    text = "dx = 10*(y - x) dt\ndy = (x*(28 - z) - y) dt + 1e-6*y dW\ndz = (x*y - 8/3*z) dt"
    times = np.linspace(0, 0.9, 9)[1:]
    model = dgpc.SDE(text, initial={"x": 5, "y": 7, "z": 20})
    solution = dgpc.solve(model, t_eval=times, rtol=1e-2)

    def drift(t, state):
        x, y, z = state
        return 10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z

    truth = integrate.solve_ivp(drift, (0, 0.9), [5, 7, 20], t_eval=times, rtol=1e-12, atol=1e-12)
    assert (np.abs(solution.mean() - truth.y.T) <= solution.error.mean()).all()
