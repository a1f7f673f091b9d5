"""Switches, tables, output arrays and linear algebra in traced code give what NumPy gives."""

import math

import numpy as np
import pytest
from formulas import coefficients
from scipy import sparse, special
from tapes import assert_close

from dgpc import SDE, ModelError

A = np.array([[2.0, 0, 1], [0, 1, 0], [-3, 4, 5]])
KNOTS, VALUES = [-0.5, 0.1, 0.4, 2.0], [1.0, -2.0, 0.5, 3.0]


def written_into(t, x):
    y, z, w = np.zeros_like(x), np.zeros_like(x), np.zeros_like(x)
    np.dot(A, x, out=y)
    np.clip(y, 0, 1, out=y)
    np.dot(A, y, z)
    np.clip(z, -1, 2, z)
    z.clip(0.2, out=z)
    np.cumsum(z, out=w)
    np.max(np.outer(x, w), axis=0, out=y)
    A.dot(y, out=z)
    np.matmul(A, z, out=w)
    np.add.at(w, [0, 0], x[1])
    return w + y


def masked(t, x):
    y = x.copy()
    y[y < 0] = 0.25
    np.negative(y, out=y, where=[True, False, True])
    return np.divide(1, y, out=np.ones_like(x), where=x > 0.2)


@pytest.mark.parametrize(
    "drift",
    [
        written_into,
        masked,
        lambda t, x: np.where(x > 0, np.sqrt(x), -x) + np.where(t < 1, x, 2),
        lambda t, x: x * ((t % 8 < 1) & ~(x >= 0.3)) + ((x < 0) | (t > 3)) + (t // 2),
        lambda t, x: (x > 0).astype(float) + (x > 0.2) + np.sum(x <= t) + (x > 0).mean(),
        lambda t, x: np.logical_and(x > 0, t) * x + np.any(x > 0.6) + 2 * (x > -1).all(),
        lambda t, x: A @ (x > 0) + np.dot(x > 0, x) + ((x > 0) ^ (x > 0.4)),
        lambda t, x: np.sign(x) + np.floor(3 * x) + np.ceil(x) + np.trunc(3 * x) + math.floor(t),
        lambda t, x: np.heaviside(x, 0.5) + np.heaviside(t - 1, 1) + np.mod(x, 0.4) + np.fmod(x, 1),
        lambda t, x: np.select([x < 0, x < 0.4], [x, x**2], default=t),
        lambda t, x: np.piecewise(x, [x < 0.4, x < 0], [np.sin, 2.0, lambda y: y * t]),
        lambda t, x: x * np.piecewise(t, [t < 1, t > 4], [1.0, lambda s: s**2]),
        lambda t, x: np.interp(t, KNOTS, VALUES) + np.interp(x, KNOTS, VALUES, left=7, right=8),
        lambda t, x: np.interp(t, KNOTS, VALUES, period=3) + np.interp(x, [0, 0, 1], [1, 2, 3]),
        lambda t, x: x * np.interp(t, [0, 1, 3], x) + np.interp([0.5, 1, 2], [0, 1, 3], x),
        lambda t, x: np.arctan2(x, t) + np.arccosh(1 + x**2) + special.erf(x) + np.log2(2 + x),
        lambda t, x: np.cbrt(x) + special.erfc(x) + special.ndtr(x),
        lambda t, x: x.clip(0, 0.4) + x.clip(min=0) + x[0].clip(max=0.1) + x.clip(0, np.inf),
        lambda t, x: np.clip(x, 0, np.inf) + np.clip(x, -x[0], [1, 2, 3]),
        lambda t, x: np.gradient(x) + np.gradient(x**2, [0, 1, 3], edge_order=2),
        lambda t, x: np.gradient(np.outer(x, x**2), 1 + t)[1].sum(axis=0),
        lambda t, x: np.linalg.solve(A, x) + np.linalg.solve(A, np.outer(x, x))[1],
        lambda t, x: np.linalg.solve(A, [x[1], t, 1]) + np.linalg.solve(A, np.array([t, 0, x[0]])),
        lambda t, x: sparse.csr_array(A) @ x + x @ sparse.coo_array(A) + sparse.eye(3).dot(x),
        lambda t, x: sparse.csc_matrix(A) * x + (sparse.dia_matrix(A) @ np.outer(x, x))[0],
        lambda t, x: t * sparse.csr_matrix(A) @ x + (sparse.csr_array(A) / (1 + t)) @ x,
    ],
)
def test_traced_code_computes_what_numpy_does(drift):
    originals = np.linalg.solve, sparse.csr_array.__matmul__
    model = SDE.from_functions(drift, None, initial=np.zeros(3))
    assert (np.linalg.solve, sparse.csr_array.__matmul__) == originals
    for t, x in ((0.2, [0.3, -0.8, 0.5]), (1.0, [0.0, 0.7, -0.2]), (8.5, [-0.6, 0.15, 0.9])):
        with np.errstate(invalid="ignore"):
            truth = drift(t, np.array(x))
        assert_close(coefficients(model, x, t)[0], truth, 1e-12, 1e-12)


def integers(t, x):
    y = np.zeros_like(x, dtype=int)
    y[:] = 3 * x
    return y


@pytest.mark.parametrize(
    "drift",
    [
        integers,
        lambda t, x: x if isinstance(t, float) else -x,
        lambda t, x: -x + np.random.default_rng().normal(size=3),
    ],
)
def test_a_trace_that_differs_from_its_function_is_refused(drift):
    with pytest.raises(ModelError, match="but its trace gives"):
        SDE.from_functions(drift, None, initial=np.zeros(3))
    with pytest.raises(ModelError, match=r"diffusion.*but its trace gives"):
        SDE.from_functions(lambda t, x: x, drift, initial=np.zeros(3))


def single_precision(t, x):
    y = np.zeros_like(x, dtype=np.float32)
    y[:] = x
    return np.roll(y, 1) - y


@pytest.mark.parametrize(
    "drift",
    [
        single_precision,
        lambda t, x: A / 7 @ x - np.array([np.sum(row * x) for row in A / 7]),
        lambda t, x: np.log(x) + np.sqrt(1 - x) + x**-0.5,
        lambda t, x: np.exp(900 * x),
        lambda t, x: 1e12 * special.expit(-60 * x),
        lambda t, x: np.sin(1e13 * (A @ x)) + np.sum(x + 1e9) - 3e9,
        lambda t, x: np.hypot(1e-200 * x, 0) + np.arccos(1 - 1e-12 * x**2),
        lambda t, x: [x[0].sin(), x[1], x[2]],
    ],
)
def test_rounding_and_domains_do_not_fail_the_check(drift):
    assert SDE.from_functions(drift, None, initial=np.ones(3)).names == ("x0", "x1", "x2")
