"""The grid in two states against closed forms, Gibbs laws and the grid in one state."""

import math
import pickle

import numpy as np
import pytest
from scipy import integrate, linalg

import dgpc
from dgpc._base.clock import Clock
from dgpc._base.facade import inside
from dgpc._engines.compiled import Compiled
from dgpc._engines.runs import OverBudget, Stepper

GRID = dgpc.FokkerPlanck(6)
DUFFING = "dx = y dt\ndy = (-0.5*y - x - x^3) dt + dW"
READER = "\ndy = (x - y) dt + 0.3 dW2"


def last(equations, start, t, method=GRID, **options):
    model = dgpc.SDE(equations, initial=dict(zip("xy", start, strict=False)), **options)
    return dgpc.solve(model, t_eval=[t], method=method)


def moments(solution, name="x"):
    return np.array([solution.mean(name)[-1], solution.var(name)[-1]])


def gibbs(level):
    x = np.linspace(-6, 6, 4001)
    weights = np.exp(level(x).min() - level(x))
    mean = np.average(x, weights=weights)
    return np.array([mean, np.average((x - mean) ** 2, weights=weights)])


def stepper(equations, start, t, method=GRID, **options):
    model = dgpc.SDE(equations, initial=dict(zip("xy", start, strict=True)))
    return Stepper(Compiled(inside(model), Clock(), 1), method, np.array([0.0, t]), **options)


