"""Gives the public names their place in dgpc, so that pickles work however the rest is laid out.

Pickle looks a class up by its module and its name. New pickles find every class in dgpc itself, and
hold only plain data besides. Those of the first release name private modules that have since moved,
so each of these gets a stand-in, which imports the new home when a name is asked for.
"""

from __future__ import annotations

import copyreg
import dataclasses
import importlib
import sys
from collections.abc import Iterable
from functools import partial
from types import ModuleType
from typing import Any

from ._inputs.distributions import InputLaw, labels_of

_SOLVING = {
    "Cubature": "_engines.cubature",
    "ExactMoments": "_engines.exact_moments",
    "FokkerPlanck": "_engines.fokker_planck",
    "Galerkin": "_engines.galerkin",
    "HermitePC": "_engines.hermite_pc",
    "MonteCarlo": "_engines.monte_carlo",
    "QuasiMonteCarlo": "_engines.quasi_monte_carlo",
    "Law": "_answers.law",
    "Solution": "_answers.solution",
    "solve": "_verbs.solve",
}
"""The homes of names that load together. Any result can hand them out, or need to solve again."""
_ON_THEIR_OWN = {
    "Autocovariance": "_answers.figures",
    "FirstPassage": "_answers.figures",
    "Spectrum": "_answers.figures",
    "Sweep": "_verbs.sweep",
    "autocovariance": "_verbs.autocovariance",
    "first_passage": "_verbs.first_passage",
    "load": "_verbs.load",
    "spectrum": "_verbs.spectrum",
    "stationary": "_verbs.stationary",
    "sweep": "_verbs.sweep",
}

_MOVED = {
    "_definition": "_model.definition",
    "_errors": "_base.errors",
    "_estimates": "_answers.first_pickles",
    "_evidence": "_statistics.evidence",
    "_law": "_answers.first_pickles",
    "_laws": "",
    "_methods": "",
    "_model": "",
    "_result": "_statistics.result",
    "_runs": "_engines.runs",
    "_scipy_laws": "_inputs.from_scipy",
    "_solution": "_answers.first_pickles",
    "_sources": "_inputs.sources",
    "_sweep": "",
    "_system": "_base.system",
    "_template": "_expressions.template",
    "_values": "_inputs.values",
}
"""Where the names of each old module are now. The empty path is dgpc itself."""


def load_name(name: str) -> Any:
    """A public name that `import dgpc` left for its first use."""
    homes = _SOLVING | _ON_THEIR_OWN
    if name not in homes:
        raise AttributeError(f"module 'dgpc' has no attribute {name!r}")
    wanted = (each for each in homes if each in _SOLVING or homes[each] == homes[name])
    found = {each: _import(homes[each], each) for each in wanted}
    publish(found.values())
    vars(sys.modules["dgpc"]).update(found)
    return found[name]


def _find(home: str, name: str) -> Any:
    if name.startswith("__"):
        raise AttributeError(name)
    load_name("solve")
    return _import(home, name)


def _import(home: str, name: str) -> Any:
    return getattr(importlib.import_module(f"dgpc.{home}".rstrip(".")), name)


def _from_fields(law: Any) -> tuple[Any, ...]:
    fields = tuple(getattr(law, field.name) for field in dataclasses.fields(law))
    return type(law), fields, {"_labels": labels} if (labels := labels_of(law)) else None


def publish(public: Iterable[Any]) -> None:
    for each in public:
        each.__module__ = "dgpc"
        if isinstance(each, type) and issubclass(each, InputLaw):
            copyreg.pickle(each, _from_fields)


def stand_in_for_old_modules() -> None:
    for old, home in _MOVED.items():
        module = sys.modules.setdefault(f"dgpc.{old}", ModuleType(f"dgpc.{old}"))
        vars(module)["__getattr__"] = partial(_find, home)
