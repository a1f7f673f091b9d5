"""Fuzzes the loader of saved solutions.

    python -m bench.fuzz_loader [--seconds 20] [--seed 0]

Files are damaged behind a valid checksum, so that the damage reaches every reader. Loading one and
using what was loaded may raise only ModelError, and give no warning but AccuracyWarning. Anything
else is printed with the seed of its file, and the exit status is 1.
"""

import argparse
import copy
import itertools
import random
import struct
import sys
import time
import traceback
import warnings
import zlib

import numpy as np

import dgpc
from dgpc._answers import storage as _storage
from dgpc._answers.tables import tables_of
from dgpc._base import container as _container
from dgpc._base.facade import inside
from dgpc._verbs.partial import public

ODD = [None, True, 0, -1, 1, 3, 10**30, 0.5, 1e308, float("nan"), "", "u", [], {}, [[]], [1, 2]]
NUMBERS = [0.0, -1.0, 0.5, 2.0, 1e9, 1e300, -1e300, 1e-320, np.nan, np.inf]


def seeds():
    """The contents of a few valid files: each kind of law, and a run that continues another."""
    model = dgpc.SDE(
        "du = -b*u dt + 0.5 dW",
        initial={"u": dgpc.Samples([0.0, 1.0, 3.0])},
        parameters={"b": dgpc.Uniform(1, 2)},
    )
    chaos = dgpc.solve(model, t_eval=[0.2, 0.4], method=dgpc.Galerkin(0.2, 1, 1, 2))
    later = model.replace(initial=chaos.at(0.4))
    sampled = dgpc.solve(model, t_eval=[0.2], method=dgpc.MonteCarlo(50, 0.1, 0))
    continued = dgpc.solve(later, t_eval=[0.5, 0.6], rtol=1e-2)
    fenced = dgpc.SDE("dx = dW", initial={"x": 0}, absorb={"up": "x >= 1"}, reflect="x <= -1")
    stopped = dgpc.solve(fenced, t_eval=[0.5], expect=["x > 0"], rtol=1e-2)
    return [_storage.to_data(inside(each)) for each in (chaos, sampled, continued, stopped)]


def sealed(body):
    return body + struct.pack("<I", zlib.crc32(body))


def damaged_file(rng, valid):
    content, arrays = rng.choice(valid)
    content, arrays = copy.deepcopy(content), dict(arrays)
    kind = rng.choice(["content", "content", "array", "array", "bytes"])
    if kind == "content":
        _damage_content(rng, content)
    elif kind == "array":
        _damage_array(rng, arrays)
    body = b"".join(_container.encode(content, arrays))[:-4]
    if kind == "bytes":
        place = rng.randrange(rng.choice([200, len(body)]))
        insert = rng.choice([rng.randbytes(1), b"9", b"9" * 12, b"-", b"[" * 2000, b""])
        body = body[:place] + insert + body[place + rng.choice([len(insert), 1]) :]
    return sealed(body)


def _places(node):
    for key in node if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from _places(node[key])


def _damage_content(rng, content):
    node, key = rng.choice(list(_places(content)))
    if rng.random() < 0.2:
        del node[key]
    else:
        node[key] = copy.deepcopy(rng.choice(ODD))


def _damage_array(rng, arrays):
    name = rng.choice(list(arrays))
    array = np.array(arrays.pop(name), dtype=float)
    changed = array.copy()
    if changed.size:
        changed.flat[rng.randrange(changed.size)] = rng.choice(NUMBERS)
    other = rng.choice(list(arrays.values()))
    options = [changed] * 4 + [array[:0], array[1:], array.T, array[None], array.ravel(), other]
    if rng.random() < 0.9:
        arrays[name] = rng.choice(options)


def use(data):
    """Load a file, and ask it for a little of everything."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", dgpc.AccuracyWarning)
        solution = public(_storage.from_content(*_container.decode(data)))
        repr(solution)
        tables_of(inside(solution))
        if not isinstance(solution, dgpc.Solution):
            return
        solution.cov()
        solution.error.std()
        law = solution.at(solution.t[-1])
        law.expect(f"{solution.names[0]}**2")
        _storage.to_data(inside(solution))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=20)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    valid = seeds()
    refused, faults = 0, set()
    deadline = time.monotonic() + options.seconds
    for seed in itertools.count(options.seed):
        if time.monotonic() > deadline:
            break
        try:
            use(damaged_file(random.Random(seed), valid))
        except dgpc.ModelError:
            refused += 1
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            frame = next(f for f in reversed(frames) if "numpy" not in f.filename)
            if (place := f"{frame.filename}:{frame.lineno}") not in faults:
                faults.add(place)
                print(f"{place}: {error!r} (--seed {seed})")
    print(f"{seed - options.seed} files, {refused} refused, {len(faults)} faults")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
