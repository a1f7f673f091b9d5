"""Symbols that record NumPy's arithmetic, and its functions of single numbers, on a tape."""

from __future__ import annotations

import functools
import math
import numbers
import sys
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from .._base.checks import brief
from .._base.errors import ModelError
from .._base.system import Series
from . import functions
from .tape import ZERO, Tape

_BRANCH = (
    "a comparison decides a branch, but the values of the time, the state and the parameters "
    "are unknown while the function is traced. Use np.where(condition, a, b), np.maximum or "
    "np.minimum, and join conditions with & and |. (For a new array, use np.stack([...]): on "
    "np.array([...]), NumPy compares by branching.)"
)
FLOAT = (
    "a traced value cannot become a plain number. Use np.sin and the like, not math.sin; collect "
    "results in np.zeros_like(x) or np.array([...]), not in np.zeros(n); and leave out float() and "
    "dtype=float. To look up measured values, use np.interp or a Table."
)


class Recording(Tape):
    """A tape together with the tables that it reads, in the order of their numbers."""

    def __init__(self, tables: list[tuple[str, Series]]) -> None:
        super().__init__()
        self.tables = tables

    def number_of(self, series: Series) -> int:
        """The number of a table that is not a parameter, and so has no name."""
        if ("", series) not in self.tables:
            self.tables.append(("", series))
        return self.tables.index(("", series))


def _operator(name: str, *, reflected: bool = False) -> Callable[[Symbol, Any], Any]:
    """The method that computes the ufunc of that name."""

    def method(self: Symbol, other: Any) -> Any:
        if is_sparse(other) and (name == "multiply" or (name == "divide" and reflected)):
            return elementwise(lambda entry: entry and method(self, entry), other.toarray())
        if is_sparse(other):
            other = other.toarray()
        if isinstance(other, np.ndarray | list | tuple):
            return elementwise(lambda entry: method(self, entry), other)
        return apply(name, *((other, self) if reflected else (self, other)))

    return method


class Symbol:
    """A number that is known only as a node of a tape. A `boolean` one is a condition."""

    __slots__ = ("boolean", "node", "tape")

    def __init__(self, tape: Recording, node: int, *, boolean: bool = False) -> None:
        self.tape = tape
        self.node = node
        self.boolean = boolean

    __add__ = __radd__ = _operator("add")
    __mul__ = __rmul__ = _operator("multiply")
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", reflected=True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", reflected=True)
    __pow__, __rpow__ = _operator("power"), _operator("power", reflected=True)
    __mod__, __rmod__ = _operator("remainder"), _operator("remainder", reflected=True)
    __floordiv__ = _operator("floor_divide")
    __rfloordiv__ = _operator("floor_divide", reflected=True)
    __lt__, __le__ = _operator("less"), _operator("less_equal")
    __gt__, __ge__ = _operator("greater"), _operator("greater_equal")
    __eq__, __ne__ = _operator("equal"), _operator("not_equal")
    __and__ = __rand__ = _operator("bitwise_and")
    __or__ = __ror__ = _operator("bitwise_or")
    __xor__ = __rxor__ = _operator("bitwise_xor")

    def __neg__(self) -> Symbol:
        return apply("negative", self)

    def __pos__(self) -> Symbol:
        return self

    def __abs__(self) -> Symbol:
        return apply("absolute", self)

    def __invert__(self) -> Symbol:
        return apply("invert", self)

    def __floor__(self) -> Symbol:
        return apply("floor", self)

    def __ceil__(self) -> Symbol:
        return apply("ceil", self)

    def __bool__(self) -> NoReturn:
        raise ModelError(_BRANCH)

    def __float__(self) -> NoReturn:
        raise ModelError(FLOAT)

    __int__ = __complex__ = __float__

    def __round__(self, digits: int | None = None) -> NoReturn:
        raise ModelError("round cannot be traced. Write np.floor(x + 0.5).")

    def __deepcopy__(self, memo: object) -> Symbol:
        return self

    def clip(self, *bounds: Any, **named: Any) -> Any:
        return self.__array_function__(np.clip, (), (self, *bounds), named)

    def astype(self, dtype: Any) -> Symbol:
        if np.dtype(dtype).kind == "b":
            return apply("not_equal", self, 0)
        if np.dtype(dtype).kind not in "fO" and not self.boolean:
            raise ModelError(FLOAT)
        return Symbol(self.tape, self.node)

    def __getattr__(self, name: str) -> Any:
        # On a plain array of objects, np.sin(a) calls a[i].sin().
        if name not in RULES:
            raise AttributeError(f"a traced number has no attribute {name!r}")
        return functools.partial(apply, name, self)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        from .arrays import call_ufunc

        return call_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        from .arrays import call_function

        return call_function(function, args, options)

    def __repr__(self) -> str:
        return "<traced>"


def is_sparse(value: object) -> bool:
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and hasattr(value, "toarray") and bool(sparse.issparse(value))


def node_of(value: object, tape: Tape) -> int:
    if isinstance(value, Symbol):
        if value.tape is not tape:
            raise ModelError("a traced value was kept from another model. Do not cache results.")
        return value.node
    if isinstance(value, int | float | numbers.Real | np.bool_):
        return tape.constant(float(value)) if value else ZERO
    if value is None:
        raise ModelError("an entry is None. Assign every entry, or start from np.zeros_like(x).")
    raise ModelError(f"{brief(value)} is not a real number.")


def tape_of(values: Any) -> Recording | None:
    return next((value.tape for value in values if isinstance(value, Symbol)), None)


