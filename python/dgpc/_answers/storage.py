"""Saves and loads a solution, with the chain of runs that it continues."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from .._base import container
from .._base.checks import positive_number
from .._base.errors import ModelError
from .._model.sde import SDE
from .._statistics.as_data import result_from_data, result_to_data
from .law import Law, ancestry
from .solution import Solution


def save(solution: Solution, path: str | os.PathLike[str]) -> None:
    container.write_atomically(path, container.encode(*to_data(solution)))


def load(path: str | os.PathLike[str]) -> Solution:
    """The solution that `Solution.save` wrote. Nothing in the file is executed.

    Raises:
        ModelError: If the file is missing, damaged, or from a newer release.
    """
    name = container.file_name(path)
    try:
        return from_data(*container.read(name))
    except ModelError as error:
        raise ModelError(f"{name}: {error}") from None


def to_data(solution: Solution) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """One link for each run, the earliest first. All but the last hold a single time."""
    last = solution._law(-1)
    links = []
    arrays: dict[str, Any] = {}
    for number, law in enumerate(reversed(list(ancestry(last)))):
        link = law._status()
        result = solution._result if law is last else law._now
        parts = {"model": law._model._to_data(), "result": result_to_data(result)}
        for part, (meta, named) in parts.items():
            link[part] = meta
            arrays |= {f"{number}/{part}/{name}": array for name, array in named.items()}
        links.append(link)
    return links, arrays


def from_data(links: Any, arrays: Mapping[str, Any]) -> Solution:
    if type(links) is not list or not links:
        raise container.damaged("it holds no run")
    groups: dict[str, dict[str, Any]] = defaultdict(dict)
    for key, array in arrays.items():
        *folder, name = key.split("/", 2)
        groups["/".join(folder)][name] = array
    law = None
    for number, link in enumerate(links):
        status = _read_status(link)
        model = SDE._from_data(link.get("model"), groups[f"{number}/model"], law)
        result = result_from_data(link.get("result"), groups[f"{number}/result"])
        if any(run.size != len(model._system.variables) for _, run in result.mixture(0)):
            raise container.damaged("its result does not belong to its model")
        law = Law(model, result, 0, **status)
    del status["stationary"]
    return Solution(model, result, **status)


def _read_status(link: Any) -> dict[str, Any]:
    kinds = {"converged": bool, "stationary": bool, "notes": list}
    if type(link) is not dict or any(type(link.get(key)) is not kinds[key] for key in kinds):
        raise container.damaged("the status of a run is missing")
    if not all(type(note) is str for note in link["notes"]):
        raise container.damaged("its notes are not text")
    tolerance = link.get("tolerance")
    if tolerance is not None:
        if type(tolerance) is not list or len(tolerance) != 3 or type(tolerance[2]) is not int:
            raise container.damaged("its tolerance is invalid")
        rtol, atol = (positive_number(x, "the tolerance", or_zero=True) for x in tolerance[:2])
        tolerance = (rtol, atol, tolerance[2])
    return {key: link[key] for key in kinds} | {"tolerance": tolerance}
