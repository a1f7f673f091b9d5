"""Equations as papers print them are read rightly, or refused with advice that is safe to take."""

import math
import pickle
import warnings

import numpy as np
import pytest
from formulas import coefficients
from tapes import assert_close

import dgpc
from dgpc import SDE, ModelError

pytestmark = pytest.mark.filterwarnings("ignore:No equation uses")

X, T = 0.7, 0.3
VALUES = {"a": 2, "θ": 5, "sigma": 7, "tau": 4, "T": 10, "k_1": 11, "k12": 13, "v_bar": 19}


def model(text):
    return SDE(text, initial={"X": 1.0}, parameters=VALUES)


@pytest.mark.parametrize(
    "text",
    [
        "dX_t = -θ X_t dt + σ X_t dW_t",
        "dXt = −θXtdt + σXtdWt",
        "dXₜ = -θ Xₜ dt + σ Xₜ dWₜ",
        "d X_{t} = -theta X_{t} d t + sigma X d W_{t}",
        r"dX_t = -\theta X_t\,dt + \sigma X_tdB_t",
        r"$$\mathrm{d}X_t = -\theta X_t \,\mathrm{d}t + \sigma X_t\,\mathrm{d}B_t.$$",
        r"\[ {\rm d}X(t) = -\vartheta\cdot X\left(t\right){\rm d}t + \sigma X \dd W(t) \]",
        "\\begin{align}\n dX_t &= -g_t\\,dt + \\sigma X_t\\,dW^1_t, \\\\\n g_t &= \\theta X_t"
        "\\label{eq:g}\n\\end{align}",
        r"\frac{dX_t}{X_t} = -\theta\,dt + \sigma\,dW_t^{(1)}",
        r"dX = -gX_t dt + \sqrt{\sigma^2 X^2_t}\,d\tilde{W}_t, \quad g = \theta",
        "dX/X = -θ dt + σ dW",
        "dX + θ X dt = σ X dW",
        "tau dX = tau*(-θ X dt + σ X dW)",
        "dX/dt = -θ X + σ X dW/dt",
        "dX/dt + θ X = σ X xi(t); xi = dW/dt",
        "dX = (-θ X + σ X xi) dt; xi = dW/dt",
    ],
)
def test_spellings_of_geometric_brownian_motion(text):
    drift, diffusion = coefficients(model(text), [X])
    assert_close(drift, [-5 * X])
    assert_close(diffusion, [[7 * X]])


@pytest.mark.parametrize(
    "text",
    [
        "d/dt(X) = 1 - X/tau",
        "d/dt X = 1 - X/tau",
        "(d/dt) X(t) = 1 - X/tau",
        "d(X)/dt = 1 - X/tau",
        "dX/dt + X/tau = 1",
        "tau*dX(t)/dt = tau - X",
        "X + tau dX/dt - tau = 0",
        "X' = 1 - X/tau",
        r"\tau\dot X_t + X_t = \tau",
        r"\frac{d}{dt} X_t = 1 - \frac X\tau",
        r"\frac{\mathrm{d}X}{\mathrm{d}t} + \frac{X}{\tau} = 1",
    ],
)
def test_spellings_of_a_derivative(text):
    assert_close(coefficients(model(text), [X])[0], [1 - X / 4])


@pytest.mark.parametrize(
    "noises",
    [
        "dW_{1t} + dW_{2t}",
        "dW_{1,t} + dW_{2,t}",
        "dW_{1}(t) + dW_{2}(t)",
        "dW^1_t + dW^2_t",
        "dW_t^{(1)} + dW_t^{(2)}",
        "dW^X_t + dW^Y_t",
        r"dB_{\alpha t} + dB_{\beta t}",
        "dW¹ + dW²",
    ],
)
def test_labels_of_noises_are_not_factors(noises):
    assert_close(coefficients(model(f"dX = {noises}"), [X], T)[1], [[1, 1]])


