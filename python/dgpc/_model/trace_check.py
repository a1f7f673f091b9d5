"""Checks a traced function against the function itself, called on plain numbers.

NumPy is large, and tracing could record some feature of it wrongly without any error. So the tape
and the function are compared at a few points. Only a clear difference counts: where either is not
finite, or the function does not take plain numbers, nothing is concluded.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .._base.checks import brief
from .._base.errors import ModelError
from .._base.system import Array, Node, Series
from .._expressions.evaluation import evaluate
from .._expressions.symbols import Recording
from .._expressions.tape import operands

_POINTS = (
    # The time, and the centre and spread of the states in units of each one's start (at least 1).
    # A centre of None is the start itself. They cover both signs, the interval from 0 to 1, and
    # three scales of time, and are not round, so as to miss the places where a function jumps.
    (0.0731, None, 0.093),
    (0.6173, 0.5, 0.47),
    (1.7389, 0.0, 0.97),
    (6.2917, 0.0, 3.1),
    (23.417, 2.0, 1.9),
    (171.93, None, 0.61),
)
_RELATIVE = 1e-5
"""The difference that is allowed. A function may compute some of its constants in float32."""
_NUDGE = 1e-6
"""Each step is moved by up to this fraction, to see how far rounding can move the result."""
_TRIALS = 8


def check_trace(
    function: Callable[[float, Array], Any],
    role: str,
    tape: Recording,
    nodes: np.ndarray[Any, np.dtype[np.intp]],
    names: Sequence[str],
    states: int,
    typical: Mapping[str, float],
) -> None:
    """`function` takes the time and the tape's variables, and gives the numbers for `nodes`."""
    roots, places = np.unique(nodes.ravel(), return_inverse=True)
    steps, moved = tape.extract(roots.tolist())
    rows = [moved[root] for root in roots.tolist()]
    tables = [series for _, series in tape.tables]
    start = np.array([typical.get(name, 0.0) for name in names])
    random = np.random.Generator(np.random.PCG64(0))
    for number, (t, centre, spread) in enumerate(_POINTS):
        shift = random.uniform(-1, 1, len(names))
        size = np.maximum(np.abs(start), 1) if number > 2 else 1
        point = (
            start + spread * size * shift if centre is None else size * (centre + spread * shift)
        )
        # Every other point moves the parameters too, since a zero among them may hide a term.
        changed = np.where(start == 0, np.abs(shift), start * (1 + shift / 4))
        point[states:] = (changed if number % 2 else start)[states:]
        expected = _numbers(function, t, point.copy(), nodes.size)
        if expected is None:
            continue
        got = evaluate(steps, point[:, None], t, rows, tables)[places, 0]
        with np.errstate(all="ignore"):
            gap = np.abs(got - expected) - _RELATIVE * np.abs(expected)
        wrong = np.isfinite(gap) & (gap > 0)
        if wrong.any():
            wrong &= gap > _rounding(steps, rows, tables, point, t)[places]
        if wrong.any():
            entry = int(np.argmax(wrong))
            raise ModelError(
                f"Cannot trace {role}: at t = {t:g} and x = {brief(point[:states].tolist())}, "
                f"entry {entry} of its result is {expected[entry]:.8g}, but its trace gives "
                f"{got[entry]:.8g}. Either it does not give the same numbers in each call, as "
                "when it draws its own noise, or it uses a feature of NumPy that is traced "
                "wrongly, such as an array of integers. Write it with plainer operations."
            )


def _numbers(function: Callable[..., Any], t: float, point: Array, size: int) -> Array | None:
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            values = np.asarray(function(np.float64(t), point), dtype=float).ravel()
    except Exception:  # The point may be outside the function's domain.
        return None
    return values if values.size == size else None


def _rounding(
    steps: Sequence[Node], roots: Sequence[int], tables: Sequence[Series], point: Array, t: float
) -> Array:
    """A generous bound on how far two right ways to compute each root can differ. It may be NaN.

    The tape is run several times, with each step multiplied by a random factor near 1. Constants
    and the outcomes of switches stay exact.
    """
    exact: list[bool] = []
    shaken: list[Node] = []  # Step i becomes three: itself, its factor, and their product.
    for i, step in enumerate(steps):
        operation, a, b, value = step
        inputs = operands(step)
        derived = bool(inputs) and all(exact[k] for k in inputs)
        exact.append(derived or operation in ("constant", "step", "sign", "floor"))
        # The tape shares equal terms. In a difference of two such, only one gets the factor.
        second = 3 * b if (operation, a) == ("sub", b) else 3 * b + 2
        shaken += [
            (operation, 3 * a + 2, second, value) if inputs else step,
            ("variable", len(point) + i, 0, 0.0),
            ("mul", 3 * i, 3 * i + 1, 0.0),
        ]
    random = np.random.Generator(np.random.PCG64(1))
    factors = 1 + _NUDGE * random.uniform(-1, 1, (len(steps), 1 + _TRIALS))
    factors[exact] = factors[:, 0] = 1
    variables = np.vstack([np.tile(point[:, None], 1 + _TRIALS), factors])
    values = evaluate(shaken, variables, t, [3 * root + 2 for root in roots], tables)
    with np.errstate(all="ignore"):
        return np.asarray(np.abs(values - values[:, :1]).max(axis=1))
