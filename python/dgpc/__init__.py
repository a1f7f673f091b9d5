"""Statistics of stochastic differential equations without sampling."""

from ._answers.law import Law
from ._answers.solution import Solution
from ._answers.storage import load
from ._base.errors import AccuracyWarning, ModelError, SolverError
from ._engines.methods import Cubature, Galerkin, HermitePC, MonteCarlo
from ._inputs.distributions import (
    Beta,
    Gamma,
    LogNormal,
    Moments,
    MultivariateNormal,
    Normal,
    Samples,
    Uniform,
)
from ._model.sde import SDE
from ._verbs.solve import solve
from ._verbs.stationary import stationary
from ._verbs.sweep import sweep

__version__ = "0.1.0"

__all__ = [
    "SDE",
    "AccuracyWarning",
    "Beta",
    "Cubature",
    "Galerkin",
    "Gamma",
    "HermitePC",
    "Law",
    "LogNormal",
    "ModelError",
    "Moments",
    "MonteCarlo",
    "MultivariateNormal",
    "Normal",
    "Samples",
    "Solution",
    "SolverError",
    "Uniform",
    "load",
    "solve",
    "stationary",
    "sweep",
]
