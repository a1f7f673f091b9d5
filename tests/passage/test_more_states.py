"""First passage of two or more states and under forcing, and what the verb says and refuses."""

import dataclasses
import math
import threading

import numpy as np
import pytest

import dgpc
from dgpc import SDE, AccuracyWarning, ModelError, Uniform
from dgpc._base.clock import Clock, cancellation
from dgpc._base.facade import inside
from dgpc._engines.compiled import Compiled
from dgpc._passage.finding import Finding
from dgpc._passage.paths import checked

ORIGIN = {"x": 0, "y": 0}
TIMES = np.exp(np.linspace(-10, 7, 3000))
"""On which the trapezoid rule in the logarithm is exact to rounding."""


def passage_density(level, drift, noise):
    """Of Brownian motion with drift, at `TIMES`."""
    spread = noise**2 * TIMES
    gauss = np.exp(-((level - drift * TIMES) ** 2) / 2 / spread) / np.sqrt(2 * np.pi * spread)
    return level / TIMES * gauss


def survival(level, drift, noise):
    below = np.vectorize(lambda z: math.erfc(-z / math.sqrt(2)) / 2)
    width, mirror = noise * np.sqrt(TIMES), math.exp(2 * level * drift / noise**2)
    return below((level - drift * TIMES) / width) - mirror * below((-level - drift * TIMES) / width)


def figures(density, times=TIMES):
    weights = density * TIMES * math.log(TIMES[1] / TIMES[0])
    mean = weights @ times / weights.sum()
    return weights.sum(), mean, weights @ (times - mean) ** 2 / weights.sum()


def check(exits, truths, name=None):
    assert exits.converged
    for figure, truth in zip(("probability", "mean", "var"), truths, strict=False):
        value, error = (getattr(each, figure)(name) for each in (exits, exits.error))
        assert abs(value - truth) <= error + 1e-12 * truth, figure


