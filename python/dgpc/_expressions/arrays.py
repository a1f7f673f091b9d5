"""Arrays of symbols, and the NumPy functions that need help to work on them.

Most of NumPy works on arrays of objects by itself. The rest would branch on a comparison, or would
convert the entries to floats. Those functions are written out here.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.errors import ModelError
from .functions import interpolate
from .symbols import (
    FLOAT,
    RULES,
    Symbol,
    apply,
    elementwise,
    is_sparse,
    node_of,
    read_table,
    tape_of,
)
from .table import checked_series


class SymbolArray(np.ndarray[Any, np.dtype[Any]]):
    """An array of symbols and numbers, on which no ufunc branches."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return call_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return call_function(function, args, options)

    def __getitem__(self, key: Any) -> Any:
        if is_traced(key):
            raise ModelError(
                "a traced value cannot pick entries of an array. Use np.where(condition, a, b)."
            )
        return super().__getitem__(key)

    def __setitem__(self, key: Any, value: Any) -> None:
        if not is_traced(key):
            super().__setitem__(key, value)
        elif np.shape(key) == self.shape and not np.ndim(value):
            self[...] = _where(key & True, value, self)
        else:
            raise ModelError("a mask can assign one number only. Use np.where(condition, a, b).")

    def clip(self, *bounds: Any, **options: Any) -> Any:
        return call_function(np.clip, (self, *bounds), options)

    def astype(self, dtype: Any, *args: Any, **options: Any) -> Any:
        if np.dtype(dtype).kind == "O" or not is_traced(self):
            return super().astype(dtype, *args, **options)
        convert = np.dtype(dtype).type
        return elementwise(lambda x: x.astype(dtype) if type(x) is Symbol else convert(x), self)


def is_traced(value: Any) -> bool:
    """Whether `value` is a symbol or holds one."""
    if isinstance(value, np.ndarray):
        return value.dtype == object and tape_of(np.asarray(value).flat) is not None
    return isinstance(value, Symbol) or (type(value) is list and any(map(is_traced, value)))


