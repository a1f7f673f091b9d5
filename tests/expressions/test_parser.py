"""Equation text means what it means on paper, or is refused with its line and the cause."""

import math
import random
import warnings

import numpy as np
import pytest
from formulas import coefficients
from hypothesis import given, settings
from hypothesis import strategies as st
from tapes import assert_close

from dgpc import SDE, ModelError, Uniform
from dgpc._base.facade import inside
from dgpc._expressions.tape import operands

pytestmark = pytest.mark.filterwarnings("ignore:No equation uses")

X, A, T = 0.7, 1.9, 0.3
seeded = settings(max_examples=150, derandomize=True, deadline=None, database=None)


def scalar(equations, **options):
    return SDE(equations, initial={"x": 1.0}, parameters={"a": A, "σ": 0.5, "μ": 3.0}, **options)


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("-x^2", -(X**2)),
        ("2^-x", 2**-X),
        ("2^3^x", 2 ** (3**X)),
        ("a*x**2 + 1", A * X**2 + 1),
        ("a - x - 1", A - X - 1),
        ("a/x/2", A / X / 2),
        ("- -x * -a", -X * A),
        ("2x + a x + a(1 - x) + (1 + x)(2 + x)", 2 * X + A + (1 + X) * (2 + X)),
        ("1e-2 + .5 + 2. + 1E+1 + 1e−1", 12.61),
        ("sin(2*pi*t) + cos(π t)", math.sin(2 * math.pi * T) + math.cos(math.pi * T)),
        ("max(x, a, 1) - min(x, 0.1) + abs(-x)", A - 0.1 + X),
        ("ln(x) + arctan(x) + tanh(x)^2", math.log(X) + math.atan(X) + math.tanh(X) ** 2),
        ("−a·x² × 2 ÷ x⁻¹", -2 * A * X**3),
        ("½σ²x + √x + √(2a) x", X / 8 + X**0.5 + (2 * A) ** 0.5 * X),
        ("σx² + µ", 0.5 * X**2 + 3),
        ("[x + {a - 1}]^{2}", (X + A - 1) ** 2),
        ("𝑥\u00a0+\u200b x(t)", 2 * X),
        ("x +  # a comment\n a", X + A),
    ],
)
def test_expressions(text, truth):
    assert_close(coefficients(scalar(f"dx = ({text}) dt"), [X], T)[0], [truth])


@pytest.mark.parametrize(
    "text",
    [
        "dx = -a*x dt + 0.5*x dW",
        "dx = -a*x*dt + dW*x/2",
        "dx = x*(0.5 dW - a dt)",
        "dx = x/2 dW - dt*a*x/2 - a*x/2 dt",
        "dx(t) = −a x(t)dt + σxdW(t).",
        "dx = -delta dt + g dW\ng = σ*x\ndelta = a*x",
        "dB = σ dW\r\ndx = -a*xdt + x dB",
        "f = -a*x; dx = f dt + σ x dW;",
    ],
)
def test_ways_to_write_one_equation(text):
    model = scalar(text)
    drift, diffusion = coefficients(model, [X])
    assert model.names == ("x",)
    assert_close(drift, [-A * X])
    assert_close(diffusion, [[X / 2]])


def test_models_without_noise():
    model = SDE("dx/dt = y\ndy = 0", initial={"x": 0, "y": 2})
    assert inside(model).system.noises == ()
    assert_close(coefficients(model, [1.0, 2.0])[0], [2.0, 0.0])


@pytest.mark.parametrize("name", ["I", "E", "lambda", "gamma", "pi", "exp", "t", "dWidth", "x₁"])
def test_a_declared_name_wins(name):
    model = SDE(f"dx = {name}*x dt", initial={"x": 1}, parameters={name: 5})
    assert_close(coefficients(model, [X], T)[0], [5 * X])


def test_noises_are_shared_and_in_natural_order():
    model = SDE("dy = dW10 + 2 dW2\ndx = 3 dW1 + 4 dW10", initial={"x": 0, "y": 0})
    assert model.names == ("y", "x")
    assert inside(model).system.noises == ("dW1", "dW2", "dW10")
    assert_close(coefficients(model, [0, 0])[1], [[0, 2, 1], [3, 0, 4]])


def test_subexpressions_are_shared_and_constants_folded():
    model = scalar("dx = sin(x*a^2) dt + sin(a*a*x) dW")
    assert [node[0] for node in inside(model).system.tape if node[0] != "constant"] == [
        "variable",
        "mul",
        "sin",
    ]


