"""A law of exact moments answers every question that the laws of other engines do."""

import math
import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import dgpc
from dgpc import SDE, ExactMoments, LogNormal, Uniform
from dgpc._cli.main import main

GBM = "dx = 0.1*x dt + 0.3*x dW"
OU = "dx = -x dt + dW"


def law_of(equations, start=1.0, t=1.0, parameters=None, **options):
    model = SDE(equations, initial={"x": start}, parameters=parameters or {})
    law = dgpc.solve(model, t_eval=[t], threads=1, **options).at(t)
    assert isinstance(law.method, ExactMoments)
    return law


def assert_answers(law, question, arguments, truth, within):
    value, error = (getattr(each, question)(*arguments) for each in (law, law.error))
    assert abs(value - truth) <= error + 1e-13 * abs(truth) < within


def test_a_gaussian_law_is_whole():
    law, truth = law_of(OU), stats.norm(math.exp(-1), math.sqrt(-math.expm1(-2) / 2))
    assert_answers(law, "kurtosis", ["x"], 0.0, 1e-10)
    assert_answers(law, "cdf", ["x", 1.0], truth.cdf(1.0), 1e-4)
    assert_answers(law, "quantile", ["x", 0.9], truth.ppf(0.9), 1e-3)
    assert_answers(law, "expect", ["x^8"], truth.moment(8), 1e-9)
    assert_answers(law, "expect", ["tanh(5*x)"], truth.expect(lambda x: np.tanh(5 * x)), 1e-9)
    assert_answers(law, "expect", ["max(x - 1, 0)"], truth.expect(lambda x: x - 1, lb=1), 1e-4)


def test_higher_moments_and_shapes_come_on_demand():
    law, truth = law_of(GBM), stats.lognorm(0.3, scale=math.exp(0.1 - 0.045))
    assert_answers(law, "skewness", ["x"], float(truth.stats("s")), 1e-10)
    assert_answers(law, "kurtosis", ["x"], float(truth.stats("k")), 1e-10)
    assert_answers(law, "expect", ["(x^7 - 1)/2"], (math.exp(0.7 + 21 * 0.09) - 1) / 2, 1e-9)
    assert_answers(law, "expect", ["log(x)"], 0.055, 1e-3)
    assert_answers(law, "cdf", ["x", 1.2], truth.cdf(1.2), 1e-2)


def test_a_start_that_is_not_normal_keeps_its_shape():
    law = law_of(OU, Uniform(-3, 3))
    assert law.cumulant(x=4) == pytest.approx(-1.2 * 9 * math.exp(-4), rel=1e-11, abs=0)


def test_a_parameter_with_few_nodes_still_gives_a_density():
    law = law_of("dx = a dt", 0.0, parameters={"a": Uniform(1, 2)})
    assert_answers(law, "cdf", ["x", 1.25], 0.25, 2e-2)


@pytest.mark.parametrize("equations", [GBM, OU])
def test_it_is_saved_and_pickled(equations, tmp_path):
    model = SDE(
        equations.replace("dt", "*k dt"), initial={"x": 1.0}, parameters={"k": Uniform(1, 2)}
    )
    solution = dgpc.solve(model, 1.0, order=3)
    solution.save(tmp_path / "run.dgpc")
    for copy in (dgpc.load(tmp_path / "run.dgpc"), pickle.loads(pickle.dumps(solution))):
        assert copy.method == solution.method
        np.testing.assert_array_equal(copy.error.var(), solution.error.var())
        np.testing.assert_array_equal(copy.kurtosis("x"), solution.kurtosis("x"))
        np.testing.assert_array_equal(copy.sobol("x")["k"], solution.sobol("x")["k"])


@pytest.mark.parametrize("first", [None, ExactMoments()])
@pytest.mark.parametrize(
    "second",
    [None, ExactMoments(4), dgpc.Galerkin(0.02), dgpc.Cubature(0.02), dgpc.MonteCarlo(20000, 0.05)],
)
def test_any_engine_continues_it(first, second):
    model = SDE(GBM, initial=law_of(GBM, method=first))
    solution = dgpc.solve(model, t_eval=[2.0], method=second)
    rel = 0.05 if isinstance(second, dgpc.MonteCarlo) else 1e-3
    assert solution.var("x")[0] == pytest.approx(math.exp(0.4) * math.expm1(0.18), rel=rel, abs=0)


