"""A traced function gives the numbers that the function itself gives."""

import math
import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from formulas import coefficients
from scipy import special
from tapes import assert_close

import dgpc
from dgpc import SDE, ModelError, MultivariateNormal, Normal, Uniform
from dgpc._base.facade import inside

POINT = np.array([0.3, -0.8, 0.5])
MATRIX = np.array([[1.0, 0, 2], [0, 0, 0], [-3, 4, 0]])


def unpacked(t, state):
    x, y, z = state
    return [10 * (y - x), x * (28 - z) - y, np.float64(2) * x * y - np.cos(t)]


def assigned(t, x):
    out = np.empty_like(x)
    out[0] = 1.0
    out[1:] = np.diff(x)
    out[1:] *= 2
    out += np.zeros_like(x, dtype=float) + x
    return np.sin(out)


def in_place(t, x):
    x *= 2
    np.maximum(x, 0.1, out=x)
    return x


def float_array(t, x):
    out = np.zeros(3)
    out[0] = x[1]
    return out


def float_sum(t, x):
    out = np.zeros(3)
    out += x
    return out


@pytest.mark.parametrize(
    "drift",
    [
        unpacked,
        assigned,
        in_place,
        lambda t, x: (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 8,
        lambda t, x: np.exp(np.array([x[1], -x[0], t])),
        lambda t, x: MATRIX @ x + x @ MATRIX + np.dot(MATRIX, x**2) + MATRIX.dot(x),
        lambda t, x: np.outer(x, x) @ x + x @ x + np.diag(x) @ POINT,
        lambda t, x: x - np.sum(x) + x.mean() * np.prod(x) + np.cumsum(x) + np.linalg.norm(x),
        lambda t, x: np.maximum(np.concatenate([[0.0], x[:-1]]), 0.1) + np.minimum(t, x),
        lambda t, x: np.abs(np.stack([x[2], 1.0, x[1]])) + np.hstack([x[1:], x[0]]),
        lambda t, x: np.clip(x, -0.5, 0.4) + np.max(x) + x.min() + np.clip(x[0], None, 0.1),
        lambda t, x: np.arctan(x) + np.square(x) + np.power(2, x) + 3**x + 1 / x + abs(x) ** 0.5,
        lambda t, x: np.log1p(x) + np.expm1(x) + np.hypot(x, 2) + np.log10(2 + x),
        lambda t, x: np.arcsin(x) + np.arccos(x / 2) + np.arcsinh(x) + np.arctanh(x),
        lambda t, x: special.expit(x) + POINT * x[0] + x[1] / POINT + np.tanh(t) * POINT,
        lambda t, x: np.sin(x[:, None] - x).sum(axis=1) + np.cross(x, POINT),
        lambda t, x: np.sqrt(np.asarray(x) ** 2 + 1) + np.where(POINT > 0, x, 0),
        lambda t, x: np.ones(3),
    ],
)
def test_array_code(drift):
    model = SDE.from_functions(drift, None, initial=np.zeros(3))
    assert model.names == ("x0", "x1", "x2")
    assert_close(coefficients(model, POINT, 0.2)[0], drift(0.2, POINT.copy()))


@pytest.mark.parametrize(
    ("diffusion", "truth"),
    [
        (lambda t, x: x, np.diag(POINT)),
        (lambda t, x: np.diag(x), np.diag(POINT)),
        (lambda t, x: MATRIX, MATRIX),
        (lambda t, x: x[:, None], POINT[:, None]),
        (lambda t, x: [[x[0], 0], [0, 1], [2, x[2]]], [[0.3, 0], [0, 1], [2, 0.5]]),
    ],
)
def test_shapes_of_diffusion(diffusion, truth):
    model = SDE.from_functions(lambda t, x: -x, diffusion, initial=[0, 0, 0])
    assert_close(coefficients(model, POINT)[1], truth)


@pytest.mark.parametrize(
    ("diffusion", "truth"),
    [(lambda t, x: 2, [2]), (lambda t, x: 2 * x, [6]), (lambda t, x: [x, 0.5], [3, 0.5])],
)
def test_one_state(diffusion, truth):
    model = SDE.from_functions(lambda t, x: -x[0], diffusion, initial=Normal(0, 1))
    assert_close(coefficients(model, [3.0])[1], [truth])


def test_parameters_are_replaced_and_pickled_without_tracing_again():
    calls = []

    def drift(t, x, p):
        calls.append(sorted({**p}))
        return [x[1], -p.k * x[0] - p["c"] * x[1]]

    model = SDE.from_functions(
        drift,
        lambda t, x: [1, 2],
        initial=MultivariateNormal([0, 0], np.eye(2)),
        names=["q", "v"],
        parameters={"k": 4, "c": Uniform(0, 1)},
        noise_correlation=0.5,
    )
    assert calls[0] == ["c", "k"]
    calls.clear()
    changed = pickle.loads(pickle.dumps(model)).replace(parameters={"k": 9}, initial=[5, 6])
    drift_values, g = coefficients(changed, [1, 2, 0.5])
    assert not calls
    assert inside(changed).system.variables == ("q", "v", "c")
    assert_close(inside(changed).inputs.offset, [5, 6, 0.5])
    assert_close(drift_values, [2, -10])
    assert_close(g @ g.T, [[1, 1], [1, 4]])
    assert inside(pickle.loads(pickle.dumps(changed))).system == inside(changed).system


def test_continuing_from_an_earlier_law():
    law = dgpc.Law(
        SimpleNamespace(variables=("u", "b"), names=("u",), t=1.0, law=SimpleNamespace(fluxes=list))
    )
    model = SDE.from_functions(lambda t, x, p: -p.b * x, None, initial=law, names=["u"])
    assert_close(coefficients(model, [2, 3])[0], [-6])


def test_a_sparse_matrix_gives_a_short_tape():
    n = 600
    laplacian = np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n)
    model = SDE.from_functions(lambda t, x: laplacian @ x, None, initial=np.zeros(n))
    x = np.cos(np.arange(n))
    assert len(inside(model).system.tape) < 5 * n
    assert_close(coefficients(model, x)[0], laplacian @ x)


