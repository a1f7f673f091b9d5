"""Error control of boundaries and expectations, against closed forms."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import dgpc
from dgpc import SDE, ModelError

OU = SDE("dx = -x dt + sqrt(2) dW", initial={"x": 0.0})


def assert_honest(law, statistic, arguments, truth, most):
    value, error = (getattr(each, statistic)(*arguments) for each in (law, law.error))
    assert abs(value - truth) <= error + 1e-13 * abs(truth)
    assert error <= most


def walk(initial=None, **boundaries):
    return SDE(
        "dx = dW", initial=initial or {"x": 0.0}, **boundaries or {"absorb": {"top": "x >= 1"}}
    )


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.floats(-3, 12), st.floats(-2, 2), st.floats(0.1, 3))
def test_normal_laws_give_tails_and_kinks_to_rounding(z, weight, t):
    model = SDE("dx = dW1\ndy = dW2\ndu = dW3", initial={"x": 0.0, "y": 0.0, "u": 0.0})
    sd, form = math.sqrt(t * (1 + weight**2)), f"x + ({weight!r})*y"
    tail, call = f"{form} > {z * sd!r}", f"exp(u)*max({form} - ({z * sd!r}), 0)"
    law = dgpc.solve(model, t_eval=[t], expect=[tail, call]).at(t)
    price = math.exp(t / 2) * sd * (norm.pdf(z) - z * norm.sf(z))
    assert isinstance(law.method, dgpc.ExactMoments)
    assert_honest(law, "expect", [tail], norm.sf(z), 1e-10 * norm.sf(z))
    assert_honest(law, "expect", [call], price, 1e-10 * price)


def test_a_narrow_window_is_found_in_the_stationary_law():
    law = dgpc.stationary(OU, expect=["(x - 1)^2 < 1e-8"])
    assert_honest(law, "expect", ["(x-1)^2<1e-8"], norm.cdf(1.0001) - norm.cdf(0.9999), 1e-14)


def test_a_random_parameter_is_integrated_and_witnessed():
    parameters = {"m": dgpc.Normal(0, 1)}
    model = SDE("dx = (m - x) dt + sqrt(2) dW", initial={"x": 0.0}, parameters=parameters)
    law, truth = dgpc.stationary(model, expect=["x > 3"]), norm.sf(3 / math.sqrt(2))
    assert law.converged
    assert "paths" in repr(law)
    assert_honest(law, "expect", ["x > 3"], truth, 1e-4 * truth)


def test_smooth_expressions_are_summed_over_points():
    model = SDE("dx = -k*x dt", initial={"x": 1.0}, parameters={"k": dgpc.Uniform(1, 2)})
    law = dgpc.solve(model, t_eval=[1.0], expect=["log(x)/k^2"], rtol=1e-6).at(1.0)
    assert_honest(law, "expect", ["log(x)/k^2"], -math.log(2), 1e-6)


def test_an_expression_that_is_undefined_has_no_expectation():
    with pytest.raises(dgpc.SolverError, match=r"log\(x\) has no expectation.*about 0.5"):
        dgpc.solve(OU, t_eval=[1.0], expect=["log(x)"])


def test_a_lone_singularity_leaves_the_expectation():
    model, text = SDE("dx = dW", initial={"x": 0.0}), "log(abs(x))"
    law = dgpc.solve(model, t_eval=[1.0], expect=text, method=dgpc.FokkerPlanck(7)).at(1.0)
    assert law.expect(text) == pytest.approx(-(np.euler_gamma + math.log(2)) / 2, rel=1e-3)


def test_what_a_method_or_a_verb_cannot_do_is_refused():
    with pytest.raises(ModelError, match=r"Galerkin does not work with boundaries.*FokkerPlanck"):
        dgpc.solve(walk(), 1.0, method=dgpc.Galerkin(0.1))
    with pytest.raises(ModelError, match="Galerkin does not work with the option expect"):
        dgpc.solve(OU, 1.0, expect="x > 1", method=dgpc.Galerkin(0.1))
    with pytest.raises(ModelError, match="first_passage"):
        dgpc.stationary(walk())
    with pytest.raises(ModelError, match="depends on t"):
        dgpc.stationary(OU, expect="x*t")


@pytest.fixture(scope="module")
def stopped():
    return dgpc.solve(walk(), t_eval=[0.5, 1.0], expect=["x < 0"], rtol=1e-5)


def test_the_reflection_principle_holds_within_the_errors(stopped):
    law, alive = pickle.loads(pickle.dumps(stopped)).at(1.0), 1 - 2 * norm.sf(1)
    assert law.converged
    assert_honest(law, "survival", [], alive, 1e-5)
    assert_honest(law, "absorbed", ["top"], 1 - alive, 1e-5 * (1 - alive))
    assert_honest(law, "flux", [], norm.pdf(1), 1e-5 * stopped.flux().max())
    assert_honest(law, "expect", ["x < 0"], 0.5 - norm.sf(2), 1e-5)
    living = pickle.loads(pickle.dumps(stopped.survivors)).at(1.0)
    assert living.converged
    assert_honest(living, "mean", ["x"], 1 - 1 / alive, 1e-5)
    assert_honest(living, "expect", ["x < 0"], (0.5 - norm.sf(2)) / alive, 1e-5)
    with pytest.raises(ModelError, match="Did you mean 'top'"):
        law.absorbed("tops")


def test_a_continued_run_keeps_what_was_absorbed(stopped):
    model = walk(stopped.at(1.0), absorb={"far": "x <= -30", "renamed": "x >= 1"})
    law = dgpc.solve(model, t_eval=[4.0]).at(4.0)
    assert_honest(law, "absorbed", ["renamed"], 2 * norm.sf(0.5), 1e-4)
    assert "reach the boundary 'far'" in " ".join(repr(law).split())
    with pytest.raises(ModelError, match=r"absorbed at 'top'.*survivors"):
        SDE("dx = dW", initial=stopped.at(1.0))


def test_the_survivors_continue_in_a_model_without_boundaries(stopped):
    model = SDE("dx = -x dt + dW", initial=stopped.survivors.at(1.0))
    mean = (1 - 1 / (1 - 2 * norm.sf(1))) / math.e
    assert_honest(dgpc.solve(model, t_eval=[2.0]).at(2.0), "mean", ["x"], mean, 1e-4)


def test_nothing_is_claimed_where_nothing_survives():
    solution = dgpc.solve(walk({"x": 2.0}), t_eval=[1.0])
    assert solution.converged
    assert (solution.survival()[0], solution.mean("x")[0]) == (0.0, 2.0)
    assert not solution.survivors.converged
    assert np.isnan(solution.survivors.mean("x")[0])
    assert np.isinf(solution.survivors.error.mean("x")[0])


def test_the_first_flux_is_unresolved_only_if_the_start_touches_the_boundary():
    for high, is_infinite in [(1.3, True), (1.0, True), (0.5, False)]:
        solution = dgpc.solve(walk({"x": dgpc.Uniform(0, high)}), t_eval=[0, 0.3], rtol=1e-2)
        assert solution.converged
        assert np.isinf(solution.error.flux()).tolist() == [is_infinite, False]


def test_a_clock_stops_with_its_path():
    model = SDE("dx = dW\ndc = dt", initial={"x": 0, "c": 0}, absorb=["x >= 1", "x <= -1"])
    law = dgpc.solve(model, t_eval=[15.0], expect=["c^2"], rtol=1e-3).at(15.0)
    assert_honest(law, "mean", ["c"], 1.0, 2e-3)
    assert_honest(law, "expect", ["c^2"], 5 / 3, 2e-3)


@pytest.mark.parametrize("unit", [1.0, 1e-6])
def test_a_reflected_queue_settles_in_any_units(unit):
    model = SDE(f"dx = -0.5/{unit} dt + dW/sqrt({unit})", initial={"x": 1.0}, reflect="x <= 0")
    law = dgpc.stationary(model, expect=["x > 10"])
    assert law.converged
    assert_honest(law, "var", ["x"], 1.0, 1e-4)
    assert_honest(law, "expect", ["x > 10"], math.exp(-10), 1e-4 * math.exp(-10))


def test_the_search_for_a_stationary_law_covers_expectations():
    model = SDE("dx = v dt\ndv = (-x - x^3 - v) dt + sqrt(2) dW", initial={"x": 0, "v": 0})
    law = dgpc.stationary(model, expect=["x^2 + x^4"], rtol=1e-2)
    assert law.converged
    assert_honest(law, "expect", ["x^2 + x^4"], 1.0, 1e-2)  # The virial theorem.


def test_the_search_settles_with_reflection():
    model = SDE(
        "dx = -dt + dW1\ndy = -y dt + dW2", initial={"x": 1, "y": 1}, reflect=["x <= 0", "y <= 0"]
    )
    law = dgpc.stationary(model, rtol=1e-2)
    assert law.converged
    assert_honest(law, "mean", ["x"], 0.5, 1e-2)
    assert_honest(law, "mean", ["y"], 1 / math.sqrt(math.pi), 1e-2)


def test_a_law_that_forms_by_rare_hops_is_checked_from_its_end():
    solution = dgpc.solve(SDE("dx = 25*(x - x^3) dt + dW", initial={"x": 1}), t_eval=[1e4])
    assert solution.converged
    assert "leave the last law unchanged" in " ".join(repr(solution).split())
