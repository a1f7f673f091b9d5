"""CSV, JSON, xarray and plots show the statistics, and keep names as text."""

import csv
import io
import json
import math
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import dgpc
from dgpc import SDE, ModelError

NAMES = ["=1+1", "$x^{$", '_σ, "quoted"']


@pytest.fixture(scope="module")
def solution():
    """Three Wiener processes that start at 0, 1 and 2."""
    model = SDE.from_functions(
        lambda t, x: 0 * x, lambda t, x: np.ones(3), initial=[0, 1, 2], names=NAMES
    )
    return dgpc.solve(model, t_eval=[0.0, 1.0, 4.0])


@pytest.fixture
def ax():
    return Figure().subplots()


def test_csv(solution, tmp_path):
    solution.to_csv(tmp_path / "out.csv")
    with open(tmp_path / "out.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["name"] for row in rows] == ["'=1+1", *NAMES[1:]] * 3
    assert_allclose([float(row["var"]) for row in rows], np.repeat([0, 1, 4], 3), 1e-4, 0)
    assert float(rows[-1]["mean_error"]) == solution.error.mean()[-1, -1]
    assert (rows[0]["skewness"], rows[0]["skewness_error"]) == ("nan", "inf")


def test_json_is_standard(solution, tmp_path):
    solution.to_json(tmp_path / "out.json")
    document = json.loads((tmp_path / "out.json").read_text(), parse_constant=pytest.fail)
    assert document["converged"] is True
    assert document["tolerance"] == {"rtol": 1e-4, "atol": 0, "order": 2}
    assert document["t"] == [0, 1, 4]
    statistics = document["statistics"][NAMES[2]]
    assert statistics["mean"] == pytest.approx([2, 2, 2], 1e-4)
    assert (statistics["kurtosis"][0], statistics["kurtosis_error"][0]) == (None, "inf")


def test_xarray(solution):
    dataset = solution.to_xarray()
    assert float(dataset["var"].sel(t=4, name=NAMES[1])) == pytest.approx(4, 1e-4)
    assert_array_equal(dataset["mean_error"], solution.error.mean())
    assert dataset.attrs["rtol"] == 1e-4


def test_a_missing_extra_is_named(solution, monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ImportError, match="pip install xarray"):
        solution.to_xarray()


def test_the_mean_is_drawn_in_its_band(solution, ax):
    assert solution.plot(NAMES[1], ax=ax) is ax
    assert_allclose(ax.lines[0].get_xydata(), [[0, 1], [1, 1], [4, 1]], 1e-4, 0)
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == pytest.approx((-3, 5), 1e-3)


def test_names_are_drawn_as_they_are(solution, ax):
    solution.plot(cumulant=2, ax=ax)
    ax.figure.savefig(io.BytesIO(), format="png")
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert [label.replace("\\$", "$").lstrip("\u200b") for label in labels] == NAMES


def test_a_density_is_drawn(solution, ax):
    solution.at(4).plot(NAMES[0], ax=ax)
    x, density = ax.lines[0].get_data()
    assert_allclose(density, np.exp(-x * x / 8) / math.sqrt(8 * math.pi), 0, 1e-3)
    assert "point mass" in solution.at(0).plot(ax=ax).lines[1].get_label()


def test_bad_plots(solution, ax):
    with pytest.raises(ModelError, match="order from 1"):
        solution.plot(cumulant="variance", ax=ax)
    with pytest.raises(ModelError, match="not the name"):
        solution.plot("y", ax=ax)
