"""The Fokker-Planck equation on a grid, against closed forms and quadrature."""

import math
import pickle

import numpy as np
import pytest
from scipy import integrate, special

import dgpc
from dgpc._base.clock import Clock
from dgpc._base.facade import inside
from dgpc._engines.compiled import Compiled
from dgpc._engines.runs import OverBudget, Stepper

GRID = dgpc.FokkerPlanck(9)
E = math.exp


def ou(rate, noise, t):
    return -(noise**2) * math.expm1(-2 * rate * t) / (2 * rate)


def moments(equations, start, t, method=GRID, **options):
    initial = start if isinstance(start, dict) else {"x": start}
    sol = dgpc.solve(dgpc.SDE(equations, initial=initial, **options), t_end=t, method=method)
    return sol.mean("x")[-1], sol.var("x")[-1]


def settled(equations, start):
    compiled = Compiled(inside(dgpc.SDE(equations, initial={"x": start})), Clock(20), 1)
    stepper = Stepper(compiled, GRID, np.array([0.0, 1.0]))
    stepper.core.advance(math.inf)
    arrays = stepper.core.law().arrays()
    x, weights = arrays["points"][0], arrays["weights"]
    return x @ weights, (x - x @ weights) ** 2 @ weights


def gibbs(level, low, high):
    x = np.linspace(low, high, 200001)
    p = np.exp(level(x) - level(x).max())
    mean = integrate.simpson(x * p) / integrate.simpson(p)
    return mean, integrate.simpson((x - mean) ** 2 * p) / integrate.simpson(p)


def assert_close(found, truth, tolerance=1e-5):
    assert abs(found[0] - truth[0]) <= tolerance * math.sqrt(truth[1])
    assert abs(found[1] - truth[1]) <= tolerance * truth[1]


