"""Times the reading of large sample files against numpy.loadtxt, and measures its memory.

    python -m bench.sample_files [--rows 1000000]

The time is the processor's, for the whole of SDE.from_file. The memory is the peak that Python and
NumPy allocate, as a multiple of the eight bytes that each chosen number needs. The exit status is 1
if any file takes more than five times as long as NumPy's reader on the same columns.
"""

import argparse
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np

import dgpc

# For each file: its heading, the form of a row, the names to read, and the arguments for NumPy.
# NumPy cannot read decimal commas, so it gets the same file with points.
FILES = {
    "one column": ("", "{x:.18e}", "u", {}),
    "short numbers": ("u", "{x:.3f}", "u", {"skiprows": 1}),
    "whole numbers": ("u", "{i}", "u", {"skiprows": 1}),
    "numpy.savetxt": ("# b u", "{x:.18e} {y:.18e}", "u, b", {}),
    "text ids": ("id,u", "s{i},{x}", "u", {"skiprows": 1, "delimiter": ",", "usecols": 1}),
    "R": ('"u" "b"', '"{i}" {x} {y}', "u, b", {"skiprows": 1, "usecols": (1, 2)}),
    "decimal commas": ("u;b", "{x};{y}", "u, b", {"skiprows": 1, "delimiter": ";"}),
}


def seconds(work):
    times = []
    for _ in range(3):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=1_000_000)
    rows = parser.parse_args().rows
    values = np.random.default_rng(0).normal(size=(rows, 2)).tolist()
    print("| file | MB | seconds | times numpy.loadtxt | peak MB | times the data |")
    print("|---|---|---|---|---|---|")
    worst = 0.0
    with tempfile.TemporaryDirectory() as folder:
        table, model = Path(folder, "u.csv"), Path(folder, "model.toml")
        for title, (heading, form, names, options) in FILES.items():
            lines = (form.format(i=i + 1, x=x, y=y) for i, (x, y) in enumerate(values))
            text = "\n".join([heading, *lines, ""])
            table.write_text(text)
            numpy = seconds(partial(np.loadtxt, table, **options))
            if title == "decimal commas":
                table.write_text(text.replace(".", ","))
            drift = "b" if "b" in names else "1"
            model.write_text(f'equations = "du = {drift} dt"\ninitial."{names}".samples = "u.csv"')
            own = seconds(partial(dgpc.SDE.from_file, model))
            tracemalloc.start()
            dgpc.SDE.from_file(model)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            data = 8 * rows * len(names.split(","))
            print(
                f"| {title} | {len(text) / 1e6:.0f} | {own:.2f} | {own / numpy:.1f} "
                f"| {peak / 1e6:.0f} | {peak / data:.1f} |",
                flush=True,
            )
            worst = max(worst, own / numpy)
    return worst > 5


if __name__ == "__main__":
    sys.exit(main())
