"""Statistics of stochastic differential equations without sampling."""

from ._errors import AccuracyWarning, ModelError, SolverError

__all__ = ["AccuracyWarning", "ModelError", "SolverError"]
