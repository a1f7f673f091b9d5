"""Checks that an answer holds each rare feature in a function of one random parameter.

A resonance in a narrow band of a parameter, or a switch far in its tail, can lie between the nodes
of every rule that was tried, and between the witness's paths too. But such a function f is cheap to
integrate on a very fine grid. If the answer's law gives it other moments, the law has misplaced
about the probability

    p = max(|error of the mean| / height, |error of the variance| / height²).

A few paths with the parameter on the feature, and as many just beside it, show what it does to each
variable. That effect, times p, becomes part of the errors.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from .. import _core
from .._base.margins import BAND_MARGIN
from .._base.record import record
from .._base.system import Array, Node, System
from .._engines.mesh import fitted_mesh
from .._engines.seam import Problem
from .._expressions.evaluation import evaluate
from .._expressions.tape import extracted, operands
from .._statistics.evidence import UNBOUNDED
from .targets import Targets
from .track import Verdict

_POINTS = 2**16
"""For a normal law they are 0.0004 standard deviations apart, and cost about a millisecond."""
_RARE = 0.03
"""A feature with more probability than this shows in the differences between the runs."""
_NEGLIGIBLE = 1e-14
"""A probability that no tolerance can feel."""
_PATHS = 64


@record
class _Band:
    function: tuple[Node, ...]
    mean: float
    variance: float
    height: float
    source: int
    places: tuple[float, float]
    """The source's value on the feature, and just beside it."""


class Bands:
    def __init__(self, problem: Problem, targets: Targets) -> None:
        self._problem, self._targets = problem, targets
        self._paths: dict[tuple[int, float], Array] = {}

    def doubts(self, verdict: Verdict) -> Array | None:
        """A table of absolute errors, if one of them exceeds what the verdict claims."""
        size, times = self._targets.size, self._problem.times
        found, means = np.zeros((2, len(times), size)), verdict.table[:, :size, None]
        for band in self._bands:
            values, weights = verdict.laws[-1].rule(band.function, 0.0, 2)
            mean = weights @ values
            missed = abs(weights @ (values - mean) ** 2 - band.variance) / band.height**2
            chance = BAND_MARGIN * max(missed, abs(mean - band.mean) / band.height)
            whole = band.variance / band.height**2
            if self._problem.question == "limit":  # No path can measure the effect there.
                if chance > max(_NEGLIGIBLE, self._problem.rtol * whole):
                    return np.full_like(verdict.table, UNBOUNDED)
            elif chance > max(_NEGLIGIBLE, 1e-7 * whole):
                on, off = (self._paths_from(band.source, z) - means for z in band.places)
                with np.errstate(all="ignore"):
                    effects = np.abs(np.array([on - off, on**2 - off**2]).mean(axis=-1))
                found = np.maximum(found, chance * np.nan_to_num(effects, posinf=0.0))
        if not found.any():
            return None
        found[:, :, size - self._problem.parameters :] = 0.0
        doubts = self._targets.implied(verdict.table, found[0], found[1])
        return doubts if (doubts > verdict.claimed)[:, : self._targets.second_order].any() else None

    @cached_property
    def _bands(self) -> list[_Band]:
        model = self._problem.compiled.model
        if model.start is not None or not self._problem.parameters:
            return []
        inputs, bands = model.inputs, []
        owners = [k for k, each in enumerate(inputs.sources) for _ in each.cloud(8)[0][0]]
        for variable, functions in _functions_of_parameters(model.system).items():
            columns = np.flatnonzero(inputs.mixing[variable])
            if len(columns) != 1 or owners.count(source := owners[columns[0]]) != 1:
                continue
            points, weights = inputs.sources[source].cloud(_POINTS)
            order = np.argsort(points[:, 0], kind="stable")
            z, weights = points[order, 0], weights[order]
            parameter = inputs.offset[variable] + inputs.mixing[variable, columns[0]] * z
            for function in functions:
                self._problem.compiled.clock.check()
                alone = [(op, 0 if op == "variable" else a, b, x) for op, a, b, x in function]
                values = evaluate(alone, parameter[None], 0.0, [-1])[0]
                if (band := _rare_feature(function, source, z, values, weights)) is not None:
                    bands.append(band)
        return bands

    def _paths_from(self, source: int, value: float) -> Array:
        """By time, variable and path. They have the same noise whatever the value."""
        if (source, value) not in self._paths:
            compiled, times = self._problem.compiled, self._problem.times
            mesh = fitted_mesh(compiled.start, times, self._problem.survey, 0.5)
            setup = compiled.pinned(source, value)
            places, _ = _core.scouts(setup, mesh.tolist(), times.tolist(), _PATHS, 1.0, math.inf)
            self._paths[source, value] = np.array(places)[:, : self._targets.size]
        return self._paths[source, value]


def _rare_feature(
    function: tuple[Node, ...], source: int, z: Array, values: Array, weights: Array
) -> _Band | None:
    is_felt = weights > _NEGLIGIBLE / len(weights)
    z, values, weights = z[is_felt], values[is_felt], weights[is_felt]
    if not (np.abs(values) < 1e100).all():
        return None
    mean = float(weights @ values)
    gaps = np.abs(values - mean)
    variance, on = float(weights @ gaps**2), int((weights * gaps**2).argmax())
    height = gaps.max()
    # A function that only grows towards a tail is nowhere near its height where it matters most.
    if gaps[on] < 0.3 * height or not _NEGLIGIBLE * height**2 < variance < _RARE * height**2:
        return None
    beside = np.flatnonzero(gaps <= max(0.05 * height, gaps.min()))
    off = beside[np.abs(beside - on).argmin()]
    return _Band(function, mean, variance, float(gaps[on]), source, (z[on], z[off]))


def _functions_of_parameters(system: System) -> dict[int, list[tuple[Node, ...]]]:
    """For each parameter, the tapes that read it alone and are no polynomials in it."""
    tape, mixed = system.tape, -1
    reads: list[int | None] = []
    curved: list[bool] = []
    found: dict[int, list[tuple[Node, ...]]] = {}
    for number, node in enumerate(tape):
        operation, a, b, _ = node
        read = [reads[each] for each in operands(node) if reads[each] is not None]
        if operation in ("time", "variable", "table"):
            read = [a if operation == "variable" and a >= len(system.drift) else mixed]
        variable = None if not read else read[0] if read[0] == read[-1] else mixed
        is_plain = operation in ("add", "sub", "mul", "neg", "variable", "constant")
        is_plain |= operation == "div" and reads[b] is None
        reads.append(variable)
        curved.append(not is_plain or any(curved[each] for each in operands(node)))
        # Scaling or shifting a function gives no new feature.
        if variable not in (None, mixed) and curved[-1] and (not is_plain or len(read) > 1):
            assert variable is not None
            found.setdefault(variable, []).append(extracted(tape, [number])[0])
    return found
