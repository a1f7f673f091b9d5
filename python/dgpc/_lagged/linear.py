"""Two times of a stationary model whose drift is A x + b, with any noise.

The mean of a path obeys the drift, so C(lag) = P exp(lag A') for the stationary covariance P. The
spectrum is the diagonal of R Q R*, with R = (i omega - A)^-1 and the mean covariance Q of the
noise, which is -(A P + P A'). Each state is measured in its own standard deviation.

Source: C. W. Gardiner, Stochastic Methods (2009), on the regression theorem.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from .. import _core
from .._base.errors import SolverError
from .._base.margins import ROUNDING
from .._base.system import Array
from .._control.request import Request
from .._engines.exact_moments import ExactMoments, ExactMomentsEngine
from .._engines.forever import FOREVER
from .._expressions.substitution import ancestors
from .._settling.routes import settle
from .question import Piece, Question, own, shares
from .site import Site

_NO_FORM = np.zeros((0, 0))
_JITTER = 4e-16
"""A second run moves each rate by this share. What that changes shows the effect of rounding."""
_TWIN_MARGIN = 8.0
"""One sample of an error may be small by luck."""
_SINGULAR = 1e-14
"""A singular value below this share of the largest belongs to a conserved quantity."""


def closes(site: Site) -> bool:
    """Whether the engine of exact moments gives the stationary covariance, or denies it."""
    if site.system.boundaries or not _core.ClosureSurvey(site.setup(), 2, [FOREVER]).closes:
        return False
    try:
        _exact(site)
    except SolverError as error:
        return ExactMomentsEngine().shows_fault(error)
    return True


def has_tame_noise(site: Site) -> bool:
    """Whether the noise grows at most in proportion to the states.

    Under a stronger one the mean of a path need not obey the drift.
    """
    rays = np.random.default_rng(0).standard_normal((site.states, 64))
    near, far = (np.abs(site.noises(site.at(rays * reach))) for reach in (1e20, 1e40))
    return not (np.fmax.reduce(far, axis=2) > 1e21 * np.fmax.reduce(near, axis=2)).any() and bool(
        not np.isinf(far).any()
    )


class Linear:
    """With a `request`, the covariance comes from a search for the stationary law."""

    def __init__(self, site: Site, request: Request | None = None) -> None:
        self._site = site
        self._setup = site.setup()
        self._about, cov, errors = _exact(site) if request is None else _searched(site, request)
        rates = site.terms.slopes(site.offset.tolist())
        self._live = live = np.flatnonzero(_is_random(site, rates, np.diag(cov)))
        block = np.ix_(live, live)
        self._sds = sds = np.sqrt(np.diag(cov)[live])
        self._cov = cov[block] / np.outer(sds, sds)
        self._errors = errors[block] / np.outer(sds, sds) + ROUNDING
        self._rates = rates[block] * sds / sds[:, None]
        self._kept = _conserved(self._rates)
        # Conserved quantities are given a rate, and what they hold is added apart.
        self._damped = self._rates - np.abs(self._rates).max(initial=0.0) * self._kept
        if not self._rates.any():
            self._damped = -self._kept
        self._twin = self._damped * (1 + _JITTER * _signs(*self._damped.shape))

    def answer(self, question: Question) -> Piece:
        size, live, sds = self._site.states, self._live, self._sds
        velocities = self._site.terms.velocities
        shape = (len(question.axis), size, size)[: 3 - question.is_spectrum]
        values, errors, variances, lasting = np.zeros(shape), np.zeros(shape), *np.zeros((2, size))
        if len(live) and question.is_spectrum:
            values[:, live], errors[:, live] = (x * sds**2 for x in self._spectra(question.axis))
        elif len(live):
            place, units = (slice(None), live[:, None], live), np.outer(sds, sds)
            values[place], errors[place] = (x * units for x in self._covariances(question.axis))
        variances[live] = sds**2
        share = np.diag(self._kept @ self._cov @ self._kept.T)
        lasting[live] = np.where(share > 10 * self._errors.max(initial=0.0), share, 0.0) * sds**2
        reason = self._about.reason or "Rounding allows no better."
        piece = dataclasses.replace(
            self._about, values=values, errors=errors, variances=variances, lasting=lasting
        )
        if question.is_spectrum and len(self._site.offset) > size and len(live) > 1:
            poles = np.linalg.eigvals(self._damped)
            sharpness = float(shares(np.abs(poles), np.abs(poles.real)).max())
            piece = dataclasses.replace(piece, sharpness=sharpness)
        return question.with_zeros(dataclasses.replace(piece, reason=reason), velocities)

    def sketch(self, is_spectrum: bool, axis: Array) -> Array:
        if not len(self._live):
            return np.zeros((len(axis), 1))
        if is_spectrum:
            return self._powers(self._damped, self._noise()[0], axis)
        return own(self._flows(self._damped, self._cov - self._cov @ self._kept.T, axis))

    def _flows(self, rates: Array, rows: Array, lags: Array) -> Array:
        found = _core.relaxed(self._setup, rates.T, rows, lags.tolist())
        return found.reshape(len(lags), *rows.shape)

    def _powers(self, rates: Array, noise: Array, omega: Array) -> Array:
        return _core.powers(self._setup, rates, noise, _NO_FORM, omega.tolist())

    def _covariances(self, lags: Array) -> tuple[Array, Array]:
        size = len(self._live)
        flows = self._flows(self._damped, np.eye(size) - self._kept.T, lags) + self._kept.T
        values = self._cov @ flows
        probes = np.eye(size) if size <= 4 else _signs(4, size)
        again = self._flows(self._twin, probes @ (self._cov - self._cov @ self._kept.T), lags)
        gaps = np.abs(again - probes @ (values - self._cov @ self._kept.T)).max(axis=(1, 2))
        return values, self._errors @ np.abs(flows) + _TWIN_MARGIN * gaps[:, None, None]

    def _spectra(self, omega: Array) -> tuple[Array, Array]:
        noise, doubts = self._noise()
        values = self._powers(self._damped, noise, omega)
        again = self._powers(self._twin, noise, omega * (1 + _JITTER))
        errors = _TWIN_MARGIN * np.abs(again - values) + ROUNDING * values
        return values, errors + (self._powers(self._damped, doubts, omega) if doubts.size else 0.0)

    def _noise(self) -> tuple[Array, Array]:
        """Factors B of Q = B B', and of a bound on its error.

        Noises that do not depend on the states are taken as they are, which keeps all their digits.
        """
        site, system = self._site, self._site.system
        varies = np.zeros((site.states, len(system.noises)), bool)
        present = varies.copy()
        for state, noise, node in system.diffusion:
            read = (system.tape[k] for k in ancestors(system.tape, [node]))
            varies[state, noise] = any(n[0] == "variable" and n[1] < site.states for n in read)
            present[state, noise] = True
        is_plain = ~varies.any(axis=0)
        plain = site.noises(site.offset[:, None])[self._live][:, is_plain, 0] / self._sds[:, None]
        touched = present[self._live][:, ~is_plain]
        rows = np.flatnonzero(touched.any(axis=1))
        if not len(rows):
            return plain, _NO_FORM
        block, shared = np.ix_(rows, rows), (touched @ touched.T)[np.ix_(rows, rows)]
        half, slack = self._rates @ self._cov, np.abs(self._rates) @ self._errors
        rest = -(half + half.T + plain @ plain.T)[block] * shared
        slack = (slack + slack.T)[block] * shared
        sizes = np.sqrt(np.abs(np.diag(rest)) + np.diag(slack)) + 1e-150
        levels, axes = np.linalg.eigh(rest / np.outer(sizes, sizes))
        factor, doubts = np.zeros((2, len(self._live), len(rows)))
        factor[rows] = sizes[:, None] * axes * np.sqrt(np.maximum(levels, 0.0))
        # A symmetric matrix lies below the diagonal one of its rows' sums.
        doubts[rows] = np.diag(np.sqrt(2 * sizes * (slack / sizes).sum(axis=1)))
        return np.hstack([plain, factor]), doubts


def _exact(site: Site) -> tuple[Piece, Array, Array]:
    """The means in a piece that has no values yet, the covariance, and its error."""
    engine = _core.exact_moments(site.setup(), ExactMoments(2))
    engine.advance(FOREVER)
    law, size = engine.law(), site.states
    twin = law.twin or law
    means, cov = law.means()[:size], law.covariance()[:size, :size]
    mean_errors = _TWIN_MARGIN * np.abs(twin.means()[:size] - means) + 4e-16 * np.abs(means)
    method, check = "the exact formula for a linear drift", "a second run with other rounding"
    about = Piece(cov, cov, means, mean_errors, means, means, method, check)
    return about, cov, _TWIN_MARGIN * np.abs(twin.covariance()[:size, :size] - cov)


def _searched(site: Site, request: Request) -> tuple[Piece, Array, Array]:
    answer = settle(site.model, request, site.clock)
    means, mean_errors = (x[0] for x in answer.estimates.mean(None))
    cov, errors = (x[0] for x in answer.estimates.cov(None, None))
    if not np.isfinite(errors).all():
        raise SolverError(f"the stationary law is not resolved. {' '.join(answer.notes)}")
    method = "the exact formula for a linear drift, from the stationary covariance"
    reason = " ".join(answer.notes) or "The stationary covariance allows no better."
    return (
        Piece(cov, cov, means, mean_errors, means, means, method, answer.checked_by, reason),
        cov,
        errors,
    )


def _is_random(site: Site, rates: Array, variances: Array) -> np.ndarray:
    """The states that noise reaches, and the others too if they may keep a random start."""
    reached = np.zeros(site.states, bool)
    fresh = sorted({state for state, _, _ in site.system.diffusion})
    while fresh:
        reached[fresh] = True
        fresh = np.flatnonzero(rates[:, fresh].any(axis=1) & ~reached).tolist()
    keeps = site.sources and _conserved(rates[np.ix_(~reached, ~reached)]).any()
    return np.asarray((reached | bool(keeps)) & (variances > 0))


def _conserved(rates: Array) -> Array:
    """The limit of exp(t A), which projects on the null space of A along its range."""
    if not rates.size:
        return rates
    rows = np.abs(rates).max(axis=1, keepdims=True)
    rows[rows == 0] = 1.0
    left, sizes, right = np.linalg.svd(rates / rows)
    null = sizes <= _SINGULAR * sizes[0]
    if not null.any():
        return np.zeros_like(rates)
    left, right = (left[:, null] / rows).T, right[null].T
    return np.asarray(right @ np.linalg.pinv(left @ right) @ left)


def _signs(rows: int, columns: int) -> Array:
    return np.sign(np.sin(np.arange(1.0, rows * columns + 1) ** 2)).reshape(rows, columns)
