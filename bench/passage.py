"""Times `first_passage` on one core, on a model for each of its methods."""

import time
import warnings

import dgpc
from dgpc import SDE, Normal, Uniform

X, XY = {"x": 0}, {"x": 0, "y": 0}
BOUNDS = {"up": "x >= 1", "down": "x <= -1"}
MODELS = {
    "Ornstein-Uhlenbeck, mean time 4": SDE("dx = -x dt + dW", initial=X, absorb="x >= 1"),
    "the same, mean time 6e96": SDE("dx = -x dt + dW", initial=X, absorb="x >= 15"),
    "a decision with a random drift and start": SDE(
        "dx = m dt + dW",
        initial={"x": Uniform(-0.2, 0.2)},
        parameters={"m": Normal(1, 1)},
        absorb=BOUNDS,
    ),
    "an oscillator that reaches a limit": SDE(
        "dx = y dt\ndy = (-x - y) dt + sqrt(2) dW", initial=XY, absorb="x >= 2"
    ),
    "Heston's model and one barrier": SDE(
        "dS = sqrt(v)*S dW1\ndv = 2*(0.04 - v) dt + 0.3*sqrt(v) dW2",
        initial={"S": 100, "v": 0.04},
        absorb="S <= 85",
    ),
    "a decision with collapsing bounds": SDE(
        "dx = (0.7 - 0.5*x) dt + dW",
        initial=X,
        absorb={"up": "x >= 1.2*exp(-t/2)", "down": "x <= -1.2*exp(-t/2)"},
    ),
    "a race of three accumulators": SDE(
        "\n".join(f"d{name} = dt + dW_{name}" for name in "xyz"),
        initial=dict.fromkeys("xyz", 0),
        absorb={name: f"{name} >= 1" for name in "xyz"},
    ),
}


def main() -> None:
    warnings.simplefilter("ignore", dgpc.AccuracyWarning)
    dgpc.first_passage(next(iter(MODELS.values())))  # which pays for the imports
    print("| model | seconds for rtol 1e-4 |\n|---|---|")
    for name, model in MODELS.items():
        start = time.process_time()
        exits = dgpc.first_passage(model, threads=1)
        seconds = time.process_time() - start
        print(f"| {name} | {seconds:.2g}{'' if exits.converged else ', not converged'} |")


if __name__ == "__main__":
    main()
