"""A result as plain data and arrays, for saved files."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import _core
from .._base.checks import positive_number, whole_number
from .._base.container import damaged
from .._base.system import Array
from .._engines.registry import engine_of, method_from_data, method_to_data
from .._engines.runs import Run
from .evidence import Changes, Evidence
from .result import Result
from .tallies import Tallies

_NUMBERS = ("rtol", "atol", "bias")
_ORDERS = ("order", "highest_order")


def result_to_data(result: Result) -> tuple[dict[str, Any], dict[str, Array]]:
    arrays = {"times": result.times, "mesh": result.mesh, "weights": result.weights}
    runs = [{"method": method_to_data(run.method), "level": run.level} for run in result.runs]
    for r, run in enumerate(result.runs):
        for t, law in enumerate(run.laws):
            arrays |= {f"{r}.{t}/{name}": array for name, array in law.arrays().items()}
    evidence, meta = result.evidence, {"runs": runs, "conditional": result.conditional}
    if isinstance(evidence, str):
        return meta | {"evidence": evidence}, arrays
    arrays |= vars(evidence.changes)
    arrays |= {name: getattr(evidence, name) for name in ("factors", "floor", "mean_floor")}
    numbers = {name: getattr(evidence, name) for name in (*_NUMBERS, *_ORDERS, "coverage", "blind")}
    if evidence.variance_doubts is not None:
        arrays["variance_doubts"] = evidence.variance_doubts
    arrays |= {f"stated/{name}": errors for name, errors in (evidence.stated or {}).items()}
    return meta | {"evidence": numbers}, arrays


def result_from_data(meta: Any, arrays: Mapping[str, Any]) -> Result:
    try:
        return _read(meta, arrays)
    except (LookupError, TypeError):
        raise damaged("a part of its result is missing") from None


def _read(meta: Any, arrays: Mapping[str, Any]) -> Result:
    def array(name: str, *shape: int) -> Array:
        found = arrays[name]
        if found.shape != shape or found.dtype != np.float64 or not np.isfinite(found).all():
            raise damaged(f"its {name} do not fit its result")
        return np.array(found)

    times, mesh = (array(name, len(arrays[name])) for name in ("times", "mesh"))
    increasing = all((x[1:] > x[:-1]).all() for x in (times, mesh))
    if not len(times) or not increasing or not np.isin(times, mesh).all():
        raise damaged("its times are out of order")
    laws: dict[str, dict[str, Array]] = defaultdict(dict)
    for key, values in arrays.items():
        folder, _, name = key.rpartition("/")
        laws[folder][name] = values
    runs = tuple(
        Run(
            method_from_data(run["method"]),
            whole_number(run["level"], "The level of a run", 0, 30),
            tuple(_core.Law.from_arrays(laws[f"{r}.{t}"]) for t in range(len(times))),
        )
        for r, run in enumerate(meta["runs"])
    )
    kinds = {(law.size, law.degree is None) for run in runs for law in run.laws}
    size, are_points = next(iter(kinds), (0, False))
    if len(kinds) != 1 or (engine_of(runs[0].method).samples and not are_points):
        raise damaged("its laws do not fit each other")
    conditional = meta.get("conditional", False)
    tallied = [(len(law.fluxes()), len(law.sums())) for run in runs for law in run.laws]
    layouts = {(exits * (not conditional), watched) for exits, watched in tallied}
    if type(conditional) is not bool or len(layouts) != 1:
        raise damaged("its laws do not have the same boundaries and expectations")
    weights = array("weights", len(runs))
    if not weights[0] or not abs(weights.sum() - 1) < 1e-9:
        raise damaged("the weights of its runs do not add up to one")
    evidence = meta["evidence"]
    if evidence not in ("fixed", "unchecked"):
        axes = len(arrays["least"])
        rtol, atol, bias = (positive_number(evidence[x], x, or_zero=True) for x in _NUMBERS)
        order, highest = (whole_number(evidence[x], x, 0, 1000) for x in _ORDERS)
        changes = Changes(
            array("last", axes, len(runs)),
            array("before", axes, len(runs)),
            array("least", axes),
            array("steepest", axes),
        )
        floors = array("floor", len(times)), array("mean_floor", len(times), size)
        factors = array("factors", axes, len(times))
        doubts = array("variance_doubts", len(times), size) if "variance_doubts" in arrays else None
        coverage, blind = (
            positive_number(evidence.get(x, 0.0), x, or_zero=True) for x in ("coverage", "blind")
        )
        parts = Tallies(size, *layouts.pop()).parts
        shapes: dict[str, tuple[int, ...]] = {
            name: (p.stop - p.start,) for name, p in parts.items()
        }
        shapes |= {"means": (size,), "covariance": (size, size)}
        stated = {
            name: array(f"stated/{name}", len(times), *shapes[name]) for name in laws["stated"]
        }
        evidence = Evidence(
            changes,
            factors,
            floors[0],
            floors[1],
            rtol,
            atol,
            order,
            bias,
            highest,
            doubts,
            coverage,
            blind,
            stated or None,
        )
    return Result(times, mesh, runs, weights, evidence, conditional)
