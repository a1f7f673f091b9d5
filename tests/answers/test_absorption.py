"""Survival, expectations and percentiles are asked for, printed, drawn and exported."""

import csv
import json
import math
import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import dgpc
from dgpc import SDE, ModelError

T = np.array([0.5, 1.0, 2.0])
# A Wiener process from 1, absorbed at 0. The method of images gives all of these.
SURVIVAL = 2 * norm.cdf(1 / np.sqrt(T)) - 1
FLUX = norm.pdf(1 / np.sqrt(T)) / T**1.5
ABOVE = norm.sf(1 / np.sqrt(T)) - norm.sf(3 / np.sqrt(T))


@pytest.fixture(scope="module")
def ruin():
    model = SDE("dx = dW", initial={"x": 1}, absorb={"ruin": "x <= 0"})
    return dgpc.solve(model, t_eval=T, expect=["x > 2"])


@pytest.fixture(scope="module")
def free():
    return dgpc.solve(SDE("dx = dW\nC = 3*x + t", initial={"x": 1}), t_eval=T)


@pytest.fixture
def ax():
    return Figure().subplots()


def test_a_solution_and_its_laws_answer_alike(ruin):
    for ask, truth in [
        (lambda x: x.survival(), SURVIVAL),
        (lambda x: x.absorbed("ruin"), 1 - SURVIVAL),
        (lambda x: x.flux(), FLUX),
        (lambda x: x.expect("x > 2"), ABOVE),
        (lambda x: x.survivors.expect("x > 2"), ABOVE / SURVIVAL),
        (lambda x: x.survivors.mean("x"), 1 / SURVIVAL),
    ]:
        assert_allclose(ask(ruin), truth, 3e-4, 0)
        assert (np.abs(ask(ruin) - truth) <= 3 * ask(ruin.error) + 1e-12).all()
        assert isinstance(ask(ruin.at(2)), float)
        assert ask(ruin.at(2)) == pytest.approx(ask(ruin)[-1], 1e-12)
        assert abs(ask(ruin.at(2)) - truth[-1]) <= 3 * ask(ruin.at(2).error) + 1e-12 < 1e-3


def test_the_report_has_survival_boundaries_expectations_and_point_masses(ruin):
    lines = repr(ruin).splitlines()

    def numbers(label):
        (line,) = (line for line in lines if line.strip().startswith(label))
        return [float(x) for x in line.strip().removeprefix(label).split() if x != "±"]

    assert numbers("survival")[:2] == pytest.approx([2, SURVIVAL[-1]], 1e-3)
    assert numbers("absorbed: ruin")[1::2] == pytest.approx([1 - SURVIVAL[-1], FLUX[-1]], 1e-3)
    assert numbers("x > 2")[1::2] == pytest.approx([ABOVE[-1], ABOVE[-1] / SURVIVAL[-1]], 1e-3)
    assert "x has a point mass at 0" in lines[-1]
    assert "given survival" in repr(ruin.survivors.at(1))
    assert "absorbed" not in repr(ruin.survivors)


def test_exports_hold_them(ruin, tmp_path):
    dataset = ruin.to_xarray()
    assert_array_equal(dataset["flux"].sel(boundary="ruin"), ruin.flux())
    assert_array_equal(dataset["survivors_mean"].sel(name="x"), ruin.survivors.mean("x"))
    ruin.to_json(tmp_path / "a")
    document = json.loads((tmp_path / "a").read_text())
    assert document["survival_error"] == ruin.error.survival().tolist()
    assert document["boundaries"]["ruin"]["absorbed"] == ruin.absorbed().tolist()
    assert document["expectations"]["x > 2"]["expect"] == ruin.expect("x > 2").tolist()
    ruin.to_csv(tmp_path / "a")
    rows = list(csv.DictReader((tmp_path / "a").read_text().splitlines()))
    assert [row["name"] for row in rows] == ["x", "ruin", "x > 2"] * 3
    assert [float(row["survival"]) for row in rows] == ruin.survival().repeat(3).tolist()
    assert (float(rows[-2]["flux"]), rows[-2]["mean"]) == (ruin.flux()[-1], "")


def test_saved_files_and_pickles_hold_them(ruin, tmp_path):
    for original in (ruin, ruin.survivors):
        original.save(tmp_path / "a.dgpc")
        for copy in (dgpc.load(tmp_path / "a.dgpc"), pickle.loads(pickle.dumps(original))):
            assert repr(copy) == repr(original)
            assert_array_equal(copy.survivors.expect("x > 2"), ruin.survivors.expect("x > 2"))


@pytest.mark.parametrize(
    ("kind", "truth"), [("survival", SURVIVAL), ("absorbed", 1 - SURVIVAL), ("flux", FLUX)]
)
def test_absorption_is_drawn(ruin, ax, kind, truth):
    assert_allclose(ruin.plot(kind=kind, ax=ax).lines[0].get_ydata(), truth, 3e-4, 0)


def test_a_statistic_in_place_of_a_name_is_pointed_to_its_plot(ruin, ax):
    with pytest.raises(ModelError, match=r"write plot\(kind='survival'\)"):
        ruin.plot("survival", ax=ax)
    with pytest.raises(ModelError, match=r"write plot\('ruin', kind='flux'\)"):
        ruin.plot("ruin", ax=ax)


def test_a_shorthand_has_moments_and_percentile_bands(free, ax):
    assert_allclose(free.mean("C"), 3 + T, 1e-6, 0)
    assert_allclose(free.std("C"), 3 * np.sqrt(T), 1e-6, 0)
    assert free.at(1).var("C - x") == pytest.approx(4, 1e-6)
    assert free.error.quantile("C", [0.1, 0.9]).shape == (3, 2)
    free.plot("C", quantiles=(0.05, 0.95), ax=ax)
    assert_allclose(ax.lines[0].get_ydata(), 3 + T, 1e-4, 0)
    band = ax.collections[-1].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx(norm.ppf(0.95, 5, 3 * math.sqrt(2)), 1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "flux"}, "needs an absorbing boundary"),
        ({"kind": "density"}, "kind must be"),
        ({"quantiles": (5, 95)}, "pairs of numbers between 0 and 1"),
        ({"quantiles": 0.9}, "pairs"),
        ({"quantiles": (0.1, 0.9), "cumulant": 2}, "only one of"),
    ],
)
def test_bad_plots(free, ax, options, message):
    with pytest.raises(ModelError, match=message):
        free.plot(ax=ax, **options)
