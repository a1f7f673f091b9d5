"""Expectations and boundaries on the grid in two states, against closed forms."""

import math

import numpy as np
import pytest
from scipy import integrate, special
from scipy.stats import norm

import dgpc
from dgpc._base.clock import Clock
from dgpc._base.facade import inside
from dgpc._engines.compiled import Compiled
from dgpc._engines.forever import FOREVER
from dgpc._engines.runs import Stepper

GRID = dgpc.FokkerPlanck(6)
SINH = "dx = 0.5*x dt + sqrt(1 + x^2) dW1\ndy = 0.5*y dt + sqrt(1 + y^2) dW2"
"""Each state is the sinh of a Brownian motion."""
DRIFTING = "dx = 0.3 dt + dW1\ndy = (x - y) dt + 0.5 dW2"
HESTON = "dS = {}*S dt + sqrt(v)*S dW1\ndv = 2*(0.04 - v) dt + 0.3*sqrt(v) dW2"
ORIGIN = {"x": 0.0, "y": 0.0}


def solved(equations, times, method=GRID, expect=None, initial=ORIGIN, **options):
    model = dgpc.SDE(equations, initial=initial, **options)
    return dgpc.solve(model, t_eval=times, method=method, expect=expect)


def assert_expectations(solution, truths, rtol):
    found = [solution.expect(text)[-1] for text in truths]
    np.testing.assert_allclose(found, list(truths.values()), rtol=rtol, atol=0)


def survival(level, drift, t):
    """Of a Brownian motion from zero, below a level."""
    ahead, mirrored = (norm.cdf((s * level - drift * t) / math.sqrt(t)) for s in (1, -1))
    return ahead - math.exp(2 * drift * level) * mirrored


def flux(level, drift, t):
    return level / t * norm.pdf(level, drift * t, math.sqrt(t))


def integral(f, end):
    return integrate.quad(f, 0, end, epsabs=1e-12)[0]


@pytest.mark.parametrize("seed", range(3))
def test_an_exchange_option_has_margrabes_price(seed):
    rng = np.random.default_rng(seed)
    a, b, rho, start = rng.uniform([0.1, 0.1, -0.6, 0.9], [0.4, 0.4, 0.6, 1.1])
    spread = math.sqrt(a * a + b * b - 2 * rho * a * b)
    d = math.log(start) / spread + spread / 2
    truths = {
        "max(x - y, 0)": start * norm.cdf(d) - norm.cdf(d - spread),
        "x > y": norm.cdf((math.log(start) - (a * a - b * b) / 2) / spread),
    }
    equations, initial = f"dx = {a}*x dW1\ndy = {b}*y dW2", {"x": start, "y": 1}
    solution = solved(equations, [1], GRID, list(truths), initial, noise_correlation=rho)
    assert_expectations(solution, truths, 1e-4)


def test_discs_corners_and_bands_narrower_than_a_cell():
    def below(x):
        return norm.cdf(2 * math.asinh(x))

    truths = {
        "asinh(x)^2 + asinh(y)^2 > 0.5": math.exp(-1),
        "asinh(x)^2 + asinh(y)^2 < 0.01": 1 - math.exp(-0.02),
        "(x > 0.3)*(y < 0.1)": (1 - below(0.3)) * below(0.1),
        "(x - 0.2)^2 < 1e-6": below(0.201) - below(0.199),
    }
    assert_expectations(solved(SINH, [0.25], expect=list(truths)), truths, 1e-4)


def test_a_far_tail_has_a_relative_tolerance():
    truth = norm.sf(2 * math.asinh(5))
    model = dgpc.SDE(SINH, initial=ORIGIN)
    solution = dgpc.solve(model, t_eval=[0.25], expect="x > 5", rtol=1e-2)
    assert solution.converged
    error = solution.error.expect("x > 5")[-1]
    assert abs(solution.expect("x > 5")[-1] - truth) <= error <= 1e-2 * truth


def test_calls_in_the_heston_model_are_right_under_a_stepped_rate():
    """Only the integral of the rate matters. The prices are from Lewis's Fourier integral."""
    truths = {"max(S - 80, 0)": 26.2729361, "max(S - 130, 0)": 0.98183952}
    equations, initial = HESTON.format("where(t < 0.5, 0.02, 0.08)"), {"S": 100, "v": 0.04}
    solution = solved(equations, [1], GRID, list(truths), initial, noise_correlation=-0.6)
    assert_expectations(solution, truths, 1e-4)


