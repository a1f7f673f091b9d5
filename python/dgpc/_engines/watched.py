"""The watched expressions at the points of a law, and whether they are defined there."""

from __future__ import annotations

import numpy as np

from .. import _core
from .._base.errors import ModelError
from .._base.system import Array, System
from .._expressions.evaluation import evaluate
from .._expressions.substitution import ancestors
from .._model.model import Model
from .forever import FOREVER

_PARTIAL = ("log", "log1p", "sqrt", "pow", "asin", "div")
"""The operations that are not defined everywhere."""
NEVER = 1e-9
"""An expression may be undefined with this probability, as the logarithm of a normal state is."""
OVERSHOOT = 0.02
"""Steps may carry this share of the points past the edge of a state's range."""


def at_points(system: System, law: _core.Law, t: float, shift: float = 0.0) -> tuple[Array, Array]:
    """A row of values for each watched expression, and the weights.

    The points that are not absorbed are moved by about `shift` standard deviations.
    """
    leaves = (system.tape[node] for node in ancestors(system.tape, system.watched))
    read = [a for operation, a, _, _ in leaves if operation == "variable"]
    arrays = law.spread(read, 1e4).arrays()
    points = arrays["points"]
    if shift:  # Unequal shifts also leave a line such as x = y.
        steps = shift * np.sqrt(np.abs(law.variances()) * np.arange(1, law.size + 1))
        points = points + steps[:, None] * (arrays.get("fates", -1) < 0)
    values = evaluate(system.tape, points, t, system.watched, system.tables)
    return values, arrays["weights"]


def undefined(system: System, law: _core.Law, t: float) -> Array:
    """The probability that each watched expression is not defined."""
    if not any(system.tape[node][0] in _PARTIAL for node in ancestors(system.tape, system.watched)):
        return np.zeros(len(system.watched))
    values, weights = at_points(system, law, t)
    faults = ~np.isfinite(values)
    if faults.any():  # A node may fall just on a lone singularity, as that of log(abs(x)).
        beside = [at_points(system, law, t, shift)[0] for shift in (1e-9, -1e-9)]
        faults &= ~np.isfinite(beside).all(axis=0)
    return np.asarray(faults @ weights)


def require_defined(model: Model, law: _core.Law, t: float, most: float) -> None:
    """The engines clamp an argument at the edge of its domain, so they would not notice."""
    if (chances := undefined(model.system, law, t)).max() > most:
        raise ModelError(
            f"{model.definition.watched[chances.argmax()]} has no expectation, since it is not "
            f"defined with a probability of about {chances.max():.1g}"
            + f" at t = {t:g}" * (t < FOREVER)
            + ". Say what it is there, as in where(x > 0, log(x), 0)"
            + (", or leave that time out of t_eval." if t < FOREVER else ".")
        )
