"""From a model and the lags or frequencies asked for, to finished numbers with their notes."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from .._base.checks import finite_array, finite_number
from .._base.clock import Clock, OutOfTime
from .._base.errors import ModelError, SolverError
from .._base.system import Array
from .._control.request import Request
from .._model.model import Model
from .._statistics.figures import Figures
from .question import Piece, Question
from .routes import Stationary
from .site import Site
from .transient import start_time, transient

_MOST_VALUES = 50_000_000


def autocovariance(
    model: Model, lags: object, t: object, request: Request, clock: Clock
) -> Figures:
    axis = _read_axis(lags, "lags", len(model.names) ** 2)
    if t is None:
        return _stationary(model.watching(()), axis, request, clock, is_spectrum=False)
    first, start = finite_number(t, "t"), start_time(model)
    if first < start:
        raise ModelError(f"t is {first:g}, which is before the start, t = {start:g}.")
    if axis is not None and first + axis.min() < start - 1e-12 * (first - start):
        raise ModelError(
            f"The lag {axis.min():g} reaches from t = {first:g} to before the start, t = "
            f"{start:g}. Raise t, or leave that lag out."
        )
    try:
        return transient(model.watching(()), first, axis, request, clock)
    except (SolverError, KeyboardInterrupt) as stop:
        vars(stop)["partial"] = None  # It would be of the model with copies.
        raise
    except OutOfTime:
        raise _too_slow(request) from None


def spectrum(model: Model, omega: object, request: Request, clock: Clock) -> Figures:
    axis = _read_axis(omega, "omega", len(model.names))
    return _stationary(model.watching(()), axis, request, clock, is_spectrum=True)


def _read_axis(given: object, what: str, each: int) -> Array | None:
    if given is None:
        return None
    axis = np.array(finite_array(given, what), ndmin=1)
    most = min(_MOST_VALUES // each, 1_000_000)
    if axis.ndim != 1 or not 0 < len(axis) <= most:
        raise ModelError(
            f"{what} must be a list of 1 to {most} numbers, but has shape {axis.shape}."
        )
    if np.abs(axis).max() > 1e100:
        raise ModelError(f"{what} has {np.abs(axis).max():g}, and the limit is 1e+100.")
    return axis


def _too_slow(request: Request) -> SolverError:
    return SolverError(
        f"max_seconds = {request.max_seconds:g} ran out before anything was computed; raise it"
    )


def _stationary(
    model: Model, axis: Array | None, request: Request, clock: Clock, *, is_spectrum: bool
) -> Figures:
    remedy = "autocovariance(model, lags, t=...) starts from a given time instead."
    if any(node[0] == "time" for node in model.system.tape):
        raise SolverError(
            "the model has no stationary law, because it depends on t. Periodic forcing, say, puts "
            f"lines in its spectrum. {remedy}"
        )
    if model.system.exits:
        raise ModelError(
            f"Paths stop for good at the absorbing boundary {model.system.exits[0]!r}, so the "
            f"process is not stationary. {remedy}"
        )
    try:
        route = Stationary(Site(model, clock, request.threads), request)
        axis = route.default_axis(is_spectrum) if axis is None else axis
        sizes, back = np.unique(np.abs(axis), return_inverse=True)
        question = Question(is_spectrum, sizes, request.rtol, request.atol)
        piece = route.answer(question)
    except OutOfTime:
        raise _too_slow(request) from None
    except SolverError as error:
        raise SolverError(f"{str(error).rstrip('.')}. {remedy}") from None
    notes = [_shortfall(model, question, piece)] if question.excess(piece) > 1 else []
    if piece.lasting.any():
        notes.append(_line(model, piece, is_spectrum))
        if is_spectrum and sizes[0] == 0:
            errors = piece.errors.copy()
            errors[0, piece.lasting > 0] = math.inf
            piece = dataclasses.replace(piece, errors=errors)
    values, errors = piece.values[back], piece.errors[back]
    for table in () if is_spectrum else (values, errors):
        table[axis < 0] = table[axis < 0].transpose(0, 2, 1)
    key = "psd" if is_spectrum else "cov"
    return Figures(
        kind="spectrum" if is_spectrum else "autocovariance",
        model=model,
        axis=axis,
        values={key: values},
        errors={key: errors},
        converged=question.excess(piece) <= 1,
        tolerance=(request.rtol, request.atol),
        method=piece.method,
        checked_by=piece.checked_by,
        notes=tuple(notes),
    )


def _shortfall(model: Model, question: Question, piece: Piece) -> str:
    excesses = question.excesses(piece)
    if np.isinf(excesses[piece.errors > 0]).all():
        return f"No value is resolved. {piece.reason}"
    row, *states = np.unravel_index(excesses.argmax(), excesses.shape)
    names = " and ".join(dict.fromkeys(model.names[i] for i in states))
    place = f"{'omega' if question.is_spectrum else 'lag'} = {question.axis[row]:g}"
    size = f"{excesses.max():.2g} times" if excesses.max() < 1e15 else "far above"
    return (
        f"The estimated error is {size} the tolerance, worst for {names} at {place}. {piece.reason}"
    )


def _line(model: Model, piece: Piece, is_spectrum: bool) -> str:
    worst = int((piece.lasting / np.maximum(piece.variances, 1e-300)).argmax())
    name, part = model.names[worst], piece.lasting[worst]
    cause = "each path keeps a mean of its own, which its random parameters or its past have set"
    if not is_spectrum:
        return f"The autocovariance of {name} tends to {part:.4g} and not to 0, because {cause}."
    return (
        f"The spectrum of {name} has a line at omega = 0, which holds the variance {part:.4g}, "
        f"because {cause}. The values leave lines out."
    )
