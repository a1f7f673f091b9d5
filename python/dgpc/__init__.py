"""Statistics of stochastic differential equations without sampling."""

from ._errors import AccuracyWarning, ModelError, SolverError
from ._laws import Beta, Gamma, LogNormal, Moments, MultivariateNormal, Normal, Samples, Uniform
from ._model import SDE

__all__ = [
    "SDE",
    "AccuracyWarning",
    "Beta",
    "Gamma",
    "LogNormal",
    "ModelError",
    "Moments",
    "MultivariateNormal",
    "Normal",
    "Samples",
    "SolverError",
    "Uniform",
]
