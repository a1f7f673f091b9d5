"""Averages over the random parameters, by a sparse rule that grows where the answer varies.

Given the parameters, the states have the means m and the autocovariance C. Over all of them the
autocovariance is E[C] + Cov(m), whose second term never decays.

The rule is a sum of differences between products of Gauss rules. The differences that no finer ones
have followed yet give its error, and the largest is refined next.

Source: T. Gerstner and M. Griebel, Dimension-adaptive tensor-product quadrature (2003).
"""

from __future__ import annotations

import collections
import dataclasses
import itertools
import math
from collections.abc import Callable

import numpy as np

from .. import _core
from .._base.clock import OutOfTime
from .._base.margins import ROUNDING
from .._base.system import Array
from .question import NO_FINER, OUT_OF_TIME, Piece, Question, shares, still_to_come
from .site import Site

Rungs = tuple[int, ...]
_SIZES = (1, 3, 6, 10, 17, 32, 64, 128, 256, 512, 1024, 2048, 4096)
_DENSE = 256
"""An answer that needs this many nodes has a narrow feature, which may lie anywhere in the law."""
_SHARE = 0.3
"""Of the tolerance, for the error at each node."""
_STANDS_OUT = 1.0
"""A second difference of the logarithm. A wing that falls as 1 / distance² gives at least 2.2."""
_NEGLIGIBLE = 1e-30
"""Nodes of less weight are left out. They may lie where a model makes no sense."""


def centre(site: Site) -> Site:
    """The model at typical values of its parameters."""
    return site.held({k: _rule(site.sources[k][0], 0)[0][0] for k in site.ruled})


class Mixture:
    """`solve` answers for one value of the parameters. Each rule reaches the rung `first`."""

    def __init__(
        self, site: Site, question: Question, solve: Callable[[Site, Question], Piece], first: int
    ) -> None:
        self._site, self._question, self._solve, self._first = site, question, solve, first
        self._ruled = site.ruled
        self._typical = solve(centre(site), question.loosened(_SHARE))
        self._rules: dict[tuple[int, int], tuple[Array, Array]] = {}
        self._sums: dict[Rungs, tuple[Array, Array]] = {}
        self._changes: dict[Rungs, Array] = {}
        self._counts: collections.Counter[Rungs] = collections.Counter()
        self._hidden: dict[Rungs, Array] = {}
        self._nodes = 0
        self._reason = ""

    def answer(self) -> Piece:
        size = len(self._ruled)
        axes = [tuple(row) for row in np.eye(size, dtype=int).tolist()]
        best, reason = self._typical.in_doubt(""), NO_FINER
        try:
            self._add((0,) * size)
            for rung, axis in itertools.product(range(1, self._first + 1), axes):
                self._add(tuple(rung * k for k in axis))
            for a, b in itertools.combinations(axes, 2):
                self._add(tuple(np.add(a, b).tolist()))
            while True:
                best, errors = self._estimate()
                scales = self._question.scales(best.values, best.variances)
                allowed = self._question.atol + self._question.rtol * scales
                # What the nodes themselves leave open, no finer rule can mend.
                room = np.maximum(allowed, 3 * (best.errors - sum(errors.values())))
                is_open = ~(self._question.excesses(best) <= 1) & np.isfinite(room)
                urgency = {k: shares(e, room)[is_open].max(initial=0.0) for k, e in errors.items()}
                urgency = {k: x for k, x in urgency.items() if self._followers(k)}
                if sum(urgency.values()) < 0.1:
                    reason = self._reason or reason
                    break
                for rungs in self._followers(max(urgency, key=urgency.__getitem__)):
                    self._add(rungs)
        except OutOfTime:
            reason = OUT_OF_TIME
        return dataclasses.replace(best, reason=reason)

    def _rule(self, axis: int, rung: int) -> tuple[Array, Array]:
        if (axis, rung) not in self._rules:
            site, source = self._site, self._ruled[axis]
            dense = site.cloud(source, _SIZES[rung]) if _SIZES[rung] >= _DENSE else None
            self._rules[axis, rung] = dense or _rule(site.sources[source][0], rung)
        return self._rules[axis, rung]

    def _is_whole(self, axis: int, rung: int) -> bool:
        """Whether the rule has every point of a discrete law."""
        law = self._site.sources[self._ruled[axis]][0]
        return rung > 0 and (law.size > 1 or law.count <= _SIZES[rung])

    def _missing(self, rungs: Rungs) -> list[tuple[int, Rungs]]:
        """The next rungs along each axis that would still change something."""
        steps = [(k, _moved(rungs, k, 1)) for k in range(len(rungs))]
        return [
            (k, x) for k, x in steps if x not in self._changes and not self._is_whole(k, rungs[k])
        ]

    def _followers(self, rungs: Rungs) -> list[Rungs]:
        """Those of the next rungs that exist, and all of whose predecessors are there."""
        return [
            step
            for _, step in self._missing(rungs)
            if max(step) < len(_SIZES)
            and all(_moved(step, k, -1) in self._changes for k, rung in enumerate(step) if rung)
        ]

    def _add(self, rungs: Rungs) -> None:
        if rungs in self._changes or any(self._is_whole(k, r - 1) for k, r in enumerate(rungs)):
            return
        self._sums[rungs] = self._product(rungs)
        self._changes[rungs] = 0 * self._sums[rungs][0]
        for lower in itertools.product(*([r, r - 1] if r else [r] for r in rungs)):
            sign = (-1) ** (sum(rungs) - sum(lower))
            self._changes[rungs] += sign * self._sums[lower][0]
            self._counts[lower] += sign

    def _product(self, rungs: Rungs) -> tuple[Array, Array]:
        """The sums of one product of rules, and their errors."""
        rules = [self._rule(k, rung) for k, rung in enumerate(rungs)]
        count = math.prod(len(weights) for _, weights in rules)
        total: Array = np.zeros(1)
        along: list[tuple[float, float, Piece]] = []
        for node in itertools.product(*(zip(*rule, strict=True) for rule in rules)):
            weight = math.prod(w for _, w in node)
            if weight < _NEGLIGIBLE:
                continue
            self._site.clock.check()
            piece, self._nodes = self._typical, self._nodes + 1
            if any(rungs):
                site = self._site.held({k: x for k, (x, _) in zip(self._ruled, node, strict=True)})
                ease = max(0.1 / (count * weight), 1.0) ** 0.5
                piece = self._solve(site, self._question.loosened(_SHARE * ease))
            if self._question.excess(piece) * weight * count > 1:
                self._reason = piece.reason
            total = total + weight * self._row(piece)
            if self._question.is_spectrum and 0 < max(rungs) == sum(rungs):
                along.append((node[int(np.argmax(rungs))][0][0], weight, piece))
        if len(along) > 2:
            self._hidden[rungs] = _between_nodes(sorted(along, key=lambda each: each[0]))
        return total[0], total[1]

    def _row(self, piece: Piece) -> Array:
        """What is averaged, and below it its errors. Means are taken from the typical ones."""
        shift, slack = piece.means - self._typical.means, piece.mean_errors
        parts = [piece.values, piece.variances, piece.lasting, shift, np.outer(shift, shift)]
        spread = np.outer(np.abs(shift) + slack, slack)
        errors = [piece.errors, 0 * slack, 0 * slack, slack, spread + spread.T]
        return np.array([np.concatenate([x.ravel() for x in row]) for row in (parts, errors)])

    def _split(self, row: Array) -> list[Array]:
        typical, size = self._typical, self._site.states
        values, *vectors, products = np.split(row, typical.values.size + size * np.arange(4))
        return [values.reshape(typical.values.shape), *vectors, products.reshape(size, size)]

    def _estimate(self) -> tuple[Piece, dict[Rungs, Array]]:
        """The answer so far, and the error that each unfinished difference adds to it."""
        question, used = self._question, {k: c for k, c in self._counts.items() if c}
        total = np.sum(list(self._changes.values()), axis=0)
        values, variances, lasting, shift, products = self._split(total)
        total = np.sum([abs(count) * self._sums[k][1] for k, count in used.items()], axis=0)
        errors, _, _, slack, spread = self._split(total)
        between = products - np.outer(shift, shift)
        spread = spread + np.outer(np.abs(shift), slack) + np.outer(slack, np.abs(shift))
        is_line = np.diag(between) > np.diag(spread) + ROUNDING * variances
        lasting, variances = lasting + is_line * np.diag(between), variances + np.diag(between)
        if not question.is_spectrum:
            values, errors = values + between, errors + spread
        scales = question.scales(values, variances)

        def effect(rungs: Rungs) -> Array:
            change, _, _, moved, squared = self._split(self._changes[rungs])
            crossed = np.outer(moved, shift)
            return change if question.is_spectrum else change + squared - crossed - crossed.T

        open_errors = {}
        for rungs in self._changes:
            stuck = any(max(step) >= len(_SIZES) for _, step in self._missing(rungs))
            if stuck or self._followers(rungs):
                # The first rules are too coarse to foretell a difference in several parameters.
                first = 1 if max(rungs) == sum(rungs) else 3
                before = [effect(_moved(rungs, k, -1)) for k, r in enumerate(rungs) if r > first]
                last = effect(rungs)
                earlier = np.abs(before).min(axis=0) if before else 3 * last
                open_errors[rungs] = still_to_come(last, earlier, scales, question.is_spectrum)
                open_errors[rungs] += self._hidden.get(rungs, 0.0)
        piece = dataclasses.replace(
            self._typical,
            values=values,
            errors=errors + sum(open_errors.values()),
            variances=variances,
            lasting=lasting,
            method=f"{self._typical.method}, at {self._nodes} values of the random parameters",
        )
        return piece, open_errors


