"""Exact moments against closed forms and SciPy, on models that strain rounding and the rule."""

import math

import numpy as np
import pytest
from scipy import integrate, linalg

import dgpc
from dgpc import SDE, ExactMoments, LogNormal, Normal, Uniform, _core
from dgpc._base.clock import Clock
from dgpc._base.facade import inside
from dgpc._engines.compiled import Compiled


def solved(equations, initial, times, parameters=None, rtol=1e-8, **options):
    model = SDE(equations, initial=initial, parameters=parameters or {})
    solution = dgpc.solve(model, t_eval=times, rtol=rtol, threads=1, max_seconds=20, **options)
    assert isinstance(solution.method, ExactMoments)
    assert solution.converged
    return solution


def assert_covered(solution, statistic, name, truth, rtol=1e-8):
    """The value is right, and its error says how right."""
    value, error = (getattr(each, statistic)(name) for each in (solution, solution.error))
    np.testing.assert_allclose(value, truth, rtol=rtol, atol=0)
    assert (np.abs(value - truth) <= error + 1e-13 * np.abs(truth)).all()


def linear_equations(a, b, forcing=None):
    return "\n".join(
        f"dx{i} = ({' + '.join(f'({c!r})*x{j}' for j, c in enumerate(row) if c)}"
        f"{f' + {forcing}' if forcing and i == 0 else ''}) dt"
        + "".join(f" + ({c!r}) dW{j}" for j, c in enumerate(b[i].tolist()) if c)
        for i, row in enumerate(a.tolist())
    )


@pytest.mark.parametrize("seed", range(6))
def test_random_linear_systems_in_any_units_match_scipy(seed):
    random = np.random.default_rng(seed)
    n = random.integers(2, 9)
    a, b = random.normal(size=(n, n)) - 4 * np.eye(n), random.normal(size=(n, 2))
    start, units = random.normal(size=n), 10.0 ** random.integers(-20, 20, n)
    equations = linear_equations(a * np.outer(units, 1 / units), b * units[:, None])
    solution = solved(equations, {f"x{i}": x for i, x in enumerate(start * units)}, [0.7])
    flow, limit = linalg.expm(0.7 * a), linalg.solve_continuous_lyapunov(a, -b @ b.T)
    np.testing.assert_allclose(solution.mean()[0] / units, flow @ start, rtol=1e-10, atol=1e-14)
    covariance = solution.cov()[0] / np.outer(units, units)
    np.testing.assert_allclose(covariance, limit - flow @ limit @ flow.T, rtol=1e-10, atol=1e-13)


def test_a_slow_rate_survives_beside_one_that_is_1e14_times_faster():
    equations = "dx = (-1e-6*x + y) dt \n dy = -1e8*y dt + 1e8 dW"
    solution = solved(equations, {"x": 1.0, "y": 0.0}, [1e6, 3e7])
    assert_covered(solution, "mean", "x", np.exp(-1e-6 * solution.t), 1e-12)
    assert_covered(solution, "var", "x", -np.expm1(-2e-6 * solution.t) / 2e-6, 1e-12)


def test_statistics_keep_their_digits_as_they_decay_or_beside_a_large_offset():
    times = np.array([1e-9, 1.0, 100.0, 300.0])
    decaying = solved("dx = -x dt + 0.1*x dW", {"x": 1.0}, times)
    assert_covered(decaying, "var", "x", np.exp(-2 * times) * np.expm1(0.01 * times), 1e-11)
    offset = solved("dx = -(x - 1e9) dt + 0.1*(x - 1e9) dW", {"x": 1e9 + 1}, times[:2], rtol=1e-4)
    assert_covered(offset, "var", "x", (np.exp(-2 * times) * np.expm1(0.01 * times))[:2], 1e-11)


def test_cancellation_is_owned_up_to():
    """The difference of two states that follow each other has a variance 1e-12 times theirs."""
    equations = "dx = dW \n dy = 1e6*(x - y) dt \n dz = (x - y) dt"
    model = SDE(equations, initial={"x": 0.0, "y": 0.0, "z": 0.0})
    solution = dgpc.solve(model, t_eval=[100.0], rtol=1e-2, threads=1)
    truth = (100 - 1.5e-6) * 1e-12
    assert abs(solution.var("z")[0] - truth) <= solution.error.var("z")[0] + 1e-15 * truth


