"""A race between independent parts of a model, each of which is solved by itself.

If part b alone has absorbed A(t) at one of its boundaries, and the others have the survivals S_c,
the whole model has absorbed ∫ ∏ S_c dA there. So a race of many accumulators needs only grids of
one state, and states that drive no boundary cost nothing.
"""

from __future__ import annotations

import copy
import dataclasses
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from .._base.system import Array, Inputs
from .._control.request import Request
from .._engines.compiled import Compiled
from .._expressions.tape import operands
from .._model.model import Model
from .curves import Curves, Panels
from .marches import March, Miss, Reading, Solved


def parts_of(model: Model) -> list[set[int]]:
    """The variables that decide the exits, in sets that share no term, noise or random input."""
    system = model.system
    reads: list[set[int]] = []
    for node in system.tape:
        below = (reads[i] for i in operands(node))
        reads.append({node[1]} if node[0] == "variable" else set().union(*below))
    uses = [*enumerate(system.drift), *((state, node) for state, _, node in system.diffusion)]
    uses += [(each.state, each.level) for each in system.boundaries]
    read = {each.state for each in system.boundaries if each.absorbs}
    while more := set().union(*(reads[node] for state, node in uses if state in read)) - read:
        read |= more
    links = [{state} | reads[node] for state, node in uses if state in read]
    links += [{s for s, k, _ in system.diffusion if k == j} for j in range(len(system.noises))]
    first = 0
    for source in model.inputs.sources:
        loadings = model.inputs.mixing[:, first : (first := first + source.cloud(32)[0].shape[1])]
        links.append(set(np.flatnonzero(loadings.any(axis=1)).tolist()))
    parts: list[set[int]] = []
    for link in filter(None, (each & read for each in links)):
        joined = link.union(*(part for part in parts if part & link))
        parts = [*(part for part in parts if not part & link), joined]
    return [p for p in parts if any(b.absorbs and b.state in p for b in system.boundaries)]


def _alone(model: Model, part: set[int]) -> Model:
    """The model in which all other variables are constants."""
    system, inputs, twin = model.system, model.inputs, copy.copy(model)
    twin.system = dataclasses.replace(
        system,
        tape=(*system.tape, ("constant", 0, 0, 0.0)),
        drift=tuple(node if i in part else len(system.tape) for i, node in enumerate(system.drift)),
        diffusion=tuple(each for each in system.diffusion if each[0] in part),
        boundaries=tuple(each for each in system.boundaries if each.state in part),
    )
    widths = [source.cloud(32)[0].shape[1] for source in inputs.sources]
    mixing = inputs.mixing * np.isin(np.arange(len(inputs.offset)), list(part))[:, None]
    owners = np.repeat(np.arange(len(widths)), widths)
    kept = np.unique(owners[mixing.any(axis=0)])
    sources = tuple(inputs.sources[k] for k in kept)
    twin.inputs = Inputs(inputs.offset, mixing[:, np.isin(owners, kept)], sources)
    return twin


@cache
def _calculus(intervals: int) -> tuple[Array, Array]:
    """From values at the nodes of a panel: their slopes there, and their integrals up to there."""
    nodes = np.cos(np.linspace(np.pi, 0, intervals + 1))
    series = np.linalg.inv(chebyshev.chebvander(nodes, intervals))
    both = chebyshev.chebder(series), chebyshev.chebint(series, lbnd=-1)
    slopes, integrals = (np.asarray(chebyshev.chebval(nodes, each), float).T for each in both)
    return slopes, integrals


class _Joined(Curves):
    def __init__(self, panels: Panels, curve: Array, parts: list[Curves]) -> None:
        super().__init__(panels, curve, ())
        self._parts = parts

    def are_leaving(self, states: list[int]) -> bool:
        return all(part.are_leaving(states) for part in self._parts)


class Rivals(March):
    def __init__(self, compiled: Compiled, request: Request, parts: list[set[int]]) -> None:
        exits = compiled.model.system.exits
        models = [_alone(compiled.model, part) for part in parts]
        models.sort(key=lambda model: exits.index(model.system.exits[0]))
        self._columns = [[exits.index(name) for name in model.system.exits] for model in models]
        self._marches = [
            Solved(Compiled(model, compiled.clock, compiled.threads), request) for model in models
        ]

    def curves(self, panels: Panels) -> Curves:
        marches, self._panels = self._marches, panels
        self._parts = [march.curves(panels) for march in marches]
        self.title = marches[0].title + f", for {len(marches)} independent parts" * (
            len(marches) > 1
        )
        self.samples = any(march.samples for march in marches)
        self.checked_by = min(march.checked_by for march in marches)
        self.failure = max(march.failure for march in marches)
        self.noise = sum(march.noise for march in marches)
        return _Joined(panels, self._joined([part.curve for part in self._parts]), self._parts)

    def error(self, figures: Reading) -> Array:
        errors = [march.error(self._through(figures, k)) for k, march in enumerate(self._marches)]
        return np.asarray(np.sum(errors, axis=0))

    def refine(self, figures: Reading, miss: Miss) -> bool:
        def share(errors: Array) -> float:
            return len(self._marches) * miss(errors)

        done = [m.refine(self._through(figures, k), share) for k, m in enumerate(self._marches)]
        return all(done)

    def _through(self, figures: Reading, k: int) -> Reading:
        """The figures as a function of the curve of one part."""
        curves = [part.curve for part in self._parts]
        return lambda curve: figures(self._joined([*curves[:k], curve, *curves[k + 1 :]]))

    def _joined(self, curves: list[Array]) -> Array:
        count = self._panels.intervals
        slopes, integrals = _calculus(count)
        nodes = np.arange(0, len(curves[0]) - 1, count)[:, None] + np.arange(count + 1)
        survivals = np.array([1 - curve.sum(axis=1) for curve in curves])
        whole = np.zeros((len(curves[0]), sum(map(len, self._columns))))
        for k, (curve, columns) in enumerate(zip(curves, self._columns, strict=True)):
            others = np.delete(survivals, k, axis=0).prod(axis=0)
            gains = integrals @ (others[nodes, None] * (slopes @ curve[nodes]))
            whole[1:, columns] = np.diff(gains, axis=1).reshape(-1, len(columns)).cumsum(axis=0)
            whole[:, columns] += curve[0] * survivals[:k, 0].prod()
        # The total is known exactly, and the tail needs all its digits.
        total = whole.sum(axis=1)
        exact = np.divide(
            1 - survivals.prod(axis=0), total, out=np.ones_like(total), where=total > 0.5
        )
        return np.asarray(whole * exact[:, None])