def test_noises_are_correlated_by_the_names_that_the_text_gives_them():
    pair = {("dW_{1t}", "dW_{2t}"): 0.5}
    both = SDE("dx = dW_{1t} + dW_{2t}", initial={"x": 0}, noise_correlation=pair)
    assert dgpc.solve(both, t_end=1, threads=1).var("x")[-1] == pytest.approx(3, rel=1e-4)


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("f(2t); f(t) = sin(t)", math.sin(2 * T)),
        ("s(T - t); s(t) = a g; g = t^2", 2 * (10 - T) ** 2),
        ("f(t % 0.2) + f(0); f(t) = exp(t)", math.exp(0.1) + 1),
        ("f(t)(T - t); f = t^2", T**2 * (10 - T)),
        ("f(1 - X); f(t) = t^2", T**2 * (1 - X)),
        ("f(1 + cos(t)); f = t^2", T**2 * (1 + math.cos(T))),
        ("X(1 - t) + a(2t) + 2(3) + (a) (0.5)", X * (1 - T) + 4 * T + 7),
        ("t(2t) + X(sin(t))", 2 * T**2 + X * math.sin(T)),
        (r"k_{1} + k_{12} + \bar{v}", 43),
        (r"\frac12 X + a\frac{t}{2} + \sqrt[3]{X} + \sqrt2", X / 2 + T + X ** (1 / 3) + 2**0.5),
        (r"\sin X_t \cos X_t + \sin^2(X)", math.sin(X) * math.cos(X) + math.sin(X) ** 2),
        (r"e^{-t} + \log_{10}(X) + \max\{X, 1\}", math.exp(-T) + math.log10(X) + 1),
        (r"-a|X - 1|X + \left|-X\right| + \lfloor a X \rfloor", -2 * 0.3 * X + X + 1),
        (r"\mathbb{1}_{\{X \ge 0\}} + 1_{X < 0} + \operatorname{sgn}(-X)", 0),
    ],
)
def test_values(text, truth):
    assert_close(coefficients(model(f"dX/dt = {text}"), [X], T)[0], [truth])


@pytest.mark.parametrize(
    "text",
    [
        *(f"dX/dt = 2   {number}" for number in ("(3)", "(2.1)", "(3a)", "[4]", "(3-1)", "(A.1)")),
        "dX/dt = -sin(X) (3)",
        r"dX/dt = -X \qquad (3a)",
        "dX = X dW(t)(3)",
        "dX/dt = f(2t); f = sin(t)",
        "dX/dt = s(T - t); s = exp(-t)",
        "dX/dt = f(2t); f(t) = X t",
        "dX/dt = f(1 + cos(t)); f(t) = t",
        "dX/dt = X(0.5t)",
        "dX = dW(2t)",
        "dX = dW_(1t)",
        "dX = dW_t^2",
        "dX = dW_t + dW(t)",
        "dX = dW_1 + dW1",
        "dX = dB^H_t",
        "dX/dt = 5% X",
        r"dX/dt = -\theta X % a",
        "dX/dt = t % 2 pi",
        "dX/dt = -X + t < 5",
        "dX/dt = (a<X> + 1)",
        r"dX/dt = \sin a X",
        r"dX/dt = \cos X/2",
        r"dX/dt = \sin^{-1}(X)",
    ],
)
def test_what_has_two_readings_is_refused(text):
    with pytest.raises(ModelError, match=r"^line 1: .*two ways"):
        model(text)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("dX/dt = -X/tau + a*xi", "white noise.*'xi = dW/dt'"),
        (r"dX/dt = \eta(t)", "white noise"),
        ("dX = a dN_t", "Jumps are not supported"),
        (r"dX = d\tilde{N}", "Jumps are not supported"),
        ("dX/dt = X_{t-1}", "Delays"),
        ("dX/dt = coth(X)", r"1/tanh\(x\)"),
        ("dX/dt = erfc(X)", r"1 - erf\(x\)"),
        ("dX/dt = sinc(X)", "The functions are"),
        ("dX/dt = X0", r"'X0'\. Give it a value"),
        ("dX/dt = p_i", "unknown name"),
        ("dX/dt = phi", r"'phi'\. Give it a value"),
        ("dX/dt = k_1 + k_2", r"'k_2'\. Give it a value"),
        ("dX/dt = sigm", "Did you mean 'sigma'"),
        ("dX/dt = sqtr(X)", "Did you mean 'sqrt'"),
        ("dX/dt = -\theta X", "raw string"),
        ("d^2X/dt^2 = -X", "first derivative"),
        ("dX/dt = dW", "dW/dt"),
        ("0*dX/dt = 1", "drops out"),
    ],
)
def test_advice_keeps_the_meaning(text, advice):
    with pytest.raises(ModelError, match=advice):
        model(text)


def test_the_differential_of_a_state_is_never_a_noise():
    for noise in ("dB", "dB_t"):
        with pytest.raises(ModelError, match="change of the state 'B'"):
            SDE(f"dB = B_t dt; dX = {noise}", initial={"B": 1, "X": 0})


