"""Statistics of stochastic differential equations, to a tolerance."""

from ._answers.law import Law
from ._answers.solution import Solution
from ._base.errors import AccuracyWarning, ModelError, SolverError
from ._engines.cubature import Cubature
from ._engines.exact_moments import ExactMoments
from ._engines.fokker_planck import FokkerPlanck
from ._engines.galerkin import Galerkin
from ._engines.hermite_pc import HermitePC
from ._engines.monte_carlo import MonteCarlo
from ._engines.quasi_monte_carlo import QuasiMonteCarlo
from ._expressions.table import Table
from ._inputs.distributions import (
    Beta,
    Gamma,
    LogNormal,
    Moments,
    Normal,
    TruncatedNormal,
    Uniform,
)
from ._inputs.joint import MultivariateNormal, Samples
from ._model.sde import SDE
from ._released import publish
from ._verbs.load import load
from ._verbs.solve import solve
from ._verbs.stationary import stationary
from ._verbs.sweep import Sweep, sweep

__version__ = "0.1.0"

__all__ = [
    "SDE",
    "AccuracyWarning",
    "Beta",
    "Cubature",
    "ExactMoments",
    "FokkerPlanck",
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
    "QuasiMonteCarlo",
    "Samples",
    "Solution",
    "SolverError",
    "Sweep",
    "Table",
    "TruncatedNormal",
    "Uniform",
    "load",
    "solve",
    "stationary",
    "sweep",
]

publish([globals()[name] for name in __all__])
del publish
