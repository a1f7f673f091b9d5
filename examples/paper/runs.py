"""The paper's models and settings, run through dgpc."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import dgpc
import truths
from truths import Array

Method = dgpc.Galerkin | dgpc.HermitePC


def as_in_paper(dt: float, K: int, N: int, L: int, restart: str = "moments") -> dgpc.Galerkin:
    return dgpc.Galerkin(dt, K, N, L, noise_basis="cosine", restart=restart, correction=False)


def hermite(K: int, N: int) -> dgpc.HermitePC:
    return dgpc.HermitePC(K, N, noise_basis="cosine")


def label(method: object) -> str:
    if isinstance(method, dgpc.HermitePC):
        return f"Hermite PC, K={method.noise_modes} N={method.degree}"
    assert isinstance(method, dgpc.Galerkin)
    name = "DgPC with defaults" if method.correction else "DgPC"
    sizes = f"K={method.noise_modes} N={method.noise_degree} L={method.state_degree}"
    return f"{name}, {sizes} Δt={method.dt:g}"


@dataclass(frozen=True)
class Example:
    """A model of examples/models up to some time, with the function that gives its true moments."""

    name: str
    t_end: float

    @property
    def truth(self) -> Callable[[Array], Array]:
        function: Callable[[Array], Array] = getattr(truths, self.name)
        return function

    def times(self, spacing: float) -> Array:
        return np.linspace(0, self.t_end, round(self.t_end / spacing) + 1)[1:]

    def solve(self, method: Method) -> dgpc.Solution:
        """An output time forces a restart, so DgPC reports only at the restarts that it has."""
        spacing = self.t_end / 200
        if isinstance(method, dgpc.Galerkin):
            spacing = method.dt * max(round(0.1 / method.dt), 1)
        model = dgpc.SDE.from_file(Path(__file__).parents[1] / "models" / f"{self.name}.toml")
        return dgpc.solve(model, self.t_end, t_eval=self.times(spacing), method=method, threads=1)

    def final_errors(self, methods: list[Method]) -> Array:
        """The relative error that each method leaves in the last variance of the first state."""
        truth = truths.cumulant(self.truth(np.array([self.t_end])), 2)
        return np.array([abs(self.solve(method).var()[-1, 0] / truth[0] - 1) for method in methods])
