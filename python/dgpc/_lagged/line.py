"""Two times of one stationary state, from chains of births and deaths with ever shorter links.

cpp/src/lagged/chain.hpp has the formulas. Their errors go in even powers of the length of a link,
which Romberg's extrapolation removes. A second chain that ends sooner shows what the tails hold.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from .. import _core
from .._base.clock import OutOfTime
from .._base.errors import SolverError
from .._base.margins import STALLED
from .._base.system import Array
from .question import NO_FINER, OUT_OF_TIME, Piece, Question, with_errors
from .site import Site

_LEAKS = (1e-40, 1e-25, 1e-16, 1e-10, 1e-6, 1e-4)
"""Shares of the variance that may lie beyond the ends. Heavy tails allow only the larger ones."""
_MOST_LINKS = 400_000
_ORDERS = 3
"""How many powers of the length are removed."""
_FLOOR = 1e-11
"""Of the scale: what the contour, and rounding in the sum of the potential, leave."""


class Line:
    def __init__(self, site: Site) -> None:
        setup, chains = site.setup(), []
        places, counts = np.unique(
            site.draw(4096 if site.sources else 1, _rng())[0], return_counts=True
        )
        start = places.tolist(), (counts / counts.sum()).tolist()
        for leak in _LEAKS:
            try:
                chains.append(_core.Chain(setup, *start, leak))
            except SolverError as error:
                if "keeps spreading" not in str(error) or leak == _LEAKS[-2]:
                    raise
            if len(chains) == 2:
                break
        self._site = site
        self._chain, self._shorter = chains
        self._chain.cut(2)

    def law(self) -> tuple[Array, Array]:
        """The states at the nodes, and their weights."""
        places, weights = self._chain.law()
        return places[None], weights

    def covariances(self, lags: Array) -> Array:
        return self._run(self._chain, 4, Question(False, lags, 1.0))[:-2, None, None]

    def sketch(self, is_spectrum: bool, axis: Array) -> Array:
        return self._run(self._chain, 1, Question(is_spectrum, axis, 1.0))[:-2, None]

    def answer(self, question: Question) -> Piece:
        if not self._chain.links:
            return self._at_rest(question)
        rows: list[list[Array]] = []
        short: list[list[Array]] = []
        pieces: list[Piece] = []
        reason = NO_FINER
        try:
            while len(rows) < 3 or 2 * self._chain.links <= _MOST_LINKS:
                cuts = 2 ** len(rows)
                for chain, table in ((self._chain, rows), (self._shorter, short)):
                    table.append(_extrapolated(self._run(chain, cuts, question), table))
                pieces.append(self._piece(question, rows[-1][-1], short[-1][-1]))
                best = with_errors(question, pieces)
                excesses = question.excesses(best)
                # What the tails hold does not shrink with the links.
                is_stuck = ~(pieces[-1].errors < 0.9 * best.errors)
                if len(pieces) >= 3 and ((excesses <= 1) | is_stuck).all():
                    reason = "The tails of the law are too heavy, or rounding allows no better."
                    break
        except OutOfTime:
            if not pieces:
                raise
            reason = OUT_OF_TIME
        return dataclasses.replace(with_errors(question, pieces), reason=reason)

    def _run(self, chain: _core.Chain, cuts: int, question: Question) -> Array:
        """The values, then the mean and the variance."""
        chain.cut(cuts)
        find = chain.spectrum if question.is_spectrum else chain.covariance
        places, weights = chain.law()
        mean = weights @ places
        return np.array([*find(question.axis.tolist()), mean, weights @ (places - mean) ** 2])

    def _piece(self, question: Question, row: Array, shorter: Array) -> Piece:
        shape = (-1, 1) if question.is_spectrum else (-1, 1, 1)
        values, tails = row[:-2].reshape(shape), STALLED * np.abs(row - shorter)
        tails[np.isnan(tails)] = np.inf
        errors = tails[:-2].reshape(shape) + _FLOOR * question.scales(values, row[-1:])
        method = f"the generator on a grid of {self._chain.links + 1} points"
        return Piece(values, errors, row[-2:-1], tails[-2:-1], row[-1:], np.zeros(1), method)

    def _at_rest(self, question: Question) -> Piece:
        """Every path ends at one of two points and stays there."""
        row = self._run(self._chain, 1, question)
        variance, count = row[-1:], len(question.axis)
        values = np.zeros((count, 1)) if question.is_spectrum else np.full((count, 1, 1), variance)
        share = 1e-3 if self._site.sources else 1e-7  # that of the drawn starts, or of quadrature
        method, reason = "the points at which paths come to rest", NO_FINER
        mean_errors = share * np.sqrt(variance)
        return Piece(
            values,
            share * values,
            row[-2:-1],
            mean_errors,
            variance,
            variance,
            method,
            reason=reason,
        )


def _rng() -> np.random.Generator:
    return np.random.default_rng(0)


def _extrapolated(first: Array, table: list[list[Array]]) -> list[Array]:
    """The next row of Romberg's table."""
    row = [first]
    for k, coarser in enumerate(table[-1][:_ORDERS] if table else [], 1):
        row.append(row[-1] + (row[-1] - coarser) / (4**k - 1))
    return row
