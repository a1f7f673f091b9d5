"""Cubature on states that only add up what the others do."""

import math

from numpy.testing import assert_allclose

import dgpc

START = {"x": "normal(0, 1)", "y": 0}


def test_a_follower_adds_up_a_far_tail():
    model = dgpc.SDE("dx = -x dt + sqrt(2) dW\ndy = max(x - 4, 0) dt", initial=START)
    coarse, fine = (
        dgpc.solve(model, t_eval=[1], method=dgpc.Cubature(dt, 4, 100, noise_nodes=6)).mean("y")
        for dt in (1 / 16, 1 / 32)
    )
    truth = math.exp(-8) / math.sqrt(2 * math.pi) - 2 * math.erfc(4 / math.sqrt(2))
    assert_allclose((4 * fine - coarse) / 3, truth, rtol=3e-3, atol=0)


def test_a_follower_keeps_its_moments_up_to_the_degree():
    model = dgpc.SDE("dx = -x dt + sqrt(2) dW\ndy = (x^2 - y) dt", initial=START)
    exact = dgpc.solve(model, t_eval=[1], order=4, rtol=1e-8)
    found = dgpc.solve(model, t_eval=[1], method=dgpc.Cubature(0.02, 4, 40, noise_nodes=6))
    for order in (2, 3, 4):
        assert_allclose(found.cumulant(y=order), exact.cumulant(y=order), rtol=3e-3, atol=0)