def test_a_mean_that_passes_through_zero_does_not_spoil_the_rest():
    solution = solved("dx = v dt \n dv = -x dt", {"x": 0.0, "v": 1.0}, np.pi * np.arange(1, 9) / 2)
    assert (
        np.abs(solution.mean("x") - np.sin(solution.t)) <= solution.error.mean("x") + 1e-15
    ).all()


@pytest.mark.parametrize(
    "noise", ["sqrt(v)", "sqrt(max(v, 0))", "sqrt(abs(v))", "v^0.5", "sqrt(4*v)/2"]
)
def test_a_root_that_stays_in_its_domain_closes(noise):
    solution = solved(f"dv = 0.5*(0.05 - v) dt + {noise} dW", {"v": 0.05}, [1.0, 30.0])
    assert_covered(solution, "var", "v", -0.05 * np.expm1(-solution.t))


@pytest.mark.parametrize(
    ("equations", "start"),
    [
        ("dv = (-0.1 - v) dt + sqrt(v) dW", 1.0),
        ("dv = (1 - v) dt + sqrt(v) dW1 + 0.1 dW2", 1.0),
        ("dv = (1 - v) dt + sqrt(abs(v)) dW", Normal(0.1, 0.1)),
        ("dv = (cos(t) - v) dt + sqrt(max(v, 0)) dW", 1.0),
        ("dv = 0.1 dt + sqrt(v*(1 - v)) dW", 0.5),
    ],
)
def test_a_root_that_may_leave_its_domain_is_refused(equations, start):
    with pytest.raises(dgpc.SolverError, match="may become negative"):
        dgpc.solve(SDE(equations, initial={"v": start}), 3.0, method=ExactMoments())


@pytest.mark.parametrize("noise", ["sqrt(p*(1 - p))", "sqrt(p - p^2)", "sqrt(p)*sqrt(1 - p)"])
def test_wright_fisher_stays_between_its_edges(noise):
    solution = solved(f"dp = {noise} dW", {"p": 0.3}, [0.5, 50.0])
    assert_covered(solution, "var", "p", -0.21 * np.expm1(-solution.t))


@pytest.mark.parametrize(
    "equations",
    ["dx = -x^3 dt + dW", "dx = sin(x) dt + dW", "dx = x^2 dW", "dx = x^0.7 dW", "dx = 1/x dt + dW",
     "dx = (1 + sqrt(x)) dW"],
)  # fmt: skip
def test_moments_that_do_not_close_are_refused(equations):
    with pytest.raises(dgpc.ModelError, match="do not close"):
        dgpc.solve(SDE(equations, initial={"x": 1.0}), 1.0, method=ExactMoments())


def test_a_triangular_system_closes_at_every_order():
    """The integral of a squared Brownian motion has the cumulants t^2/2, t^4/3 and 8 t^6/15."""
    solution = solved("dx = dW \n dy = x^2 dt", {"x": 0.0, "y": 0.0}, [2.0], order=3)
    for order, truth in enumerate([2.0, 16 / 3, 512 / 15], 1):
        assert solution.cumulant(y=order)[0] == pytest.approx(truth, rel=1e-12, abs=0)


def test_stratonovich_noise_is_converted():
    model = SDE("dx = 0.5*x dW", initial={"x": 1.0}, calculus="stratonovich")
    assert dgpc.solve(model, 2.0, method=ExactMoments()).mean("x")[-1] == pytest.approx(
        math.exp(0.25)
    )


@pytest.mark.parametrize("rate", [1.0, 1e7])
def test_forcing_is_followed_at_any_stiffness(rate):
    solution = solved(f"dx = {rate}*(sin(3*t) - x) dt + cos(t) dW", {"x": 0.0}, [1.0, 20.0])
    t, k = solution.t, rate
    mean = k * (k * np.sin(3 * t) - 3 * np.cos(3 * t) + 3 * np.exp(-k * t)) / (k**2 + 9)
    wave = (k * np.cos(2 * t) + np.sin(2 * t) - k * np.exp(-2 * k * t)) / (4 * (k**2 + 1))
    assert_covered(solution, "mean", "x", mean)
    assert_covered(solution, "var", "x", wave - np.expm1(-2 * k * t) / (4 * k))


