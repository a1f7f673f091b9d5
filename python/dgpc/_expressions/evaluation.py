"""The values of a tape at many points, from the evaluator that the engines use."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .. import _core
from .._base.system import Array, Node, Series


def evaluate(
    nodes: Sequence[Node],
    variables: Sequence[Array] | Array,
    t: float,
    roots: Sequence[int],
    tables: Sequence[Series] = (),
) -> Array:
    """A row for each of the nodes `roots`. Outside a function's domain, values are not finite."""
    places = [root % len(nodes) for root in roots]
    return _core.evaluate(nodes, np.asarray(variables, dtype=float), t, places, tables)