CLOSED_FORMS = {
    "far and narrow": ("dx = -x dt + 1e-4 dW", 100, 3, 100 * E(-3), ou(1, 1e-4, 3)),
    "travelling": ("dx = 100 dt + dW", 0, 1000, 1e5, 1000),
    "stiff": ("dx = -1e9*x dt + 1e-4 dW", 1e-8, 1e3, 0, 5e-18),
    "narrowing": ("dx = -x dt + 0.01 dW", "normal(3, 2)", 4, 3 * E(-4), ou(1, 0.01, 4) + 4 * E(-8)),
    "uniform": ("dx = -x dt + 0.3 dW", "uniform(0, 2)", 1, E(-1), ou(1, 0.3, 1) + E(-2) / 3),
    "heavy tail": ("dx = x dW", 100, 6, 100, 1e4 * math.expm1(6)),
    "no Feller": ("dx = 0.5*(0.05 - x) dt + sqrt(x) dW", 0.05, 1, 0.05, 0.05 * (1 - E(-1))),
    "from the edge": ("dx = 2*(1 - x) dt + sqrt(x) dW", 0, 1, 1 - E(-2), (1 - E(-2)) ** 2 / 4),
    "two traps": ("dx = sqrt(x*(1 - x)) dW", 0.3, 2, 0.3, 0.21 * (1 - E(-2))),
    "dry friction": ("dx = -sign(x) dt + dW", 0.5, 200, 0, 0.5),
    "poles": ("dx = -tan(x) dt + dW", 0, 50, 0, math.pi**2 / 12 - 0.5),
    "late noise": ("dx = -x dt + where(t > 1, 1, 0) dW", 1, 3, E(-3), ou(1, 1, 2)),
    "late dose": (
        "dx = where(t > 1, 1, 0) dt + 0.2*x dW",
        0,
        3,
        2,
        2 * (math.expm1(0.08) - 0.08) / 0.04**2 - 4,
    ),
    "pulse": ("dx = where(abs(t - 3) < 1e-4, 1e4, 0) dt + dW", 0, 5, 2, 5),
    "companion": (
        "dx = (y - x) dt + 0.1 dW\ndy = -2*y dt",
        {"x": 0, "y": 5},
        2,
        5 * (E(-2) - E(-4)),
        ou(1, 0.1, 2),
    ),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_closed_forms(name):
    equations, start, t, *truth = CLOSED_FORMS[name]
    assert_close(moments(equations, start, t), truth)


@pytest.mark.parametrize("before", ["0", "0.2*x"])
def test_the_box_ends_where_a_scheduled_noise_dies(before):
    model = dgpc.SDE(f"dx = x*(1 - x) dt + where(t > 1, 0.6*x, {before}) dW", initial={"x": 0.5})
    law = inside(dgpc.solve(model, t_eval=[6], method=dgpc.FokkerPlanck(5))).law
    assert law.arrays()["points"][0].min() >= 0


def test_a_strict_local_martingale_loses_its_mean():
    assert moments("dx = x^2 dW", 1, 1)[0] == pytest.approx(special.erf(0.5**0.5), abs=1e-6)


def test_a_root_in_the_noise_is_zero_below_zero():
    # x is a squared Bessel process until it reaches zero at the time 2/G, where G has a gamma law
    # of shape 3. From then on it only drifts. The variance is the integral of E[max(x, 0)].
    def positive_part(t):
        return 1 - integrate.quad(lambda s: special.gammainc(3, 2 / s), 0, t)[0]

    found = moments("dx = -1 dt + sqrt(x) dW", 1, 2, dgpc.FokkerPlanck(7))
    assert_close(found, (-1, integrate.quad(positive_part, 0, 2)[0]), 1e-4)


def test_stratonovich_noise_is_converted():
    found = moments("dx = 0.5*x dW", 1, 2, calculus="stratonovich")
    assert_close(found, (E(0.25), E(1) - E(0.5)))


def test_the_error_falls_geometrically_with_the_resolution():
    truth = (E(-0.6) * math.log(0.1), ou(0.3, 0.8, 2))
    mean = E(truth[0] - 0.32 / 0.3 * (1 - E(-0.6)) + truth[1] / 2)
    for resolution in (5, 7, 9, 11):
        found = moments("dx = -0.3*x*log(x) dt + 0.8*x dW", 0.1, 2, dgpc.FokkerPlanck(resolution))
        assert_close(found, (mean, mean**2 * math.expm1(truth[1])), 10 ** (1 - 0.75 * resolution))


@pytest.mark.parametrize("seed", range(6))
def test_random_wells_settle_to_the_gibbs_law_in_any_units(seed):
    random = np.random.default_rng(seed)
    tilt, ripple, noise = random.uniform([-0.3, 0, 0.5], [0.3, 1, 1.5]).tolist()
    unit, rate = (10 ** random.uniform(-6, 6, 2)).tolist()
    offset = unit * 10 ** random.uniform(0, 4)
    text = (
        f"z = (x - {offset})/{unit}\n"
        f"dx = {unit * rate}*({tilt} + z - z^3 + {ripple}*sin(5*z)) dt + "
        f"{unit * noise * rate**0.5} dW"
    )
    mean, variance = gibbs(
        lambda z: (tilt * z + z**2 / 2 - z**4 / 4 - ripple * np.cos(5 * z) / 5) * 2 / noise**2,
        -5,
        5,
    )
    truth = (offset + unit * mean, unit**2 * variance)
    assert_close(moments(text, offset, 1e5 / rate), truth)
    assert_close(settled(text, offset), truth)


def test_random_parameters_get_a_grid_for_each_node():
    found = moments("dx = -k*x dt + dW", 1, 1, parameters={"k": "uniform(1, 2)"})
    mean = E(-1) - E(-2)
    second = integrate.quad(lambda k: E(-2 * k) + ou(k, 1, 1), 1, 2)[0]
    assert_close(found, (mean, second - mean**2))


def test_a_law_with_point_masses_continues_after_pickling():
    text = "dx = sqrt(x*(1 - x)) dW"
    first = dgpc.solve(dgpc.SDE(text, initial={"x": 0.3}), t_end=1, method=GRID)
    law = pickle.loads(pickle.dumps(first)).at(1)
    second = dgpc.solve(dgpc.SDE(text, initial=law), t_end=2, method=dgpc.FokkerPlanck(10))
    assert_close((second.mean("x")[-1], second.var("x")[-1]), (0.3, 0.21 * (1 - E(-2))))


def test_error_control_picks_the_grid_for_a_long_nonlinear_model():
    sol = dgpc.solve(dgpc.SDE("dx = (x - x^3) dt + 0.7 dW", initial={"x": 0.5}), t_end=1e5)
    variance = gibbs(lambda x: (x**2 - x**4 / 2) / 0.49, -4, 4)[1]
    assert sol.converged
    assert isinstance(sol.method, dgpc.FokkerPlanck)
    assert abs(sol.var("x")[-1] - variance) <= sol.error.var("x")[-1]


@pytest.mark.parametrize(
    ("equations", "start", "truth"),
    [
        ("dx = 0.5*(0.05 - x) dt + sqrt(x) dW", 0.05, (0.05, 0.05)),
        ("dx = 2*(1 - x) dt + sqrt(x) dW", 0, (1, 0.25)),
        ("dx = (1 - x) dt + x dW", 2, (1, 1)),
        ("dx = -1e6*(x - 300) dt + dW", 0, (300, 5e-7)),
        ("dx = sqrt(x*(1 - x)) dW", 0.3, (0.3, 0.21)),
        (
            "dx = (0.1 + x - x^3) dt + 0.05 dW",
            -1,
            gibbs(lambda x: (0.1 * x + x**2 / 2 - x**4 / 4) * 800, -2, 2),
        ),
    ],
)
def test_the_invariant_measure_is_solved_for_directly(equations, start, truth):
    assert_close(settled(equations, start), truth)


def test_a_dying_population_settles_at_zero():
    assert settled("dx = x*(0.2 - x) dt + x dW", 0.5) == (0, 0)


@pytest.mark.parametrize(
    ("equations", "words"),
    [
        ("dx = dW", "spreading"),
        ("dx = 0.1 dt + dW", "escape"),
        ("dx = (x^2 - x) dt + 0.05 dW", "escape"),
        ("dx = -0.2*x dt + sqrt(1 + x^2) dW", "infinite"),
        ("dx = (sin(t) - x) dt + dW", "time"),
    ],
)
def test_it_says_when_there_is_no_invariant_measure(equations, words):
    with pytest.raises(dgpc.SolverError, match=words):
        settled(equations, 0)


@pytest.mark.parametrize("method", [GRID, None])
def test_a_rare_explosion_is_no_answer(method):
    with pytest.raises(dgpc.SolverError, match="explode"):
        moments("dx = (x^2 - x) dt + 0.2 dW", 0, 10, method)


def test_bad_settings_and_unsuited_models_are_refused():
    with pytest.raises(dgpc.ModelError, match="resolution"):
        dgpc.FokkerPlanck(3)
    with pytest.raises(dgpc.ModelError, match="nodes is empty"):
        dgpc.FokkerPlanck(nodes=[])
    with pytest.raises(dgpc.ModelError, match="reaches 3 states"):
        moments("dx = y dt\ndy = z dt\ndz = -x^3 dt + dW", {"x": 0, "y": 0, "z": 0}, 1)


def test_a_long_run_can_be_stopped():
    model = dgpc.SDE("dx = (x - x^3 + cos(t)) dt + 0.3 dW", initial={"x": 1})
    stepper = Stepper(Compiled(inside(model), Clock(600), 1), GRID, np.array([0, 1e6]), budget=0.01)
    with pytest.raises(OverBudget):
        stepper.advance([1e6])
    assert stepper.time == 0