def test_a_forced_chain_that_starts_at_rest_matches_scipy():
    n = 30
    a = 50 * (np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n))
    equations = linear_equations(a, np.eye(n), "sin(2*t)")
    solution = solved(equations, {f"x{i}": 0.0 for i in range(n)}, [3.0])
    whole = linalg.block_diag(a, [[0, 2], [-2, 0]])
    whole[0, n] = 1
    np.testing.assert_allclose(
        solution.mean()[0], linalg.expm(3 * whole)[:n, -1], rtol=1e-8, atol=0
    )


def test_many_states_with_multiplicative_noise_match_scipy():
    n = 25
    equations = "\n".join(
        f"dx{i} = (x{(i - 1) % n} - 2*x{i} + x{(i + 1) % n}) dt + 0.5*x{i} dW{i}" for i in range(n)
    )
    start = 1 + np.sin(np.arange(n))
    solution = solved(equations, {f"x{i}": x for i, x in enumerate(start)}, [2.0])
    a = np.roll(np.eye(n), 1, 0) + np.roll(np.eye(n), -1, 0) - 2 * np.eye(n)

    def rates(_, flat):
        second = flat.reshape(n, n)
        return (a @ second + second @ a + 0.25 * np.diag(second.diagonal())).ravel()

    flat = integrate.solve_ivp(
        rates, (0, 2), np.outer(start, start).ravel(), rtol=1e-12, atol=1e-13
    )
    mean = linalg.expm(2 * a) @ start
    truth = flat.y[:, -1].reshape(n, n) - np.outer(mean, mean)
    np.testing.assert_allclose(solution.cov()[0], truth, rtol=0, atol=1e-9)


def test_a_state_without_noise_may_follow_any_smooth_equation():
    """The logistic n is known, and sets the rate and the noise of x."""
    equations = "dn = n*(1 - n) dt \n dx = -n*x dt + sqrt(n) dW"
    solution = solved(equations, {"n": 0.1, "x": 1.0}, [1.0, 12.0])
    growth = 0.9 + 0.1 * np.exp(solution.t)
    assert_covered(solution, "mean", "n", 0.1 * np.exp(solution.t) / growth)
    assert_covered(solution, "mean", "x", 1 / growth)
    assert_covered(solution, "var", "x", (1 - growth**-2) / 2)


def test_only_the_parameter_that_matters_gets_many_nodes():
    parameters = {"a": Uniform(0.5, 1.5), "w": Uniform(1, 2)}
    solution = solved("dx = a*cos(w*t) dt", {"x": 0.0}, [60.0], parameters, 1e-6)
    assert solution.method.nodes[0] <= 8 < 20 <= solution.method.nodes[1]
    truth = integrate.quad(lambda w: math.sin(60 * w) / w, 1, 2, limit=200)[0]
    assert abs(solution.mean("x")[0] - truth) <= solution.error.mean("x")[0] + 1e-13


def test_seven_parameters_take_a_sparse_rule():
    parameters = {f"k{i}": Uniform(0.0, 0.1 * (i + 1)) for i in range(7)}
    equations = f"dx = -({' + '.join(parameters)})*x dt"
    solution = solved(equations, {"x": 1.0}, [1.0], parameters, 1e-5)
    widths = 0.1 * np.arange(1, 8)
    first, second = (-np.expm1(-k * widths) / (k * widths) for k in (1, 2))
    variance = second.prod() - first.prod() ** 2
    assert_covered(solution, "var", "x", variance, 1e-5)
    share = first.prod() ** 2 * (second[-1] / first[-1] ** 2 - 1) / variance
    assert abs(solution.sobol("x")["k6"][0] - share) <= solution.error.sobol("x")["k6"][0] < 1e-3


def test_a_far_tail_that_owns_the_variance_is_not_passed_over():
    """The rate is negative once in 1e11 times, and by t = 60 those cases decide the variance."""
    model = SDE("dx = -k*x dt + dW", initial={"x": 1.0}, parameters={"k": Normal(1, 0.15)})
    engine = _core.exact_moments(setup_of(model), ExactMoments(nodes=8))
    engine.advance(1.0)
    assert engine.blind < 1e-12
    engine.advance(60.0)
    assert engine.blind > 0.1


