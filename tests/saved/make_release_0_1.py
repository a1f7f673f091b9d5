"""Writes the folder release_0_1: what users of the first release may have saved or pickled.

It was run with commit f21f5fd installed. Every later release must open those files as they are, so
do not run it again. A new format gets a new folder.
"""

import inspect
import json
import pickle
import re
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
from scipy import stats

import dgpc

FOLDER = Path(__file__).with_name("release_0_1")

model = dgpc.SDE("dx = (c - x - x^3) dt + dW", initial={"x": 1}, parameters={"c": 0.5})
methods = {
    "galerkin": dgpc.Galerkin(0.05, 1, 2, 5, mode_degrees=(2,)),
    "hermite_pc": dgpc.HermitePC(3, 3),
    "cubature": dgpc.Cubature(0.05, 7, 2, lookahead=0.2),
    "lattice": dgpc.Cubature(0.05, spacing=0.6),
    "monte_carlo": dgpc.MonteCarlo(200, 0.05, 3),
}
solutions = {name: dgpc.solve(model, t_eval=[0.5, 1], method=m) for name, m in methods.items()}
solutions["controlled"] = dgpc.solve(model, t_eval=[0.5, 1], rtol=1e-3)
for name, solution in solutions.items():
    solution.save(FOLDER / f"{name}.dgpc")

laws = {
    "a": dgpc.Normal(1, 0.1),
    "b": dgpc.Uniform(0, 1),
    "c": dgpc.Gamma(2, 0.5),
    "e": dgpc.Beta(2, 3),
    "f": dgpc.LogNormal(0, 0.2),
    "g": dgpc.Moments([0, 1, 0, 3]),
    "h": dgpc.Samples([1, 2, 4], [1, 2, 1]),
    ("i", "j"): dgpc.MultivariateNormal([1, 2], [[1, 0.5], [0.5, 1]]),
}
every_law = dgpc.SDE(
    "total = a + b + c + e + f + g + h + i + j + k\ndx = total dt + dW1 + dW2",
    initial={"x": 0},
    parameters=laws | {"k": stats.triang(0.5)},
    noise_correlation=0.5,
)
traced = dgpc.SDE.from_functions(lambda t, x: -x, lambda t, x: np.ones(1), initial=[1.0])
first = solutions["controlled"]
continued = dgpc.solve(model.replace(initial=first.at(1)), t_eval=[1.5], rtol=1e-3)
with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    explosive = dgpc.SDE("dx = c*x^2 dt", initial={"x": 1}, parameters={"c": 0})
    grid = dgpc.sweep(explosive, {"c": [-1, dgpc.Uniform(-2, -1), 1]}, t_eval=[0.5, 2], rtol=1e-3)
pickles = {
    "model": model,
    "every_law": every_law,
    "traced": traced,
    "laws": laws,
    "methods": methods,
    "solution": first,
    "continued": continued,
    "errors": (first.error, first.at(1).error),
    "stationary": dgpc.stationary(model, rtol=1e-3),
    "sweep": grid,
}
for name, value in pickles.items():
    (FOLDER / f"{name}.pickle").write_bytes(pickle.dumps(value))

figures = {
    name: {
        "mean": np.ravel(answer.mean("x")).tolist(),
        "var": np.ravel(answer.var("x")).tolist(),
        "error": np.ravel(np.nan_to_num(answer.error.var("x"), nan=-1)).tolist(),
        "converged": answer.converged,
        "method": repr(answer.method),
    }
    for name, answer in (solutions | {k: pickles[k] for k in ("continued", "stationary")}).items()
}
(FOLDER / "figures.json").write_text(json.dumps(figures, indent=1) + "\n")


def arguments(thing):
    if not callable(thing) or thing in (dgpc.Solution, dgpc.Law) or hasattr(thing, "args"):
        return None
    return [
        [each.name, each.kind.name, repr(each.default)]
        for each in inspect.signature(thing).parameters.values()
    ]


names = {name: arguments(getattr(dgpc, name)) for name in dgpc.__all__}
for kind in (dgpc.SDE, dgpc.Solution, dgpc.Law):
    members = [member for member in dir(kind) if not member.startswith("_")]
    names |= {f"{kind.__name__}.{member}": arguments(getattr(kind, member)) for member in members}
flags = {}
for command in ("run", "stationary", "cmake-dir"):
    text = subprocess.check_output([sys.executable, "-m", "dgpc", command, "--help"], text=True)
    flags[command] = sorted(set(re.findall(r"--[a-z-]+", text)))
(FOLDER / "interface.json").write_text(json.dumps({"names": names, "flags": flags}) + "\n")
