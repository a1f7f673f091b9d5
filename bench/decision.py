"""A decision model with collapsing bounds, by dgpc and by PyDDM on one core.

    python -m bench.decision

The error is the worst among the absorbed probabilities at three times, each relative to its last
value. dgpc's time includes its error estimate and its check by sampled paths. PyDDM gives no error,
so its grid is refined along a ladder.
"""

from __future__ import annotations

import argparse
import logging
import math
import time
from collections.abc import Callable
from functools import partial

import numpy as np

import dgpc

from .questions import cases

CASE = cases()["decision_collapsing"]
TIMES = sorted({row["at"] for row in CASE.rows})
Absorbed = dict[str, np.ndarray]


def by_dgpc(rtol: float) -> Absorbed:
    sol = dgpc.solve(CASE.model(), t_eval=TIMES, rtol=rtol, threads=1)
    if not sol.converged:
        raise RuntimeError(f"dgpc did not converge at rtol {rtol:g}")
    return {name: sol.absorbed(name) for name in ("upper", "lower")}


def by_pyddm(step: float) -> Absorbed:
    import pyddm

    logging.getLogger("pyddm").setLevel(logging.ERROR)
    model = pyddm.gddm(
        drift=lambda x: 0.7 - 0.5 * x,
        bound=lambda t: 1.2 * math.exp(-t / 2),
        starting_position=0.1 / 1.2,  # as a share of the bound
        mixture_coef=0,
        dx=step,
        dt=step,
        T_dur=TIMES[-1],
    )
    solution, places = model.solve(), np.rint(np.array(TIMES) / step).astype(int)
    return {"upper": solution.cdf("correct")[places], "lower": solution.cdf("error")[places]}


def error_of(found: Absorbed, times: list[float]) -> float:
    return max(
        abs(found[row["args"][0]][TIMES.index(row["at"])] - row["value"]) / row["scale"]
        for row in CASE.rows
        if row["at"] in times
    )


def report(label: str, solver: Callable[[], Absorbed], repeats: int) -> None:
    best = math.inf
    for _ in range(repeats):
        began = time.perf_counter()
        found = solver()
        best = min(best, time.perf_counter() - began)
    worst, last = error_of(found, TIMES), error_of(found, TIMES[-1:])
    print(f"{label:24}{best:8.3f} s   error {worst:.1e}, and at the end {last:.1e}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rtol", type=float, nargs="+", default=[1e-3, 1e-5, 1e-7])
    parser.add_argument("--steps", type=float, nargs="+", default=[5e-3, 1e-3, 5e-4])
    parser.add_argument("--repeats", type=int, default=3, help="the best time is kept")
    args = parser.parse_args()
    for rtol in args.rtol:
        report(f"dgpc, rtol {rtol:g}", partial(by_dgpc, rtol), args.repeats)
    for step in args.steps:
        report(f"PyDDM, dx = dt = {step:g}", partial(by_pyddm, step), args.repeats)


if __name__ == "__main__":
    main()
