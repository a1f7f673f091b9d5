"""Statistics of stochastic differential equations without sampling."""

from ._errors import AccuracyWarning, ModelError, SolverError
from ._law import Law
from ._laws import Beta, Gamma, LogNormal, Moments, MultivariateNormal, Normal, Samples, Uniform
from ._methods import Cubature, Galerkin, HermitePC, MonteCarlo
from ._model import SDE
from ._solution import Solution
from ._solve import solve
from ._stationary import stationary
from ._storage import load
from ._sweep import sweep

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
