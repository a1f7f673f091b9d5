"""First passage of any model, from its solution over time.

With A(t) the probability that an exit has happened by t, and a horizon H,

    E[T; T <= H] = ∫ (A(H) - A(t)) dt,    E[T²; T <= H] = ∫ 2 t (A(H) - A(t)) dt.

The integrals take Clenshaw-Curtis rules on panels that double in length. Beyond H the exits are
taken to die away exponentially, and the error of that is the change from an earlier horizon. The
horizon, the rules or the tolerance of the solve is refined, whichever has the largest error.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from functools import cache

import numpy as np

from .. import _core
from .._base.margins import ALLOWANCE
from .._base.system import Array
from .._control.race import control
from .._control.request import Request
from .._engines.compiled import Compiled
from .._engines.registry import engine_of
from .._statistics.answer import Answer
from .._statistics.evidence import Evidence
from .._statistics.sampling import standard_error
from .finding import Finding, misses
from .paths import exit_times

_FIRST_RTOL = 0.02
_MOST_PANELS = 40
_MOST_EXTENSIONS = 8
_TAIL_MARGIN = 2.0
"""On the change between two horizons, which is only one sample of the tail's error."""


@cache
def _rule(intervals: int) -> tuple[Array, Array]:
    """The nodes and the weights of Clenshaw and Curtis on [0, 1]."""
    angles, orders = np.linspace(math.pi, 0, intervals + 1), np.arange(intervals + 1)
    integrals = np.zeros(intervals + 1)
    integrals[::2] = 1 / (1 - orders[::2] ** 2)
    return (1 + np.cos(angles)) / 2, np.linalg.solve(np.cos(np.outer(orders, angles)), integrals)


