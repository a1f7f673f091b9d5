"""An answer as plain data and arrays, with the chain of runs that it continues.

Saved files and pickles both hold this form, so neither depends on how dgpc is laid out.
"""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from .._base import container
from .._base.checks import positive_number
from .._base.errors import ModelError
from .._model import as_data
from .._model.model import Model
from .._statistics.answer import Answer, ancestry
from .._statistics.as_data import result_from_data, result_to_data
from .export import refuse_input


def write(answer: Answer, path: str | os.PathLike[str]) -> None:
    refuse_input(answer, path)
    container.write_atomically(path, container.encode(*to_data(answer)))


def read(path: str | os.PathLike[str]) -> Answer:
    name = container.file_name(path)
    try:
        return from_data(*container.read(name))
    except ModelError as error:
        raise ModelError(f"{name}: {error}") from None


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
    groups: dict[str, dict[str, Any]] = defaultdict(dict)
    for key, array in arrays.items():
        *folder, name = key.split("/", 2)
        groups["/".join(folder)][name] = array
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


def _read_status(link: Any) -> dict[str, Any]:
    kinds = {"converged": bool, "stationary": bool, "notes": list}
    if type(link) is not dict or any(type(link.get(key)) is not kinds[key] for key in kinds):
        raise container.damaged("the status of a run is missing")
    checked_by = link.get("checked_by", "")
    if not all(type(note) is str for note in [*link["notes"], checked_by]):
        raise container.damaged("its notes are not text")
    tolerance = link.get("tolerance")
    if tolerance is not None:
        if type(tolerance) is not list or len(tolerance) != 3 or type(tolerance[2]) is not int:
            raise container.damaged("its tolerance is invalid")
        rtol, atol = (positive_number(x, "the tolerance", or_zero=True) for x in tolerance[:2])
        tolerance = (rtol, atol, tolerance[2])
    return {key: link[key] for key in kinds} | {
        "checked_by": checked_by,
        "tolerance": tolerance,
        "notes": tuple(link["notes"]),
    }
