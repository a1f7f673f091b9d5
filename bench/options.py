"""Options in the Heston model, by dgpc and by QuantLib's finite differences on one core.

    python -m bench.options

The error is the worst among a case's prices, each relative to itself. dgpc's time is that of one
solve for all the strikes, with its error estimate and its check by sampled paths. QuantLib gives no
error, so its grid is refined along a ladder, and it solves once for each strike.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import dgpc

from .problem import best_time
from .questions import cases
from .reference import Case

RTOLS = (1e-3, 1e-4, 1e-5)
GRIDS = ((25, 50, 25), (50, 100, 50), (100, 200, 50), (200, 400, 100))
"""QuantLib's steps in time, and its nodes in the price and in the variance."""
Grid = tuple[int, int, int]


def by_dgpc(case: Case, rtol: float) -> list[float]:
    payoffs = [row["args"][0] for row in case.rows]
    sol = dgpc.solve(case.model(), t_eval=[1.0], expect=payoffs, rtol=rtol, threads=1)
    if not sol.converged:
        raise RuntimeError(f"dgpc did not converge on {case.name} at rtol {rtol:g}")
    return [float(sol.expect(payoff)[-1]) for payoff in payoffs]


def _heston(rate: float, correlation: float) -> tuple[Any, Any]:
    """The model of both cases, and an exercise in one year."""
    import QuantLib as ql

    today = ql.Settings.instance().evaluationDate = ql.Date(1, 1, 2021)
    rates, dividends = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, r, ql.Actual365Fixed()))
        for r in (rate, 0.0)
    )
    spot = ql.QuoteHandle(ql.SimpleQuote(100.0))
    process = ql.HestonProcess(rates, dividends, spot, 0.04, 2.0, 0.04, 0.3, correlation)
    return ql.HestonModel(process), ql.EuropeanExercise(today + 365)


def calls_by_quantlib(grid: Grid) -> list[float]:
    import QuantLib as ql

    (model, exercise), prices = _heston(0.05, -0.6), []
    for strike in (80.0, 100.0, 130.0):
        option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, strike), exercise)
        option.setPricingEngine(ql.FdHestonVanillaEngine(model, *grid))
        prices.append(math.exp(0.05) * option.NPV())  # The case does not discount.
    return prices


def barrier_by_quantlib(grid: Grid) -> list[float]:
    import QuantLib as ql

    model, exercise = _heston(0.0, 0.0)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, 100.0)
    option = ql.BarrierOption(ql.Barrier.DownOut, 85.0, 0.0, payoff, exercise)
    option.setPricingEngine(ql.FdHestonBarrierEngine(model, *grid))
    return [option.NPV()]


def report(case: Case, label: str, task: Callable[[], Sequence[float]]) -> None:
    seconds, prices = best_time(task, 3)
    error = max(abs(price / row["value"] - 1) for price, row in zip(prices, case.rows, strict=True))
    print(f"{case.name:16}{label:34}{seconds:8.3f} s   error {error:.1e}", flush=True)


def main() -> None:
    peers = {"heston_calls": calls_by_quantlib, "heston_barrier": barrier_by_quantlib}
    for name, peer in peers.items():
        case = cases()[name]
        for rtol in RTOLS:
            report(case, f"dgpc, rtol {rtol:g}", partial(by_dgpc, case, rtol))
        for grid in GRIDS:
            report(case, f"QuantLib, {' × '.join(map(str, grid))}", partial(peer, grid))


if __name__ == "__main__":
    main()
