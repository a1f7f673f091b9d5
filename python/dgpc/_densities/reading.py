"""The distribution of an expression in one run that holds its whole density."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._base.record import record
from .._engines.apart import is_raced
from .._engines.grid_ladders import FokkerPlanck
from .._statistics.answer import Answer, ancestry
from .blending import Blend
from .cells import Cells, joined
from .elements import Elements
from .gaussians import Gaussians
from .rows import Rows

if TYPE_CHECKING:
    from .. import _core
    from .._base.system import Array
    from .._engines.runs import Run
    from .._expressions.kinks import Nodes
    from .marginal import Goal
    from .strands import Strands


@record
class Reading:
    """It is `summed` over the nodes of the rule in the parameters, or `blended` between them."""

    answer: Answer
    run: Run
    law: _core.Law
    nodes: Nodes
    goal: Goal

    @property
    def is_held(self) -> bool:
        return (self._gaussians or self._strands) is not None

    @property
    def has_many_sheets(self) -> bool:
        return bool(np.ptp(self._sheets[0][len(self.answer.names) :], axis=1).any())

    @cached_property
    def summed(self) -> Cells | None:
        if self._gaussians is not None:
            return self._gaussians.cells(self.goal.points)
        strands = self._strands
        if strands is None or not any(n[:2] == ("variable", strands.axis) for n in self.nodes):
            return None
        nodes, t = self.nodes, self.answer.t
        if self._rows is not None:
            return self._rows.image(nodes, t, self.goal.points, self.answer.is_conditional)
        return joined([strands.image(nodes, t), *self._trails[0]])

    @cached_property
    def blended(self) -> Cells | None:
        answer, strands = self.answer, self._strands
        first = list(ancestry(answer))[-1]
        if first.variables != answer.variables:
            return None
        lumps = (self._sheets[0][:, :0], np.zeros(0)) if strands is None else strands.all_lumps
        blend = Blend.of(
            first.model.inputs, len(answer.names), self._sheets, lumps, self.goal.refinement
        )
        if blend is None:
            return None
        z, levels, _, _ = blend.scores
        if strands is None:
            assert self._gaussians is not None
            return blend.cells(self._gaussians.means[:, None] + self._gaussians.sds[:, None] * z)
        values = strands.at_levels(self.nodes, answer.t, levels)
        found = blend.cells(values, strands.lumps_of(self.nodes, answer.t))
        return None if found is None else joined([found, *self._trails[0]])

    @cached_property
    def _sheets(self) -> tuple[Array, Array]:
        if self._gaussians is not None:
            return self._gaussians.anchors, self._gaussians.weights
        assert self._strands is not None
        return self._strands.anchors, self._strands.masses

    @cached_property
    def _gaussians(self) -> Gaussians | None:
        return Gaussians.of(self.law, self.nodes, self.answer.t)

    @cached_property
    def _is_grid(self) -> bool:
        method = self.run.method
        return isinstance(method, FokkerPlanck) and not is_raced(self.answer.model, method)

    @cached_property
    def _elements(self) -> Elements | None:
        if not (self._is_grid and isinstance(self.run.method, FokkerPlanck)):
            return None
        return Elements.of(self.law.arrays(), self.run.method.resolution)

    @cached_property
    def _rows(self) -> Rows | None:
        is_plane = self._is_grid and self._elements is None
        return Rows.of(self.law.arrays()) if is_plane else None

    @cached_property
    def _strands(self) -> Strands | None:
        survivors = self.answer.is_conditional
        if self._rows is not None:
            return self._rows.strands(self.nodes, self.answer.t, self.goal.points, survivors)
        return (
            None
            if self._elements is None
            else self._elements.strands(self.goal.points, self._trails[1])
        )

    @cached_property
    def _trails(self) -> tuple[list[Cells], np.ndarray]:
        """The absorbed paths of one state that have a density, and the lumps that still count."""
        if self._elements is None:
            return [], np.zeros(0, bool)
        if self.answer.is_conditional:
            return [], self._elements.fates < 0
        cells, is_used = self._elements.trails(self.nodes, self.answer.t, len(self.answer.names))
        return [cells], ~is_used