@pytest.mark.parametrize("seed", range(3))
def test_linear_models_with_correlated_noise_follow_the_lyapunov_equation(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.uniform(-0.7, 0.7, (2, 2)) - np.eye(2), rng.uniform(-1, 1, (2, 2))
    equations = "\n".join(
        f"d{name} = ({a[i, 0]}*x + {a[i, 1]}*y) dt + ({b[i, 0]}) dW1 + ({b[i, 1]}) dW2"
        for i, name in enumerate("xy")
    )
    solution = last(equations, ["normal(1, 0.3)", "uniform(0, 1)"], 1.5)
    flow, settled = linalg.expm(1.5 * a), linalg.solve_continuous_lyapunov(a, -b @ b.T)
    covariance = settled + flow @ (np.diag([0.09, 1 / 12]) - settled) @ flow.T
    for i, name in enumerate("xy"):
        truth = [(flow @ [1, 0.5])[i], covariance[i, i]]
        np.testing.assert_allclose(moments(solution, name), truth, rtol=2e-4, atol=2e-5)
    assert solution.cov("x", "y")[-1] == pytest.approx(covariance[0, 1], abs=1e-4)


@pytest.mark.parametrize("friction", [1.0, 1e3])
def test_a_particle_settles_to_the_gibbs_law_at_any_friction(friction):
    equations = f"dx = y dt\ndy = (0.1 + x - x^3 - {friction}*y) dt + sqrt({0.6 * friction}) dW"
    solution = last(equations, [1.0, 0.0], 1e3 * friction, dgpc.FokkerPlanck(7))
    truth = gibbs(lambda x: (x**4 / 4 - x**2 / 2 - 0.1 * x) / 0.3)
    np.testing.assert_allclose(moments(solution), truth, rtol=1e-3, atol=0)
    np.testing.assert_allclose(moments(solution, "y"), [0, 0.3], rtol=0, atol=1e-4)


def test_the_error_falls_quickly_with_the_resolution():
    equations, truth = "dx = (x - x^3) dt + 0.6 dW1", dgpc.FokkerPlanck(12)
    exact = moments(last(equations, [0.5], 4.0, truth))
    coarse, fine = (
        np.abs(moments(last(equations + READER, [0.5, 0], 4.0, dgpc.FokkerPlanck(r))) - exact).max()
        for r in (4, 8)
    )
    assert fine < min(coarse / 20, 1e-5)


def test_the_box_takes_in_a_well_that_no_rough_path_reaches():
    equations = "dx = (x - x^3 + 0.02) dt + 0.2 dW1"
    truth = moments(last(equations, [-1.0], 1e5, dgpc.FokkerPlanck(10)))
    found = moments(last(equations + READER, [-1.0, -1.0], 1e5, dgpc.FokkerPlanck(9)))
    assert truth[1] > 0.5
    np.testing.assert_allclose(found, truth, rtol=1e-2, atol=0)


def test_the_box_ends_where_the_noise_dies():
    equations = "dx = (1 - x) dt + 0.8*sqrt(x) dW1\ndy = -y dt + sqrt(x) dW2"
    solution = last(equations, [1.0, 0.0], 30.0)
    np.testing.assert_allclose(moments(solution), [1, 0.32], rtol=5e-4, atol=0)
    assert solution.var("y")[-1] == pytest.approx(0.5, rel=5e-4)


def test_forcing_is_followed_across_its_jump():
    equations = "dx = y dt\ndy = (cos(2*t) + (t > 0.7) - x - y) dt + 0.5 dW"

    def path(t, z):
        return [z[1], math.cos(2 * t) + (t > 0.7) - z[0] - z[1]]

    truth = integrate.solve_ivp(path, (0, 2), [1, 0], rtol=1e-10, atol=1e-12).y[0, -1]
    assert last(equations, [1.0, 0.0], 2.0).mean("x")[-1] == pytest.approx(truth, rel=1e-4)


def test_random_parameters_get_a_grid_for_each_node():
    method = dgpc.FokkerPlanck(5, nodes=4)
    equations = "dx = y dt\ndy = (-k*x - y) dt + dW"
    solution = last(equations, [0.0, 0.0], 100.0, method, parameters={"k": "uniform(1, 2)"})
    assert solution.var("x")[-1] == pytest.approx(math.log(2) / 2, rel=3e-4)


def test_a_law_continues_after_pickling():
    halfway = pickle.loads(pickle.dumps(last(DUFFING, [1.0, 0.0], 2.0)))
    continued = dgpc.solve(dgpc.SDE(DUFFING, initial=halfway.at(2.0)), t_eval=[4.0], method=GRID)
    whole = last(DUFFING, [1.0, 0.0], 4.0, dgpc.FokkerPlanck(8))
    np.testing.assert_allclose(moments(continued), moments(whole), rtol=0, atol=2e-4)


def test_error_control_picks_the_grid_for_a_stiff_pair():
    equations = "dx = y dt\ndy = 1e3*(0.2 + x - x^3 - y) dt + 1e3 dW"
    solution = last(equations, [1.0, 0.0], 80.0, None)
    truth = gibbs(lambda x: 2 * (x**4 / 4 - x**2 / 2 - 0.2 * x))
    assert solution.converged
    assert isinstance(solution.method, dgpc.FokkerPlanck)
    assert (np.abs(moments(solution) - truth) <= moments(solution.error)).all()


def test_a_law_that_no_grid_holds_is_refused():
    with pytest.raises(dgpc.SolverError, match="grid in two states"):
        last("dx = -x dt + dW\ndy = max(x - 6, 0) dt", [0.0, 0.0], 1.0)
    model = dgpc.SDE(DUFFING + "\ndz = -z dt", initial={"x": 0, "y": 0, "z": 1})
    with pytest.raises(dgpc.ModelError, match="z changes"):
        dgpc.solve(model, 1.0, method=GRID)


def test_a_sharp_feature_between_the_nodes_counts_as_blind():
    run = stepper("dx = -tanh(30*x) dt + dW1" + READER, [0.0, 0.0], 2.0)
    run.advance([2.0])
    assert run.core.blind > 1e-2


def test_a_long_run_can_be_stopped():
    run = stepper(DUFFING, [1.0, 0.0], 50.0, dgpc.FokkerPlanck(13), budget=0.02)
    with pytest.raises(OverBudget):
        run.advance([50.0])
    assert run.time == 0


def test_two_resolutions_that_share_their_error_are_not_believed():
    from bench.battery import run

    assert run(79, threads=1).verdict == "ok"
