"""The distribution of an expression in the inputs alone, as any expression is at the start.

The input on which it depends most becomes a strand, and the others take a product of fine rules.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._base.system import Inputs
from .._expressions.evaluation import evaluate
from .._expressions.kinks import Nodes
from .cells import NONE, Cells, merged, scores
from .fine_rules import at_levels, fine_rule, grain, is_continuous, normal_cells
from .strands import Strands

_REACH = 5.4
_MOST_STRANDS = 5000


def drawn(inputs: Inputs, nodes: Nodes, t: float, fineness: int) -> Cells | None:
    """Each step of `fineness` refines everything. None if there are too many inputs."""
    read = sorted({node[1] for node in nodes if node[0] == "variable"})
    columns = np.flatnonzero(inputs.mixing[read].any(axis=0)).tolist()
    if len(inputs.sources) != inputs.mixing.shape[1] or not columns:
        return None

    def effect(column: int) -> float:
        points = inputs.offset[:, None] + inputs.mixing[:, [column]] * np.array([-0.1, 0.1])
        return float(np.nan_to_num(np.ptp(evaluate(nodes, points, t, [-1]))))

    sources: list[Any] = list(inputs.sources)
    alone = [c for c in columns if np.count_nonzero(inputs.mixing[read, c]) == 1]
    along = max((c for c in alone if is_continuous(sources[c])), key=effect, default=None)
    anchors, weights = inputs.offset[:, None], np.ones(1)
    for column in (c for c in columns if c != along):
        x, own = fine_rule(sources[column], 16, fineness)
        if len(weights) * len(own) > _MOST_STRANDS:
            return None
        anchors = (anchors[..., None] + inputs.mixing[:, column, None, None] * x).reshape(
            len(anchors), -1
        )
        weights = np.outer(weights, own).ravel()
    if along is None:
        return Cells(
            NONE,
            NONE,
            NONE,
            np.zeros((2, 0)),
            merged(evaluate(nodes, anchors, t, [-1])[0], weights),
        )
    axis = read[int(np.flatnonzero(inputs.mixing[read, along])[0])]
    z = scores(math.ceil((100 + 40 * fineness) / (1 + (len(weights) > 200))), _REACH)
    # The levels are symmetric, so a negative loading changes only their order.
    places = np.sort(inputs.mixing[axis, along] * at_levels(sources[along], z[1], fineness))
    cells = normal_cells(anchors[axis, :, None] + places, weights, z)
    owners = np.repeat(np.arange(len(weights)), len(places))
    lumps = anchors[:, :0], np.zeros(0)
    image = Strands(axis, cells, owners, anchors, lumps, np.zeros(0, bool)).image(nodes, t)
    return image.losing(cells.lost + grain(sources[along]))