FUNCTIONS = {
    "where(x < 0.5, 2x, t)": lambda x, t: 2 * x if x < 0.5 else t,
    "where(x > 0, log(x), -1)": lambda x, t: math.log(x) if x > 0 else -1,
    "where(floor(t), 1, 2)": lambda x, t: 1 if math.floor(t) else 2,
    "(0 <= x < 0.5) + 2*(x == t) + 4*(x != 0)": lambda x, t: (
        (0 <= x < 0.5) + 2 * (x == t) + 4 * (x != 0)
    ),
    "(x ≥ 0 and t > 1 or not t ≤ 5)": lambda x, t: (x >= 0 and t > 1) or not t <= 5,
    "((x > 0) & (t > 1)) - ((x > 0) | (t > 1))": lambda x, t: -((x > 0) != (t > 1)),
    "(x > 0 && sqrt(x) > 0.6 || t > 5)": lambda x, t: x > 0.36 or t > 5,
    "sign(x) + floor(3x) + ceil(t)": lambda x, t: np.sign(x) + math.floor(3 * x) + math.ceil(t),
    "-t % 8 + mod(x, -0.4) + 2*t%3": lambda x, t: -t % 8 + x % -0.4 + 2 * t % 3,
    "asin(x) + 2acos(x) + atan2(x, t)": lambda x, t: (
        math.asin(x) + 2 * math.acos(x) + math.atan2(x, t)
    ),
    "asinh(x) + arccosh(1 + t) + atanh(x)": lambda x, t: (
        math.asinh(x) + math.acosh(1 + t) + math.atanh(x)
    ),
    "erf(x) + expm1(x) + log1p(x)": lambda x, t: math.erf(x) + math.expm1(x) + math.log1p(x),
    "log10(1 + t) + 2log2(1 + t)": lambda x, t: math.log10(1 + t) + 2 * math.log2(1 + t),
    "clip(x, 0, 0.5)": lambda x, t: min(max(x, 0), 0.5),
}


@pytest.mark.parametrize("text", FUNCTIONS)
def test_switches_and_functions(text):
    switched = SDE(f"dx/dt = {text}", initial={"x": 0})
    for x in (-0.9, 0.0, 0.5, 0.7):
        for t in (0.0, 0.5, 1.0, 5.0, 17.25):
            assert_close(coefficients(switched, [x], t)[0], [FUNCTIONS[text](x, t)], 1e-13, 1e-13)


def test_a_branch_that_the_parameters_rule_out_may_be_undefined():
    text = "dx/dt = where(k > 0, (1 - exp(-k t))/k + log(k), t)"
    limit = SDE(text, initial={"x": 0}, parameters={"k": 0})
    assert_close(coefficients(limit, [0], T)[0], [T])
    with pytest.raises(ModelError, match="not a finite"):
        SDE("dx/dt = where(k < 1, log(k), t)", initial={"x": 0}, parameters={"k": 0})


@pytest.mark.parametrize("name", ["sign", "floor", "where", "mod", "or", "not", "xi", "dB", "X_t"])
def test_declared_names_keep_their_meaning(name):
    given = SDE(f"dX = 2 {name}(1 - X) dt", initial={"X": 1}, parameters={name: 5})
    short = SDE(f"{name} = 5; dX = 2 {name}(1 - X) dt", initial={"X": 1})
    for declared in (given, short):
        assert_close(coefficients(declared, [X])[0], [10 * (1 - X)])


def test_a_condition_in_an_expectation_is_a_probability():
    brownian = SDE("dX_t = dW_t", initial={"X": 0})
    law = dgpc.solve(brownian, t_end=1, threads=1).at(1)
    assert law.expect("X_t > 1") == pytest.approx(math.erfc(0.5**0.5) / 2, abs=1e-3)
    assert law.expect("-1 < X < 1") == pytest.approx(math.erf(0.5**0.5), abs=1e-3)


def test_a_parameter_that_no_equation_uses_is_reported_once(tmp_path):
    with pytest.warns(UserWarning, match="parameters 'b', 'rtol'.*pass it to solve") as caught:
        spare = SDE("dx = a dt", initial={"x": 0}, parameters={"a": 1, "b": 2, "rtol": 1e-8})
    assert [(w.category, w.filename) for w in caught] == [(UserWarning, __file__)]
    path = tmp_path / "m.toml"
    path.write_text('equations = "dx = dt"\n[initial]\nx = 0\n[parameters]\nrtol = 1e-8')
    with pytest.warns(UserWarning, match=r"m\.toml: .*under \[solve\]"):
        SDE.from_file(path)
    with pytest.warns(UserWarning, match="parameter 'b'"):
        SDE.from_functions(lambda t, x, p: p.a, None, initial=0, parameters={"a": 1, "b": 2})
    with warnings.catch_warnings(action="error"):
        pickle.loads(pickle.dumps(spare)).replace(parameters={"b": 3})
        SDE("dx = 0*a dt; c = x/V", initial={"x": 0}, parameters={"a": 1, "V": 2})
        joint = {("a", "b"): dgpc.MultivariateNormal([0, 0], np.eye(2))}
        SDE("dx = a dt", initial={"x": 0}, parameters=joint)