def traced(value: Any) -> Any:
    """`value`, with each array of objects as a `SymbolArray`."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value.view(SymbolArray) if value.ndim else value[()]
    if type(value) in (list, tuple):
        return type(value)(map(traced, value))
    return value


def _plain(value: Any) -> Any:
    """`value` with nothing in it that would send NumPy back here."""
    if isinstance(value, SymbolArray | Symbol):
        return np.asarray(value, dtype=object)
    if type(value) in (list, tuple):
        return type(value)(map(_plain, value))
    return value


def _counted(value: Any) -> Any:
    """With conditions as the numbers 1 and 0, as NumPy takes them when it sums an array."""
    return elementwise(lambda x: x.astype(float) if isinstance(x, Symbol) else x, value)


def _deliver(result: Any, out: Any) -> Any:
    """The result of a call that may have been given an array to write into."""
    if out is None:
        return traced(result)
    if out.dtype != object and is_traced(result):
        raise ModelError(FLOAT)
    out[...] = result
    return out


def call_ufunc(
    ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], options: dict[str, Any]
) -> Any:
    name = ufunc.__name__
    out = options.pop("out", (None,))[0]
    options.pop("dtype", None)
    if name == "matmul":
        return _deliver(matmul(*inputs), out)
    if name not in RULES:
        raise ModelError(
            f"np.{name} cannot be traced. Write it with arithmetic, np.where and elementary "
            "functions, or give its values as a Table."
        )

    def scalar(*values: Any) -> Any:
        if tape_of(values) is not None:
            return apply(name, *values)
        logical = name.startswith(("bitwise", "invert"))
        return ufunc(*(values if logical else map(float, values)))

    mask = options.pop("where", True) if method == "__call__" else True
    if name == "add" and method in ("reduce", "accumulate"):
        inputs = (_counted(inputs[0]),)
    identity = bool(ufunc.identity) if name.startswith(("logical", "bitwise")) else ufunc.identity
    each = np.frompyfunc(scalar, ufunc.nin, 1, identity=identity)
    inputs = tuple(value.toarray() if is_sparse(value) else value for value in inputs)
    if mask is not True:  # The entries that the mask leaves out may be undefined, as in 1/0.
        return _deliver(elementwise(functools.partial(_masked, scalar), mask, out, *inputs), out)
    return _deliver(getattr(each, method)(*_plain(inputs), **options), out)


def _masked(function: Callable[..., Any], mask: Any, old: Any, *values: Any) -> Any:
    if isinstance(mask, Symbol):
        return apply("where", mask, function(*values), old)
    return function(*values) if mask else old


def call_function(function: Any, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
    options = dict(options)
    out = options.pop("out", None)
    place = _PLACE_OF_OUT.get(function, len(args))
    if len(args) > place:
        args, out = args[:place], args[place]
    if function in _WRITTEN_OUT:
        return _deliver(_WRITTEN_OUT[function](*args, **options), out)
    if function in (np.sum, np.mean, np.cumsum) and args:
        args = (_counted(args[0]), *args[1:])
    if function in (np.zeros_like, np.ones_like, np.empty_like, np.full_like):
        options.pop("dtype", None)
    options = {key: _plain(value) for key, value in options.items()}
    return _deliver(function(*_plain(args), **options), out)


def matmul(a: Any, b: Any) -> Any:
    """A product in which the zeros of a matrix, dense or sparse, cost next to nothing."""
    a, b = (factor if is_sparse(factor) else np.asarray(factor) for factor in (a, b))
    if b.ndim == 2 and b.dtype != object and a.ndim in (1, 2) and a.dtype == object:
        return matmul(b.T, a.T).T
    if a.ndim != 2 or b.ndim > 2 or b.shape[:1] != a.shape[1:]:
        a, b = (_counted(x.toarray() if is_sparse(x) else x) for x in (a, b))
        return np.matmul(_plain(a), _plain(b))
    if is_sparse(a):
        entries = a.tocoo()
        rows, columns, weights = entries.row, entries.col, entries.data
    else:
        rows, columns = np.nonzero(_is_present(a).astype(bool) if a.dtype == object else a)
        weights = a[rows, columns]
    b = b.toarray() if is_sparse(b) else b
    result = np.zeros((a.shape[0], *b.shape[1:]), dtype=object)
    for i, j, weight in zip(
        rows.tolist(), columns.tolist(), _plain(_counted(weights)).tolist(), strict=True
    ):
        result[i] += b[j] * weight
    return result


def solve(a: Any, b: Any) -> Any:
    if is_traced(a):
        raise ModelError(
            "np.linalg.solve can be traced only with a constant matrix. Write out the solution."
        )
    return traced(matmul(np.linalg.inv(np.asarray(a, dtype=float)), np.asarray(b, dtype=object)))


def _dot(a: Any, b: Any) -> Any:
    if np.ndim(_plain(a)) in (1, 2) and np.ndim(_plain(b)) in (1, 2):
        return matmul(a, b)
    return np.dot(_plain(a), _plain(b))


def _clip(a: Any, a_min: Any = None, a_max: Any = None, **bounds: Any) -> Any:
    low, high = bounds.get("min", a_min), bounds.get("max", a_max)
    return elementwise(_clip_entry, a, low, high)


def _clip_entry(x: Any, low: Any, high: Any) -> Any:
    """An infinite bound is left out, since a tape holds only finite numbers."""
    for extreme, bound, open_end in ((np.maximum, low, -np.inf), (np.minimum, high, np.inf)):
        if isinstance(bound, Symbol) or bound not in (None, open_end):
            x = extreme(x, bound)
    return x


def _reduction(ufunc: np.ufunc) -> Callable[..., Any]:
    def reduce(a: Any, axis: Any = None, **options: Any) -> Any:
        return call_ufunc(ufunc, "reduce", (a,), {"axis": axis, **options})

    return reduce


def _where(condition: Any, *choices: Any) -> Any:
    if len(choices) != 2:
        raise ModelError("np.where can be traced only as np.where(condition, a, b).")
    return elementwise(
        lambda c, a, b: apply("where", c, a, b) if isinstance(c, Symbol) else a if c else b,
        condition,
        *choices,
    )


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(condition, choice, default)
    return default


def _piecewise(x: Any, condlist: Any, funclist: Any, *args: Any, **options: Any) -> Any:
    """Unlike in np.select, the last condition that holds decides."""
    conditions = np.asarray(condlist, dtype=object).reshape(-1, *np.shape(_plain(x)))
    pieces = [piece(x, *args, **options) if callable(piece) else piece for piece in funclist]
    default = pieces.pop() if len(pieces) == len(conditions) + 1 else 0.0
    return _select(list(conditions)[::-1], pieces[::-1], default)


def _interp(
    x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    knots, values = np.asarray(xp, dtype=object), np.asarray(fp, dtype=object)
    if period is not None:
        period, left, right = abs(period), None, None
        x, wrapped = np.mod(x, period), knots.astype(float) % period
        order = np.argsort(wrapped)[[-1, *range(len(wrapped)), 0]]
        knots, values = wrapped[order] + np.r_[-period, 0 * wrapped, period], values[order]
    steps = np.ones(1) if is_traced(knots) else np.diff(knots.astype(float))
    if (steps < 0).any():
        raise ModelError("the points xp of np.interp must increase. Sort them.")
    if is_traced(knots) or is_traced(values) or not steps.all():
        result = elementwise(functools.partial(_written_table, knots, values), x)
    else:
        result = read_table(checked_series(knots, values, False), x)
    if left is not None:
        result = _where(np.less(x, knots[0]), left, result)
    return result if right is None else _where(np.greater(x, knots[-1]), right, result)


def _written_table(knots: Any, values: Any, x: Any) -> Any:
    tape = tape_of([x, *knots, *values])
    if tape is None:
        return np.interp(x, knots.astype(float), values.astype(float))
    columns = ([node_of(entry, tape) for entry in column] for column in (knots, values))
    return Symbol(tape, interpolate(tape, node_of(x, tape), *columns, held=False))


def _gradient(f: Any, *spacings: Any, axis: Any = None, edge_order: Any = 1) -> Any:
    """Differences are linear, so NumPy's own differences of the identity give their matrix."""
    f = np.asarray(f, dtype=object)
    axes = range(f.ndim) if axis is None else np.atleast_1d(axis).tolist()
    spacings = (spacings or (1.0,)) * (1 if len(spacings) > 1 else len(axes))
    results = []
    for along, spacing in zip(axes, spacings, strict=True):
        scale, spacing = (spacing, 1.0) if isinstance(spacing, Symbol) else (1.0, spacing)
        lines = np.moveaxis(f, along, 0)
        matrix = np.gradient(np.eye(len(lines)), spacing, axis=0, edge_order=edge_order)
        slopes = matmul(matrix, lines.reshape(len(lines), -1)).reshape(lines.shape)
        results.append(traced(np.moveaxis(slopes, 0, along)) / scale)
    return results[0] if len(results) == 1 else tuple(results)


_is_present = np.frompyfunc(lambda entry: isinstance(entry, Symbol) or entry != 0, 1, 1)
_PLACE_OF_OUT: dict[Any, int] = {np.dot: 2, np.clip: 3}
_WRITTEN_OUT: dict[Any, Callable[..., Any]] = {
    **dict.fromkeys((np.max, np.amax), _reduction(np.maximum)),
    **dict.fromkeys((np.min, np.amin), _reduction(np.minimum)),
    np.any: _reduction(np.logical_or),
    np.all: _reduction(np.logical_and),
    np.dot: _dot,
    np.clip: _clip,
    np.where: _where,
    np.select: _select,
    np.piecewise: _piecewise,
    np.interp: _interp,
    np.gradient: _gradient,
    np.linalg.solve: solve,
}