@pytest.mark.parametrize(
    ("drift", "message"),
    [
        (lambda t, x: x if x[0] > 0 else -x, r"line \d+ of .*test_tracing.py: a comparison"),
        (lambda t, x: x * max(x[0], 0), "np.maximum"),
        (lambda t, x: x * (0 < t < 1), "join conditions with &"),
        (lambda t, x: x * ((t > 1) + (t > 2)), "two ways"),
        (lambda t, x: x ^ 2, "For a power"),
        (lambda t, x: x[x > 0], "np.where"),
        (lambda t, x: x * POINT[int(t)], "np.interp"),
        (lambda t, x: np.interp(x, [1, 0], [0, 1]), "must increase"),
        (lambda t, x: np.linalg.solve(np.diag(x), x), "constant matrix"),
        (lambda t, x: x * math.sin(t), "not math.sin"),
        (float_array, "zeros_like"),
        (float_sum, "zeros_like"),
        (lambda t, x: np.empty_like(x), "Assign every entry"),
        (lambda t, x: special.gamma(x), "gamma cannot be traced"),
        (lambda y, t: -y, "time first"),
        (lambda a, b: [a[0], a[1], b], "time first"),
        (lambda t, x, p: x, "when parameters"),
        (lambda t, x: x[:2], r"shape \(2,\)"),
        (lambda t, x: x[3], "one entry for each"),
        (lambda t, x: x * np.nan, "not a finite"),
        (lambda t, x: x * 1j, "not a real number"),
        (lambda t, x: None, "returned None"),
        ("-x", "must be a function"),
    ],
)
def test_refusals(drift, message):
    with pytest.raises(ModelError, match=message):
        SDE.from_functions(drift, None, initial=[0, 0, 0])


def test_refusals_of_diffusion_and_parameters():
    with pytest.raises(ModelError, match=r"return \(2, noises\)"):
        SDE.from_functions(lambda t, x: x, lambda t, x: 0.5, initial=[0, 0])
    with pytest.raises(ModelError, match="Did you mean 'rate'"):
        SDE.from_functions(lambda t, x, p: p.rte, None, initial=0, parameters={"rate": 1})