def test_the_exit_from_a_square_and_from_its_mirrored_quarter():
    odd = np.arange(1, 800, 2.0)
    terms = 4 / np.pi * (-1) ** (odd // 2) / odd
    rates = (odd[:, None] ** 2 + odd**2) * np.pi**2 / 8
    mean, square = (math.factorial(k) * terms @ rates**-k @ terms for k in (1, 2))
    far, near = {"right": "x >= 1", "top": "y >= 1"}, {"left": "x <= -1", "low": "y <= -1"}
    whole = SDE("dx = dW1\ndy = dW2", initial=ORIGIN, absorb=far | near)
    check(dgpc.first_passage(whole), (1 / 4, mean, square - mean**2), "right")
    mirrors = {"left": "x <= 0", "low": "y <= 0"}
    quarter = SDE("dx = dW1\ndy = dW2", initial=ORIGIN, absorb=far, reflect=mirrors)
    check(dgpc.first_passage(quarter, rtol=1e-2), (1 / 2, mean, square - mean**2), "right")


def test_races_of_two_independent_prices():
    random = np.random.default_rng(0)
    for _ in range(4):
        a, b, s, u, level = np.exp(random.normal(0, 0.4, 5))
        model = SDE(
            f"dx = {a + s * s / 2}*x dt + {s}*x dW1\ndy = {b} dt + {u} dW2",
            initial={"x": 1, "y": 0},
            absorb={"x": "x >= exp(1)", "y": f"y >= {level}"},
        )
        truths = figures(passage_density(level, b, u) * survival(1, a, s))
        check(dgpc.first_passage(model, rtol=1e-3), truths, "y")


def test_a_martingale_with_correlated_noise_that_dies_at_an_edge():
    model = SDE(
        "dx = sqrt(y)*x dW1\ndy = (0.04 - y) dt + 0.6*sqrt(y)*(-0.6 dW1 + 0.8 dW2)",
        initial={"x": 100, "y": 0.04},
        absorb={"down": "x <= 85", "up": "x >= 120"},
    )
    check(dgpc.first_passage(model, rtol=1e-2), (15 / 35,), "up")


def test_noise_that_reaches_the_boundary_through_another_state():
    """The mean time of a randomly accelerated particle grows as the length to the power 2/3."""

    def mean(length):
        absorb = {"up": f"x >= {length}", "down": f"x <= {-length}"}
        exits = dgpc.first_passage(SDE("dx = y dt\ndy = dW", initial=ORIGIN, absorb=absorb))
        assert exits.converged
        assert "paths" in inside(exits).checked_by
        return exits.mean()

    assert mean(1000) / mean(1) == pytest.approx(100, rel=2e-4)


@pytest.mark.parametrize(
    ("drift", "level"), [("-x", 5), ("-1", 4), ("1e4*exp(-((x - 0.4)/1e-4)^2) - x", 1)]
)
def test_a_second_state_that_hardly_matters(drift, level):
    absorb = f"x >= {level}"
    alone = dgpc.first_passage(SDE(f"dx = ({drift}) dt + dW", initial={"x": 0}, absorb=absorb))
    equations = f"dx = ({drift} + 1e-30*tanh(y)) dt + dW\ndy = -y dt + dW2"
    exits = dgpc.first_passage(SDE(equations, initial=ORIGIN, absorb=absorb), rtol=1e-2)
    check(exits, (alone.probability(), alone.mean(), alone.var()))


def test_a_well_that_few_paths_find_is_inside_the_box():
    """Very few paths fall back over the barrier, and those make most of the mean."""
    equation, absorb = "dx = (x - x^3 - 0.1{}) dt + 0.13 dW", "x >= 1.1"
    alone = dgpc.first_passage(SDE(equation.format(""), initial={"x": 1}, absorb=absorb))
    equations = equation.format(" + 1e-30*tanh(y)") + "\ndy = -y dt + dW2"
    model = SDE(equations, initial={"x": 1, "y": 0}, absorb=absorb)
    check(dgpc.first_passage(model, rtol=0.2), (1, alone.mean()))


def test_an_infinite_mean_of_two_states():
    model = SDE("dx = y dt + dW\ndy = -y dt + dW2", initial=ORIGIN, absorb="x >= 1")
    exits = dgpc.first_passage(model, rtol=1e-2)
    assert exits.probability() == pytest.approx(1, abs=1e-3)
    assert (exits.mean(), exits.error.mean()) == (math.inf, 0)


@pytest.mark.parametrize(
    ("equations", "absorb", "truths"),
    [
        ("dx = (y + 2) dt\ndy = -x dt", "x >= 1", (1, math.pi / 6, 0)),
        ("dx = 100*exp(-((t - 50)/0.01)^2) dt\ndy = 0 dt", "x >= sqrt(pi)/2", (1, 50, 0)),
        ("dx = (1 - y - x) dt\ndy = (1 - y) dt", "x >= 0.37", (0,)),
    ],
)
def test_without_noise_the_path_is_followed(equations, absorb, truths):
    check(dgpc.first_passage(SDE(equations, initial=ORIGIN, absorb=absorb), rtol=1e-7), truths)


def test_a_random_ramp():
    model = SDE("dx = a*t dt", initial={"x": 0}, parameters={"a": Uniform(1, 2)}, absorb="x >= 0.5")
    mean = 2 * (math.sqrt(2) - 1)
    check(dgpc.first_passage(model), (1, mean, math.log(2) - mean**2))


def test_starts_that_are_all_past_a_moving_boundary():
    model = SDE("dx = dW", initial={"x": 2}, absorb="x >= cos(t)")
    check(dgpc.first_passage(model), (1, 0, 0))


@pytest.mark.parametrize("clock", ["t", "y"])
def test_forcing_that_only_changes_the_clock(clock):
    equations = f"dx = (1 + {clock}) dt + sqrt(1 + {clock}) dW\ndy = dt"
    model = SDE(equations, initial=ORIGIN, absorb="x >= 1")
    truths = figures(passage_density(1, 1, 1), np.sqrt(1 + 2 * TIMES) - 1)
    check(dgpc.first_passage(model, rtol=1e-3), truths)


@pytest.mark.parametrize(
    ("link", "rtol", "method"), [("0", 1e-2, "parts"), ("1e-30*y*z", 0.5, "paths")]
)
def test_a_race_of_three(link, rtol, method):
    equations = f"dx = (1 + {link}) dt + dW1\ndy = dt + dW2\ndz = dt + dW3"
    model = SDE(equations, initial=dict.fromkeys("xyz", 0), absorb={k: f"{k} >= 1" for k in "xyz"})
    truths = figures(passage_density(1, 1, 1) * survival(1, 1, 1) ** 2)
    exits = dgpc.first_passage(model, rtol=rtol)
    check(exits, truths, "x")
    assert method in inside(exits).method


def test_survivors_that_later_forcing_may_release_leave_the_times_unresolved():
    model = SDE("dx = (-3 + 6*(t > 1e9)) dt + dW", initial={"x": 0}, absorb="x >= 0.2")
    with pytest.warns(AccuracyWarning, match="the forcing changes"):
        exits = dgpc.first_passage(model, rtol=0.1)
    assert abs(exits.probability() - 1) <= exits.error.probability()
    assert exits.error.mean() == math.inf


def test_sampled_paths_dispute_a_wrong_answer():
    model = inside(SDE("dx = dW", initial={"x": 0}, absorb={"a": "x >= 1", "b": "x <= -1"}))
    values = np.array([[1, 1, 2 / 3], [0.5, 1, 2 / 3], [0.5, 1, 2 / 3]])
    right, compiled = Finding(values, 0 * values, ""), Compiled(model, Clock(), 1)
    assert checked(right, compiled, is_sharp=False).checked_by
    wrong = dataclasses.replace(right, values=values * [1, 1.6, 1])
    disputed = checked(wrong, compiled, is_sharp=False)
    assert disputed.errors[0, 1] >= 0.6
    assert not disputed.checked_by


def test_threads_do_not_change_the_bits():
    parameters = {"m": Uniform(0, 2)}
    model = SDE("dx = (m - x) dt + dW", initial={"x": 0}, parameters=parameters, absorb="x >= 1")
    one, three = (dgpc.first_passage(model, threads=n) for n in (1, 3))
    assert (one.mean(), one.error.var()) == (three.mean(), three.error.var())


def test_a_model_without_an_absorbing_boundary_is_refused():
    with pytest.raises(ModelError, match="absorb='x >= 1'"):
        dgpc.first_passage(SDE("dx = dW", initial={"x": 0}, reflect="x <= -1"))


def test_it_can_be_interrupted():
    stop = threading.Event()
    stop.set()
    token = cancellation.set(stop)
    try:
        with pytest.raises(KeyboardInterrupt):
            dgpc.first_passage(SDE("dx = dW", initial={"x": 0}, absorb="x >= 1"))
    finally:
        cancellation.reset(token)
