"""First passages, autocovariances and spectra show and keep the numbers that they were given."""

import contextlib
import csv
import dataclasses
import json
import math
import pickle
import pickletools
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal

import dgpc
from bench import fuzz_loader
from dgpc import SDE, ModelError
from dgpc._answers import storage
from dgpc._answers.figures import front
from dgpc._base import container
from dgpc._base.facade import inside
from dgpc._statistics.figures import Figures

SPRING = "dx = v dt\ndv = (-x - v) dt + dW"
MODEL = SDE(SPRING, initial={"x": 0, "v": 0}, absorb={"up": "x >= 1", "down": "x <= -9"})
OMEGA, LAGS = np.geomspace(0.01, 100, 9), np.array([0.0, 2.0, 1.0])
PSD = np.stack([OMEGA**0, OMEGA**2], axis=1) / ((1 - OMEGA**2) ** 2 + OMEGA**2)[:, None]
COV = np.arange(12.0).reshape(3, 2, 2)


def result(kind, axis, values, errors=None, model=MODEL, **more):
    values = {key: np.array(array, float) for key, array in values.items()}
    errors = errors or {key: np.full(array.shape, 1e-9) for key, array in values.items()}
    record = Figures(
        kind, inside(model), np.array(axis), values, errors, True, (1e-4, 0.0), "a way"
    )
    return front(dataclasses.replace(record, **more))


EXITS = result(
    "first_passage",
    [],
    {"probability": [1, 1, 0], "mean": [2, 2, math.nan], "var": [math.inf, math.inf, math.nan]},
)
LAGGED = result("autocovariance", LAGS, {"cov": COV}, t=1.5)
SPECTRUM = result("spectrum", OMEGA, {"psd": PSD})


def through_file(result):
    data = b"".join(container.encode(*storage.figures_to_data(inside(result))))
    return front(storage.figures_from_data(*container.decode(data)))


def test_entries_are_found_by_name():
    assert (EXITS.probability(), EXITS.probability("down"), EXITS.mean("up")) == (1, 0, 2)
    assert EXITS.error.var("up") == 1e-9
    assert_array_equal(LAGGED.cov("x", "v"), [1, 5, 9])
    assert_array_equal(LAGGED.cov("v"), [3, 7, 11])
    SPECTRUM.psd("v")[:] = SPECTRUM.omega[:] = 0
    assert_array_equal(SPECTRUM.psd("v"), PSD[:, 1])
    assert_array_equal(SPECTRUM.omega, OMEGA)


def test_unknown_names_are_refused():
    with pytest.raises(ModelError, match=r"absorbing boundary\. Did you mean 'down'"):
        EXITS.mean("dwon")
    with pytest.raises(ModelError, match=r"a state. There are \['x', 'v'\]"):
        SPECTRUM.error.psd("y")


def test_the_report_tells_infinite_from_undefined_and_unresolved():
    up, down = (line.split() for line in repr(EXITS).splitlines()[-2:])
    assert (up[0], up[-1], down[-1]) == ("up", "infinite", "undefined")
    unknown = {"psd": np.full(PSD.shape, math.inf)}
    text = repr(result("spectrum", OMEGA, {"psd": PSD}, unknown, converged=False, notes=("Why.",)))
    assert text.startswith("Spectrum at 9 frequencies from 0.01 to 100: NOT converged")
    assert "Why." in text
    assert text.split()[-3:] == ["100", "unresolved", "unresolved"]


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(*(st.lists(st.floats(low), min_size=9, max_size=9) for low in (None, 0)))
def test_any_numbers_survive_saving_and_pickling(values, errors):
    keys = ("probability", "mean", "var")
    parts = (dict(zip(keys, np.reshape(x, (3, 3)), strict=True)) for x in (values, errors))
    original = result("first_passage", [], *parts)
    for copy in (through_file(original), pickle.loads(pickle.dumps(original))):
        for side, numbers in ((copy, values), (copy.error, errors)):
            found = [getattr(side, key)(name) for key in keys for name in (None, "up", "down")]
            assert_array_equal(found, numbers)
        assert repr(copy) == repr(original)


@pytest.mark.parametrize("original", [EXITS, LAGGED, SPECTRUM], ids=lambda x: type(x).__name__)
def test_each_kind_loads_as_itself_and_pickles_as_plain_data(original, tmp_path):
    original.save(tmp_path / "a.dgpc")
    loaded = dgpc.load(tmp_path / "a.dgpc")
    assert (type(loaded), repr(loaded)) == (type(original), repr(original))
    data = pickle.dumps([original, original.error])
    assert not [x for _, x, _ in pickletools.genops(data) if str(x).startswith("dgpc.")]
    assert type(pickle.loads(data)[1]) is type(original.error)


def test_the_run_that_its_model_continues_is_kept():
    model = SDE(SPRING, initial={"x": 1, "v": 0})
    law = dgpc.solve(model, t_eval=[1]).at(1)
    later = result("autocovariance", LAGS, {"cov": COV}, model=model.replace(initial=law))
    assert dgpc.Law(inside(through_file(later)).model.start).mean("x") == law.mean("x")


def test_damage_behind_a_valid_checksum_raises_only_model_errors():
    valid, loaded = [storage.figures_to_data(inside(x)) for x in (EXITS, LAGGED, SPECTRUM)], 0
    for seed in range(300):
        with contextlib.suppress(ModelError):
            fuzz_loader.use(fuzz_loader.damaged_file(random.Random(seed), valid))
            loaded += 1
    assert 0 < loaded < 200


def test_exports(tmp_path):
    path = tmp_path / "out"
    LAGGED.to_csv(path)
    rows = list(csv.reader(path.read_text().splitlines()))
    assert rows[0] == ["lag", "first", "second", "cov", "cov_error"]
    assert rows[6] == ["2.0", "x", "v", "5.0", "1e-09"]
    LAGGED.to_json(path)
    document = json.loads(path.read_text())
    assert (document["t"], document["lag"]) == (1.5, [0, 2, 1])
    assert document["statistics"]["v"]["x"]["cov"] == [2, 6, 10]
    EXITS.to_json(path)
    statistics = json.loads(path.read_text(), parse_constant=pytest.fail)["statistics"]
    assert (statistics["(any)"]["var"], statistics["down"]["mean"]) == ("inf", None)
    assert float(EXITS.to_xarray()["mean"].sel(boundary="up")) == 2
    assert_array_equal(SPECTRUM.to_xarray()["psd"].sel(name="v"), PSD[:, 1])


def test_plots_have_the_scales_that_suit_their_points():
    ax = SPECTRUM.plot("v", ax=Figure().subplots())
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    assert_array_equal(ax.lines[0].get_ydata(), PSD[:, 1])
    result("spectrum", OMEGA, {"psd": PSD / 1e3}).plot("v", ax=ax)
    assert ax.get_ylim()[0] < PSD[:, 1].min() / 1e3 < PSD.max() < ax.get_ylim()[1]
    ax = LAGGED.plot(("x", "v"), ax=Figure().subplots())
    assert (ax.get_xscale(), ax.get_yscale()) == ("linear", "linear")
    assert_array_equal(ax.lines[0].get_xydata(), [[0, 1], [1, 9], [2, 5]])
    labels = sorted(EXITS.plot(ax=Figure().subplots()).get_legend_handles_labels()[1])
    assert labels == ["down: probability 0, never reached", "up: probability 1, mean time 2"]