def test_an_average_that_travels_far_beyond_its_spread():
    mean, sd = math.log(100) + 0.0225, 0.1 / math.sqrt(3)
    d = (mean - math.log(100)) / sd
    price = math.exp(mean + sd * sd / 2) * norm.cdf(d + sd) - 100 * norm.cdf(d)
    truths = {"max(exp(y) - 100, 0)": price}
    equations = "dx = 0.05*x dt + 0.1*x dW\ndy = log(x) dt"
    solution = solved(equations, [1], GRID, list(truths), {"x": 100, "y": 0})
    assert_expectations(solution, truths, 2e-4)


@pytest.mark.parametrize("speed", [0.0, 0.5])
def test_the_stopped_process_at_a_boundary_that_may_move(speed):
    condition = f"x >= 1.5 - {speed}*t" if speed else "x >= 1.5"
    solution = solved(DRIFTING, [1, 2], dgpc.FokkerPlanck(5), absorb=condition)
    drift = 0.3 + speed
    truths = [[f(1.5, drift, t) for t in (1, 2)] for f in (survival, flux)]
    np.testing.assert_allclose([solution.survival(), solution.flux()], truths, rtol=0, atol=1e-4)
    lifetime = integral(lambda t: survival(1.5, drift, t), 2)
    assert solution.mean("x")[-1] == pytest.approx(0.3 * lifetime, abs=1e-4)


def test_the_other_state_is_frozen_at_absorption():
    solution = solved("dx = dW1\ndy = 0.7 dt + dW2", [2], absorb="x >= 1")
    lifetime = integral(lambda t: survival(1, 0, t), 2)
    assert solution.mean("y")[-1] == pytest.approx(0.7 * lifetime, rel=1e-4)
    assert solution.survivors.mean("y")[-1] == pytest.approx(1.4, rel=1e-4)


def test_a_correlated_race_has_the_survival_of_a_wedge():
    angle, radius, n = math.acos(-0.6), math.sqrt(2 / 1.6), np.arange(1, 60, 2)
    bessels = sum(special.ive((n * math.pi / angle + s) / 2, radius**2 / 8) for s in (1, -1))
    truth = radius / math.sqrt(math.pi) * np.sum(np.sin(n * math.pi / 2) / n * bessels)
    absorb = {"a": "x >= 1", "b": "y >= 1"}
    solution = solved("dx = dW1\ndy = dW2", [2], absorb=absorb, noise_correlation=0.6)
    assert solution.survival()[-1] == pytest.approx(truth, abs=1e-4)
    assert solution.absorbed("a")[-1] == pytest.approx((1 - truth) / 2, abs=2e-4)


def test_noise_that_reaches_the_boundary_through_the_velocity():
    """The survival is that of eight million sampled paths, and is good to about 1e-4."""
    equations = "dx = y dt\ndy = (-x - 0.16*y) dt + sqrt(0.32) dW"
    solution = solved(equations, [5], absorb={"up": "x >= 2", "down": "x <= -2"})
    assert solution.survival()[-1] == pytest.approx(0.98626, abs=2e-4)
    assert solution.absorbed("up")[-1] == pytest.approx(solution.absorbed("down")[-1], rel=1e-2)


def test_a_barrier_has_put_call_symmetry_where_fellers_condition_fails():
    equations = "dS = sqrt(v)*S dW1\ndv = 1.5*(0.04 - v) dt + 0.6*sqrt(v) dW2"
    start, call, put = {"S": 100, "v": 0.04}, "max(S - 100, 0)", "max(81 - S, 0)"
    free = solved(equations, [1], dgpc.FokkerPlanck(7), [call, put, "log(S/100)"], start)
    assert free.expect("log(S/100)")[-1] == pytest.approx(-0.02, abs=1e-4)
    truth = free.expect(call)[-1] - free.expect(put)[-1] / 0.9
    barred = solved(equations, [1], dgpc.FokkerPlanck(7), call, start, absorb="S <= 90")
    assert_expectations(barred, {call: truth}, 2e-4)


