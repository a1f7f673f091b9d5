"""Traces drift and diffusion functions into a `Template`."""

from __future__ import annotations

import inspect
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .._base.checks import brief
from .._base.errors import ModelError, did_you_mean
from .._base.facade import inside
from .._base.system import Array, Series
from .._expressions.arrays import SymbolArray
from .._expressions.detours import detours
from .._expressions.symbols import Recording, Symbol, elementwise, is_sparse, node_of
from .._expressions.table import Table
from .._expressions.tape import ZERO, Tape
from .._expressions.template import Template
from .._inputs.values import names_in, read_value
from .definition import is_result
from .trace_check import check_trace

_ORDER = "The arguments are (t, x), time first. For sdeint's f(y, t), pass lambda t, x: f(x, t)."


class Parameters:
    """The third argument of traced functions, read as ``p.b``, ``p["b"]`` or ``**p``.

    A parameter wins over a method of the same name, such as `values`. The names that are read
    are added to the set `read`.
    """

    def __init__(self, symbols: Mapping[str, Any], read: set[str]) -> None:
        self._symbols = symbols
        self._read = read

    def __getitem__(self, name: str) -> Any:
        if name not in self._symbols:
            hint = did_you_mean(name, self._symbols) or f" They are {brief(list(self._symbols))}."
            raise ModelError(f"{name!r} is not among the parameters.{hint}")
        self._read.add(name)
        return self._symbols[name]

    def __getattr__(self, name: str) -> Any:
        symbols = vars(self).get("_symbols", {})
        if name not in symbols and (name.startswith("_") or hasattr(dict, name)):
            vars(self).get("_read", set()).update(symbols if hasattr(dict, name) else ())
            return getattr(symbols, name)
        return self[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._symbols)

    def __len__(self) -> int:
        return len(self._symbols)


class _TableParameter:
    """A `Table` among the parameters. It is read by its number, so that it can be replaced."""

    def __init__(self, tape: Recording, number: int) -> None:
        self._tape, self._number = tape, number

    def __call__(self, at: Any) -> Any:
        tape = self._tape
        return elementwise(lambda x: Symbol(tape, tape.table(node_of(x, tape), self._number)), at)

    def __repr__(self) -> str:
        return "a table, which is read as in p.rain(t),"


def name_states(
    initial: Any, names: Sequence[str] | None, parameters: Sequence[str]
) -> tuple[tuple[str, ...], object]:
    """The states, and `initial` as a dict or as the law of an earlier solve."""
    states = None if names is None else names_in(names, "names")
    if states and len(set(states)) < len(states):
        raise ModelError(f"names must all differ, but are {brief(names)}.")
    if is_result(initial):
        earlier = inside(initial).names
        return states or tuple(name for name in earlier if name not in parameters), initial
    if isinstance(initial, Mapping):
        keys = dict.fromkeys(name for key in initial for name in names_in(key, "initial"))
        return states or tuple(keys), initial
    listed = isinstance(initial, list | tuple | range) or getattr(initial, "ndim", 0) > 0
    values = list(initial) if listed else [initial]
    sizes = [len(read_value(value, "Each entry of initial")[0].offset) for value in values]
    states = states or tuple(f"x{i}" for i in range(sum(sizes)))
    if sum(sizes) != len(states):
        raise ModelError(f"initial has {sum(sizes)} value(s), but there are {len(states)} names.")
    remaining = iter(states)
    groups = [tuple(next(remaining) for _ in range(size)) for size in sizes]
    return states, dict(zip(groups, values, strict=True))


def trace(
    drift: object,
    diffusion: object,
    states: Sequence[str],
    declared: Sequence[str],
    tables: Mapping[str, Series],
    typical: Mapping[str, float],
) -> tuple[Template, list[str]]:
    """The template, and the parameters that neither function reads.

    The trace is checked near the `typical` value of each name.
    """
    count = len(states)
    if not count:
        raise ModelError("initial is empty. Give a number or a law for each state.")
    tape = Recording(list(tables.items()))
    names = list(dict.fromkeys([*states, *declared, *tables]))
    symbols = [Symbol(tape, tape.variable(i)) for i in range(len(names))]
    calls = {name: _TableParameter(tape, i) for i, name in enumerate(tables)}
    read: set[str] = set()

    def traced_arguments() -> tuple[Symbol, SymbolArray, Parameters]:
        given = dict(zip(names[count:], symbols[count:], strict=True))
        x = np.array(symbols[:count], dtype=object).view(SymbolArray)
        return Symbol(tape, tape.time()), x, Parameters(given | calls, read)

    def run(function: object, role: str) -> np.ndarray[Any, np.dtype[np.intp]]:
        if not callable(function):
            raise ModelError(f"{role} must be a function of (t, x), but is {brief(function)}.")
        arity = _arity(function, role, has_parameters=len(names) > count)

        def on_numbers(t: float, point: Array) -> Any:
            given = dict(zip(names[count:], point[count:], strict=True))
            given |= {name: Table(s.times, s.values, held=s.held) for name, s in tables.items()}
            return _flat(function(*(t, point[:count], Parameters(given, set()))[:arity]))

        nodes = _call(lambda: function(*traced_arguments()[:arity]), role, tape)
        check_trace(on_numbers, role, tape, nodes, names, count, typical)
        return nodes

    rates = run(drift, "drift")
    if rates.size != count or max(rates.shape, default=1) != count:
        raise ModelError(f"drift returned shape {rates.shape}, but there are {count} state(s).")
    matrix = np.zeros((count, 0), np.intp) if diffusion is None else run(diffusion, "diffusion")
    if count == 1:
        matrix = matrix.reshape(1, matrix.size)
    elif matrix.shape == (count,):
        matrix = np.diag(matrix)
    if matrix.ndim != 2 or len(matrix) != count:
        raise ModelError(
            f"diffusion returned shape {matrix.shape}. For {count} states, return "
            f"({count}, noises), or ({count},) to give each state a noise of its own."
        )
    template = Template.from_tape(
        tape,
        symbols=names,
        noises=[f"dW{j + 1}" for j in range(matrix.shape[1])],
        drift=rates.ravel().tolist(),
        diffusion=[(i, j, int(matrix[i, j])) for i, j in np.argwhere(matrix != ZERO).tolist()],
        shorthands={},
        text="",
        tables=tape.tables,
    )
    return template, [name for name in names[count:] if name not in read]


