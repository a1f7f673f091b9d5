"""Edges where noise dies and poles that repel, against the laws of Bessel processes."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import dgpc


def final(equations, initial, end, method, name="x"):
    solution = dgpc.solve(dgpc.SDE(equations, initial=initial), t_eval=[end], method=method)
    return solution.mean(name)[-1], solution.var(name)[-1]


def cev_variance(power, sigma, end):
    """From 1. A power of the state is a Bessel process that is absorbed at zero."""
    order, start = 1 / (2 * (1 - power)), 1 / (sigma * (1 - power))
    y = np.linspace(1e-9, start + 14 * math.sqrt(end), 20_001)
    density = y / end * (start / y) ** order * np.exp(-((y - start) ** 2) / (2 * end))
    density *= special.ive(order, y * start / end)
    return integrate.trapezoid(density * (y / start) ** (2 / (1 - power)), y) - 1


@pytest.mark.parametrize("power", [0.05, 0.3, 0.45, 0.6, 0.8])
def test_any_exponent_absorbs_and_converges(power):
    truth, errors = cev_variance(power, 0.8, 2), []
    for dt in (0.08, 0.005):
        method = dgpc.Cubature(dt, 11, 16, noise_nodes=4)
        mean, variance = final(f"dx = 0.8*x^{power} dW", {"x": 1}, 2, method)
        assert mean == pytest.approx(1, rel=0, abs=1e-3)
        errors.append(abs(variance / truth - 1))
    assert errors[1] < min(errors[0] / 8, 3e-3)


@pytest.mark.parametrize("method", [dgpc.Cubature(0.05, 5, 30), dgpc.MonteCarlo(40_000, 0.05)])
def test_a_correlated_volatility_goes_on_after_absorption(method):
    equations = "dx = a*x^0.5 dW1\nda = 0.4*a*(-0.5*dW1 + sqrt(0.75)*dW2)"
    mean, variance = final(equations, {"x": 0.1, "a": 0.3}, 2.5, method, "a")
    assert mean == pytest.approx(0.3, rel=0.02, abs=0)
    assert variance == pytest.approx(0.09 * math.expm1(0.4), rel=0.06, abs=0)


def test_selection_does_not_carry_an_overshoot_away():
    equations = "dx = 2*x*(1 - x) dt + sqrt(x*(1 - x)) dW"
    fixation = math.expm1(-0.4) / math.expm1(-4)
    for dt, tolerance in ((0.2, 0.1), (0.02, 5e-3)):
        mean, _ = final(equations, {"x": 0.1}, 40, dgpc.Cubature(dt, 9, 8, noise_nodes=4))
        assert mean == pytest.approx(fixation, rel=tolerance, abs=0)


@pytest.mark.parametrize("dimension", [2, 3, 5])
def test_a_bessel_process_stays_off_its_pole(dimension):
    equations = f"dx = {(dimension - 1) / 2}/x dt + dW"
    mean, variance = final(equations, {"x": 0.5}, 2, dgpc.Cubature(0.01, 11, 12, noise_nodes=4))
    truth = stats.ncx2(dimension, 0.125, scale=2).expect(np.sqrt)
    assert mean == pytest.approx(truth, rel=5e-4, abs=0)
    assert mean**2 + variance == pytest.approx(0.25 + 2 * dimension, rel=5e-4, abs=0)


def test_a_spring_stays_between_two_poles():
    """Its stationary density is proportional to (1 - x²)³."""
    method = dgpc.Cubature(0.01, 11, 12, noise_nodes=4)
    _, variance = final("dx = -3*x/(1 - x^2) dt + dW", {"x": 0}, 6, method)
    assert variance == pytest.approx(1 / 9, rel=2e-3, abs=0)


def test_a_chemical_langevin_equation_starts_from_zero():
    equations = "dx = (10 - 0.1*x) dt + sqrt(10) dW1 - sqrt(0.1*x) dW2"
    moments = final(equations, {"x": 0}, 10, dgpc.Cubature(0.1, 9, 8))
    assert moments == pytest.approx([-100 * math.expm1(-1)] * 2, rel=1e-3, abs=0)


@pytest.mark.parametrize(
    ("equations", "fault"),
    [
        ("dx = 0.1/x dt + dW", "passes through zero"),
        ("dx = -1/x dt + dW", "ran away|passes through zero"),
        ("dx = -sqrt(x) dt + dW", "is negative"),
        ("dx = log(x) dt + dW", "is not positive"),
    ],
)
def test_a_drift_that_leaves_its_domain_is_an_error(equations, fault):
    with pytest.raises(dgpc.SolverError, match=fault):
        final(equations, {"x": 1}, 3, dgpc.Cubature(0.05))


def test_a_brief_excursion_between_the_steps_of_a_model_without_noise_is_seen():
    with pytest.raises(dgpc.SolverError, match="is negative"):
        final("dx = cos(t) dt\ndy = sqrt(x) dt", {"x": 0.8, "y": 0}, 64, dgpc.Cubature(64.0))


def test_a_branch_that_is_not_taken_is_not_watched():
    """Each branch is the drift -x, written so that the other side is outside its domain."""
    equations = "dx = -where(x > 0, exp(log(x)), -sqrt(-x)^3/sqrt(-x)) dt + dW"
    mean, variance = final(equations, {"x": 1}, 1, dgpc.Cubature(0.02, 9, 8))
    assert mean == pytest.approx(math.exp(-1), rel=1e-3, abs=0)
    assert variance == pytest.approx(-math.expm1(-2) / 2, rel=1e-3, abs=0)
