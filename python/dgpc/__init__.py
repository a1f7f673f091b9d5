"""Statistics of stochastic differential equations, to a tolerance."""

from typing import TYPE_CHECKING

from ._base.errors import AccuracyWarning, ModelError, SolverError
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
from ._released import load_name, publish, stand_in_for_old_modules

# What solves a model is imported on first use, from the homes that _released.py lists.
if TYPE_CHECKING:
    from ._answers.figures import Autocovariance, FirstPassage, Spectrum
    from ._answers.law import Law
    from ._answers.solution import Solution
    from ._engines.cubature import Cubature
    from ._engines.exact_moments import ExactMoments
    from ._engines.fokker_planck import FokkerPlanck
    from ._engines.galerkin import Galerkin
    from ._engines.hermite_pc import HermitePC
    from ._engines.monte_carlo import MonteCarlo
    from ._engines.quasi_monte_carlo import QuasiMonteCarlo
    from ._verbs.autocovariance import autocovariance
    from ._verbs.first_passage import first_passage
    from ._verbs.load import load
    from ._verbs.solve import solve
    from ._verbs.spectrum import spectrum
    from ._verbs.stationary import stationary
    from ._verbs.sweep import Sweep, sweep
else:
    __getattr__ = load_name

__version__ = "0.1.0"

__all__ = [
    "SDE",
    "AccuracyWarning",
    "Autocovariance",
    "Beta",
    "Cubature",
    "ExactMoments",
    "FirstPassage",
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
    "Spectrum",
    "Sweep",
    "Table",
    "TruncatedNormal",
    "Uniform",
    "autocovariance",
    "first_passage",
    "load",
    "solve",
    "spectrum",
    "stationary",
    "sweep",
]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


publish([globals()[name] for name in __all__ if name in globals()])
stand_in_for_old_modules()
del TYPE_CHECKING, load_name, publish, stand_in_for_old_modules
