"""Saved files and pickles hold everything, and damaged files are refused."""

import contextlib
import json
import math
import pickle
import random
import struct
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import dgpc
from bench import fuzz_loader
from dgpc import SDE, ModelError
from dgpc._base import container as _container
from dgpc._base.facade import inside
from dgpc._statistics.answer import ancestry

MODEL = SDE("du = (c - u) dt + 0.5 dW", initial={"u": 1.0}, parameters={"c": "normal(2, 0.3)"})
VERSION_1 = Path(__file__).parents[1] / "saved" / "version_1.dgpc"
METHODS = [
    None,
    dgpc.Galerkin(0.1, 1, 2, 3),
    dgpc.HermitePC(3, 2),
    dgpc.Cubature(0.25, 3, 2),
    dgpc.MonteCarlo(500, 0.1, 1),
]


def exact(t):
    return 2 - math.exp(-t), 0.09 * math.expm1(-t) ** 2 - 0.125 * math.expm1(-2 * t)


def through_file(solution, folder):
    solution.save(folder / "run.dgpc")
    return dgpc.load(folder / "run.dgpc")


def through_pickle(solution, folder):
    return pickle.loads(pickle.dumps(solution))


def with_header(arrays, data=b"", version=1):
    header = json.dumps({"arrays": arrays, "content": []}).encode()
    prefix = _container.SIGNATURE + struct.pack("<QQ", version, len(header))
    return fuzz_loader.sealed(prefix + header + data)


@pytest.mark.parametrize("copy", [through_file, through_pickle])
@pytest.mark.parametrize("method", METHODS, ids=lambda method: type(method).__name__)
def test_a_copy_gives_the_same_bits(tmp_path, method, copy):
    solution = dgpc.solve(MODEL, t_eval=[0.0, 0.5, 1.0], method=method)
    other = copy(solution, tmp_path)
    assert (repr(other), other.method) == (repr(solution), solution.method)
    for first, second in ((other, solution), (other.error, solution.error)):
        assert_array_equal(first.cov("u", "c"), second.cov("u", "c"))
        assert_array_equal(first.cumulant(u=4), second.cumulant(u=4))


def exact_in_version_1(t):
    """Its model is the same, except that u starts with variance 0.01."""
    mean, variance = exact(t)
    return mean, variance + 0.01 * math.exp(-2 * t)


def test_the_version_1_file_is_read_whole():
    solution = dgpc.load(VERSION_1)
    assert (solution.converged, solution.names, list(solution.t)) == (True, ("u",), [1.0, 1.5])
    assert "converged to rtol 0.0001 up to order 2" in repr(solution)
    chain = [dgpc.Law(each) for each in ancestry(inside(solution.at(1.5)))]
    assert [law.t for law in chain] == [1.5, 0.5, 0.25]
    assert chain[-1].method == dgpc.Cubature(0.001, 7, 4)
    for law in [solution.at(1), *chain]:
        assert (law.mean("u"), law.var("u")) == pytest.approx(exact_in_version_1(law.t), 1e-4)
    law, (mean, variance) = chain[0], exact_in_version_1(1.5)
    assert abs(law.var("u") - variance) <= law.error.var("u") < 1e-4 * variance
    assert law.sobol("u")["c"] == pytest.approx(0.09 * math.expm1(-1.5) ** 2 / variance, 1e-3)
    assert law.quantile("u", 0.5) == pytest.approx(mean, 1e-3)
    assert law.expect("s*c") == pytest.approx(1, 1e-6)


@pytest.mark.parametrize(
    ("name", "state", "mean", "variance"),
    [
        ("exact_moments", "x", 0.5 + math.sqrt(2 / math.pi), 1.25 - 2 / math.pi),
        ("fokker_planck", "x", 0, 2 * math.gamma(0.75) / math.gamma(0.25)),
        ("quasi_monte_carlo", "x0", 0, math.pi**2 / 4),
    ],
)
def test_the_version_2_files_are_read_whole(name, state, mean, variance):
    solution = dgpc.load(VERSION_1.with_name("version_2") / f"{name}.dgpc")
    assert type(solution.method).__name__.lower() == name.replace("_", "")
    assert solution.converged
    assert "checked by" in repr(solution)
    law = solution.at(solution.t[-1])
    assert abs(law.mean(state) - mean) <= law.error.mean(state) < 0.1
    assert abs(law.var(state) - variance) <= law.error.var(state) < 0.3 * variance


