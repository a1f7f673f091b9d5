"""Stochastic Burgers flow with a random viscosity: the mean and variance fields.

    python examples/burgers.py [--points 64] [--components 5] [--output examples/output]

On the periodic unit interval, from u = sin(2 pi x)/2,

    du = (nu u_xx - (u^2/2)_x) dt + sum over k = 1, 2, 3 of cos(2 pi k x)/(2 k) dW_k.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import dgpc


def burgers(points: int, viscosity: object) -> dgpc.SDE:
    """The equation by central differences at x = i/points."""
    x, k = np.arange(points) / points, np.arange(1, 4)

    def drift(t: Any, u: Any, p: Any) -> Any:
        left, right = np.roll(u, 1), np.roll(u, -1)
        return p.nu * points**2 * (right - 2 * u + left) - points / 4 * (right**2 - left**2)

    return dgpc.SDE.from_functions(
        drift,
        lambda t, u, p: np.cos(2 * np.pi * np.outer(x, k)) / (2 * k),
        initial=np.sin(2 * np.pi * x) / 2,
        parameters={"nu": viscosity},
    )


def compressed(components: int) -> dgpc.Galerkin:
    """Quadratic chaos in the noise, the viscosity and the leading principal components of u."""
    return dgpc.Galerkin(dt=1 / 32, state_degree=2, total_degree=2, components=components)


def main() -> None:
    parser = argparse.ArgumentParser(description="Stochastic Burgers with a random viscosity.")
    parser.add_argument("--points", type=int, default=64)
    parser.add_argument("--components", type=int, default=5)
    parser.add_argument("--output", type=Path, default=Path(__file__).parent / "output")
    options = parser.parse_args()

    model = burgers(options.points, dgpc.Uniform(0.04, 0.08))
    sol = dgpc.solve(
        model, 1.0, t_eval=[0.125, 0.25, 0.5, 1.0], method=compressed(options.components)
    )
    print(sol)

    x = np.arange(options.points) / options.points
    figure = Figure(figsize=(13, 3.8), layout="constrained")
    axes = figure.subplots(1, 3)
    shares = np.transpose([100 * sol.sobol(name)["nu"] for name in sol.names])
    fields = {"Mean": sol.mean(), "Variance": sol.var(), "Variance due to nu alone (%)": shares}
    for ax, (title, values) in zip(axes, fields.items(), strict=True):
        ax.plot(x, values.T, label=[f"t = {t:g}" for t in sol.t])
        ax.set(title=title, xlabel="x")
    axes[0].legend()

    options.output.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.output / "burgers.png", dpi=110)
    print(f"Drawn in {options.output / 'burgers.png'}")


if __name__ == "__main__":
    main()
