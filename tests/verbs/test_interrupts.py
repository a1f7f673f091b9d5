"""Ctrl-C keeps what was computed, and solves on several threads do not disturb each other."""

import math
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest
from numpy.testing import assert_array_equal

import dgpc
from dgpc import SDE
from dgpc._base.progress import Progress

DUFFING = SDE("dx = y dt\ndy = (-y - x - x**3) dt + dW", initial={"x": 1, "y": 0})


@pytest.fixture
def interrupt_when(monkeypatch):
    def arm(is_due):
        def update(self, label, fraction):
            if is_due(label, fraction):
                signal.raise_signal(signal.SIGINT)

        monkeypatch.setattr(Progress, "update", update)

    return arm


@pytest.mark.parametrize(
    "method",
    [dgpc.Galerkin(1e-4), dgpc.Cubature(1e-4, 5, 8), dgpc.MonteCarlo(5000, 1e-4)],
    ids=lambda method: type(method).__name__,
)
def test_a_fixed_run_keeps_the_times_that_it_passed(method, interrupt_when):
    interrupt_when(lambda _, fraction: fraction > 1e-3)
    with pytest.raises(KeyboardInterrupt) as caught:
        dgpc.solve(SDE("dx = dW", initial={"x": 0}), t_eval=[0.05, 100], method=method)
    assert caught.value.partial.var("x") == pytest.approx([0.05], 0.1)


def test_error_control_keeps_its_best_result(interrupt_when):
    interrupt_when(lambda label, _: label.endswith(tuple(f"run {k}" for k in range(9, 99))))
    with pytest.raises(KeyboardInterrupt) as caught:
        dgpc.solve(DUFFING, t_eval=[25.0], rtol=1e-11)
    law = caught.value.partial.at(25)
    assert not law.converged
    assert abs(law.var("y") - 0.5) <= law.error.var("y") < math.inf


def test_stationary_keeps_the_way_there(interrupt_when):
    interrupt_when(lambda label, _: "t = " in label and float(label.split()[-1]) > 20)
    model = SDE("dx = (1 - x) dt + dW1\ndy = -1e-4*tanh(y) dt + dW2", initial={"x": 0, "y": 0})
    with pytest.raises(KeyboardInterrupt) as caught:
        dgpc.stationary(model)
    assert caught.value.partial.mean("x")[-1] == pytest.approx(1, 0.01)


def test_threads_give_the_bits_of_solves_one_by_one():
    def answer(k):
        method = [None, dgpc.Galerkin(0.05), dgpc.Cubature(0.1), dgpc.MonteCarlo(4000, 0.1)][k % 4]
        return dgpc.solve(DUFFING, 1.0 + k // 4, rtol=1e-3, method=method, threads=2).cov()

    with ThreadPoolExecutor(8) as pool:
        together = list(pool.map(answer, range(8)))
    for k, found in enumerate(together):
        assert_array_equal(found, answer(k))
