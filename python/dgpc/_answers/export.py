"""The common statistics as CSV, JSON and xarray."""

from __future__ import annotations

import csv
import io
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
from .report import STATISTICS, describe

if TYPE_CHECKING:
    import xarray

    from .._base.system import Array

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def to_xarray(solution: Answer) -> xarray.Dataset:
    attributes: dict[str, Any] = {
        "converged": int(solution.converged),
        "method": describe(solution.result.method),
        "equations": solution.model.definition.template.text.strip(),
    }
    dataset: xarray.Dataset = optional("xarray", "xarray").Dataset(
        {key: (("t", "name"), column) for key, column in _columns(solution).items()},
        coords={"t": solution.result.times.copy(), "name": list(solution.names)},
        attrs=attributes | (_tolerance(solution) or {}),
    )
    return dataset


def refuse_input(answer: Answer, path: str | os.PathLike[str]) -> None:
    """Refuse to write over a file from which this run, or one that it continues, was read."""
    files = (file for each in ancestry(answer) for file in each.model.definition.files)
    if file := same_as(file_name(path), files):
        raise ModelError(
            f"{file_name(path)!r} would overwrite the input {file}. Choose another name."
        )


def write_csv(answer: Answer, path: str | os.PathLike[str]) -> None:
    refuse_input(answer, path)
    columns = _columns(answer)
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["t", "name", *columns])
    table = np.stack(list(columns.values()), axis=-1).tolist()
    for t, rows in zip(_times(answer), table, strict=True):
        for name, row in zip(answer.names, rows, strict=True):
            writer.writerow([t, "'" * name.lstrip(" ").startswith(_FORMULA_STARTS) + name, *row])
    # Without a byte-order mark, spreadsheets garble names such as σ.
    content = text.getvalue()
    write_atomically(path, [content.encode("utf-8" if content.isascii() else "utf-8-sig")])


def write_json(answer: Answer, path: str | os.PathLike[str]) -> None:
    refuse_input(answer, path)
    columns = _columns(answer)
    document = {
        "converged": answer.converged,
        "tolerance": _tolerance(answer),
        "method": method_to_data(answer.result.method),
        "checked_by": answer.checked_by,
        "notes": answer.notes,
        "t": list(map(_json_number, _times(answer))),
        "statistics": {
            name: {key: list(map(_json_number, column[:, i])) for key, column in columns.items()}
            for i, name in enumerate(answer.names)
        },
    }
    write_atomically(path, [json.dumps(document, allow_nan=False).encode(), b"\n"])


def _columns(answer: Answer) -> dict[str, Array]:
    """Arrays over times and states."""
    estimates, names = answer.estimates, answer.names
    statistics = [np.array(estimates.mean(None)), np.array(estimates.var(None))]
    statistics += [
        np.stack([estimates.standardised(name, order) for name in names], axis=-1)
        for order in (3, 4)
    ]
    columns = {}
    for key, (value, error) in zip(STATISTICS, statistics, strict=True):
        columns[key], columns[f"{key}_error"] = value, error
    return columns


def _times(answer: Answer) -> list[float]:
    return [math.inf] if answer.stationary else list(answer.result.times.tolist())


def _tolerance(answer: Answer) -> dict[str, float] | None:
    if answer.tolerance is None:
        return None
    return dict(zip(("rtol", "atol", "order"), answer.tolerance, strict=True))


def _json_number(value: float) -> float | str | None:
    """JSON has neither NaN nor infinity. They become null and the text "inf"."""
    if math.isnan(value):
        return None
    return float(value) if math.isfinite(value) else str(float(value))
