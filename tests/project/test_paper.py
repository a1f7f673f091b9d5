"""The paper's examples against independent truths, and the scripts in examples/."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import dgpc
from bench.reference import load_case

EXAMPLES = Path(__file__).parents[2] / "examples"
TRUTHS = runpy.run_path(str(EXAMPLES / "paper" / "truths.py"))


def as_in_paper(dt, K, N, L):
    return dgpc.Galerkin(dt, K, N, L, noise_basis="cosine", restart="moments", correction=False)


def final_law(name, method, t_end=None):
    case = load_case(name)
    t_end = t_end or case.t_end
    return dgpc.solve(case.model(), t_end, t_eval=[t_end], method=method, threads=1).at(t_end)


def variance_error(name, method):
    state, row = next(iter(load_case(name).final("var").items()))
    return abs(final_law(name, method).var(state) / row["value"] - 1)


def fitted_power(sizes, errors):
    return np.polyfit(np.log(sizes), np.log(errors), 1)[0]


# The expected values in the next two tests come from a separate NumPy program for the same method.
@pytest.mark.parametrize(
    ("name", "settings", "expected"),
    [
        ("cubic", (0.25, 5, 2, 4), [0.7316, -0.267, 0.087]),
        ("cubic", (0.05, 5, 3, 4), [0.7335, -0.338, 0.941]),
        ("random_damping", (0.2, 4, 3, 4), [1.0986, 0.379, 0.516]),
    ],
)
def test_even_cumulants_at_the_papers_settings(name, settings, expected):
    law = final_law(name, as_in_paper(*settings))
    assert law.var("v") == pytest.approx(expected[0], abs=1e-4)
    assert [law.cumulant(v=4), law.cumulant(v=6)] == pytest.approx(expected[1:], abs=1e-3)


@pytest.mark.parametrize(
    ("name", "settings", "expected"),
    [
        ("intermittent", (0.1, 2, 3, 3), 9e-4),
        ("intermittent", (0.1, 3, 2, 3), 9e-3),
        ("bursts", (0.1, 2, 3, 3), 1.3e-2),
    ],
)
def test_variance_errors_at_the_papers_settings(name, settings, expected):
    assert variance_error(name, as_in_paper(*settings)) == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize("t", [3.0, 15.0])
def test_with_cosines_the_error_falls_as_the_cube_of_the_modes(t):
    modes, truth = [2, 4, 8, 16], -np.expm1(-8 * t) / 2
    errors = [abs(final_law("ou", as_in_paper(0.2, K, 1, 1), t).var("v") - truth) for K in modes]
    assert fitted_power(modes, errors) == pytest.approx(-3, abs=0.05)


def test_the_lanczos_restart_resolves_the_variance_of_bursts():
    assert variance_error("bursts", dgpc.Galerkin(0.05, 1, 2, 8)) < 1e-3


def test_the_lanczos_restart_is_stable_at_high_degree():
    assert variance_error("double_well", dgpc.Galerkin(0.02, 1, 2, 16)) < 1e-4


@pytest.mark.parametrize("name", ["cubic", "logistic_stratonovich"])
@pytest.mark.parametrize(("correction", "order"), [(True, 2), (False, 1)])
def test_the_correction_gives_second_order(name, correction, order):
    steps = [0.02, 0.01, 0.005]
    methods = [dgpc.Galerkin(dt, 1, 3, 12, correction=correction) for dt in steps]
    errors = [variance_error(name, method) for method in methods]
    assert fitted_power(steps, errors) == pytest.approx(order, abs=0.1)


def test_indefinite_moments_give_the_time_the_remedy_and_the_results_so_far():
    case, times = load_case("intermittent"), np.arange(1, 17) / 2
    with pytest.raises(dgpc.SolverError, match=r"positive definite.*(?i:lanczos)") as caught:
        dgpc.solve(case.model(), t_eval=times, method=as_in_paper(0.1, 2, 3, 4), threads=1)
    failed_at = float(re.search(r"t = (\d+\.?\d*)", str(caught.value))[1])
    partial = caught.value.partial
    assert 0 <= failed_at - partial.t[-1] <= 0.5
    truth = TRUTHS["cumulant"](TRUTHS["intermittent"](partial.t), 2)
    np.testing.assert_allclose(partial.var("u"), truth, rtol=5e-3, atol=0)


@pytest.mark.parametrize(
    "name", ["ou", "cubic", "random_damping", "squared_noise", "intermittent", "bursts", "coupled"]
)
def test_the_truths_that_are_drawn_agree_with_the_references(name):
    case = load_case(name)
    moments = TRUTHS[name](np.array(case.times))
    states = ["u", "v"] if moments.shape[2] > 1 else ["v"]
    for row in case.rows:
        factors = row["of"] * row.get("order", 2 if row["stat"] == "var" else 1)
        powers = [factors.count(state) for state in states]
        if sum(powers) == len(factors) and powers[0] < moments.shape[1]:
            value = TRUTHS["cumulant"](moments, *powers)[case.times.index(row["t"])]
            assert value == pytest.approx(row["value"], rel=1e-4, abs=1e-9), row


def run_script(script, *options):
    command = [sys.executable, "-W", "error", EXAMPLES / script, *options]
    environment = os.environ | {"PYTHONUTF8": "1"}
    done = subprocess.run(command, capture_output=True, encoding="utf-8", env=environment)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_papers_command_draws_and_tabulates(tmp_path):
    """.ci/run runs all seven."""
    printed = run_script("paper/run.py", "--only", "random_damping", "--output", tmp_path)
    assert (tmp_path / "random_damping.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "random_damping.md").read_text("utf-8") in printed
    assert re.search(r"^\| truth .*\| 0\.529 ", printed, re.MULTILINE)


def test_the_burgers_command_draws(tmp_path):
    run_script("burgers.py", "--points", "16", "--output", tmp_path)
    assert (tmp_path / "burgers.png").read_bytes().startswith(b"\x89PNG")


def test_the_burgers_example_agrees_with_sampling_at_a_fixed_viscosity():
    example = runpy.run_path(str(EXAMPLES / "burgers.py"))
    model, method = example["burgers"](64, 0.05), example["compressed"](5)
    law = dgpc.solve(model, t_eval=[0.5], method=method, threads=1).at(0.5)
    rows = [r for r in load_case("burgers").rows if r["t"] == 0.5 and r["stat"] in ("mean", "var")]
    assert rows
    for row in rows:
        value = getattr(law, row["stat"])()[int(row["of"][0].removeprefix("u"))]
        assert value == pytest.approx(row["value"], rel=2e-2, abs=1e-4), row
