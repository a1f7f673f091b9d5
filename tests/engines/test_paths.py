"""Stiff and fast drifts, and features that each point meets at its own time."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import dgpc

ROBERTSON = """
dA/dt = -0.04*A + 1e4*B*C
dB/dt = 0.04*A - 1e4*B*C - 3e7*B^2
dC/dt = 3e7*B^2
"""


def one_step(model, end, courant=0.25, degree=9, cells=4):
    method = dgpc.Cubature(float(end), degree, cells, courant=courant)
    return dgpc.solve(model, t_eval=[end], method=method, threads=1)


def test_a_stiff_reaction_converges_with_the_tolerance():
    def slopes(_, y):
        a, b, c = y
        return [-0.04 * a + 1e4 * b * c, 0.04 * a - 1e4 * b * c - 3e7 * b * b, 3e7 * b * b]

    truth = solve_ivp(slopes, (0, 1e4), [1, 0, 0], "LSODA", rtol=1e-12, atol=1e-18).y[:, -1]
    model = dgpc.SDE(ROBERTSON, initial={"A": 1, "B": 0, "C": 0})
    for courant in (1, 0.3, 0.1):
        solution = one_step(model, 1e4, courant)
        found = [solution.mean(name)[-1] for name in "ABC"]
        assert_allclose(found, truth, rtol=3e-4 * courant**4, atol=0)


@pytest.mark.parametrize("seed", range(5))
def test_stiff_sparse_linear_systems_match_their_exponential(seed):
    rng = np.random.default_rng(seed)
    links = (rng.random((7, 7)) < 0.3) * 10 ** rng.uniform(-1, 7, (7, 7))
    matrix = -np.diag((links + links.T).sum(axis=0) + 0.5) + links + links.T
    rows = (" + ".join(f"({a!r})*x{j}" for j, a in enumerate(r) if a) for r in matrix.tolist())
    equations = "\n".join(f"dx{i}/dt = {row}" for i, row in enumerate(rows))
    start = rng.uniform(1, 2, 7)
    model = dgpc.SDE(equations, initial={f"x{i}": x for i, x in enumerate(start)})
    solution = one_step(model, 2)
    rates, modes = np.linalg.eigh(matrix)
    truth = modes @ (np.exp(2 * rates) * (modes.T @ start))
    assert_allclose([solution.mean(f"x{i}")[-1] for i in range(7)], truth, rtol=1e-5, atol=0)


def test_a_stiff_state_follows_a_forcing():
    model = dgpc.SDE("dx/dt = -1e8*(x - sin(t)) + cos(t)", initial={"x": 1})
    assert one_step(model, 5).mean("x")[-1] == pytest.approx(math.sin(5), rel=1e-6, abs=0)


def test_sampled_paths_survive_a_rate_that_is_zero_at_the_start():
    model = dgpc.SDE(ROBERTSON + "dy = dW", initial={"A": 1, "B": 0, "C": 0, "y": 0})
    solution = dgpc.solve(model, t_eval=[40], method=dgpc.MonteCarlo(64, 4.0))
    assert solution.mean("A")[-1] == pytest.approx(0.7158270687, rel=1e-3, abs=0)


@pytest.mark.parametrize("noise", [0.0, 0.1])
@pytest.mark.parametrize(
    "dose",
    [
        f"exp(-((t - tau)/0.001)^2)/(0.001*{math.sqrt(math.pi)})",
        "1000*max(0, 1 - abs(t - tau)/0.001)",
        "250*(sign(t - tau + 0.001) - sign(t - tau - 0.001))",
        "250*(tanh((t - tau + 0.001)/1e-4) - tanh((t - tau - 0.001)/1e-4))",
    ],
)
def test_each_point_meets_its_own_unit_dose(dose, noise):
    equation = f"dx = (-0.1*x + {dose}) dt + {noise} dW"
    model = dgpc.SDE(equation, parameters={"tau": dgpc.Uniform(10, 20)}, initial={"x": 0})
    solution = dgpc.solve(model, t_eval=[30], method=dgpc.Cubature(7.5, 7, 8, courant=0.3))
    assert solution.mean("x")[-1] == pytest.approx(math.exp(-1) - math.exp(-2), rel=1e-4, abs=0)


def test_a_pulse_behind_a_phase_is_met():
    model = dgpc.SDE(
        "dp = w dt\ndx = 100*w*exp(-((p - 5)/0.01)^2) dt",
        parameters={"w": dgpc.Uniform(1, 2)},
        initial={"x": 0, "p": 0},
    )
    assert one_step(model, 50).mean("x")[-1] == pytest.approx(math.sqrt(math.pi), rel=1e-5, abs=0)


def test_a_jump_at_the_end_of_a_step_is_seen_from_inside():
    model = dgpc.SDE("dx = sign(t - 1) dt + dW", initial={"x": 0})
    solution = dgpc.solve(model, t_eval=[1, 3], method=dgpc.Cubature(1.0))
    assert_allclose(solution.mean("x"), [-1, 1], rtol=1e-10, atol=0)


@pytest.mark.parametrize("power", [0.5, 0.9])
def test_an_integrable_pole_at_the_start(power):
    model = dgpc.SDE(f"dx = t^(-{power}) dt", initial={"x": 0})
    assert one_step(model, 1).mean("x")[-1] == pytest.approx(1 / (1 - power), rel=1e-5, abs=0)


def test_a_path_slides_along_a_jump():
    model = dgpc.SDE("dx = -sign(x) dt", initial={"x": dgpc.Uniform(0, 2)})
    solution = dgpc.solve(model, t_eval=[1.5], method=dgpc.Cubature(0.1, 7, 16))
    assert solution.mean("x")[-1] == pytest.approx(1 / 16, rel=0, abs=1e-3)


def test_a_slope_that_cancels_to_rounding_does_not_stall():
    equations = "dx = (3*y - z) dt\ndy = -y dt\ndz = -z dt"
    model = dgpc.SDE(equations, initial={"x": 0, "y": 0.1, "z": 0.3})
    assert abs(one_step(model, 2, 0.05).mean("x")[-1]) < 1e-13


@pytest.mark.parametrize(
    "equations", ["dx = x^2 dt\ndy = -1e6*(y - x) dt", "dx = -1/x dt\ndy = 0 dt"]
)
def test_a_real_singularity_is_an_error(equations):
    model = dgpc.SDE(equations, initial={"x": dgpc.Uniform(0.6, 1), "y": 0})
    with pytest.raises(dgpc.SolverError, match=r"a path of [xy] ran away"):
        one_step(model, 2)


def test_threads_do_not_change_the_bits():
    parameters = {"k": dgpc.LogNormal(0, 2), "a": dgpc.Uniform(1, 2)}
    model = dgpc.SDE("dx = k*(a - x^3) dt", parameters=parameters, initial={"x": 0})
    method = dgpc.Cubature(1.0, 7, 20)
    one, two = (dgpc.solve(model, t_eval=[3], method=method, threads=n) for n in (1, 2))
    assert one.var("x")[-1] == two.var("x")[-1]


def test_long_implicit_steps_stay_in_their_own_well():
    """For every r here the lower well exists, and ends below -1 / 3**0.5."""
    law = dgpc.Samples(np.linspace(0, 0.384, 20_000))
    model = dgpc.SDE("dx = (r + x - x^3) dt", parameters={"r": law}, initial={"x": -1})
    solution = dgpc.solve(model, t_eval=[1e5], method=dgpc.Cubature(1e5, 63, 600, courant=1.7))
    assert solution.at(1e5).expect("1 + tanh(30*x)") < 1e-9
