"""First passage of any model, from the probabilities that it absorbs over time.

A few sampled paths set the first horizon. Then the horizon, the panels in time or the march itself
is refined, whichever causes the largest error.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from .. import _core
from .._base.margins import ALLOWANCE
from .._base.system import Array
from .._control.request import Request
from .._engines.compiled import Compiled
from .curves import Curves, Panels, gap
from .finding import Finding, misses
from .marches import March, Sampled, Solved
from .paths import exit_times, steps_to
from .rivals import Rivals, parts_of

_MOST_PANELS, _MOST_EXTENSIONS, _MOST_IDLE_EXTENSIONS = 40, 6, 2
_MOST_STEPS = 8000
"""A model that needs more is stiff or has a rare exit, and error control knows better ways."""
_LEAST_SPREAD = 1e-6
_SMALL = 0.3
"""The share of the tolerance that each of the three errors may take."""


class Forward:
    def __init__(self, compiled: Compiled, passage: _core.Passage, request: Request) -> None:
        self._compiled, self._passage, self._request = compiled, passage, request

    def findings(self) -> Iterator[Finding]:
        compiled, request = self._compiled, self._request
        compiled.clock.label = "finding the time scale of the exits"
        first, last = exit_times(compiled)
        horizon, cuts, extensions = 1.5 * last, list[float](), 0
        intervals, previous = 8, math.inf
        sampled = self._sampled(horizon)
        march: March = Solved(compiled, request)
        model, states = compiled.model, set(self._passage.states)
        parts = [states] if model.start is not None else parts_of(model)
        if sampled is not None and max(len(part & states) for part in parts) > 2:
            march = sampled
        elif model.start is None and (len(parts) > 1 or len(states) < len(model.names)):
            march = Rivals(compiled, request, parts)
        while True:
            compiled.clock.check()
            panels = self._panels(first, horizon, cuts, intervals)
            curves = march.curves(panels)
            finding, errors, by_panel, drains = self._judge(march, curves)
            worst = finding.misses(request).max()
            if not march.failure or worst <= previous:
                yield finding
            else:  # If the time ran out on the way, that is the reason to give.
                compiled.clock.check()
            if worst <= ALLOWANCE or march.failure:
                return
            previous = worst
            if march.samples and sampled is not None and march is not sampled:
                march = sampled
                continue
            miss = partial(self._miss, finding.values)
            of_march, of_rule, of_tail = map(miss, errors)
            of_tail = of_tail if finding.values[0, 0] > 0 else math.inf
            # The scatter of sampled paths shows in the other two errors as well.
            least = max(_SMALL, min(of_march, 1e9) * (0.7 if march.samples else 0.01))
            is_idle = not np.diff(curves.curve[panels.quarters[[1, 3]]].sum(axis=1)) > 1e-9
            extends = of_tail > least and extensions < (
                _MOST_IDLE_EXTENSIONS if is_idle else _MOST_EXTENSIONS
            )
            splits = of_rule > least and len(panels.edges) < _MOST_PANELS
            if extends:
                horizon, extensions = horizon * (2 if curves.survival < 0.02 else 4), extensions + 1
            if splits and (march.samples or intervals > 8):
                for k in np.flatnonzero(by_panel >= 0.2 * by_panel.max()):
                    cuts += curves.cuts_in(int(k))
            intervals = 16 if splits and not march.samples else intervals
            if extends or splits:
                is_near = max(of_tail * extends, of_rule * splits) * request.rtol < 0.03
                if march.samples or of_march <= _SMALL or not is_near:
                    continue
            elif of_march < 0.1 * max(of_rule, of_tail) or math.isinf(of_tail):
                return
            if of_march + of_rule + of_tail <= ALLOWANCE / 2:
                return  # What still misses the tolerance is beyond a march.
            if not march.refine(partial(curves.figures, drains=drains), miss):
                return

    def _miss(self, values: Array, errors: Array) -> float:
        """Without an exit that has not been seen, or a variance that no march could resolve."""
        ratios = misses(values, errors, self._request)
        ratios[values[:, 2] < _LEAST_SPREAD * values[:, 1] ** 2, 2] = 0.0
        return float(ratios[values[:, 0] > 0].max(initial=0.0))

    def _sampled(self, horizon: float) -> Sampled | None:
        """Only error control counts the errors of a continued law."""
        steps = steps_to(self._compiled, horizon)
        if steps > _MOST_STEPS or self._compiled.model.start is not None:
            return None
        return Sampled(self._compiled, 2 * horizon / steps)

    def _panels(self, first: float, horizon: float, cuts: list[float], intervals: int) -> Panels:
        start = self._compiled.start
        count = min(max(math.ceil(math.log2(horizon / first)), 2), 16)
        edges = np.append([0.0, 0.75 * horizon], horizon * 0.5 ** np.arange(count + 1))
        marks = np.array(self._compiled.survey(start + horizon).landmarks) - start
        for cut in [*(marks if len(marks) < 12 else ()), *cuts]:
            if 0 < cut < horizon and np.abs(edges - cut).min() > 1e-7 * cut:
                edges = np.append(edges, cut)
        return Panels(np.sort(edges), intervals)

    def _judge(self, march: March, curves: Curves) -> tuple[Finding, list[Array], Array, bool]:
        """Also the errors of the march, the rules and the tail, the miss of each panel, and the
        kind of tail that fits.
        """
        end = self._compiled.start + curves.panels.times[-1]

        def tail_miss(drains: bool) -> float:
            return self._miss(curves.figures(curves.curve, drains), curves.tail_error(drains))

        drains = tail_miss(True) <= tail_miss(False)
        values, by_panel = curves.figures(curves.curve, drains), curves.rule_errors(drains)
        tail, doubt = self._tail_error(curves, values, drains, march.noise)
        parts = [march.error(partial(curves.figures, drains=drains)), by_panel.sum(axis=0), tail]
        errors, is_checked = np.sum(parts, axis=0), not march.failure or bool(march.checked_by)
        is_short = not is_checked or misses(values, errors, self._request).max() > 1
        notes = list(march.failure if is_short else ())
        if doubt:
            notes.append(f"At t = {end:.3g} a share {curves.survival:.2g} is alive, {doubt}.")
        method = f"{march.title} up to t = {end:.3g}, and a fitted tail"
        finding = Finding(values, errors, method, tuple(notes), march.checked_by, is_checked)
        return finding, parts, np.array([self._miss(values, each) for each in by_panel]), drains

    def _tail_error(
        self, curves: Curves, values: Array, drains: bool, noise: float
    ) -> tuple[Array, str]:
        """With the end of a sentence on what the survivors may yet do, if that matters."""
        request, start, span = self._request, self._compiled.start, curves.panels.times[-1]
        error, doubt = curves.tail_error(drains), ""
        staying = curves.survival - curves.tail(curves.curve, drains)[0].sum()
        if not (is_steady := self._passage.is_steady(start + span / 2, start + span)):
            error = error + gap(values, curves.figures(curves.curve, None))  # It is only a guess.
        is_gone = is_steady and values[0, 0] > 0 and curves.are_leaving(self._passage.states)
        gains = np.diff(curves.curve[curves.panels.quarters[[0, 1, 3]]].sum(axis=1))
        if staying > max(min(3 * noise, 0.1), 0.01 * request.rtol * values[0, 0]) and not is_gone:
            doubt = "and it may yet exit much later" if is_steady else "and the forcing changes"
        # Survival that falls like 1/t² gives the second of two octaves a quarter of the first.
        elif gains[1] > 0.2 * gains[0] > 0 and (error[0, 1:] > 0.1 * values[0, 1:]).any():
            doubt = "and exits die away so slowly that the mean time may be infinite"
        if doubt or not values[0, 0] > 0:
            error[:, 0], error[:, 1:] = np.maximum(error[:, 0], curves.survival), math.inf
        return error, doubt
