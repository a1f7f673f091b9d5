"""First passage of one state, against closed forms and SciPy's quadrature."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import erfcx

import dgpc
from dgpc import SDE, AccuracyWarning, Gamma, LogNormal, Normal, Samples, Table, Uniform

INF, NAN, LN2 = math.inf, math.nan, math.log(2)
BOTH = {"up": "x >= 1", "down": "x <= -1"}


def exits_of(equation, start, absorb, rtol=1e-8, **more):
    model = SDE(f"dx = {equation}", initial={"x": start}, absorb=absorb, **more)
    return dgpc.first_passage(model, rtol=rtol, threads=1)


def check(exits, truths, name=None):
    """The result has converged, and each error covers the distance from the truth."""
    assert exits.converged
    for figure, truth in zip(("probability", "mean", "var"), truths, strict=False):
        value, error = (getattr(each, figure)(name) for each in (exits, exits.error))
        if math.isfinite(truth):
            assert abs(value - truth) <= error + 1e-12 * truth, figure
        else:
            np.testing.assert_equal((value, error), (truth, 0.0))


def siegert(start, level):
    """The mean time of dx = -x dt + dW."""
    return math.sqrt(math.pi) * quad(lambda u: erfcx(-u), start, level, epsrel=1e-13)[0]


@pytest.mark.parametrize(
    ("equation", "start", "absorb", "truths"),
    [
        ("dW", 0, BOTH, (1, 1, 2 / 3)),
        ("dW", 0, "x >= 1", (1, INF, INF)),
        ("dW", 2, BOTH, (1, 0, 0)),
        ("dW", 0, "x >= 1 + 0.5*t", (math.exp(-1), 2, 8)),
        ("2 dt + 1e-9 dW", 0, "x >= 3", (1, 1.5, 3e-18 / 8)),
        ("1e-20 dt + dW", 0, "x >= 1", (1, 1e20, 1e60)),
        ("2 dt + 0.5 dW", 1e7, "x >= 1e7 + 3", (1, 1.5, 3 / 32)),
        ("(2 - x) dt", 0, "x >= 1", (1, LN2, 0)),
        ("(1 - x) dt", 0, "x >= 1", (0, NAN, NAN)),
        ("-sqrt(x) dt", 1, "x <= 0", (1, 2, 0)),
        ("0.1*x dt + 0.2*x dW", 100, "x <= 50", (1 / 16, LN2 / 0.08, LN2 * 0.04 / 0.08**3)),
        ("0.1*x dt + 0.2*x dW", 100, "x <= 50*exp(0.02*t)", (1 / 8, LN2 / 0.06)),
        ("0.5*x dt + x dW", 1, "x >= 2", (1, INF, INF)),
        ("-x dt + x dW", 1, "x <= 0", (0, NAN, NAN)),
        ("1/x dt + dW", 0.5, "x >= 1", (1, 1 / 4, 1 / 24)),
        ("1/x dt + dW", 2, "x <= 1", (1 / 2, INF, INF)),
        ("2/x dt + dW", 2, "x <= 1", (1 / 8, 3, INF)),
        ("0.3 dt + 2*sqrt(x) dW", 0, "x >= 1", (1, 1 / 0.3, 2 / 0.09 / 2.3)),
        ("-3 dt + 2*sqrt(x) dW", 1, "x <= 0", (1, 1 / 3, 2 / 9)),
        ("(0.5 - x) dt + sqrt(x) dW", 1, "x <= 0", (0, NAN, NAN)),
        ("sqrt(x*(1 - x)) dW", 0.1, "x >= 1", (0.1, -18 * math.log(0.9))),
        ("(1 - exp(-x)) dt + sqrt(1 - exp(-x)) dW", 1, "x <= 0", (math.exp(-2),)),
        ("(1 - cos(x)) dW", 5, "x <= 4", ((2 * math.pi - 5) / (2 * math.pi - 4),)),
        ("-sign(x) dt + dW", 0, BOTH, (1, (math.exp(2) - 3) / 2)),
        ("dt + where(x > 0, 1, 0) dW", -1, "x >= 1", (1, 2)),
        ("(-0.1 + sin(x)) dt + dW", 0, "x >= 2*pi", (math.exp(-0.4 * math.pi),)),
        ("-x dt + dW", 0, "x >= 15", (1, siegert(0, 15))),
    ],
)
def test_closed_forms(equation, start, absorb, truths):
    check(exits_of(equation, start, absorb), truths)


def test_drifting_brownian_motion_in_any_units():
    random = np.random.default_rng(0)
    for _ in range(12):
        length, time = 10.0 ** random.uniform(-9, 9, 2)
        push = random.choice([-1, 1]) * 10 ** random.uniform(-2, 2)
        equation = f"{push * length / time} dt + {length / math.sqrt(time)} dW"
        truths = min(math.exp(2 * push), 1), time / abs(push), time**2 / abs(push) ** 3
        check(exits_of(equation, 0, f"x >= {length}"), truths)


def test_reflection_and_stratonovich_noise():
    check(exits_of("dW", 0, "x >= 1", reflect="x <= 0"), (1, 1, 2 / 3))
    exits = exits_of("0.3*x dt + 0.5*x dW", 1, "x >= 2", calculus="stratonovich")
    check(exits, (1, LN2 / 0.3, LN2 / 4 / 0.3**3))


@pytest.mark.parametrize("shape", ["exp(-((x - 0.3)/1e-7)^2)/sqrt(pi)", "spike(x)"])
def test_a_narrow_feature_is_not_stepped_over(shape):
    """A drift with the integral 1 at one place scales the scale density beyond it by exp(-2)."""
    spike = Table([-1, 0.3 - 1e-7, 0.3, 0.3 + 1e-7, 1], [0, 0, 1, 0, 0])
    parameters = {"spike": spike} if "spike" in shape else {}
    exits = exits_of(f"1e7*{shape} dt + dW", 0, BOTH, 1e-4, parameters=parameters)
    assert exits.probability("up") == pytest.approx(1 / (1.3 + 0.7 * math.exp(-2)), rel=1e-6)


def test_states_that_drive_no_boundary_are_left_out():
    equations = "dx = dW\ndy = (x - y^3) dt + dW2\ndz = sin(t)*y dt"
    model = SDE(equations, initial={"x": 0, "y": 0, "z": 1}, absorb=BOTH)
    check(dgpc.first_passage(model, rtol=1e-10), (0.5, 1, 2 / 3), "up")


@pytest.mark.parametrize(
    ("law", "truths"),
    [
        (Uniform(1, 2), (1, LN2, 3 / 8 + 1 / 2 - LN2**2)),
        (LogNormal(0, 0.5), (1, math.exp(1 / 8))),
        (Gamma(2, 1), (1, 1, INF)),
        (Uniform(0, 2), (1, INF, INF)),
        (Normal(1, 0.1), (1, INF, INF)),
        (Samples([1e-3] + [1.0, 2.0] * 150), (1, (1000 + 225) / 301)),
    ],
)
def test_a_random_drift_gives_the_average_of_its_inverse(law, truths):
    check(exits_of("m dt + dW", 0, "x >= 1", 1e-4, parameters={"m": law}), truths)


def test_a_pole_that_no_term_of_the_equations_shows():
    parameters = {"a": Uniform(1, 2), "b": Uniform(0, 1.1)}
    exits = exits_of("(a - b) dt + dW", 0, "x >= 1", 1e-2, parameters=parameters)
    assert (exits.mean(), exits.error.mean()) == (INF, 0)
    assert "random inputs can come near" in " ".join(repr(exits).split())


def test_random_starts_and_levels_may_lie_past_each_other():
    mean = (1 + math.erf(math.sqrt(2))) / 2 + math.exp(-2) / math.sqrt(8 * math.pi)
    check(exits_of("dt + dW", Normal(0, 0.5), "x >= 1", 1e-6), (1, mean))
    check(exits_of("dt + dW", 0, "x >= b", 1e-3, parameters={"b": Normal(1, 0.5)}), (1, mean))


def test_a_continued_law():
    law = dgpc.stationary(SDE("dx = -x dt + dW", initial={"x": 0}))
    exits = dgpc.first_passage(SDE("dx = -x dt + dW", initial=law, absorb="x >= 2"), rtol=1e-5)
    mean = quad(lambda x: siegert(x, 2) * math.exp(-x * x) / math.sqrt(math.pi), -8, 2)[0]
    check(exits, (1, mean))


def test_what_was_absorbed_before_the_start_counts_with_no_time():
    model = SDE("dx = dW", initial={"x": 0}, absorb=BOTH)
    law = dgpc.solve(model, t_eval=[0.5], rtol=1e-6).at(0.5)
    exits = dgpc.first_passage(model.replace(initial=law))
    assert exits.mean() == pytest.approx(1 - law.var("x"), rel=1e-4)  # as x² - t is a martingale
    assert "absorbed before the start" in " ".join(repr(exits).split())


@pytest.mark.parametrize(
    ("equation", "absorb", "words"),
    [
        ("-x dt + dW", "x >= 40", r"about 10\^69\d"),
        ("sin(x) dt + dW", "x >= 7", "may be infinite"),
        ("-log(x) dt + dW", "x >= 2", "negative argument"),
    ],
)
def test_what_cannot_be_computed_is_said(equation, absorb, words):
    with pytest.warns(AccuracyWarning, match=words):
        exits = exits_of(equation, 1, absorb)
    assert not exits.converged
    assert exits.error.mean() == INF
