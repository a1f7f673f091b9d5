"""Turns a model into JSON data and plain arrays, and back."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._base.checks import finite_array, finite_number
from .._base.errors import ModelError
from .._base.system import Array, Inputs, Source
from .._expressions.boundary import Condition
from .._expressions.table import checked_series
from .._expressions.tape import BINARY, UNARY
from .._expressions.template import Template
from .._inputs.distributions import (
    Beta,
    Gamma,
    InputLaw,
    LogNormal,
    Normal,
    TruncatedNormal,
    Uniform,
    inputs_of,
)
from .._inputs.fine_rule import FineRule
from .._inputs.from_scipy import QuantileSource
from .._inputs.sources import (
    Atoms,
    BetaSource,
    GammaSource,
    LogNormalSource,
    NormalSource,
    Table,
    TruncatedNormalSource,
    UniformSource,
)
from .._inputs.values import Block, all_names, width
from .definition import Definition

_TABLE_SIZE = 8193
_OPERATIONS = ("constant", "time", "variable", *BINARY, *UNARY, "table")

# Each analytic source is rebuilt through its law, which checks the arguments.
_ANALYTIC: dict[str, tuple[type, tuple[str, ...], Callable[..., InputLaw]]] = {
    "normal": (NormalSource, (), lambda: Normal(0.0, 1.0)),
    "uniform": (UniformSource, (), lambda: Uniform(0.0, 1.0)),
    "gamma": (GammaSource, ("shape",), lambda shape: Gamma(shape, 1.0)),
    "beta": (BetaSource, ("a", "b"), Beta),
    "lognormal": (LogNormalSource, ("sigma",), lambda sigma: LogNormal(0.0, sigma)),
    "truncated": (
        TruncatedNormalSource,
        ("low", "high"),
        lambda *ends: TruncatedNormal(0, 1, *ends),
    ),
}


def to_data(definition: Definition, *, live: bool = False) -> tuple[dict[str, Any], dict[str, Any]]:
    """Without its start. With `live`, a SciPy law stays itself instead of becoming a table."""
    template = definition.template
    code = {operation: i for i, operation in enumerate(_OPERATIONS)}
    steps = zip(template.tape, template.lines, strict=True)
    arrays: dict[str, Any] = {
        "tape": np.array([(code[op], a, b, line) for (op, a, b, _), line in steps], np.int64),
        "constants": np.array([node[3] for node in template.tape]),
        "diffusion": np.array(template.diffusion, np.int64).reshape(-1, 3),
    }
    if definition.noise_factor is not None:
        arrays["noise_factor"] = definition.noise_factor
    for i, (_, series) in enumerate(template.tables):
        arrays[f"table_{i}"] = np.array([series.times, series.values])
    blocks = [
        {
            "names": list(block.names),
            "label": block.label,
            "offset": block.inputs.offset.tolist(),
            "mixing": block.inputs.mixing.tolist(),
            "sources": [
                _store_source(source, arrays, f"{i}_{j}", live)
                for j, source in enumerate(block.inputs.sources)
            ],
        }
        for i, block in enumerate(definition.blocks)
    ]
    meta = {
        "operations": list(_OPERATIONS),
        "symbols": list(template.symbols),
        "noises": list(template.noises),
        "drift": list(template.drift),
        "shorthands": dict(template.shorthands),
        "text": template.text,
        "tables": [{"name": name, "held": series.held} for name, series in template.tables],
        "values": blocks,
        "correlated": definition.noise_factor is not None,
        "stratonovich": definition.stratonovich,
        "continued": definition.start is not None,
        "defaults": dict(definition.defaults),
        "boundaries": [[each.name, each.text, each.absorbs] for each in definition.conditions],
        "watched": list(definition.watched),
        "faint": definition.faint,
        **({"files": list(definition.files)} if live else {}),
    }
    return meta, arrays


def from_data(meta: Any, arrays: Mapping[str, Any], start: Any) -> Definition:
    try:
        template = _load_template(meta, arrays)
        blocks = tuple(
            _load_block(entry, arrays, i) for i, entry in enumerate(_typed(meta["values"], list))
        )
        names = all_names(blocks)
        _require(len(set(names)) == len(names) and {*names} <= {*template.symbols}, "names")
        factor = None
        if _typed(meta["correlated"], bool):
            factor = _array(arrays["noise_factor"], (len(template.noises),) * 2)
        _require(_typed(meta["continued"], bool) <= (start is not None), "starting law")
        stratonovich = _typed(meta["stratonovich"], bool)
        defaults = _typed(meta["defaults"], dict)
        files = tuple(_typed(file, str) for file in meta.get("files", ()))
        conditions = tuple(
            Condition(_typed(name, str), _typed(text, str), _typed(absorbs, bool))
            for name, text, absorbs in _typed(meta.get("boundaries", []), list)
        )
        _names([each.name for each in conditions])
        kinds = [each.absorbs for each in conditions]
        _require(kinds == sorted(kinds, reverse=True), "order of the boundaries")
        faint = finite_number(meta.get("faint", 0.0), "faint")
        watched = _names(meta.get("watched", []))
        return Definition(
            template,
            blocks,
            start,
            factor,
            stratonovich,
            defaults,
            files,
            conditions,
            watched,
            faint,
        )
    except (LookupError, TypeError, ValueError) as error:
        reason = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise ModelError(f"The saved model is damaged: {reason}.") from None


def _store_source(source: Source, arrays: dict[str, Any], key: str, live: bool) -> dict[str, Any]:
    if live and isinstance(source, QuantileSource):
        arguments = [source.law, source.mean, source.sd, source.finite_moments]
        return {"kind": "quantiles", "arguments": arguments}
    for kind, (form, fields, _) in _ANALYTIC.items():
        if isinstance(source, form):
            return {"kind": kind, "arguments": [getattr(source, field) for field in fields]}
    whole = (source.points, source.weights) if isinstance(source, Atoms | FineRule) else None
    arrays[f"points_{key}"], arrays[f"weights_{key}"] = whole or source.cloud(_TABLE_SIZE)
    orders = (source.finite_moments, source.known_moments)
    kind = "table" if isinstance(source, Table | QuantileSource) else "atoms"
    return {
        "kind": "rule" if isinstance(source, FineRule) else kind,
        "arguments": [None if math.isinf(order) else order for order in orders],
    }


def _load_source(entry: Any, arrays: Mapping[str, Any], key: str) -> Source:
    kind, arguments = entry["kind"], entry["arguments"]
    if kind == "quantiles":
        _require(not isinstance(arguments[0], str | int | float | list | dict | None), "law")
        return QuantileSource(*arguments)
    if kind in _ANALYTIC:
        return inputs_of(_ANALYTIC[kind][2](*arguments)).sources[0]
    points = finite_array(arrays[f"points_{key}"], "a law")
    weights = _array(arrays[f"weights_{key}"], points.shape[:1])
    _require(
        points.ndim == 2 and points.size > 0 and (kind == "atoms" or points.shape[1] == 1), "points"
    )
    _require(0 < weights.min() <= weights.max() <= 1 and abs(weights.sum() - 1) < 1e-9, "weights")
    finite, known = (math.inf if x is None else finite_number(x, "an order") for x in arguments)
    if kind == "rule":
        _require((np.diff(points[:, 0]) >= 0).all(), "points")
        return FineRule(points, weights, finite, known)
    return {"atoms": Atoms, "table": Table}[kind](points, weights, finite, known)


def _load_block(entry: Any, arrays: Mapping[str, Any], number: int) -> Block:
    names = _names(entry["names"])
    sources = tuple(
        _load_source(source, arrays, f"{number}_{j}") for j, source in enumerate(entry["sources"])
    )
    offset = _array(entry["offset"], (len(names),))
    mixing = _array(entry["mixing"], (len(names), sum(map(width, sources))))
    return Block(names, Inputs(offset, mixing, sources), _typed(entry["label"], str))


def _load_template(meta: Any, arrays: Mapping[str, Any]) -> Template:
    operations, symbols = _names(meta["operations"]), _names(meta["symbols"])
    noises = _names(meta["noises"])
    steps = np.asarray(arrays["tape"]).tolist()
    constants = _array(arrays["constants"], (len(steps),)).tolist()
    tables = []
    for i, entry in enumerate(_typed(meta.get("tables", []), list)):
        times, values = arrays[f"table_{i}"]
        _require(entry["name"] in ("", *symbols[len(meta["drift"]) :]), "name of a table")
        tables.append((entry["name"], checked_series(times, values, entry["held"])))
    tape = []
    for i, ((code, a, b, _), value) in enumerate(zip(steps, constants, strict=True)):
        operation = operations[_index(code, len(operations))]
        _require(operation in _OPERATIONS, "operations")
        _require(operation != "table" or value in range(len(tables)), "number of a table")
        reads = len(symbols) if operation == "variable" else max(i, operation in _OPERATIONS[:2])
        tape.append((operation, _index(a, reads), _index(b, max(i, 1)), value))
    drift = tuple(_index(node, len(tape)) for node in meta["drift"])
    _require(0 < len(drift) <= len(symbols), "states")
    return Template(
        symbols,
        noises,
        tuple(tape),
        tuple(_typed(step[3], int) for step in steps),
        drift,
        tuple(
            (_index(state, len(drift)), _index(noise, len(noises)), _index(node, len(tape)))
            for state, noise, node in np.asarray(arrays["diffusion"]).tolist()
        ),
        {name: _index(node, len(tape)) for name, node in _typed(meta["shorthands"], dict).items()},
        _typed(meta["text"], str),
        tuple(tables),
    )


def _require(condition: object, what: str) -> None:
    if not condition:
        raise ValueError(f"invalid {what}")


def _typed(value: Any, kind: type) -> Any:
    _require(type(value) is kind, f"entry, which should be of type {kind.__name__}")
    return value


def _index(value: Any, count: int) -> int:
    _require(0 <= _typed(value, int) < count, "index")
    return int(value)


def _names(value: Any) -> tuple[str, ...]:
    names = tuple(_typed(name, str) for name in _typed(value, list))
    _require(len(set(names)) == len(names), "names")
    return names


def _array(value: Any, shape: tuple[int, ...]) -> Array:
    array = finite_array(value, "an array")
    _require(array.shape == shape, "shape of an array")
    return array
