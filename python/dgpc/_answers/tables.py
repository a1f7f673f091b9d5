"""The statistics of a result that are exported, as labelled arrays."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._base.system import Array
from .._statistics.answer import Answer
from .._statistics.figures import Axes, Figures, layout
from .._statistics.result import Estimate


class Table(NamedTuple):
    axes: Axes
    columns: dict[str, Array]
    """Each statistic, followed by its error."""


def tables_of(result: Answer | Figures) -> list[Table]:
    """The main table comes first."""
    if isinstance(result, Figures):
        keys, axes = layout(result.kind, result.model, result.axis)
        return [_table(axes, {k: Estimate(result.values[k], result.errors[k]) for k in keys})]
    estimates, names = result.estimates, result.names
    t = np.array([math.inf]) if result.stationary else result.result.times
    moments = {
        "mean": estimates.mean(None),
        "var": estimates.var(None),
        "skewness": _side_by_side([estimates.standardised(name, 3) for name in names]),
        "kurtosis": _side_by_side([estimates.standardised(name, 4) for name in names]),
    }
    boundaries, texts = exits_of(result), result.model.definition.watched
    means = {"expect": [expectation(result, text) for text in texts]}
    further = []
    if boundaries:
        alive = result.survivors
        moments["survivors_mean"] = alive.estimates.mean(None)
        moments["survivors_var"] = alive.estimates.var(None)
        means["survivors_expect"] = [expectation(alive, text) for text in texts]
        lost = {
            "absorbed": _side_by_side([estimates.absorbed(name) for name in boundaries]),
            "flux": _side_by_side([estimates.flux(name) for name in boundaries]),
        }
        further.append(_table({"t": t}, {"survival": estimates.survival()}))
        further.append(_table({"t": t, "boundary": boundaries}, lost))
    if texts:
        columns = {key: _side_by_side(each) for key, each in means.items()}
        further.append(_table({"t": t, "expression": texts}, columns))
    return [_table({"t": t, "name": names}, moments), *further]


def exits_of(answer: Answer) -> tuple[str, ...]:
    """The boundaries that may have absorbed some of its paths. The survivors have none."""
    return () if answer.is_conditional else answer.model.system.exits


def expectation(answer: Answer, text: str) -> Estimate:
    """That of an expression which the solve was given. It is unresolved if no run took it."""
    unknown = np.full(len(answer.result.times), math.nan)
    return answer.estimates.watched(text) or Estimate(unknown, np.full_like(unknown, math.inf))


def _table(axes: Axes, statistics: Mapping[str, Estimate]) -> Table:
    columns = {}
    for key, (value, error) in statistics.items():
        columns[key], columns[f"{key}_error"] = value, error
    return Table(axes, columns)


def _side_by_side(estimates: Sequence[Estimate]) -> Estimate:
    return Estimate(*(np.stack(side, axis=-1) for side in zip(*estimates, strict=True)))