def _call(function: Callable[[], Any], role: str, tape: Tape) -> np.ndarray[Any, np.dtype[np.intp]]:
    """The nodes of what `function` returns, in its shape."""
    try:
        try:
            result = function()
        except (TypeError, ValueError) as error:
            if isinstance(error, ModelError):
                raise
            with detours():
                result = function()
        if result is None:
            raise ModelError("it returned None. Return the result.")
        return _nodes(result, tape)
    except Exception as error:
        raise ModelError(f"Cannot trace {role}{_place(error)}: {_reason(error)}") from error


def _flat(result: Any) -> Any:
    """The numbers of a result, in the order in which `_nodes` has their nodes."""
    if isinstance(result, list | tuple):
        return np.concatenate([_flat(part) for part in result])
    return np.asarray(result.toarray() if is_sparse(result) else result).ravel()


def _arity(function: Callable[..., object], role: str, *, has_parameters: bool) -> int:
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return 2 + has_parameters
    names = list(signature.parameters)
    if names[1:2] in (["t"], ["time"]) or (names[:1] in (["x"], ["y"]) and names[1:2] == ["_"]):
        raise ModelError(f"{role} takes ({', '.join(names)}). {_ORDER}")
    for count in (3, 2) if has_parameters else (2,):
        try:
            signature.bind(*range(count))
        except TypeError:
            continue
        return count
    raise ModelError(
        f"{role} takes ({', '.join(names)}), but must take (t, x), or (t, x, p) when parameters "
        "are given. It then reads each as p.name."
    )


def _nodes(result: Any, tape: Tape) -> np.ndarray[Any, np.dtype[np.intp]]:
    if isinstance(result, list | tuple):
        parts = [_nodes(part, tape) for part in result]
        if len({part.shape for part in parts}) > 1:
            parts = [part.squeeze() for part in parts]
        if len({part.shape for part in parts}) > 1:
            raise ModelError("the rows that it returned differ in length.")
        return np.array(parts, dtype=np.intp)
    array = np.asarray(result.toarray() if is_sparse(result) else result)
    nodes = np.full(array.shape, ZERO, dtype=np.intp)
    present = np.ones(array.shape, bool) if array.dtype == object else array.astype(bool)
    nodes[present] = [node_of(value, tape) for value in array[present].tolist()]
    return nodes


def _place(error: Exception) -> str:
    """The innermost line of the user's own code in the traceback."""
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        if str(frame.f_globals.get("__name__")).split(".")[0] not in ("dgpc", "numpy", "scipy"):
            return f" at line {line} of {frame.f_code.co_filename}"
    return ""


def _reason(error: Exception) -> str:
    for cause in (error, error.__cause__):
        if isinstance(cause, ModelError):
            return str(cause)
    text = f"{type(error).__name__}: {str(error).rstrip('.')}."
    if "Symbol" in text and ("subscriptable" in text or "iterable" in text or "len()" in text):
        return f"one number is used as an array. {_ORDER}"
    if "_TableParameter" in text:
        return "a table is used as a number. Say where to read it, as in p.rain(t)."
    if "arrays used as indices" in text or "valid indices" in text or "object arrays are" in text:
        return (
            f"{text} Choose with np.where, and look up measured values with np.interp or a Table."
        )
    if "loop of ufunc" in text or "object has no attribute" in text:
        return f"{text} Apply NumPy functions to traced values before mixing them with numbers."
    if isinstance(error, IndexError) or "unpack" in text:
        return f"{text} The array x has one entry for each value in initial."
    if "inhomogeneous" in text or "with a sequence" in text:
        return f"{text} x is an array even for one state; write x[0] for its entry."
    return text
