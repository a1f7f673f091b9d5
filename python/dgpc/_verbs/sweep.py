"""Many solves of one model, over a grid of values."""

from __future__ import annotations

import functools
import itertools
import math
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.checks import brief
from .._base.errors import AccuracyWarning, ModelError, did_you_mean
from .._base.exiting import leave_if_exiting
from .._base.facade import inside
from .._base.progress import Progress
from .._expressions.table import split_tables
from .._expressions.tokens import canonical
from .._inputs.values import read_blocks
from .._model.sde import SDE
from . import stopping
from .solve import solve

if TYPE_CHECKING:
    from concurrent.futures import Executor, Future

    from numpy.typing import ArrayLike

    from .._base.system import Array

MAX_POINTS = 1_000_000
_POLL_SECONDS = 0.1
_FUNCTIONS = ("solve", "stationary", "first_passage", "autocovariance", "spectrum")


@dataclass(frozen=True, repr=False, eq=False)
class Sweep:
    """What `sweep` returns. The points are in grid order: the last name varies fastest."""

    shape: tuple[int, ...]
    """The number of values of each name."""
    points: list[dict[str, Any]]
    solutions: list[Any]
    """The result for each point, or None where it failed or was interrupted."""
    failures: dict[int, BaseException]
    """What went wrong, by the number of the point."""

    def collect(self, statistic: Callable[[Any], ArrayLike]) -> Array:
        """`statistic` of each result, as an array over the grid. It is NaN at failed points."""
        found = {i: statistic(sol) for i, sol in enumerate(self.solutions) if sol is not None}
        each = np.shape(next(iter(found.values()), 0.0))
        table = np.full((len(self.points), *each), np.nan)
        for i, value in found.items():
            if np.shape(value) != each:
                raise ModelError(
                    f"The statistic has the shape {np.shape(value)} at {_point(self, i)}, and "
                    f"{each} before. Give the sweep lags or omega, so that its points share them."
                )
            table[i] = value
        return table.reshape(*self.shape, *each)

    def __repr__(self) -> str:
        solved = [sol for sol in self.solutions if sol is not None]
        lines = [
            f"Sweep over {', '.join(self.points[0])}: {len(solved)} of {len(self.points)} points "
            f"solved, {sum(sol.converged for sol in solved)} converged"
        ]
        lines += [_failure(self, i) for i in list(self.failures)[:5]]
        return "\n  ".join(lines + ["..."] * (len(self.failures) > 5))


def _point(result: Sweep, number: int) -> str:
    return ", ".join(f"{name} = {value}" for name, value in result.points[number].items())


def _failure(result: Sweep, number: int) -> str:
    error = result.failures[number]
    return f"{_point(result, number)}: {type(error).__name__}: {error}"


def sweep(
    model: SDE,
    values: Mapping[str, Iterable[object]],
    *,
    using: Callable[..., Any] = solve,
    executor: Any = None,
    **options: Any,
) -> Sweep:
    """Solve `model` at every combination of `values`.

    A value that is neither a number nor a law is refused before any work. A point that fails does
    not stop the others: it is recorded. One `AccuracyWarning` covers all that fail or miss the
    tolerance. Ctrl-C stops the running points, and the KeyboardInterrupt holds the finished ones
    as a `Sweep` in ``partial``.

    Args:
        model: The model, which supplies every value that is not swept.
        values: Numbers or laws for each parameter, or for a state's initial value.
        using: What to compute: `solve`, `stationary`, `first_passage`, `autocovariance` or
            `spectrum`.
        executor: A `concurrent.futures` executor or a Dask client. By default, a thread a core.
        **options: Those of that function. Each point gets one thread unless `threads` is given.
    """
    from concurrent.futures import ThreadPoolExecutor

    axes = _read_axes(model, values)
    _check_options(using, options)
    task = functools.partial(_solve_point, using)
    points = [dict(zip(axes, point, strict=True)) for point in itertools.product(*axes.values())]
    result = Sweep(tuple(map(len, axes.values())), points, [None] * len(points), {})
    if executor is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        with ThreadPoolExecutor(cores, "dgpc-sweep") as pool:
            _run(pool, task, model, options, result)
    else:
        _run(executor, task, model, options, result)
    _report(result)
    return result


def _read_axes(model: SDE, values: Mapping[str, Iterable[object]]) -> dict[str, list[object]]:
    if not isinstance(model, SDE):
        raise ModelError(f"sweep needs an SDE as its model, but got {brief(model)}.")
    if not isinstance(values, Mapping) or not values:
        raise ModelError(f'sweep needs values such as {{"b": [1, 2]}}, but got {brief(values)}.')
    known = inside(model).definition.template.symbols
    axes = {}
    for name, given in values.items():
        if not isinstance(name, str) or canonical(name) not in map(canonical, known):
            hint = did_you_mean(name, known) or f" Its names are {brief(list(known))}."
            raise ModelError(f"The model has no parameter or state {brief(name)}.{hint}")
        given = given.tolist() if isinstance(given, np.ndarray) else given
        is_list = isinstance(given, Iterable) and not isinstance(given, str)
        axes[name] = list(itertools.islice(given, MAX_POINTS + 1)) if is_list else []
        if not axes[name]:
            raise ModelError(f"{name!r} needs a list of values to sweep, but has {brief(given)}.")
    if math.prod(map(len, axes.values())) > MAX_POINTS:
        raise ModelError(f"The grid exceeds the limit of {MAX_POINTS:,} points. Use fewer values.")
    for name, axis in axes.items():
        for value in axis:
            if not (isinstance(value, float) and math.isfinite(value)):
                read_blocks(split_tables({name: value})[0], "The sweep's values")
    return axes


