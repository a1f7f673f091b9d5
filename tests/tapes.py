"""Evaluates tapes and input laws with NumPy, to check the front end without an engine."""

import numpy as np

from dgpc._base.facade import inside

BINARY = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "pow": np.power,
    "min": np.minimum,
    "max": np.maximum,
}
RENAMED = {"neg": "negative", "atan": "arctan"}


def evaluate(tape, x, t=0.0):
    values = []
    for operation, a, b, value in tape:
        if operation in ("constant", "time"):
            values.append(value if operation == "constant" else t)
        elif operation == "variable":
            values.append(float(x[a]))
        elif operation in BINARY:
            values.append(BINARY[operation](values[a], values[b]))
        else:
            values.append(getattr(np, RENAMED.get(operation, operation))(values[a]))
    return values


def coefficients(model, x, t=0.0):
    """The drift vector and the diffusion matrix at one point."""
    system = inside(model).system
    values = evaluate(system.tape, x, t)
    matrix = np.zeros((len(system.drift), len(system.noises)))
    for state, noise, node in system.diffusion:
        matrix[state, noise] = values[node]
    return np.array([values[node] for node in system.drift]), matrix


def mean_and_covariance(model):
    """Of the variables at the start, from the clouds of the sources."""
    inputs = inside(model).inputs
    mean, covariance, start = inputs.offset.copy(), np.zeros((len(inputs.offset),) * 2), 0
    for source in inputs.sources:
        points, weights = source.cloud(256)
        values = points @ inputs.mixing[:, start : start + points.shape[1]].T
        start += points.shape[1]
        centre = weights @ values
        mean += centre
        covariance += (weights * (values - centre).T) @ (values - centre)
    return mean, covariance


def assert_close(actual, expected, rtol=1e-13, atol=1e-14):
    assert np.shape(actual) == np.shape(expected)
    np.testing.assert_allclose(actual, expected, rtol=rtol, atol=atol)