def _between_nodes(along: list[tuple[float, float, Piece]]) -> Array:
    """What sharp peaks of the spectrum may hold, where they pass a frequency between two nodes.

    The nearest node then stands out from its neighbours. It sees only the wing of the peak, which
    holds more than that by the ratio of its distance to its width, and so by at most the sharpness.
    """
    values = np.array([piece.values for _, _, piece in along])
    logs = np.log(np.abs(values) + 1e-300)
    logs = np.concatenate([logs[1:2], logs, logs[-2:-1]])
    stands_out = 2 * logs[1:-1] - logs[:-2] - logs[2:] > _STANDS_OUT
    stands_out &= logs[1:-1] >= np.maximum(logs[:-2], logs[2:])
    factors = np.array([weight * (piece.sharpness - 1) for _, weight, piece in along])
    return np.asarray(np.tensordot(factors, np.where(stands_out, values, 0.0), 1))


def _moved(rungs: Rungs, axis: int, change: int) -> Rungs:
    return (*rungs[:axis], rungs[axis] + change, *rungs[axis + 1 :])


def _rule(law: _core.Law, rung: int) -> tuple[Array, Array]:
    """Points, with a row for each, and their weights. A joint law is taken point by point."""
    if law.size == 1 and rung:
        nodes, weights = _core.source_rule(law, _SIZES[rung])
        return nodes[:, None], weights
    points, weights = law.arrays()["points"].T, law.arrays()["weights"]
    if rung:
        return points, weights / weights.sum()
    # One of the law's own points is safer than its mean, which a discrete law may never take.
    order = np.argsort(points[:, 0])
    middle = np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)
    return points[order[middle]][None], np.ones(1)