def test_equations_that_do_not_close_continue_it():
    model = SDE("dx = -x*log(x) dt", initial=law_of(GBM))
    solution = dgpc.solve(model, t_eval=[2.0], threads=1)
    power = math.exp(-1)
    truth = math.exp(0.055 * power + 0.045 * power**2)
    assert solution.converged
    assert abs(solution.mean("x")[0] - truth) <= 3 * solution.error.mean("x")[0]


def test_changed_equations_keep_the_nodes_of_a_parameter():
    first = law_of("dx = -k*x dt", parameters={"k": Uniform(0, 2)}, rtol=1e-2)
    second = dgpc.solve(SDE("dx = -5*k*x dt", initial=first), t_eval=[3.0], rtol=1e-8)
    assert isinstance(second.method, ExactMoments)
    assert second.mean("x")[0] == pytest.approx(-math.expm1(-22) / 22, rel=1e-8, abs=0)


def oscillating():
    parameters = {"w": Uniform(1, 2), "a": Uniform(0.5, 1.5)}
    first, second = (
        integrate.quad(lambda w, k=k: (math.sin(60 * w) / w) ** k, 1, 2, limit=200)[0]
        for k in (1, 2)
    )
    truth = (second - first**2) / (13 / 12 * second - first**2)
    return "dx = a*cos(w*t) dt", parameters, 0.0, 60.0, "w", truth


def wide():
    k, weights = np.polynomial.hermite_e.hermegauss(150)
    k, weights = np.exp(0.8 * k), weights / weights.sum()
    gain = -np.expm1(-5 * k) / k
    mean = np.exp(-5 * k) + 0.1 * gain
    explained = weights @ (mean - weights @ mean) ** 2
    truth = explained / (explained + weights @ gain**2 * 0.2**2 / 12)
    return "dx = (a - k*x) dt", {"k": LogNormal(0, 0.8), "a": Uniform(0, 0.2)}, 1.0, 5.0, "k", truth


@pytest.mark.parametrize("case", [oscillating, wide])
@pytest.mark.parametrize("extra", ["", "\n dy = -y^3 dt"])
def test_sobol_indices_follow_any_dependence(case, extra):
    """With the extra state, moments do not close, and the law is held as points."""
    equations, parameters, start, t, name, truth = case()
    initial = {"x": start} | ({"y": 0.1} if extra else {})
    model = SDE(equations + extra, initial=initial, parameters=parameters)
    solution = dgpc.solve(model, t_eval=[t], rtol=1e-3, threads=1)
    assert isinstance(solution.method, ExactMoments) == (not extra)
    error = solution.error.sobol("x")[name][0]
    assert abs(solution.sobol("x")[name][0] - truth) <= error + 1e-12 < (0.06 if extra else 1e-3)


def test_correlated_parameters_share_what_they_explain():
    law = dgpc.MultivariateNormal([0, 0], [[1, 0.6], [0.6, 1]])
    model = SDE("dx = a dt + 0*b dW", initial={"x": 0.0}, parameters={("a", "b"): law})
    shares = dgpc.solve(model, t_eval=[1.0]).sobol("x")
    assert [shares[name][0] for name in "ab"] == pytest.approx([1.0, 0.36], rel=1e-6, abs=0)


def test_the_command_line_runs_it(tmp_path):
    (tmp_path / "gbm.toml").write_text(f'equations = "{GBM}"\n[initial]\nx = 1.0\n')
    flags = ["--t-end", "1", "--method", "exact_moments", "--order", "4", "--nodes", "3,5"]
    assert (
        main(["run", str(tmp_path / "gbm.toml"), *flags, "--save", str(tmp_path / "a.dgpc")]) == 0
    )
    assert dgpc.load(tmp_path / "a.dgpc").method == ExactMoments(4, nodes=(3, 5))


def test_many_states_have_their_own_higher_moments():
    equations = "\n".join(f"dx{i} = 0.3*x{i} dW{i}" for i in range(50))
    solution = dgpc.solve(SDE(equations, initial={f"x{i}": 1.0 for i in range(50)}), t_eval=[1.0])
    truth = float(stats.lognorm(0.3).stats("k"))
    assert abs(solution.kurtosis("x7")[0] - truth) <= solution.error.kurtosis("x7")[0] < 1e-9
