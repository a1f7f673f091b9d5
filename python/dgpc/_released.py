"""Keeps pickles working, however the private modules are laid out.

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


def _find(home: str, name: str) -> Any:
    if name.startswith("__"):
        raise AttributeError(name)
    return getattr(importlib.import_module(f"dgpc.{home}".rstrip(".")), name)


def _from_fields(law: Any) -> tuple[Any, ...]:
    fields = tuple(getattr(law, field.name) for field in dataclasses.fields(law))
    return type(law), fields, {"_labels": labels} if (labels := labels_of(law)) else None


def publish(public: Iterable[Any]) -> None:
    for each in public:
        each.__module__ = "dgpc"
        if isinstance(each, type) and issubclass(each, InputLaw):
            copyreg.pickle(each, _from_fields)
    for old, home in _MOVED.items():
        module = sys.modules.setdefault(f"dgpc.{old}", ModuleType(f"dgpc.{old}"))
        vars(module)["__getattr__"] = partial(_find, home)