def test_the_stratonovich_sign_needs_that_calculus():
    assert inside(scalar("dx = x ∘ dW", calculus="Stratonovich")).system.stratonovich
    with pytest.raises(ModelError, match="Set calculus"):
        scalar("dx = x ∘ dW")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("dx = -x + dW", "term '-x' has no differential"),
        ("dx = 1 - x dt", "term '1' has no differential"),
        ("dx = -x", "no differential"),
        ("dx = dW*dW", "linear in dt and dW"),
        ("dx = x/dt", "linear"),
        ("dx = sqrt(dt)", "linear"),
        ("dx = dW^2", "linear"),
        ("dx = sinn(x) dt", "Did you mean 'sin'"),
        ("dx = besselj(x) dt", "The functions are"),
        ("dx = ax dt", r"write a\*x"),
        ("dx = e^x dt", "exp"),
        ("dx = x dZ", "starts with dW"),
        ("dx = np.sin(x) dt", "without a module"),
        ("dx = 1/2x dt", "two ways"),
        ("dx = √2a dW", "two ways"),
        ("dx = x(t - 1) dt", "neither a function"),
        ("dx = x[0] dt", "neither a function"),
        ("dx = sin x dt", "needs brackets"),
        ("dx = max(x) dt", "two or more"),
        ("dx = 0,5 dW", "with a point"),
        ("dx = |x dt", "abs"),
        ("dx = (x dt", "never closed"),
        ("dx = (x] dt", "no opening"),
        ("dx = x dt +", "incomplete"),
        ("+ dW", "leave a bracket open"),
        ("dx = x dx", "cannot stand on a right side"),
        ("dx = 1/0 dt", "1/0 is not a finite"),
        ("dx = x/(a - 1.9) dt", "division by zero"),
        ("dx = sqrt(-a) dt", r"sqrt\(-1.9\)"),
        ("dx = log(a - a) dt", r"log\(0\)"),
        ("dx = 1e999 dt", "too large"),
        ("dx = exp(1000*a) dt", "not a finite"),
        ("dx = f dt; f = g; g = f", "in terms of itself"),
        ("dx = dt; dx = dW", "already defined on line 2"),
        ("dx = dt; a = 2", "already has a meaning"),
        ("dx = y dt; dy = dW", "'y' has no initial value"),
        ("dx = __import__('os') dt", "character"),
        ("dx = " + "(" * 101 + "x" + ")" * 101 + " dt", "limit of 100"),
        ("dx = " + "x^" * 500 + "x dt", "limit of 100"),
        ("dx = " + "√" * 500 + "x dt", "limit of 100"),
    ],
    ids=lambda value: value[:24],
)
def test_refusals_name_the_line(text, message):
    with pytest.raises(ModelError, match=f"^line 2: .*{message}"):
        scalar("# title\n" + text)


def test_nesting_up_to_the_limit_and_long_sums():
    nested = scalar("dx = " + "abs(" * 100 + "x" + ")" * 100 + " dt")
    long = scalar("dx = (" + " + ".join(["x"] * 20_000) + ") dt")
    assert_close(coefficients(nested, [-2.0])[0], [2.0])
    assert_close(coefficients(long, [0.5])[0], [10_000.0])
    with pytest.raises(ModelError, match="the limit is 5,000,000"):
        scalar("dx = x dt" + " " * 5_000_000)


def test_two_thousand_states():
    n = 2000
    text = "\n".join(
        f"du{i} = (nu*(u{(i + 1) % n} - 2*u{i} + u{(i - 1) % n}) - u{i}^3) dt + 0.1 dW{i}"
        for i in range(n)
    )
    model = SDE(text, initial={f"u{i}": 0.0 for i in range(n)}, parameters={"nu": Uniform(1, 2)})
    u = np.sin(np.arange(n))
    truth = 1.5 * (np.roll(u, -1) - 2 * u + np.roll(u, 1)) - u**3
    assert_close(coefficients(model, [*u, 1.5])[0], truth)


def _combine(parts):
    (left, a), sign, (right, b) = parts
    value = {"+": a + b, "-": a - b, "*": a * b, "/": a / (1 + b * b)}[sign]
    return f"({left}) {sign} ({f'1 + ({right})^2' if sign == '/' else right})", value


EXPRESSIONS = st.recursive(
    st.sampled_from([("x", X), ("a", A), ("t", T), ("0", 0.0), ("1", 1.0), ("2.5", 2.5)]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from("+-*/"), inner).map(_combine),
        inner.map(lambda part: (f"-({part[0]})", -part[1])),
        inner.map(lambda part: (f"cos({part[0]})", math.cos(part[1]))),
    ),
    max_leaves=12,
)


@seeded
@given(EXPRESSIONS)
def test_random_expressions_keep_their_value(expression):
    text, value = expression
    drift, _ = coefficients(scalar(f"dx = ({text}) dt"), [X], T)
    assert_close(drift, [value], rtol=1e-10, atol=1e-10)


def test_any_text_gives_a_sound_tape_or_a_model_error():
    """Text that is also Python must have Python's value, and a fair share must be accepted."""
    pieces = [
        *"xxaat12+-*/()[],=.√²σ%<>|&\n ",
        "**",
        " dt",
        " dW",
        "max(",
        "abs(",
        "dx",
        "_t",
        "\\",
    ]
    rng = random.Random(0)
    accepted = compared = 0
    for _ in range(8000):
        text = "".join(rng.choices(pieces, k=rng.randint(1, 6)))
        try:
            model = scalar(f"dx = ({text}) dt")
        except ModelError:
            continue
        accepted += 1
        for i, node in enumerate(inside(model).system.tape):
            assert math.isfinite(node[3])
            assert all(operand < i for operand in operands(node))
        with warnings.catch_warnings(action="error"):
            try:
                truth = float(eval(f"({text})", {"x": X, "a": A, "t": T, "σ": 0.5}))
            except Exception:
                continue
        compared += 1
        assert_close(coefficients(model, [X], T)[0], [truth])
    assert accepted > 400
    assert compared > 300
