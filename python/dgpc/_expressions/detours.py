"""Sends the few calls that offer no hook to the tracer, for as long as a function is traced.

SciPy's sparse matrices never ask their partner to compute a product, and np.linalg.solve does not
look inside a list or a plain array. So these are wrapped, but only to retry a function that could
not be traced without. A wrapper passes every call without symbols on unchanged, so other threads
are not affected.
"""

from __future__ import annotations

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .arrays import is_traced, matmul, solve, traced

_LOCK = threading.RLock()
_FORMATS = ("bsr", "coo", "csc", "csr", "dia", "dok", "lil")


@contextlib.contextmanager
def detours() -> Iterator[None]:
    with _LOCK, contextlib.ExitStack() as undo:
        for (owner, name), replacement in _places().items():
            original = vars(owner)[name]
            undo.callback(setattr, owner, name, original)
            setattr(owner, name, _wrapped(original, replacement))
        yield


def _places() -> dict[tuple[Any, str], Callable[[Any, Any], Any]]:
    """What replaces each function, by its owner and its name."""
    places: dict[tuple[Any, str], Callable[[Any, Any], Any]] = {(np.linalg, "solve"): solve}
    sparse = sys.modules.get("scipy.sparse")
    if sparse is None:
        return places
    products: dict[str, Callable[[Any, Any], Any]] = {
        "__matmul__": matmul,
        "__rmatmul__": lambda matrix, x: matmul(x, matrix),
    }
    for kind in (f"{form}_{flavour}" for form in _FORMATS for flavour in ("array", "matrix")):
        for owner in getattr(sparse, kind, object).__mro__:
            places |= {(owner, name): way for name, way in products.items() if name in vars(owner)}
    # For the older sparse matrices, * is the matrix product too.
    for name, product in (("__mul__", "__matmul__"), ("__rmul__", "__rmatmul__")):
        if name in vars(sparse.spmatrix):
            places[sparse.spmatrix, name] = products[product]
    return places


def _wrapped(original: Any, replacement: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    def wrapper(*args: Any, **options: Any) -> Any:
        if len(args) == 2 and isinstance(args[1], np.ndarray | list) and is_traced(args[1]):
            return traced(replacement(*args))
        return original(*args, **options)

    return wrapper