def _check_options(using: Callable[..., Any], options: Mapping[str, Any]) -> None:
    import inspect

    name = getattr(using, "__name__", None)
    if name not in _FUNCTIONS or using.__module__.partition(".")[0] != "dgpc":
        choices = ", ".join(f"dgpc.{each}" for each in _FUNCTIONS)
        raise ModelError(f"using must be one of the functions {choices}, but is {brief(using)}.")
    known = list(inspect.signature(using).parameters)[1:]
    for key in options:
        if key not in known:
            hint = did_you_mean(key, known) or f" They are {', '.join(known)}."
            raise ModelError(f"{key!r} is not an option of {name}.{hint}")


def _as_executor(executor: Any) -> Executor:
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if not callable(getattr(executor, "submit", None)) or isinstance(executor, type):
        raise ModelError(
            "executor must be a concurrent.futures executor or a Dask client, "
            f"but is {brief(executor)}."
        )
    pool: Executor = executor
    return pool


def _run(
    given: Any, task: Callable[..., Any], model: SDE, options: Mapping[str, Any], result: Sweep
) -> None:
    """Fill in `result`."""
    import queue

    executor = _as_executor(given)
    each = {"threads": 1, **options, "progress": False}
    key = stopping.new_key()
    pending: dict[Future[Any], int] = {}
    finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
    is_complete = False
    try:
        with Progress(options.get("progress")) as bar:
            for number, point in enumerate(result.points):
                try:
                    future = executor.submit(task, with_values(model, point), each, key)
                except (ModelError, RuntimeError) as error:  # as in 1/0, or a broken pool
                    result.failures[number] = error
                    continue
                pending[future] = number
                future.add_done_callback(finished.put)
            while pending:
                leave_if_exiting()
                bar.update("sweep", 1 - len(pending) / len(result.points))
                try:
                    future = finished.get(timeout=_POLL_SECONDS)
                except queue.Empty:
                    continue
                _record(future, pending[future], result)
                del pending[future]
        is_complete = True
    except KeyboardInterrupt as interrupt:
        for future, number in pending.items():
            if future.done():
                _record(future, number, result)
        vars(interrupt)["partial"] = result
        raise
    finally:
        for future in pending:
            future.cancel()
        if not is_complete:
            stopping.stop(key, given)


def with_values(model: SDE, point: Mapping[str, object]) -> SDE:
    """The model with these parameters and initial values in place of its own."""
    states = set(map(canonical, model.names))
    initial = {name: value for name, value in point.items() if canonical(name) in states}
    parameters = {name: value for name, value in point.items() if name not in initial}
    return model.replace(parameters=parameters, initial=initial or None)


def _solve_point(using: Callable[..., Any], model: SDE, options: dict[str, Any], key: str) -> Any:
    from .._base.clock import cancellation

    stop = stopping.Stop(key)
    tokens = cancellation.set(stop), stopping.in_sweep.set(True)
    try:
        return using(model, **options)
    except KeyboardInterrupt:
        if stop.is_set():  # Dask would take an interrupt as the order to close its worker.
            raise RuntimeError("the sweep was interrupted") from None
        raise
    finally:
        cancellation.reset(tokens[0])
        stopping.in_sweep.reset(tokens[1])


def _record(future: Future[Any], number: int, result: Sweep) -> None:
    error = RuntimeError("the executor cancelled it") if future.cancelled() else future.exception()
    if error is None:
        result.solutions[number] = future.result()
    else:
        result.failures[number] = error


def _report(result: Sweep) -> None:
    """Raise if the call itself was wrong. Otherwise, warn of points that are missing or rough."""
    errors = sorted(result.failures.items())
    result.failures.clear()
    result.failures.update(errors)
    count = len(result.points)
    if len(errors) == count and all(isinstance(error, ModelError) for _, error in errors):
        raise errors[0][1]
    problems = []
    if errors:
        problems.append(
            f"{len(errors)} of {count} points failed; see the sweep's failures. "
            f"The first is {_failure(result, errors[0][0])}"
        )
    rough = {
        number: inside(sol)
        for number, sol in enumerate(result.solutions)
        if sol and not sol.converged and (inside(sol).tolerance or inside(sol).notes)
    }
    if rough:
        number, first = next(iter(rough.items()))
        problems.insert(
            0,
            f"{len(rough)} of {count} points did not converge; see their errors. The first is "
            f"{_point(result, number)}: {' '.join(first.notes)}",
        )
    if problems:
        warnings.warn(" ".join(problems), AccuracyWarning, stacklevel=3)
