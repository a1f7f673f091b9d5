"""The values of a model's drift and diffusion, with every operation and table that a tape has."""

import numpy as np

from dgpc._base.facade import inside
from dgpc._expressions.evaluation import evaluate


def coefficients(model, x, t=0.0):
    """The drift vector and the diffusion matrix at one point."""
    system = inside(model).system
    roots = [*system.drift, *(node for _, _, node in system.diffusion)]
    point = np.array(x, dtype=float)[:, None]
    values = evaluate(system.tape, point, t, roots, system.tables)[:, 0]
    matrix = np.zeros((len(system.drift), len(system.noises)))
    for (state, noise, _), value in zip(system.diffusion, values[len(matrix) :], strict=True):
        matrix[state, noise] = value
    return values[: len(matrix)], matrix
