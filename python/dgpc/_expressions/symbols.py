"""Symbols that record NumPy arithmetic on a tape."""

from __future__ import annotations

import functools
import math
import numbers
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from .._base.checks import brief
from .._base.errors import ModelError
from .tape import ZERO, Tape

_BRANCH = (
    "a comparison or a branch depends on the time, the state or a parameter, whose values are "
    "unknown while the function is traced. Use np.maximum, np.minimum, np.abs or a smooth switch "
    "such as np.tanh. (On a new np.array([...]), call np.maximum entry by entry, or use np.stack.)"
)
_FLOAT = (
    "a traced value cannot become a plain number. Use np.sin and the like, not math.sin; collect "
    "results in np.zeros_like(x) or np.array([...]), not in np.zeros(n); and leave out float() and "
    "dtype=float."
)


def _operator(operation: str, *, reflected: bool = False) -> Callable[[Symbol, Any], Any]:
    def method(self: Symbol, other: Any) -> Any:
        if isinstance(other, np.ndarray | list | tuple):
            return _elementwise(lambda entry: method(self, entry), other)
        a, b = self.node, node_of(other, self.tape)
        return Symbol(self.tape, self.tape.binary(operation, *((b, a) if reflected else (a, b))))

    return method


class Symbol:
    """A number that is known only as a node of a tape."""

    __slots__ = ("node", "tape")

    def __init__(self, tape: Tape, node: int) -> None:
        self.tape = tape
        self.node = node

    __add__ = __radd__ = _operator("add")
    __mul__ = __rmul__ = _operator("mul")
    __sub__, __rsub__ = _operator("sub"), _operator("sub", reflected=True)
    __truediv__, __rtruediv__ = _operator("div"), _operator("div", reflected=True)
    __pow__, __rpow__ = _operator("pow"), _operator("pow", reflected=True)
    _lesser, _greater = _operator("min"), _operator("max")

    def _apply(self, operation: str) -> Symbol:
        return Symbol(self.tape, self.tape.unary(operation, self.node))

    def __neg__(self) -> Symbol:
        return self._apply("neg")

    def __pos__(self) -> Symbol:
        return self

    def __abs__(self) -> Symbol:
        return self._apply("abs")

    def _branch(self, *_: object) -> NoReturn:
        raise ModelError(_BRANCH)

    def _float(self, *_: object) -> NoReturn:
        raise ModelError(_FLOAT)

    def _jump(self, *_: object) -> NoReturn:
        raise ModelError("%, // and rounding make jumps. Use np.sin or np.cos for a periodic term.")

    __bool__ = __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = _branch
    __float__ = __int__ = __complex__ = _float
    __mod__ = __rmod__ = __floordiv__ = __rfloordiv__ = __round__ = _jump

    def __deepcopy__(self, memo: object) -> Symbol:
        return self

    def __getattr__(self, name: str) -> Any:
        # On a plain array of objects, np.sin(a) calls a[i].sin().
        if name not in _RULES:
            raise AttributeError(f"a traced number has no attribute {name!r}")
        return functools.partial(_RULES[name], self)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return _ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return _function(function, args, options)

    def __repr__(self) -> str:
        return "<traced>"


