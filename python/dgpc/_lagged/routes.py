"""Chooses the way to the stationary statistics of two times, by the form of the model."""

from __future__ import annotations

import contextlib
import dataclasses

import numpy as np

from .._base.clock import OutOfTime
from .._base.errors import SolverError
from .._base.system import Array
from .._control.request import Request
from .._engines.compiled import Compiled
from .._settling.limit import coarsest, limit_families
from .._settling.parameters import Parameters
from .line import Line
from .linear import Linear, closes, has_tame_noise
from .mixture import Mixture, centre
from .pilot import Pilot
from .plane import Plane
from .question import Piece, Question, Route, shares
from .ranges import default_lags, default_omega
from .sampled import Sampled
from .site import Site, for_at_most
from .witness import checked

_GLANCE = 0.1
"""Nominal seconds for the paths that propose a grid's box. The grid needs no settled ones."""
_SAMPLING = 3e-3
"""A grid that is within this share of the scale is better than sampling would be."""
_DOUBTFUL = 0.1
"""The relative tolerance for values whose errors will not be claimed."""


class Stationary:
    """The statistics of one model, which keeps what its routes have found."""

    def __init__(self, site: Site, request: Request) -> None:
        self._site, self._request = site, request
        # Sampling takes ten times the work of its pilot, so a longer pilot would be of no use.
        self._patience = min(request.max_seconds, 600.0) / 20
        self._centre = centre(site)
        self._doubt = self._try_the_parameters()
        self._is_exact = site.terms.is_affine and closes(self._centre)
        self._pilots: dict[Site, Pilot] = {}
        self._routes: dict[Site, Route | None] = {}
        self._is_checked = False

    def default_axis(self, is_spectrum: bool) -> Array:
        site, choose = self._centre, default_omega if is_spectrum else default_lags
        unit = site.time_scale(site.draw(64, np.random.default_rng(0)))
        if (route := self._route(site)) is not None:
            with contextlib.suppress(SolverError, OutOfTime), for_at_most(site.clock, 0.3):
                return choose(route, unit)
        return choose(self._sampler(), unit)

    def answer(self, question: Question) -> Piece:
        site, piece = self._site, None
        if self._doubt:
            question = question.loosened(_DOUBTFUL / max(question.rtol, 1e-12))
        if self._route(self._centre) is not None:
            share = 0.7 if isinstance(self._route(self._centre), Plane) else 1.0
            with contextlib.suppress(_NoGrid, OutOfTime), for_at_most(site.clock, share):
                if site.ruled:
                    is_cheap = self._is_exact and len(site.ruled) <= 2
                    piece = Mixture(site, question, self._solve, 4 if is_cheap else 2).answer()
                else:
                    piece = self._solve(self._centre, question)
        piece = piece and question.resolved(piece)
        # What one state leaves unresolved lies in tails that sampled paths would never reach.
        is_final = self._is_exact or (site.states == 1 and piece and piece.checked_by)
        if piece is None or (not is_final and _is_rough(question, piece)):
            piece = self._sampled(question, piece)
        if not self._doubt and site.model.start is not None and self._remembers(piece):
            self._doubt = (
                "The model remembers the law that it continues, which is known only roughly here. "
                "Give it initial values instead, or give t."
            )
        return piece.in_doubt(self._doubt) if self._doubt else piece

    def _remembers(self, piece: Piece) -> bool:
        if self._site.ruled and self._is_exact:
            return bool(self._solve(self._centre, Question(False, np.zeros(1), 1.0)).lasting.any())
        return bool(piece.lasting.any()) and not self._site.ruled

    def _try_the_parameters(self) -> str:
        """Raises if some of their values have no stationary law, and says so if that is likely."""
        site = self._site
        if not site.ruled:
            return ""
        compiled = Compiled(site.model, site.clock, site.threads)
        family, parameters = (
            next(limit_families(compiled, self._request), None),
            Parameters(compiled),
        )
        is_tried = family is not None and parameters.require_limits(coarsest(family))
        return "" if is_tried else parameters.doubt() or ""

    def _pilot(self, site: Site) -> Pilot:
        if site not in self._pilots:
            self._pilots[site] = Pilot(site)
        return self._pilots[site]

    def _route(self, site: Site) -> Route | None:
        """The best that is not sampled. Only that of the typical parameters is kept."""
        if site in self._routes:
            return self._routes[site]
        route: Route | None = None
        try:
            if self._is_exact:
                route = Linear(site)
            elif site.states == 1:
                route = Line(site)
            elif site.states == 2 and site.system.noises:
                pilot = self._pilot(site) if site is self._centre else Pilot(site)
                pilot.run(_GLANCE)
                is_spread = pilot.sds.all() and not pilot.escapes
                route = Plane(site, pilot, self._patience) if is_spread else None
        except SolverError as error:
            if any(words in str(error) for words in ("do not settle", "paths escape", "spreading")):
                cause = str(error).rpartition(": ")[2].partition(";")[0].partition(", so")[0]
                raise SolverError(
                    f"there is no stationary law with a finite variance: {cause}."
                ) from None
            if self._is_exact or "no stationary law" in str(error):
                raise
        if site is self._centre:
            self._routes[site] = route
        return route

    def _solve(self, site: Site, question: Question) -> Piece:
        """Paths check the first grid, which is that of the typical parameters."""
        is_first, self._is_checked = not self._is_checked, True
        site = self._centre if is_first else site
        if (route := self._route(site)) is None:
            raise _NoGrid
        try:
            piece = route.answer(question)
        except SolverError:
            raise _NoGrid from None
        if is_first and isinstance(route, Line | Plane):
            return checked(site, route, question, piece)
        return piece

    def _sampler(self) -> Sampled:
        site = self._site if self._site.ruled else self._centre
        pilot = self._pilot(site)
        pilot.run(self._patience)
        pilot.require_bounded()
        return Sampled(site, pilot)

    def _sampled(self, question: Question, rough: Piece | None) -> Piece:
        """The better of a rough answer and what other means find."""
        site, found = self._site, [] if rough is None else [rough]
        is_linear = site.terms.is_affine and not site.system.boundaries and not site.ruled
        if is_linear and site.states > 1 and has_tame_noise(site):
            share = 0.05 if question.is_spectrum else 0.3
            rtol, atol = share * question.rtol, share * question.atol
            with contextlib.suppress(SolverError, OutOfTime), for_at_most(site.clock, 0.6):
                request = dataclasses.replace(self._request, rtol=rtol, atol=atol)
                found.append(Linear(site, request).answer(question))
        if all(_is_rough(question, piece) for piece in found):
            try:
                sampler = self._sampler()
                if not (doubt := sampler.pilot.doubt):
                    found.append(sampler.answer(question))
                elif not any(np.isfinite(x.errors).any() for x in found):
                    found = [self._in_doubt(sampler, question, doubt)]
            except OutOfTime:
                if not found:
                    raise
            except SolverError:
                if not any(np.isfinite(x.errors).any() for x in found):
                    raise
        return min(found, key=lambda piece: _roughness(question, piece))

    def _in_doubt(self, sampler: Sampled, question: Question, doubt: str) -> Piece:
        """Values of the law that holds for a long while, if there is one."""
        if sampler.pilot.is_settled:
            with contextlib.suppress(SolverError, OutOfTime), for_at_most(self._site.clock, 0.2):
                return sampler.answer(dataclasses.replace(question, rtol=_DOUBTFUL)).in_doubt(doubt)
        raise SolverError(f"no stationary law was found. {doubt}")


class _NoGrid(Exception):
    """No grid holds the law."""


def _roughness(question: Question, piece: Piece) -> tuple[int, float]:
    """How many values are unresolved, and the worst relative error of the others."""
    relative = shares(piece.errors, question.scales(piece.values, piece.variances))
    is_known = np.isfinite(relative)
    return int((~is_known).sum()), float(relative[is_known].max(initial=0.0))


def _is_rough(question: Question, piece: Piece) -> bool:
    """Whether sampling might do better at a good part of the values."""
    relative = shares(piece.errors, question.scales(piece.values, piece.variances))
    return bool(((question.excesses(piece) > 1) & (relative > _SAMPLING)).mean() > 0.3)
