"""A law passed as `initial` continues its run, and the errors cover the whole chain."""

import math
import pickle

import pytest

import dgpc
from dgpc import SDE, ModelError

RATE = SDE("dr = 2*(0.05 - r) dt + 0.15*sqrt(r) dW", initial={"r": 0.03})
FORCED = SDE(
    "du = (c*cos(t) - u) dt + s dW", initial={"u": 0}, parameters={"c": "uniform(0, 2)", "s": 1}
)


def rate_truth(t):
    e = math.exp(-2 * t)
    return 0.05 - 0.02 * e, 0.15**2 / 2 * (0.03 * (e - e * e) + 0.025 * (1 - e) ** 2)


def forced_truth(t):
    gain = (math.cos(t) + math.sin(t) - math.exp(-t)) / 2
    return gain, gain**2 / 3 - math.expm1(-2 * t) / 2


def assert_covered(law, truth, rtol):
    name, (mean, variance) = law.names[0], truth
    assert law.converged
    assert abs(law.mean(name) - mean) <= law.error.mean(name)
    assert abs(law.var(name) - variance) <= law.error.var(name) <= 1.01 * rtol * variance


@pytest.mark.parametrize(("model", "truth"), [(RATE, rate_truth), (FORCED, forced_truth)])
def test_a_chain_through_files_and_pickles(model, truth, tmp_path):
    for t in (0.25, 0.5, 1.0, 2.0):
        dgpc.solve(model, t).save(tmp_path / "run.dgpc")
        law = pickle.loads(pickle.dumps(dgpc.load(tmp_path / "run.dgpc").at(t)))
        assert_covered(law, truth(t), 1e-4)
        model = model.replace(initial=law)


def test_a_tighter_tolerance_computes_the_earlier_stretch_again():
    rough = dgpc.solve(FORCED, 2.0, rtol=1e-2).at(1)
    solution = dgpc.solve(FORCED.replace(initial=rough), 1.2, rtol=1e-7)
    assert solution.t[0] == 1
    assert_covered(solution.at(1.2), forced_truth(1.2), 1e-7)


def test_the_equations_may_change_on_the_way():
    first = dgpc.solve(SDE("dx = dW", initial={"x": 1}), 1.0).at(1)
    law = dgpc.solve(SDE("dx = 0.5*x dW", initial=first), 2.0).at(2)
    assert_covered(law, (1, 2 * math.exp(0.25) - 1), 1e-4)


@pytest.mark.parametrize(
    "method", [dgpc.Galerkin(0.02), dgpc.Cubature(0.02, 3, 2), dgpc.MonteCarlo(20_000, 0.05)]
)
def test_a_fixed_method_continues_a_controlled_run(method):
    start = dgpc.solve(FORCED, 1.0).at(1)
    law = dgpc.solve(FORCED.replace(initial=start), t_eval=[1.5], method=method).at(1.5)
    rtol = 0.05 if isinstance(method, dgpc.MonteCarlo) else 1e-3
    assert (law.mean("u"), law.var("u")) == pytest.approx(forced_truth(1.5), rtol)


def test_time_does_not_run_backwards():
    with pytest.raises(ModelError, match="later than the start, t = 1"):
        dgpc.solve(RATE.replace(initial=dgpc.solve(RATE, 1.0).at(1)), 0.5)