class Panels:
    """The last three of the `quarters` of the horizon are among the edges."""

    def __init__(self, edges: Array, intervals: int) -> None:
        self.edges, self.intervals = edges, intervals
        inner = edges[:-1, None] + np.outer(np.diff(edges), _rule(intervals)[0][:-1])
        self.times = np.append(inner, edges[-1])
        self.quarters = np.searchsorted(self.times, edges[-1] * np.array([0.25, 0.5, 0.75, 1]))

    def weights(self, stride: int) -> Array:
        """A row for each panel, whose rule takes every `stride`-th time."""
        rows = np.zeros((len(self.edges) - 1, len(self.times)))
        for k, width in enumerate(np.diff(self.edges)):
            places = slice(k * self.intervals, (k + 1) * self.intervals + 1, stride)
            rows[k, places] = width * _rule(self.intervals // stride)[1]
        return rows


class Curves:
    """The figures of one solve. A curve has a row for each time and a column for each exit."""

    def __init__(self, panels: Panels, answer: Answer) -> None:
        self.panels, self.result = panels, answer.result
        self._runs = np.array([[law.shares()[1:] for law in run.laws] for run in self.result.runs])
        self.curve = np.tensordot(self.result.weights, self._runs, 1)
        self._weights = panels.weights(1)
        self.survival = 1 - self.curve[-1].sum()

    def figures(
        self, curve: Array, drains: bool | None, quarter: int = 3, weights: Array | None = None
    ) -> Array:
        """Up to a quarter of the horizon, with a tail unless `drains` is None.

        If it `drains`, all survivors leave at their present rate. Otherwise each exit's flux goes
        on falling as it has.
        """
        panels, last = self.panels, self.panels.quarters[quarter]
        times, end = panels.times, panels.times[last]
        rule = (self._weights if weights is None else weights)[: last // panels.intervals].sum(
            axis=0
        )
        later = curve[last] - curve
        moments = np.array([curve[last], rule @ later, 2 * (rule * times) @ later])
        if drains is not None:
            masses, lives = self.tail(curve, drains, quarter)
            moments += masses * np.array([lives**0, end + lives, (end + lives) ** 2 + lives**2])
        moments = np.column_stack([moments.sum(axis=1), moments])
        with np.errstate(all="ignore"):
            mean = moments[1] / moments[0]
            return np.column_stack([moments[0], mean, moments[2] / moments[0] - mean**2])

    def tail(self, curve: Array, drains: bool, quarter: int = 3) -> tuple[Array, Array]:
        """What each exit has yet to absorb, and the mean time that this takes."""
        picks = self.panels.quarters[quarter - 2 : quarter + 1]
        width = self.panels.times[-1] / 4
        left = max(1 - curve[picks[-1]].sum(), 0.0)
        before, gained = np.diff(curve[picks], axis=0).clip(0)
        with np.errstate(all="ignore"):
            if drains:
                masses = left * gained / gained.sum()
                lives = np.full_like(masses, width / np.log1p(gained.sum() / left))
            else:
                ratios = np.minimum(gained / before, 0.999)
                masses, lives = (
                    np.minimum(gained * ratios / (1 - ratios), left),
                    -width / np.log(ratios),
                )
        return np.where(masses > 0, masses, 0.0), np.where(masses > 0, lives, 0.0)

    def tail_error(self, drains: bool) -> Array:
        whole = self.figures(self.curve, drains)
        return _TAIL_MARGIN * _gap(whole, self.figures(self.curve, drains, 2))

    def rule_errors(self, drains: bool) -> Array:
        """For each panel."""
        whole, coarse = self.figures(self.curve, drains), self.panels.weights(2)
        swaps = np.eye(len(coarse), dtype=bool)[:, :, None]
        return np.array(
            [
                _gap(
                    whole,
                    self.figures(self.curve, drains, 3, np.where(swap, coarse, self._weights)),
                )
                for swap in swaps
            ]
        )

    def solve_error(self, drains: bool) -> Array:
        """The runs differ in the figures as they do in any statistic."""
        result, whole = self.result, self.figures(self.curve, drains)
        if not isinstance(evidence := result.evidence, Evidence):
            return np.full_like(whole, math.inf)
        values = np.array([self.figures(curve, drains) for curve in self._runs])
        engine = engine_of(result.method)
        with np.errstate(all="ignore"):
            last, before = evidence.changes.of(values)
            factors = evidence.changes.factors(last, before) if not engine.samples else 1.0
            error = (factors * np.maximum(last, 0.1 * before)).sum(axis=0)
            if engine.samples:
                count = engine.groups(result.runs[0].laws[0])
                curves = [
                    [
                        [_core.group_of(law, g, count).shares()[1:] for law in run.laws]
                        for run in result.runs
                    ]
                    for g in range(count)
                ]
                groups = [
                    self.figures(np.tensordot(result.weights, np.array(each), 1), drains)
                    for each in curves
                ]
                error = error + evidence.coverage * standard_error(np.array(groups))
            # No figure is better than the curves, whose errors include what the checks have found.
            errors = result.tallied("absorbed").error
            shares = np.where(
                errors[-1] > 0,
                np.median(errors, axis=0).clip(errors[-1])
                / np.abs(result.tallied("absorbed").value[-1]),
                0.0,
            )
            error = np.maximum(error, shares[:, None] * np.abs(whole))
        error[:, 0] = np.fmax(error[:, 0], errors[-1])
        return np.where(
            np.isnan(whole) & (errors[-1] == 0)[:, None],
            0.0,
            np.nan_to_num(error, nan=math.inf, posinf=math.inf),
        )

    def are_leaving(self, states: list[int]) -> bool:
        """Whether the survivors go ever further, as they do not in a well."""
        laws = self.result.runs[0].laws
        early, late = (laws[k].survivors() for k in self.panels.quarters[[1, 3]])
        origin = laws[0].means()
        near, far = (law.variances() + (law.means() - origin) ** 2 for law in (early, late))
        return bool((far > 1.7 * near)[states].any())


def _gap(first: Array, second: Array) -> Array:
    gaps = np.nan_to_num(np.abs(first - second), nan=math.inf, posinf=math.inf)
    return np.where(np.isnan(first) & np.isnan(second), 0.0, gaps)


class Forward:
    def __init__(self, compiled: Compiled, passage: _core.Passage, request: Request) -> None:
        self._compiled, self._passage, self._request = compiled, passage, request

    def findings(self) -> Iterator[Finding]:
        compiled, request = self._compiled, self._request
        compiled.clock.label = "finding the time scale of the exits"
        first, last = exit_times(compiled)
        horizon, cuts, extensions = 1.5 * last, list[float](), 0
        rtol = max(_FIRST_RTOL, request.rtol / 2)
        while True:
            panels = self._panels(first, horizon, cuts, 8 if rtol > 5e-4 else 16)
            loose = dataclasses.replace(request, rtol=rtol, atol=0.0, order=1)
            compiled.clock.check()
            answer = control(compiled.model, compiled.start + panels.times, loose, compiled.clock)
            curves = Curves(panels, answer)
            finding, parts, by_panel = self._judge(curves, answer)
            yield finding
            if finding.misses(request).max() <= ALLOWANCE or not answer.converged:
                return
            of_solve, of_rule, of_tail = (
                misses(finding.values, part, request).max() for part in parts
            )
            is_settled = math.isinf(of_solve) and rtol < _FIRST_RTOL
            extends = of_tail > max(0.3, min(of_solve, 1e9) / 3) and extensions < _MOST_EXTENSIONS
            if extends:
                horizon, extensions = horizon * (2 if curves.survival < 0.02 else 4), extensions + 1
            splits = of_rule > max(0.3, of_solve / 2) and len(panels.edges) < _MOST_PANELS
            if splits:
                middles = (panels.edges[:-1] + panels.edges[1:]) / 2
                cuts += middles[by_panel >= 0.2 * by_panel.max()].tolist()
            if extends or splits:
                continue
            if (
                (of_solve < 0.1 * max(of_rule, of_tail, 1)
                and not math.isinf(of_tail))
                or is_settled
                or rtol < max(1e-11, request.rtol / 300)
            ):
                return
            rtol *= min(max(0.5 / of_solve, 0.03), 0.5)

    def _panels(self, first: float, horizon: float, cuts: list[float], intervals: int) -> Panels:
        start = self._compiled.start
        count = min(max(math.ceil(math.log2(horizon / first)), 2), 16)
        edges = np.append([0.0, 0.75 * horizon], horizon * 0.5 ** np.arange(count + 1))
        marks = np.array(self._compiled.survey(start + horizon).landmarks) - start
        for cut in [*(marks if len(marks) < 12 else ()), *cuts]:
            if 0 < cut < horizon and np.abs(edges - cut).min() > 1e-4 * cut:
                edges = np.append(edges, cut)
        return Panels(np.sort(edges), intervals)

    def _judge(self, curves: Curves, answer: Answer) -> tuple[Finding, list[Array], Array]:
        """Also the errors of the solve, the rules and the tail, and the miss of each panel."""
        request, start = self._request, self._compiled.start
        horizon = curves.panels.times[-1]

        def tail_miss(drains: bool) -> float:
            return float(
                misses(
                    curves.figures(curves.curve, drains), curves.tail_error(drains), request
                ).max()
            )

        drains = tail_miss(True) <= tail_miss(False)
        values, tail = curves.figures(curves.curve, drains), curves.tail_error(drains)
        by_panel = curves.rule_errors(drains)
        notes = [] if answer.converged else list(answer.notes)
        staying = curves.survival - curves.tail(curves.curve, drains)[0].sum()
        noise = float(answer.result.tallied("survival").error[-1, 0])
        is_steady = self._passage.is_steady(start + horizon / 2, start + horizon)
        if not is_steady:  # The tail is only a guess, so all of it is in doubt.
            tail = tail + _gap(values, curves.figures(curves.curve, None))
        doubt = ""
        if staying > max(min(3 * noise, 0.1), 0.01 * request.rtol * values[0, 0]) and not (
            is_steady and values[0, 0] > 0 and curves.are_leaving(self._passage.states)
        ):
            tail[:, 0], tail[:, 1:] = np.maximum(tail[:, 0], staying), math.inf
            doubt = "they may yet leave, much later" if is_steady else "the forcing changes later"
        elif misses(values, tail, request).max() > 1 and curves.survival > 3 * noise:
            doubt = "their exits do not die away exponentially, so the mean time may be infinite"
            gains = np.diff(curves.curve[curves.panels.quarters[[0, 1, 3]]].sum(axis=1))
            if gains[1] > 0.2 * gains[0] and (tail[0, 1:] > 0.1 * values[0, 1:]).any():
                tail[:, 0], tail[:, 1:] = np.maximum(tail[:, 0], curves.survival), math.inf
        if doubt:
            notes.append(
                f"A share {curves.survival:.2g} of the paths is still alive at "
 f"t = {start + horizon:.3g}, and {doubt}."
            )
        parts = [curves.solve_error(drains), by_panel.sum(axis=0), tail]
        title = engine_of(answer.result.method).title
        method = f"{title} up to t = {start + horizon:.3g}, and an exponential tail"
        finding = Finding(values, np.sum(parts, axis=0), method, tuple(notes), answer.checked_by)
        return finding, parts, np.array([misses(values, each, request).max() for each in by_panel])
