"""Autocovariances and spectra against closed forms, by each route."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, linalg

import dgpc
from dgpc import AccuracyWarning, ModelError, SolverError

OMEGA = np.array([0.0, 0.01, 0.3, 1.0, 3.0, 30.0, 1e3])
LAGS = np.array([0.0, 1e-3, 0.1, 1.0, 3.0, 20.0])
WALLS = {"floor": "x <= 0", "ceiling": "x >= 1"}
MODES = math.pi * np.arange(1.0, 100_001, 2)
"""Of dx = sqrt(2) dW between the walls, whose autocovariance is the sum of 8 exp(-k² lag) / k⁴."""


def sde(text, start=None, **options):
    lines = [line.strip() for line in text.split(";")]
    initial = {line.split()[0][1:]: 0.0 for line in lines} | (start or {})
    return dgpc.SDE("\n".join(lines), initial=initial, **options)


def check(result, names, truth, rtol, scale=None):
    """The error is within its estimate, and that within the tolerance."""
    read = "psd" if isinstance(result, dgpc.Spectrum) else "cov"
    value, error = (getattr(source, read)(*names.split()) for source in (result, result.error))
    scale = np.abs(truth) if scale is None else scale
    assert result.converged
    assert np.all(np.abs(value - truth) <= error + 1e-12 * scale)
    assert np.all(error <= 1.03 * rtol * scale + 1e-280)


def boxed_spectrum(omega):
    return np.array([(16 / MODES**2 / (MODES**4 + w * w)).sum() for w in omega])


def averaged(function, axis, low, high, **options):
    means = [integrate.quad(function, low, high, (x,), epsrel=1e-12, **options)[0] for x in axis]
    return np.array(means) / (high - low)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(1, 6), st.integers(0, 10**6))
def test_linear_models_in_any_units(size, seed):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(size, size)), rng.normal(size=size)
    a -= (np.linalg.eigvals(a).real.max() + 0.3) * np.eye(size)
    units, rate = 10.0 ** rng.integers(-9, 9, size), 10.0 ** rng.integers(-6, 7)
    rows, noise = (rate * a * units[:, None] / units).tolist(), (b * units * rate**0.5).tolist()
    sums = [" + ".join(f"({x!r})*u{j}" for j, x in enumerate(row)) for row in rows]
    model = sde(";".join(f"du{i} = ({sums[i]}) dt + ({noise[i]!r}) dW" for i in range(size)))
    cov, last = linalg.solve_continuous_lyapunov(a, -np.outer(b, b)), f"u{size - 1}"
    lags = np.array([2.0, -0.7, 0.0])
    truth = [(cov @ linalg.expm(x * a.T) if x > 0 else linalg.expm(-x * a) @ cov) for x in lags]
    both = units[0] * units[-1]
    scale = both * math.sqrt(cov[0, 0] * cov[-1, -1])
    result = dgpc.autocovariance(model, lags / rate, rtol=1e-7)
    check(result, f"u0 {last}", both * np.array(truth)[:, 0, -1], 1e-7, scale)
    powers = np.array([abs(np.linalg.solve(1j * w * np.eye(size) - a, b)[-1]) ** 2 for w in OMEGA])
    check(dgpc.spectrum(model, rate * OMEGA, rtol=1e-7), last, powers * units[-1] ** 2 / rate, 1e-7)


def test_the_far_end_of_a_long_chain_keeps_its_digits():
    links = [f"du{i} = (u{i - 1} - u{i}) dt" for i in range(1, 40)]
    result = dgpc.spectrum(sde(";".join(["du0 = -u0 dt + dW", *links])), OMEGA, rtol=1e-9)
    check(result, "u39", (1 + OMEGA**2) ** -40.0, 1e-9)


def test_a_linear_drift_takes_any_noise():
    root = sde("dx = (0.1 - x) dt + sqrt(x) dW", {"x": 1.0})
    check(dgpc.spectrum(root, OMEGA, rtol=1e-9), "x", 0.1 / (1 + OMEGA**2), 1e-9)


def test_the_default_ranges_resolve_a_sharp_peak_and_show_both_scales_of_a_well():
    result = dgpc.spectrum(sde("dx = v dt; dv = (-x - 1e-4*v) dt + dW"))
    assert np.trapezoid(result.psd("x"), result.omega) / math.pi == pytest.approx(5e3, rel=0.03)
    well = dgpc.autocovariance(sde("dx = (x - x^3) dt + 0.2 dW", {"x": 1.0}))
    assert well.lags[1] < 0.5
    assert abs(well.cov("x")[-1]) < 0.02 * well.cov("x")[0]


def test_one_state_between_walls():
    model = sde("dx = sqrt(2) dW", {"x": 0.5}, reflect=WALLS)
    truth = np.array([(8 / MODES**4 * np.exp(-(MODES**2) * lag)).sum() for lag in LAGS])
    check(dgpc.autocovariance(model, LAGS, rtol=1e-7), "x", truth, 1e-7, 1 / 12)
    check(dgpc.spectrum(model, OMEGA, rtol=1e-7), "x", boxed_spectrum(OMEGA), 1e-7)


def test_a_well_that_takes_1e22_to_leave():
    x, noise = np.linspace(-2.0, 0.0, 200_001), 0.1**2 / 2
    density = np.exp((x**2 / 2 - x**4 / 4) / noise)
    density /= 2 * integrate.simpson(density, x=x)
    current = integrate.cumulative_simpson(x * density, x=x, initial=0)
    at_zero = 4 * integrate.simpson(current**2 / noise / density, x=x)
    variance = 2 * integrate.simpson(x**2 * density, x=x)
    model = sde("dx = (x - x^3) dt + 0.1 dW", {"x": 1.0})
    result = dgpc.spectrum(model, [0.0, 1e5], rtol=1e-6)
    assert result.psd("x") == pytest.approx([at_zero, 2 * noise / 1e10], rel=1e-6)
    assert np.all(result.error.psd("x") <= 1e-6 * result.psd("x"))
    # Over short lags the covariance falls at the rate of the noise.
    lags = np.array([0.0, 1e-5, 3e-5])
    check(dgpc.autocovariance(model, lags, rtol=1e-7), "x", variance - noise * lags, 1e-7, variance)


def test_heavy_tails_leave_zero_frequency_unresolved():
    with pytest.warns(AccuracyWarning, match="omega = 0"):
        result = dgpc.spectrum(sde("dx = -2*x/(1 + x^2) dt + dW"), [0.0, 1e3], max_seconds=5)
    assert result.error.psd("x")[0] == math.inf
    assert result.psd("x")[1] == pytest.approx(1e-6, rel=1e-4)


def test_two_states_with_noise_on_one():
    result = dgpc.spectrum(sde("dx = -x dt + sqrt(2) dW; dy = (x^2 - y) dt"), OMEGA)
    check(result, "y", 8 / (4 + OMEGA**2) / (1 + OMEGA**2), 1e-4)
    assert "sampled paths" in repr(result)


def test_two_states_that_keep_away_from_zero():
    model = sde(
        "dx = x*(0.125 - log(x) + log(y)) dt + 0.5*x dW1; dy = y*(0.5 - 2*log(y)) dt + y dW2",
        {"x": 1.0, "y": 1.0},
    )
    lags = np.array([-1.0, 0.0, 0.5])
    # The logarithms are a linear model.
    a = np.array([[-1.0, 1.0], [0.0, -2.0]])
    cov = linalg.solve_continuous_lyapunov(a, -np.diag([0.25, 1.0]))
    logs = [(cov @ linalg.expm(x * a.T) if x > 0 else linalg.expm(-x * a) @ cov) for x in lags]
    means = math.exp(np.trace(cov) / 2)
    scale = means * math.sqrt(np.expm1(np.diag(cov)).prod())
    check(dgpc.autocovariance(model, lags), "x y", means * np.expm1(logs)[:, 0, 1], 1e-4, scale)


def test_two_states_with_walls():
    model = sde("dx = sqrt(2) dW1; dy = (x - y) dt + 0.3 dW2", {"x": 0.5}, reflect=WALLS)
    omega = OMEGA[:-1]
    check(dgpc.spectrum(model, omega), "y", (boxed_spectrum(omega) + 0.09) / (1 + omega**2), 1e-4)


@pytest.mark.parametrize(
    ("terms", "start", "rtol"),
    [
        ("(-x - 0.1*x^3) dt + 0.5 dW", 0.0, 1e-4),  # Paths seldom pass 1, which is no wall.
        ("(3 - x - 0.1*(x - 2)^2) dt + sqrt(x - 2) dW", 3.0, 1e-2),  # 2 is one.
        ("(-x + exp(-1e5*(x - 0.37)^2)) dt + dW", 0.0, 3e-2),  # It fits between the nodes.
    ],
)
def test_a_filter_of_one_state_has_the_filtered_spectrum(terms, start, rtol):
    omega = OMEGA[:-1]
    alone = dgpc.spectrum(sde(f"dx = {terms}", {"x": start}), omega, rtol=1e-7).psd("x")
    model = sde(f"dx = {terms}; dy = 2*(x - y) dt", {"x": start, "y": start})
    check(dgpc.spectrum(model, omega, rtol=rtol), "y", 4 * alone / (4 + omega**2), rtol)


def test_a_rare_second_well_of_two_states_is_found():
    first = "dx = (x - x^3 + 0.15) dt + 0.3 dW"
    truth = dgpc.spectrum(sde(first, {"x": 1.0}), OMEGA, rtol=1e-8).psd("x")
    model = sde(f"{first}; dy = 1e4*(x - y) dt + 20 dW2", {"x": 1.0})
    check(dgpc.spectrum(model, OMEGA, rtol=1e-2), "x", truth, 1e-2)


@pytest.mark.parametrize("rtol", [1e-1, 1e-3])
def test_the_duffing_oscillator_and_its_velocity(rtol):
    omega = np.array([0.0, 0.2, 1.0, 1.6, 4.0])
    # From the polynomials of the stationary law in bench/spectrum.py. The first is not used.
    truth = np.array([0.0, 0.263656205043, 0.727027136710, 1.12665565024, 0.00572147308618])
    result = dgpc.spectrum(sde("dx = 2*v dt; dv = (-x - x^3 - v)/2 dt + dW/2"), omega, rtol=rtol)
    check(result, "v", omega**2 * truth / 4, rtol)


def test_a_dip_at_low_frequencies_keeps_a_relative_error():
    # The second state is the first, less its own low frequencies.
    model = sde("dx = -x dt + dW; dy = (-x - y - 1e-12*y^3) dt + dW")
    omega = np.array([0.03, 1.0])
    check(dgpc.spectrum(model, omega, rtol=1e-2), "y", (omega / (1 + omega**2)) ** 2, 1e-2)


def test_three_states_are_sampled_with_the_same_bits_on_any_threads():
    model = sde("dx = -x dt + sqrt(2) dW; dy = (x^2 - y) dt; dz = (y - z) dt")
    omega = np.array([0.0, 1.0, 10.0])
    one, two = (dgpc.spectrum(model, omega, rtol=0.4, threads=count) for count in (1, 2))
    check(one, "z", 8 / (4 + omega**2) / (1 + omega**2) ** 2, 0.55)
    assert np.array_equal(one.psd("z"), two.psd("z"))
    check(dgpc.autocovariance(model, LAGS, rtol=0.1), "x", np.exp(-LAGS), 0.11, 1.0)


def test_a_random_mean_is_a_line_at_zero_frequency():
    laws = {"a": dgpc.Normal(1, 1), "k": dgpc.Uniform(0.5, 2)}
    model = sde("dx = (a - k*x) dt + dW", parameters=laws)
    truth = averaged(lambda k, lag: math.exp(-k * lag) / 2 / k + 2 / k**2, LAGS, 0.5, 2)
    truth -= (math.log(4) / 1.5) ** 2
    check(dgpc.autocovariance(model, LAGS), "x", truth, 1e-4, truth[0])
    result = dgpc.spectrum(model, OMEGA[1:])
    check(result, "x", averaged(lambda k, w: 1 / (k * k + w * w), OMEGA[1:], 0.5, 2), 1e-4)
    assert "1.146" in repr(result)
    with pytest.warns(AccuracyWarning, match="line at omega = 0"):
        assert dgpc.spectrum(model, [0.0], rtol=0.1).error.psd("x")[0] == math.inf


def test_a_conserved_total_keeps_its_random_start():
    model = sde("dx = (y - x) dt + dW; dy = (x - y) dt - dW", {"x": dgpc.Normal(0, 1)})
    check(dgpc.autocovariance(model, LAGS), "x y", (1 - np.exp(-2 * LAGS)) / 4, 1e-4, 0.5)


@pytest.mark.filterwarnings("ignore::dgpc.AccuracyWarning")
def test_a_sharp_peak_between_the_nodes_of_a_parameter_is_not_missed():
    model = sde("dx = v dt; dv = (-k*x - 1e-6*v) dt + dW", parameters={"k": dgpc.Uniform(1, 2)})
    result = dgpc.spectrum(model, [1.2], rtol=0.05, max_seconds=0.3)
    assert abs(result.psd("x")[0] - math.pi / 1.2e-6) <= result.error.psd("x")[0]


def test_a_first_time_with_forcing_and_negative_lags():
    lags = np.array([-0.7, 0.0, 2.0, -1.0])
    truth = np.exp(-np.abs(lags)) * -np.expm1(-2 * np.minimum(1, 1 + lags)) / 2
    result = dgpc.autocovariance(sde("dx = (sin(3*t) - x) dt + dW"), lags, t=1, rtol=1e-8)
    check(result, "x", truth, 1e-8, 0.5)


def test_a_stopped_martingale_keeps_its_covariance():
    stopped = math.erfc(1 / math.sqrt(2))
    kernel = lambda x: x * x * (math.exp(-x * x / 2) - math.exp(-((x - 2) ** 2) / 2))  # noqa: E731
    variance = stopped + integrate.quad(kernel, -12, 1)[0] / math.sqrt(2 * math.pi)
    result = dgpc.autocovariance(sde("dx = dW", absorb="x >= 1"), [0, 1], t=1)
    check(result, "x", np.full(2, variance), 1e-4, 1.3 * variance)


def test_a_first_time_of_two_states_on_the_grid():
    # The law is a linear model's, but the small term keeps its moments from closing.
    model = sde("dx = v dt; dv = (-x - v - 1e-12*x^3) dt + dW")
    a, lags = np.array([[0.0, 1.0], [-1.0, -1.0]]), np.array([0.0, 1.0])
    flow = linalg.expm(2 * a)
    cov = (np.eye(2) - flow @ flow.T) / 2
    truth = np.array([(cov @ linalg.expm(lag * a.T))[0, 1] for lag in lags])
    check(dgpc.autocovariance(model, lags, t=2, rtol=1e-3), "x v", truth, 1e-3, 0.5)


@pytest.mark.parametrize(
    "text",
    [
        "dx = dW",
        "dx = -x/(1 + x^2) dt + dW",
        "dx = (sin(t) - x) dt + dW",
        "dx = v dt; dv = (-sin(x) - 0.5*v) dt + dW",
    ],
)
def test_a_model_without_a_stationary_law_says_so(text):
    with pytest.raises(SolverError, match="no stationary law"):
        dgpc.spectrum(sde(text), [1.0], max_seconds=4)


@pytest.mark.parametrize(
    "text",
    [
        "dx = v dt; dv = (x^2 - x - v) dt + 0.1 dW",
        "dx = (1 - x)*(2 - x)*(-x) dt + 0.15 dW; dy = (x - y) dt; dz = (y - z) dt",
    ],
)
def test_a_law_that_holds_only_for_a_while_claims_no_error(text):
    with pytest.warns(AccuracyWarning, match="do not come back|still apart"):
        result = dgpc.autocovariance(sde(text), [0.0], max_seconds=5)
    assert result.error.cov("x")[0] == math.inf


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"lags": []}, "lags must be a list"),
        ({"lags": [[1.0]]}, "shape"),
        ({"lags": [math.nan]}, "lags"),
        ({"lags": [1e200]}, "limit"),
        ({"t": -1.0}, "before the start"),
        ({"t": "soon"}, "t must"),
        ({"t": 1.0, "lags": [-2.0]}, "before the start"),
        ({}, "absorbing boundary"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(ModelError, match=words):
        dgpc.autocovariance(sde("dx = -x dt + dW", absorb="x >= 1"), **options)