def elementwise(function: Callable[..., Any], *arrays: Any) -> Any:
    """`function` of the entries of the arrays, which are broadcast together."""
    from .arrays import traced

    plain = (np.asarray(array, dtype=object) for array in arrays)
    return traced(np.frompyfunc(function, len(arrays), 1)(*plain))


def read_table(series: Series, at: Any) -> Any:
    """The values of a table that is not a parameter."""

    def read(x: Any) -> Any:
        if isinstance(x, Symbol):
            return Symbol(x.tape, x.tape.table(x.node, x.tape.number_of(series)))
        from .table import Table

        return Table(series.times, series.values, held=series.held)(float(x))

    return elementwise(read, at)


def apply(name: str, *values: Any) -> Symbol:
    """The ufunc of that name, at numbers of which at least one is a symbol."""
    tape = tape_of(values)
    assert tape is not None
    nodes = [node_of(value, tape) for value in values]
    boolean = all(map(_is_boolean, values[name == "where" :]))
    if name in _BITWISE and not boolean:
        raise ModelError(
            "&, | and ~ take conditions, each in brackets, as in (t > 1) & (t < 2). "
            "For a power, write **."
        )
    if name == "add" and boolean:
        raise ModelError(
            "the sum of two conditions can be read in two ways: NumPy takes it for 'or', and "
            "Python counts. Write a | b, or 1.0*a + b."
        )
    boolean = name in _CONDITIONS or (boolean and name in _KEEP_CONDITIONS)
    return Symbol(tape, RULES[name](tape, *nodes), boolean=boolean)


def _is_boolean(value: object) -> bool:
    return value.boolean if isinstance(value, Symbol) else isinstance(value, bool | np.bool_)


def _binary(operation: str) -> Callable[..., int]:
    return lambda tape, a, b: tape.binary(operation, a, b)


def _comparison(sign: str) -> Callable[..., int]:
    return lambda tape, a, b: functions.compare(tape, sign, a, b)


def _logical(join: Callable[..., int]) -> Callable[..., int]:
    return lambda tape, *nodes: join(tape, *(functions.truth(tape, node) for node in nodes))


def _formula(function: Callable[..., Symbol]) -> Callable[..., int]:
    return lambda tape, *nodes: function(*(Symbol(tape, node) for node in nodes)).node


_CONDITIONS = {
    "less": _comparison("<"),
    "less_equal": _comparison("<="),
    "greater": _comparison(">"),
    "greater_equal": _comparison(">="),
    "equal": _comparison("=="),
    "not_equal": _comparison("!="),
    **dict.fromkeys(("logical_and", "bitwise_and"), _logical(functions.both)),
    **dict.fromkeys(("logical_or", "bitwise_or"), _logical(functions.either)),
    **dict.fromkeys(("logical_xor", "bitwise_xor"), _logical(_comparison("!="))),
    **dict.fromkeys(("logical_not", "invert"), _logical(functions.negation)),
}
_BITWISE = ("bitwise_and", "bitwise_or", "bitwise_xor", "invert")
_KEEP_CONDITIONS = ("multiply", "minimum", "maximum", "where")
_IN_TEXT = {name: function.build for name, function in functions.FUNCTIONS.items()}

RULES: dict[str, Callable[..., int]] = {
    **{name: build for name, build in _IN_TEXT.items() if name not in ("min", "max", "abs")},
    **{alias: _IN_TEXT[name] for alias, name in functions.ALIASES.items() if alias[:3] == "arc"},
    **_CONDITIONS,
    **dict.fromkeys(("absolute", "fabs"), _IN_TEXT["abs"]),
    **dict.fromkeys(("positive", "conjugate"), _formula(lambda x: x)),
    **dict.fromkeys(("power", "float_power"), _binary("pow")),
    **dict.fromkeys(("minimum", "fmin"), _binary("min")),
    **dict.fromkeys(("maximum", "fmax"), _binary("max")),
    **dict.fromkeys(("deg2rad", "radians"), _formula(lambda x: x * (math.pi / 180))),
    **dict.fromkeys(("rad2deg", "degrees"), _formula(lambda x: x * (180 / math.pi))),
    "add": _binary("add"),
    "subtract": _binary("sub"),
    "multiply": _binary("mul"),
    "divide": _binary("div"),
    "remainder": _IN_TEXT["mod"],
    "negative": lambda tape, x: tape.unary("neg", x),
    "square": _formula(lambda x: x**2),
    "reciprocal": _formula(lambda x: 1 / x),
    "exp2": _formula(lambda x: 2**x),
    "cbrt": _formula(lambda x: x.sign() * abs(x) ** (1 / 3)),
    "hypot": _formula(lambda x, y: (x**2 + y**2).sqrt()),
    "expit": _formula(lambda x: (1 + (x / 2).tanh()) / 2),
    "erfc": _formula(lambda x: 1 - x.erf()),
    "ndtr": _formula(lambda x: (1 + (x / math.sqrt(2)).erf()) / 2),
    "floor_divide": _formula(lambda a, b: (a / b).floor()),
    "trunc": _formula(lambda x: x.sign() * abs(x).floor()),
    "fmod": _formula(lambda a, b: a - b * (a / b).trunc()),
    "heaviside": _formula(lambda x, at_zero: (1 - at_zero) * (x > 0) + at_zero * (x >= 0)),
}
"""For each ufunc by its name, what builds it from the tape and the nodes of its arguments."""
