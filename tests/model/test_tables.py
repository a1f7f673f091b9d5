"""A table is read between its rows, and stays with its model wherever that goes."""

import math
import pickle

import numpy as np
import pytest
from formulas import coefficients
from tapes import assert_close

import dgpc
from dgpc import SDE, ModelError, Table

TIMES, VALUES = [0.0, 1.0, 3.0], [2.0, 4.0, 1.0]
LINEAR, HELD = Table(TIMES, VALUES), Table(TIMES, VALUES, held=True)


def tank(rain):
    return SDE("dx = rain(t) dt + dW", initial={"x": 0}, parameters={"rain": rain})


def total(model):
    return dgpc.solve(model, t_end=4, threads=1).mean("x")[-1]


def test_values_between_the_rows_and_beyond_the_ends():
    at = [-1, 0, 0.5, 1, 2, 3, 9]
    for table, truth in ((LINEAR, [2, 2, 3, 4, 2.5, 1, 1]), (HELD, [2, 2, 2, 4, 4, 1, 1])):
        assert_close(table(at), truth)
        models = [
            tank(table),
            SDE("dx_t = r_t dt", initial={"x": 0}, parameters={"r": table}),
            SDE.from_functions(lambda t, x, p: p.r(t), None, initial=0, parameters={"r": table}),
            SDE.from_functions(lambda t, x, table=table: table(t), None, initial=0),
        ]
        for model in models:
            assert_close([coefficients(model, [0], t)[0][0] for t in at], truth)


def test_any_argument_and_any_name():
    model = SDE(
        "dx/dt = floor(x) + f(2t); f(t) = r(t % 3)",
        initial={"x": 0},
        parameters={"r": HELD, "floor": LINEAR},
    )
    assert_close(coefficients(model, [0.5], 2.25)[0], [3 + 4])


def test_solving_replacing_and_sweeping():
    model = tank(LINEAR)
    assert total(model) == pytest.approx(9, rel=1e-4)
    swept = dgpc.sweep(model, {"rain": [HELD, 0.5]}, t_end=4)
    assert [sol.mean("x")[-1] for sol in swept.solutions] == pytest.approx([11, 2], rel=1e-4)
    assert "rain = Table(3 rows from 0 to 3, linear)" in repr(model)


def test_tables_are_saved_and_pickled(tmp_path):
    assert pickle.loads(pickle.dumps(HELD)) == HELD != LINEAR
    dgpc.solve(tank(HELD), t_end=2, threads=1).save(tmp_path / "tank.dgpc")
    loaded = dgpc.load(tmp_path / "tank.dgpc")
    assert loaded.at(2).expect("rain(t)*x") == pytest.approx(4 * 6, rel=1e-4)
    model = pickle.loads(pickle.dumps(tank(HELD)))
    assert total(model) == pytest.approx(11, rel=1e-4)
    assert total(model.replace(parameters={"rain": LINEAR})) == pytest.approx(9, rel=1e-4)


def test_a_year_of_daily_rain():
    rain = np.random.default_rng(0).exponential(3, 365)
    model = SDE(
        "dS = (rain(t) - S/10) dt + dW",
        initial={"S": 0},
        parameters={"rain": Table(np.arange(365), rain, held=True)},
    )
    truth = 10 * (1 - math.exp(-0.1)) * rain @ np.exp(-0.1 * np.arange(365)[::-1])
    sol = dgpc.solve(model, t_end=365, rtol=1e-4, threads=1)
    assert sol.mean("S")[-1] == pytest.approx(truth, rel=1e-4)


def test_a_dose_every_eight_hours_for_a_month():
    model = SDE("dA = (where(t % 8 < 0.5, 200, 0) - 0.1*A) dt + 0.05*A dW", initial={"A": 0})
    truth = 2000 * math.expm1(0.05) * sum(math.exp(-0.8 * dose) for dose in range(1, 91))
    sol = dgpc.solve(model, t_end=720, rtol=1e-4, threads=1)
    assert sol.mean("A")[-1] == pytest.approx(truth, rel=1e-4)


def test_tables_in_model_files(tmp_path):
    (tmp_path / "rain.csv").write_text("mm;day\n2,0;0\n4,0;1\n1,0;3\n")

    def read(entry):
        text = f'equations = "dx = rain(t) dt"\ninitial.x = 0\n[parameters]\nrain = {{ {entry} }}'
        (tmp_path / "m.toml").write_text(text)
        return coefficients(SDE.from_file(tmp_path / "m.toml"), [0], 2)[0]

    assert_close(read("times = [0, 1, 3], values = [2, 4, 1]"), [2.5])
    assert_close(read('table = "rain.csv", times = "day", values = 1, held = true'), [4])
    with pytest.raises(ModelError, match=r"line 4: rain: .*rain\.csv: .*must increase"):
        read('table = "rain.csv", times = "mm", values = "day"')
    with pytest.raises(ModelError, match="two columns"):
        read('table = "rain.csv"')


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Table([0, 1, 1], VALUES), "1 in row 3 follows 1"),
        (lambda: Table(TIMES, [1, 2]), "one value for each"),
        (lambda: Table([], []), "one value for each"),
        (lambda: Table(TIMES, [1, np.nan, 2]), "nan at index 1"),
        (lambda: Table(np.arange(3).astype("M8[D]"), VALUES), "dates"),
        (lambda: Table(TIMES, VALUES, held="linear"), "True or False"),
        (lambda: SDE("dx = r dt", initial={"x": 0}, parameters={"r": HELD}), r"as in r\(t\)"),
        (lambda: SDE("dx = r(t, x) dt", initial={"x": 0}, parameters={"r": HELD}), "one argument"),
        (lambda: SDE("dx = dt", initial={"x": 0}, parameters={"x": HELD}), "also be a table"),
        (lambda: SDE("dx = dt", initial={"x": HELD}), "a number or a law"),
        (lambda: tank(HELD).replace(parameters={"rain": dgpc.Normal(0, 1)}), "random parameter"),
        (lambda: tank(HELD).replace(parameters={"x": HELD}), "not a table"),
        (
            lambda: SDE.from_functions(
                lambda t, x, p: p.r * x, None, initial=0, parameters={"r": HELD}
            ),
            r"p\.rain\(t\)",
        ),
    ],
)
def test_refusals(build, message):
    with pytest.raises(ModelError, match=message):
        build()
