"""A result as plain data and arrays, with the chain of runs that it continues.

Saved files and pickles both hold this form, so neither depends on how dgpc is laid out.
"""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base import container
from .._base.checks import finite_number, positive_number
from .._base.errors import ModelError
from .._model import as_data
from .._model.model import Model
from .._statistics.answer import Answer, ancestry
from .._statistics.as_data import result_from_data, result_to_data
from .._statistics.figures import KINDS, Figures, layout
from .export import refuse_input


def write(result: Answer | Figures, path: str | os.PathLike[str]) -> None:
    refuse_input(result, path)
    data = figures_to_data(result) if isinstance(result, Figures) else to_data(result)
    container.write_atomically(path, container.encode(*data))


def read(path: str | os.PathLike[str]) -> Answer | Figures:
    name = container.file_name(path)
    try:
        return from_content(*container.read(name))
    except ModelError as error:
        raise ModelError(f"{name}: {error}") from None


def from_content(content: Any, arrays: Mapping[str, Any]) -> Answer | Figures:
    """Whichever kind of result a file holds."""
    return (figures_from_data if type(content) is dict else from_data)(content, arrays)


def to_data(answer: Answer, *, live: bool = False) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """One link for each run, the earliest first. All but the last hold a single time.

    With `live`, the data is for a pickle, and keeps the user's own objects as they are.
    """
    links = []
    arrays: dict[str, Any] = {}
    for number, each in enumerate(reversed(list(ancestry(answer)))):
        link = {k: list(x) if isinstance(x, tuple) else x for k, x in each.status().items()}
        model = as_data.to_data(each.model.definition, live=live)
        for part, (meta, named) in {"model": model, "result": result_to_data(each.result)}.items():
            link[part] = meta
            arrays |= {f"{number}/{part}/{name}": array for name, array in named.items()}
        links.append(link)
    return links, arrays


def from_data(links: Any, arrays: Mapping[str, Any]) -> Answer:
    if type(links) is not list or not links:
        raise container.damaged("it holds no run")
    groups = _folders(arrays)
    start = None
    for number, link in enumerate(links):
        status = _read_status(link)
        model = Model(as_data.from_data(link.get("model"), groups[f"{number}/model"], start))
        result = result_from_data(link.get("result"), groups[f"{number}/result"])
        if any(run.size != len(model.system.variables) for _, run in result.mixture(0)):
            raise container.damaged("its result does not belong to its model")
        answer = Answer(model, result, **status)
        start = answer.at(0)
    return answer


def figures_to_data(figures: Figures, *, live: bool = False) -> tuple[Any, dict[str, Any]]:
    start = figures.model.start
    links, arrays = ([], {}) if start is None else to_data(start, live=live)
    model, named = as_data.to_data(figures.model.definition, live=live)
    parts = {"model": named, "values": figures.values, "errors": figures.errors}
    for part, each in parts.items():
        arrays |= {f"figures/{part}/{name}": np.asarray(array) for name, array in each.items()}
    content = {
        "kind": figures.kind,
        "converged": bool(figures.converged),
        "tolerance": list(map(float, figures.tolerance)),
        "method": figures.method,
        "checked_by": figures.checked_by,
        "notes": list(figures.notes),
        "t": None if figures.t is None else float(figures.t),
        "model": model,
        "start": links,
    }
    return content, arrays | {"figures/axis": np.asarray(figures.axis, float)}


def figures_from_data(content: dict[str, Any], arrays: Mapping[str, Any]) -> Figures:
    kind, method, links, t = map(content.get, ("kind", "method", "start", "t"))
    if type(kind) is not str or kind not in KINDS or type(method) is not str:
        raise container.damaged("it does not say what it holds")
    status, groups = _read_verdict(content, 2), _folders(arrays)
    start = None if links == [] else from_data(links, arrays).at(0)
    model = Model(as_data.from_data(content.get("model"), groups["figures/model"], start))
    axis = np.array(arrays.get("figures/axis", np.nan), float)
    if axis.ndim != 1 or not np.isfinite(axis).all() or (kind == KINDS[0]) != (not len(axis)):
        raise container.damaged("its lags or frequencies are invalid")
    keys, axes = layout(kind, model, axis)
    shapes = dict.fromkeys(keys, tuple(map(len, axes.values())))
    values, errors = (
        {key: np.array(array, float) for key, array in groups[f"figures/{part}"].items()}
        for part in ("values", "errors")
    )
    if any({key: x.shape for key, x in each.items()} != shapes for each in (values, errors)):
        raise container.damaged("its result does not belong to its model")
    if any((error < 0).any() for error in errors.values()):
        raise container.damaged("it has a negative error")
    t = None if t is None else finite_number(t, "its time")
    return Figures(kind, model, axis, values, errors, method=method, t=t, **status)


def _folders(arrays: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The arrays by the first two parts of their names."""
    groups: dict[str, dict[str, Any]] = defaultdict(dict)
    for key, array in arrays.items():
        *folder, name = key.split("/", 2)
        groups["/".join(folder)][name] = array
    return groups


def _read_status(link: Any) -> dict[str, Any]:
    if type(link) is not dict or type(link.get("stationary")) is not bool:
        raise container.damaged("the status of a run is missing")
    return _read_verdict(link, 3) | {"stationary": link["stationary"]}


def _read_verdict(link: dict[str, Any], parts: int) -> dict[str, Any]:
    """A tolerance of three `parts` ends with its order, and a fixed method may lack it."""
    if type(link.get("converged")) is not bool or type(link.get("notes")) is not list:
        raise container.damaged("the status of a run is missing")
    checked_by = link.get("checked_by", "")
    if not all(type(note) is str for note in [*link["notes"], checked_by]):
        raise container.damaged("its notes are not text")
    tolerance = link.get("tolerance")
    if tolerance is not None or parts == 2:
        fits = type(tolerance) is list and len(tolerance) == parts
        if not tolerance or not fits or any(type(order) is not int for order in tolerance[2:]):
            raise container.damaged("its tolerance is invalid")
        rtol, atol = (positive_number(x, "the tolerance", or_zero=True) for x in tolerance[:2])
        tolerance = (rtol, atol, *tolerance[2:])
    return {
        "converged": link["converged"],
        "checked_by": checked_by,
        "tolerance": tolerance,
        "notes": tuple(link["notes"]),
    }