class SymbolArray(np.ndarray[Any, np.dtype[Any]]):
    """An array of symbols and numbers, on which every ufunc keeps clear of comparisons."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return _ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return _function(function, args, options)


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


def _unary(operation: str) -> Callable[[Symbol], Symbol]:
    return lambda x: x._apply(operation)


_RULES: dict[str, Callable[..., Any]] = {
    **{n: _unary(n) for n in ("exp", "log", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "arctan": _unary("atan"),
    **dict.fromkeys(("absolute", "fabs"), abs),
    **dict.fromkeys(("positive", "conjugate"), lambda x: x),
    **dict.fromkeys(("power", "float_power"), Symbol.__pow__),
    **dict.fromkeys(("minimum", "fmin"), Symbol._lesser),
    **dict.fromkeys(("maximum", "fmax"), Symbol._greater),
    **dict.fromkeys(("deg2rad", "radians"), lambda x: x * (math.pi / 180)),
    **dict.fromkeys(("rad2deg", "degrees"), lambda x: x * (180 / math.pi)),
    "add": Symbol.__add__,
    "subtract": Symbol.__sub__,
    "multiply": Symbol.__mul__,
    "divide": Symbol.__truediv__,
    "negative": Symbol.__neg__,
    "square": lambda x: x**2,
    "reciprocal": lambda x: 1 / x,
    "exp2": lambda x: 2**x,
    "expm1": lambda x: x.exp() - 1,
    "log1p": lambda x: (1 + x).log(),
    "log2": lambda x: x.log() / math.log(2),
    "log10": lambda x: x.log() / math.log(10),
    "hypot": lambda x, y: (x**2 + y**2).sqrt(),
    "arcsinh": lambda x: (x + (x**2 + 1).sqrt()).log(),
    "arctanh": lambda x: ((1 + x) / (1 - x)).log() / 2,
    "arcsin": lambda x: 2 * (x / (1 + (1 - x**2).sqrt())).arctan(),
    "arccos": lambda x: math.pi / 2 - x.arcsin(),
    "expit": lambda x: (1 + (x / 2).tanh()) / 2,
}
_COMPARISONS = ("less", "greater", "equal", "not_equal", "logical", "sign", "heaviside")


def _plain(value: Any) -> Any:
    """`value` with nothing in it that would send NumPy back here."""
    if isinstance(value, SymbolArray | Symbol):
        return np.asarray(value, dtype=object)
    if type(value) in (list, tuple):
        return type(value)(map(_plain, value))
    return value


def _traced(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value.view(SymbolArray) if value.ndim else value[()]
    if type(value) in (list, tuple):
        return type(value)(map(_traced, value))
    return value


def _elementwise(function: Callable[[Any], Any], array: Any) -> Any:
    return _traced(np.frompyfunc(function, 1, 1)(np.asarray(array, dtype=object)))


def _ufunc(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    name = ufunc.__name__
    out = options.pop("out", (None,))[0]
    if out is not None and out.dtype != object:
        raise ModelError(_FLOAT)
    options.pop("dtype", None)
    if name == "matmul":
        result = _matmul(*inputs)
    elif name in _RULES:

        def scalar(*values: Any) -> Any:
            tape = next((value.tape for value in values if isinstance(value, Symbol)), None)
            if tape is None:
                return ufunc(*map(float, values))
            return _RULES[name](*(Symbol(tape, node_of(value, tape)) for value in values))

        each = np.frompyfunc(scalar, ufunc.nin, 1, identity=ufunc.identity)
        result = getattr(each, method)(*_plain(inputs), **options)
    elif name.startswith(_COMPARISONS):
        raise ModelError(_BRANCH)
    else:
        raise ModelError(
            f"np.{name} cannot be traced. Write it with arithmetic, exp, log, sqrt, sin, cos, tan, "
            "arctan, sinh, cosh, tanh, abs, minimum and maximum."
        )
    if out is None:
        return _traced(result)
    out[...] = result
    return out


def _matmul(a: Any, b: Any) -> Any:
    """A product in which the zeros of a constant matrix cost nothing."""
    a, b = np.asarray(a), np.asarray(b)
    if a.ndim == 1 and b.ndim == 2 and b.dtype != object:
        a, b = b.T, a
    if a.dtype == object or a.ndim != 2 or b.shape != a.shape[1:]:
        return np.matmul(a.astype(object), b.astype(object))
    result = np.zeros(len(a), dtype=object)
    for i, j in np.argwhere(a).tolist():
        result[i] += b[j] * a[i, j].item()
    return result


def _function(function: Any, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
    if function is np.clip:
        bounds = [*args[1:3], None, None]
        low = options.get("a_min", options.get("min", bounds[0]))
        high = options.get("a_max", options.get("max", bounds[1]))
        result = args[0] if low is None else np.maximum(args[0], low)
        return result if high is None else np.minimum(result, high)
    if function in (np.max, np.min, np.amax, np.amin):
        extreme = np.maximum if function in (np.max, np.amax) else np.minimum
        return _ufunc(
            extreme, "reduce", args, {"axis": None} | options if len(args) == 1 else options
        )
    args = _plain(args)
    options = {key: _plain(value) for key, value in options.items()}
    if function is np.dot and all(np.ndim(factor) in (1, 2) for factor in args):
        return _traced(_matmul(*args))
    if function in (np.zeros_like, np.ones_like, np.empty_like, np.full_like):
        options.pop("dtype", None)
    return _traced(function(*args, **options))