def test_a_narrow_pulse_at_a_random_time_is_found():
    equations = "dx = (-50*x + exp(-((t - s)/0.05)^2)) dt"
    solution = solved(equations, {"x": 0.0}, [3.3], {"s": Uniform(1, 5)}, 1e-3)
    assert_covered(solution, "mean", "x", 0.05 * math.sqrt(math.pi) / 50 / 4, 4e-3)


def test_a_kink_in_a_parameter_is_left_to_others():
    model = SDE("dx = max(k - 1, 0) dt + dW", initial={"x": 0.0}, parameters={"k": Normal(0, 1)})
    assert not isinstance(dgpc.solve(model, t_eval=[1.0], rtol=1e-2).method, ExactMoments)


def test_results_do_not_depend_on_the_threads():
    parameters = {"k": LogNormal(0, 0.5), "w": Uniform(1, 2)}
    model = SDE("dx = (sin(w*t) - k*x) dt + x dW", initial={"x": 1.0}, parameters=parameters)
    runs = [dgpc.solve(model, 2.0, method=ExactMoments(3), threads=n) for n in (1, 3)]
    np.testing.assert_array_equal(runs[0].cumulant(x=3), runs[1].cumulant(x=3))


def test_a_long_run_can_be_interrupted():
    def poll():
        raise KeyboardInterrupt

    model = SDE("dx = v dt \n dv = -(1e6 + sin(t))*x dt + dW", initial={"x": 1.0, "v": 0.0})
    engine = _core.exact_moments(setup_of(model, poll), ExactMoments())
    with pytest.raises(KeyboardInterrupt):
        engine.advance(1e4)


def setup_of(model, poll=lambda: None):
    return Compiled(inside(model), Clock(), 1).setup(None, 512, poll)


def limit_of(equations, initial, parameters=None):
    model = SDE(equations, initial=initial, parameters=parameters or {})
    engine = _core.exact_moments(setup_of(model), ExactMoments(nodes=24))
    engine.advance(math.inf)
    assert engine.blind < 1e-7
    return engine.law()


@pytest.mark.parametrize(
    ("equations", "parameters", "mean", "variance"),
    [
        ("dx = -1e-9*x dt + dW", {}, 0.0, 5e8),
        ("dx = 2*(0.04 - x) dt + 1.8*x dW", {}, 0.04, 0.04**2 * 3.24 / 0.76),
        ("dx = sqrt(x*(1 - x)) dW", {}, 0.3, 0.21),
        ("dx = -k*x dt + dW", {"k": Uniform(1, 2)}, 0.0, math.log(2) / 2),
        ("dx = -k*x dt + dW", {"k": LogNormal(0, 0.5)}, 0.0, math.exp(0.125) / 2),
        ("dx = (m - x) dt + dW", {"m": Normal(1, 2)}, 1.0, 4.5),
    ],
)
def test_the_limit_of_long_times(equations, parameters, mean, variance):
    law = limit_of(equations, {"x": 0.3}, parameters)
    assert law.means()[0] == pytest.approx(mean, rel=1e-9, abs=1e-15)
    assert law.variances()[0] == pytest.approx(variance, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("equations", "parameters", "words"),
    [
        ("dx = dW", {}, "do not settle"),
        ("dx = 2*(0.04 - x) dt + 2.1*x dW", {}, "do not settle"),
        ("dx = y dt \n dy = -x dt", {}, "do not settle"),
        ("dx = -k*x dt + dW", {"k": Normal(1, 0.01)}, "k = -"),
        ("dx = -k*x dt + dW", {"k": Uniform(-0.001, 1)}, "k = -"),
        ("dx = (sin(t) - x) dt + dW", {}, "depend on t"),
    ],
)
def test_a_model_without_a_limit_says_so(equations, parameters, words):
    with pytest.raises(dgpc.SolverError, match=words):
        limit_of(equations, {"x": 1.0} | ({"y": 0.0} if "dy" in equations else {}), parameters)


@pytest.mark.parametrize("settings", [{"order": 1}, {"nodes": 0}, {"nodes": []}, {"nodes": "8"}])
def test_bad_settings_are_named(settings):
    with pytest.raises(dgpc.ModelError, match=next(iter(settings))):
        ExactMoments(**settings)
