"""The common statistics as CSV, JSON and xarray."""

from __future__ import annotations

import csv
import io
import itertools
import json
import math
import os
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.container import file_name, write_atomically
from .._base.errors import ModelError
from .._base.files_read import same_as
from .._base.optional import optional
from .._engines.registry import method_to_data
from .._statistics.answer import Answer, ancestry
from .._statistics.figures import Figures
from .report import describe
from .tables import Table, tables_of

if TYPE_CHECKING:
    import xarray

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_JSON_KEYS = {"boundary": "boundaries", "expression": "expectations"}
"""Where the further tables of a solution go."""


def to_xarray(result: Answer | Figures) -> xarray.Dataset:
    attributes: dict[str, Any] = {
        "converged": int(result.converged),
        "method": result.method if isinstance(result, Figures) else describe(result.result.method),
        "equations": result.model.definition.template.text.strip(),
    }
    if isinstance(result, Figures) and result.t is not None:
        attributes["t"] = result.t
    tables = tables_of(result)
    dataset: xarray.Dataset = optional("xarray", "xarray").Dataset(
        {k: (tuple(table.axes), np.array(x)) for table in tables for k, x in table.columns.items()},
        coords={axis: list(labels) for table in tables for axis, labels in table.axes.items()},
        attrs=attributes | (_tolerance(result) or {}),
    )
    return dataset


def refuse_input(result: Answer | Figures, path: str | os.PathLike[str]) -> None:
    """Refuse to write over a file from which this run, or one that it continues, was read."""
    models = [result.model, *(each.model for each in ancestry(result.model.start))]
    files = (file for model in models for file in model.definition.files)
    if file := same_as(file_name(path), files):
        raise ModelError(
            f"{file_name(path)!r} would overwrite the input {file}. Choose another name."
        )


def write_csv(result: Answer | Figures, path: str | os.PathLike[str]) -> None:
    """The tables side by side. The names of states, boundaries and expressions share a column."""
    refuse_input(result, path)
    tables = tables_of(result)
    keys = list(tables[0].axes)
    rows: dict[tuple[Any, ...], dict[str, float]] = {}
    for table in tables:
        cells = np.stack([x.ravel() for x in table.columns.values()], axis=-1).tolist()
        for labels, row in zip(itertools.product(*table.axes.values()), cells, strict=True):
            rows.setdefault(labels, {}).update(zip(table.columns, row, strict=True))
    columns = [key for table in tables for key in table.columns]
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow([*keys, *columns])
    order = {label: i for i, label in enumerate(tables[0].axes[keys[0]])}
    for labels in sorted((x for x in rows if len(x) == len(keys)), key=lambda x: order[x[0]]):
        found = rows.get(labels[:1], {}) | rows[labels]  # Survival is in every row of its time.
        writer.writerow([*map(_csv_label, labels), *(found.get(key, "") for key in columns)])
    # Without a byte-order mark, spreadsheets garble names such as σ.
    content = text.getvalue()
    write_atomically(path, [content.encode("utf-8" if content.isascii() else "utf-8-sig")])


def write_json(result: Answer | Figures, path: str | os.PathLike[str]) -> None:
    refuse_input(result, path)
    method = result.method if isinstance(result, Figures) else method_to_data(result.result.method)
    document: dict[str, Any] = {
        "converged": bool(result.converged),
        "tolerance": _tolerance(result),
        "method": method,
        "checked_by": result.checked_by,
        "notes": result.notes,
    }
    if isinstance(result, Figures) and result.kind == "autocovariance":
        document["t"] = result.t
    first, *others = tables_of(result)
    for axis, labels in first.axes.items():
        if not isinstance(labels, tuple):
            document[axis] = _json_numbers(labels)
    document["statistics"] = _nested(first)
    for table in others:
        key = _JSON_KEYS.get(list(table.axes)[-1])
        document |= {key: _nested(table)} if key else _nested(table)
    write_atomically(path, [json.dumps(document, allow_nan=False).encode(), b"\n"])


def _nested(table: Table) -> dict[str, Any]:
    """A level of keys for each axis of names, and then the statistics."""
    for number, (axis, labels) in enumerate(table.axes.items()):
        if isinstance(labels, tuple):
            rest = {other: x for other, x in table.axes.items() if other != axis}
            parts = {key: np.moveaxis(x, number, 0) for key, x in table.columns.items()}
            return {
                label: _nested(Table(rest, {key: x[i] for key, x in parts.items()}))
                for i, label in enumerate(labels)
            }
    return {key: _json_numbers(column) for key, column in table.columns.items()}


def _csv_label(label: str | float) -> str | float:
    if isinstance(label, str):
        return "'" * label.lstrip(" ").startswith(_FORMULA_STARTS) + label
    return float(label)


def _tolerance(result: Answer | Figures) -> dict[str, float] | None:
    if result.tolerance is None:
        return None
    return dict(zip(("rtol", "atol", "order"), result.tolerance, strict=False))


def _json_numbers(values: Any) -> Any:
    """JSON has neither NaN nor infinity. They become null and the text "inf"."""
    if np.ndim(values):
        return [_json_number(value) for value in values.tolist()]
    return _json_number(float(values))


def _json_number(value: float) -> float | str | None:
    return None if math.isnan(value) else value if math.isfinite(value) else str(value)