def test_the_version_2_files_of_boundaries_and_two_times_are_read_whole():
    names = ("boundaries", "first_passage", "autocovariance", "spectrum")
    ruin, exits, lagged, spectrum = (
        dgpc.load(VERSION_1.with_name("version_2") / f"{name}.dgpc") for name in names
    )
    law, root = ruin.at(1), math.sqrt(2)
    assert abs(law.survival() - math.erf(1 / root)) <= law.error.survival() < 1e-3
    assert law.flux("ruin") == pytest.approx(math.exp(-0.5) / math.sqrt(2 * math.pi), 1e-3)
    assert law.expect("x > 2") == pytest.approx((math.erf(3 / root) - math.erf(1 / root)) / 2, 1e-3)
    assert (exits.probability("ruin"), exits.mean()) == (pytest.approx(1, 1e-4), math.inf)
    # The spring is critically damped, with the autocovariance (1 + lag) exp(-lag).
    assert lagged.cov("x") == pytest.approx([1, 2 / math.e], 1e-4)
    assert lagged.cov("x", "v")[1] == pytest.approx(-1 / math.e, 1e-4)
    assert spectrum.psd("x") == pytest.approx([4, 1], 1e-4)
    assert all(each.converged for each in (ruin, exits, lagged, spectrum))


def test_a_version_2_file_is_continued_with_its_table():
    solution = dgpc.load(VERSION_1.with_name("version_2") / "exact_moments.dgpc")
    model = SDE._of(inside(solution).model.definition)
    law = dgpc.solve(model.replace(initial=solution.at(1)), 2.0).at(2)
    assert law.mean("x") == pytest.approx(1 + math.sqrt(2 / math.pi), 1e-4)


@pytest.mark.parametrize("rtol", [1e-3, 1e-6])
def test_the_version_1_file_is_continued_with_its_own_model(rtol):
    solution = dgpc.load(VERSION_1)
    model = SDE._of(inside(solution).model.definition)
    law = dgpc.solve(model.replace(initial=solution.at(1.5)), 2.0, rtol=rtol).at(2)
    assert (law.mean("u"), law.var("u")) == pytest.approx(exact_in_version_1(2), rtol)


@pytest.mark.parametrize("copy", [through_file, through_pickle])
def test_a_chain_of_runs_is_kept_however_long(tmp_path, copy):
    model, steps = MODEL, sys.getrecursionlimit() // 3
    for step in range(1, steps + 1):
        solution = dgpc.solve(model, t_eval=[step / steps], method=dgpc.Galerkin(1, 1, 1, 1))
        model = MODEL.replace(initial=solution.at(step / steps))
    law, times = copy(solution, tmp_path).at(1), []
    assert (law.mean("u"), law.var("u")) == pytest.approx(exact(1), 1e-4)
    times += [each.t for each in ancestry(inside(law))]
    assert times == [step / steps for step in range(steps, 0, -1)]


def test_a_failed_save_leaves_the_old_file(tmp_path):
    def chunks():
        yield b"new"
        raise KeyboardInterrupt

    path = tmp_path / "run.dgpc"
    path.write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt):
        _container.write_atomically(path, chunks())
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


def test_saving_into_a_missing_folder_names_the_file(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"run\.dgpc"):
        dgpc.load(VERSION_1).save(tmp_path / "missing" / "run.dgpc")


def test_every_cut_and_every_flipped_bit_is_noticed():
    data, rng = VERSION_1.read_bytes(), random.Random(0)
    for place in [*range(40), *rng.sample(range(len(data)), 200), len(data) - 1]:
        with pytest.raises(ModelError, match="cut off"):
            _container.decode(data[:place])
        flipped = bytes([data[place] ^ 1 << rng.randrange(8)])
        with pytest.raises(ModelError):
            _container.decode(data[:place] + flipped + data[place + 1 :])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "no such file"),
        (b'equations = "dx = dW"', "SDE.from_file"),
        (pickle.dumps([1]), "not a file from Solution.save"),
        (with_header([], version=3), "version 3.*upgrade"),
        (with_header([]), "holds no run"),
        (with_header([["a", "|O", [1]]], bytes(8)), "header"),
        (with_header([["a", "<f8", [10**9]]], bytes(8)), "header"),
        (with_header([["a", "<f8", [10**9, 0]]]), "header"),
        (with_header([["a", "<f8", [-1]]], bytes(8)), "header"),
    ],
    ids=range(9),
)
def test_other_files_are_refused_without_taking_memory(tmp_path, content, message):
    path = tmp_path / "run.dgpc"
    if content is not None:
        path.write_bytes(content)
    tracemalloc.start()
    try:
        with pytest.raises(ModelError, match=rf"run\.dgpc: .*{message}"):
            dgpc.load(path)
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


def test_damage_behind_a_valid_checksum_raises_only_model_errors():
    valid, loaded = fuzz_loader.seeds(), 0
    for seed in range(400):
        with contextlib.suppress(ModelError):
            fuzz_loader.use(fuzz_loader.damaged_file(random.Random(seed), valid))
            loaded += 1
    assert 0 < loaded < 300


def test_a_pickled_law_is_small_and_keeps_its_density():
    solution = dgpc.solve(MODEL, 1.0)
    law = solution.at(1)
    data = pickle.dumps(law)
    assert len(data) < len(pickle.dumps(solution)) / 4
    x = np.linspace(0, 3, 7)
    assert_array_equal(pickle.loads(data).pdf("u", x), law.pdf("u", x))
