"""Races of independent drifting Brownian motions, against their inverse-Gaussian exit times."""

import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import dgpc


def race(drifts, noises):
    names = "abcdefghijkl"[: len(drifts)]
    lines = (f"d{x} = {m} dt + {s} dW_{x}" for x, m, s in zip(names, drifts, noises, strict=True))
    absorb = {x: f"{x} >= 1" for x in names}
    return dgpc.SDE("\n".join(lines), initial=dict.fromkeys(names, 0), absorb=absorb)


def exit_times(drifts, noises):
    return [stats.invgauss(s * s / m, scale=1 / s**2) for m, s in zip(drifts, noises, strict=True)]


def survival(laws, t):
    return np.prod([law.sf(t) for law in laws], axis=0)


def integral(function, end):
    return integrate.quad(function, 0, end, epsabs=1e-13, epsrel=1e-11, limit=200)[0]


@pytest.mark.parametrize("seed", range(3))
def test_a_random_race_has_its_closed_forms(seed):
    rng = np.random.default_rng(seed)
    drifts, noises = rng.uniform(0.5, 2.0, 3 + seed), rng.uniform(0.3, 1.0, 3 + seed)
    laws, times = exit_times(drifts, noises), np.array([0.3, 1.5])
    sol = dgpc.solve(race(drifts, noises), 1.5, t_eval=times, rtol=1e-6)
    assert sol.converged
    assert isinstance(sol.method, dgpc.FokkerPlanck)

    def flux(t):
        return laws[0].pdf(t) * survival(laws[1:], t)

    assert sol.survival() == pytest.approx(survival(laws, times), abs=1e-6)
    assert sol.flux("a") == pytest.approx(flux(times), abs=1e-6 * flux(times).max())
    assert sol.absorbed("a")[-1] == pytest.approx(integral(flux, 1.5), rel=1e-6)
    # Wald's identity: b - drift t is a martingale.
    duration = integral(lambda t: survival(laws, t), 1.5)
    assert sol.mean("b")[-1] == pytest.approx(drifts[1] * duration, rel=2e-6)


def test_the_shape_of_the_law_does_not_come_from_its_few_points():
    drifts, noises = [1.0, 1.5, 0.7], [0.8, 0.6, 1.0]
    sol = dgpc.solve(race(drifts, noises), 0.5, t_eval=[0.5], rtol=1e-4, max_seconds=2)
    law = pickle.loads(pickle.dumps(sol)).at(0.5).survivors
    # The method of images gives the density of a among its own survivors.
    normal, x = stats.norm(0.5, 0.8 * 0.5**0.5), np.array([-0.5, 0.0, 0.5])
    below = normal.cdf(x) - np.exp(2 / 0.8**2) * normal.cdf(x - 2)
    assert law.cdf("a", x) == pytest.approx(below / exit_times(drifts, noises)[0].sf(0.5), abs=0.01)


def test_coupled_states_are_left_to_sampling():
    text = "da = (1 - b) dt + dW_a\ndb = dt + dW_b\ndc = dt + dW_c"
    model = dgpc.SDE(text, initial=dict.fromkeys("abc", 0), absorb="a >= 1")
    assert not isinstance(dgpc.solve(model, 1, t_eval=[1], rtol=0.1).method, dgpc.FokkerPlanck)


def test_a_rare_winner_keeps_its_digits():
    drifts, noises = [3.0, 2.0, 0.3], [0.5, 0.5, 0.3]
    laws = exit_times(drifts, noises)
    sol = dgpc.solve(race(drifts, noises), 2, t_eval=[2], rtol=1e-3)
    truth = integral(lambda t: laws[2].pdf(t) * survival(laws[:2], t), 2)
    assert sol.converged
    assert sol.absorbed("c")[-1] == pytest.approx(truth, rel=1e-3)
