"""Fuzzes the readers of equations, values, model files, sample files and saved models.

    python bench/fuzz_input.py [--seconds 20] [--seed 0]

Only ModelError may escape, and no warning but that of an unused parameter. Anything else is printed
with its input, and the exit status is 1.
"""

import argparse
import json
import random
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

import dgpc
from dgpc._base.facade import inside
from dgpc._model.as_data import from_data, to_data

PIECES = [
    *"+-*/^()[]{},=.;#\"'\\ \n\r\t\0−·²⁻√∘½σπ01txuv",
    *["dt", " dW", "dW2", "dx", "**", "max(", "sqrt(", "log(", "(t)", "/dt", '"""', "sep="],
    *["1e308", "1e-320", "e999", "nan", "inf", "true", "[]", "{}", "9" * 400, "1979-05-27"],
    *["[solve]\n", "[initial]\n", "noise_correlation = ", "column = ", "weights = ", "\ufeff"],
    *["_t", "_{", "_{1t}", "^{(1)}", "dB", "d/dt", "'", "<", ">=", "==", "%", "|", "&", "⌊", "⌋"],
    *[" and ", " or ", "not ", "where(", "floor(", "r(", "f(", "  (3)", "e^{", "$", "held = "],
    *[f"\\{name}" for name in ("frac", "sqrt", "sin", "d", "dot", "mathrm{", "left", "bar", ",")],
]
EQUATIONS = [
    "f = σ*x²\ndx = -(f + r(t))/2 dt + max(x, 0)*(dW1 - dW2)\ndy = sin(2π t) dt + √σ dW2",
    "f(t) = where(t % 8 < 1 and σ > 0, r(t), 0)\nd/dt(x) = f(2t) - |x|\ny' + y/σ = (0 < x < 1)",
    r"\mathrm{d}x_t = -\frac{x_t^2}{2}\,dt + \sqrt{\sigma}\,dW_{1t} \\ \dot y = \sin x + dB^1_t/dt",
]
VALUES = [
    *["normal(1, sd=0.2)", "uniform(-1, 8/3)", "gamma(0.3, 2)", "beta(2, 5)", "lognormal(0, 1)"],
    *["moments(1, 2, 6, 24)", "samples([1, 2], [3, 4])", "multivariate_normal([0], [[1]])"],
]
TABLES = ["Title\nid;u;w\n1;1,5;1\n2;-2,5;3\n", 'u,w\n1.5,1\n"1,000.5",2\n', "1 2\n3 4\n"]
SAMPLED = """equations = "du = -b*u dt + dW1 + dW2"
noise_correlation = { "dW1, dW2" = 0.5 }
[initial]
"u, b" = { samples = "u.csv", columns = [2, 1], weights = 1 }
"""
FORCED = """equations = "du = (p(t) - q(u)) dt"
initial.u = 0
[parameters]
p = { table = "u.csv", times = 1, values = 2, held = true }
q = { times = [0, 1.5], values = [2, -1] }
"""


def mutate(rng, text):
    for _ in range(rng.choice([1, 1, 2, 4])):
        place, other = rng.randrange(len(text) + 1), rng.randrange(len(text) + 1)
        insert = rng.choice(["", text[other : other + 9], *rng.choices(PIECES, k=4)])
        text = text[:place] + insert + text[place + rng.choice([0, 0, 1, 3, 12]) :]
    return text


def targets(folder):
    """For each reader, its valid inputs and a function that reads one."""
    examples = sorted((Path(__file__).parents[1] / "examples" / "models").glob("*.toml"))
    files = [path.read_text("utf-8") for path in examples if path.stat().st_size < 1000]

    def equations(text):
        parameters = {"σ": 0.5, "r": dgpc.Table([0, 1], [2, 3])}
        return dgpc.SDE(text, initial={"x": 1, "y": VALUES[2]}, parameters=parameters)

    def value(text):
        for source in inside(dgpc.SDE("dx = 0", initial={"x": text})).inputs.sources:
            source.cloud(128)

    def model_file(text, table="1,2\n3,5\n"):
        (folder / "u.csv").write_bytes(table.encode())
        (folder / "model.toml").write_bytes(text.encode())
        dgpc.SDE.from_file(folder / "model.toml")

    def sample_file(text):
        model_file('equations = "du = 0"\ninitial.u.samples = "u.csv"', text)

    meta, arrays = to_data(inside(equations(EQUATIONS[0])).definition)

    def saved(text):
        try:
            damaged = json.loads(text)
        except ValueError:
            return
        repr(dgpc.SDE._of(from_data(damaged, arrays, None)))

    return [
        (EQUATIONS, equations),
        (VALUES, value),
        (files + [SAMPLED, FORCED] * 10, model_file),
        (TABLES, sample_file),
        (TABLES, lambda text: model_file(SAMPLED, text)),
        (TABLES, lambda text: model_file(FORCED, text)),
        ([json.dumps(meta)], saved),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=20)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("error")
    warnings.filterwarnings("ignore", ".*No equation uses")
    rng = random.Random(options.seed)
    runs, refused, faults = 0, 0, set()
    with tempfile.TemporaryDirectory() as folder:
        readers = targets(Path(folder))
        deadline = time.monotonic() + options.seconds
        while time.monotonic() < deadline:
            seeds, read = rng.choice(readers)
            text = mutate(rng, rng.choice(seeds))
            runs += 1
            try:
                read(text)
            except dgpc.ModelError:
                refused += 1
            except Exception as error:
                frame = traceback.extract_tb(error.__traceback__)[-1]
                if (place := f"{frame.filename}:{frame.lineno}") not in faults:
                    faults.add(place)
                    print(f"{place}: {error!r}\n  input: {text!r}")
    print(f"{runs} inputs, {refused} refused, {len(faults)} faults")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