def test_extinction_where_the_noise_dies():
    equations = "dx = 0.2*x dt + sqrt(x) dW1\ndy = (x - y) dt + 0.3 dW2"
    solution = solved(equations, [2], initial={"x": 1, "y": 0}, absorb="x <= 0")
    truth = math.exp(0.4 / math.expm1(-0.4))
    assert solution.absorbed()[-1] == pytest.approx(truth, rel=2e-3)


def test_reflection_pushes_only_its_own_state():
    equations = "dx = dW1\ndy = (x - y) dt + 0.5 dW2"
    solution = solved(equations, [1], expect="x > 0.2", reflect="x <= 0", noise_correlation=0.7)
    assert_expectations(solution, {"x > 0.2": 2 * norm.sf(0.2)}, 1e-4)
    truth = integral(lambda t: math.sqrt(2 * t / math.pi) * math.exp(t - 1), 1)
    assert solution.mean("y")[-1] == pytest.approx(truth, rel=1e-4)


def test_two_queues_settle_to_exponential_laws():
    equations, reflect = "dx = -0.5 dt + dW1\ndy = -1 dt + dW2", {"a": "x <= 0", "b": "y <= 0"}
    model = dgpc.SDE(equations, initial=ORIGIN, reflect=reflect, noise_correlation=0.4)
    law = dgpc.stationary(model, expect="x > 3", rtol=1e-3)
    assert law.converged
    assert isinstance(law.method, dgpc.FokkerPlanck)
    found = [law.mean("x"), law.var("y"), law.expect("x > 3")]
    np.testing.assert_allclose(found, [1, 0.25, math.exp(-3)], rtol=1e-3, atol=0)


def test_a_limit_that_a_distant_well_may_hold_is_refused():
    equations, start = "dx = (x - x^3) dt + 0.001 dW1\ndy = -y dt + dW2", {"x": 1, "y": 1}
    model = dgpc.SDE(equations, initial=start, reflect="y <= 0")
    stepper = Stepper(Compiled(inside(model), Clock(), 1), GRID, np.array([0.0, FOREVER]))
    with pytest.raises(dgpc.SolverError, match="no grid in two states"):
        stepper.advance([FOREVER])


def test_a_random_parameter_places_the_boundary():
    method, level = dgpc.FokkerPlanck(5, nodes=4), {"b": "uniform(1, 2)"}
    solution = solved(DRIFTING, [1], method, absorb="x >= b", parameters=level)
    truth = integral(lambda u: survival(1 + u, 0.3, 1), 1)
    assert solution.survival()[-1] == pytest.approx(truth, abs=1e-4)


def test_a_stopped_law_continues():
    half = solved(DRIFTING, [1], absorb="x >= 1")
    solution = solved(DRIFTING, [2], initial=half.at(1), absorb="x >= 1")
    assert solution.survival()[-1] == pytest.approx(survival(1, 0.3, 2), abs=1e-4)


def test_a_boundary_that_appears_later_cuts_the_density():
    solution = solved(DRIFTING, [1, 2], initial=solved(DRIFTING, [1]).at(1), absorb="x >= 1")
    later = integral(lambda u: survival(u, 0.3, 1) * norm.pdf(1 - u, 0.3), 10)
    np.testing.assert_allclose(solution.survival(), [norm.cdf(0.7), later], rtol=0, atol=1e-4)


def test_a_start_past_the_boundary_stays_where_it_is():
    solution = solved(DRIFTING, [1], initial={"x": 2, "y": 3}, absorb="x >= 1")
    assert solution.absorbed()[-1] == 1
    assert [solution.mean(name)[-1] for name in "xy"] == [2, 3]


def test_what_the_grid_cannot_serve_is_refused():
    with pytest.raises(dgpc.ModelError, match="may jump"):
        solved(DRIFTING, [1], absorb="x >= where(t < 0.5, 2, 1)")
    with pytest.raises(dgpc.ModelError, match="parameters alone"):
        solved(DRIFTING + " + k dt", [1], expect="x*(k > 0)", parameters={"k": "normal(0, 1)"})
    equations = "dx = (0.1 - x) dt + sqrt(x) dW1\ndy = (x - y) dt + dW2"
    with pytest.raises(dgpc.SolverError, match="noise dies against the drift"):
        solved(equations, [1], initial={"x": 1, "y": 0}, absorb="x <= 0")
