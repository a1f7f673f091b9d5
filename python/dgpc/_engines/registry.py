"""The list of the engines, and their settings as plain data."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

from .._base.checks import brief
from .._base.errors import ModelError, did_you_mean
from .cubature import CubatureEngine
from .exact_moments import ExactMomentsEngine
from .fokker_planck import FokkerPlanckEngine
from .galerkin import GalerkinEngine
from .hermite_pc import HermiteEngine
from .lattice import LatticeEngine
from .monte_carlo import MonteCarloEngine
from .quasi_monte_carlo import QuasiMonteCarloEngine
from .seam import Engine
from .settings import Method

ENGINES: tuple[Engine, ...] = (
    ExactMomentsEngine(),
    LatticeEngine(),
    FokkerPlanckEngine(),
    GalerkinEngine(),
    HermiteEngine(),
    CubatureEngine(),
    MonteCarloEngine(),
    QuasiMonteCarloEngine(),
)
"""Error control asks them in this order, and one that is exact spares it the rest."""

METHODS: dict[str, type[Method]] = {engine.name: engine.settings for engine in ENGINES}


def engine_of(method: Method) -> Engine:
    return next(engine for engine in ENGINES if engine.runs(method))


def require_able(method: Method, asked: set[str]) -> None:
    """Raises ModelError unless its engine answers these of the `Problem.questions`."""
    if lacking := asked - {*engine_of(method).questions}:
        able = dict.fromkeys(e.settings.__name__ for e in ENGINES if asked <= {*e.questions})
        what = "boundaries" if "boundaries" in lacking else "the option expect"
        raise ModelError(
            f"{type(method).__name__} does not work with {what}. Leave the method out to have it "
            f"chosen, or take one of {', '.join(able)}."
        )


def method_to_data(method: Method) -> dict[str, Any]:
    return {"name": engine_of(method).name, **dataclasses.asdict(method)}


def method_from_data(data: object) -> Method:
    """From a table such as ``{"name": "galerkin", "dt": 0.1}``."""
    if not isinstance(data, Mapping) or not isinstance(data.get("name"), str):
        raise ModelError(
            f'A method is a table such as {{ name = "galerkin", dt = 0.1 }}, not {brief(data)}.'
        )
    settings = dict(data)
    name = settings.pop("name")
    spellings = {known.replace("_", ""): kind for known, kind in METHODS.items()}
    kind = spellings.get("".join(filter(str.isalpha, name.lower())))
    if kind is None:
        hint = did_you_mean(name, METHODS) or f" The methods are {', '.join(METHODS)}."
        raise ModelError(f"There is no method {brief(name)}.{hint}")
    fields = {field.name: field for field in dataclasses.fields(kind)}
    for key in settings:
        if key not in fields:
            hint = did_you_mean(key, fields) or f" Its settings are {', '.join(fields)}."
            raise ModelError(f"{kind.__name__} has no setting {brief(key)}.{hint}")
    for key, field in fields.items():
        if field.default is dataclasses.MISSING and key not in settings:
            raise ModelError(f"{kind.__name__} needs a value for {key}.")
    return kind(**settings)
