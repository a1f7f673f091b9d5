"""Boundaries and the option expect, as they are read from text, functions and files."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dgpc
from dgpc import SDE, ModelError
from dgpc._base.facade import inside
from dgpc._expressions.evaluation import evaluate


def walk(**options):
    return SDE("dx = dW\ndy = dt", **{"initial": {"x": 0.0, "y": 0.0}} | options)


def levels(model, *values, t=0.0):
    system = inside(model).system
    point = np.array([*values, *[0.0] * len(system.variables)])[: len(system.variables), None]
    roots = [each.level for each in system.boundaries]
    return evaluate(system.tape, point, t, roots, system.tables)[:, 0].tolist()


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.sampled_from([-4.0, -1.0, 0.5, 1.0, 3.0]),
    st.integers(-9, 9),
    st.integers(-9, 9),
    st.sampled_from(["<", "<=", ">", ">="]),
    st.booleans(),
)
def test_a_boundary_acts_just_where_its_condition_holds(slope, left, right, sign, is_turned):
    sides = [f"({slope})*x + ({left})", f"({right})*t"]
    text = f" {sign} ".join(sides[::-1] if is_turned else sides)
    model = walk(absorb=text)
    (boundary,), (level,) = inside(model).system.boundaries, levels(model, t=2.0)
    for x in (level - 1e-6, level + 1e-6):
        assert eval(text, {"x": x, "t": 2.0}) == ((x > level) == boundary.upper)


def test_levels_read_parameters_tables_and_shorthands():
    model = SDE(
        "top = 2*a\ndx = dW",
        initial={"x": 0.0},
        parameters={"a": 1.5, "b": dgpc.Uniform(1, 2), "f": dgpc.Table([0, 2], [4, 8])},
        reflect="x/a >= f(t)",
        absorb={"high": "x >= top", "low": "-x >= b"},
    )
    assert inside(model).system.exits == ("high", "low")
    assert levels(model, 0.0, 1.25, t=1.0) == [3.0, -1.25, 9.0]
    assert levels(model.replace(parameters={"a": 2, "b": 3})) == [4.0, -3.0, 8.0]
    assert levels(pickle.loads(pickle.dumps(model)), 0.0, 1.25) == [3.0, -1.25, 6.0]
    assert levels(model.replace(absorb={})) == [6.0]
    assert "absorbs where x >= top (high)" in repr(model)


def test_traced_models_take_conditions_in_their_names():
    model = SDE.from_functions(
        lambda t, x, p: -x, None, initial=[0.0, 1.0], parameters={"c": 2.0}, absorb="x1 > c"
    )
    assert (inside(model).system.boundaries[0].state, levels(model)) == (1, [2.0])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"absorb": "x + y > 1"}, "reads x and y.*equation of its own"),
        ({"absorb": "t > 1"}, "reads no state"),
        ({"absorb": "abs(x) > 1"}, "cannot be solved for x.*two boundaries"),
        ({"absorb": "x - x > 1"}, "cannot be solved for x"),
        ({"absorb": "x == 1"}, "not one comparison"),
        ({"absorb": "x > 1 or x < -1"}, "not one comparison"),
        ({"absorb": "z > 1"}, "In absorb = 'z > 1': unknown name"),
        ({"absorb": 1.0}, "condition as text.*1.0"),
        ({"absorb": {3: "x > 1"}}, "name of a boundary"),
        ({"absorb": {"a": "x > 1"}, "reflect": {"a": "x < -1"}}, "two boundaries 'a'"),
        ({"absorb": "x > log(t)"}, "not a finite number at the start"),
        ({"reflect": "x >= -1"}, "x starts past the reflecting boundary"),
        ({"reflect": "x < b", "parameters": {"b": dgpc.Uniform(-9, 1)}}, "about 0.1"),
        ({"reflect": "x < 0", "initial": {"x": dgpc.Normal(4, 1), "y": 0}}, "TruncatedNormal"),
    ],
)
def test_what_cannot_be_a_boundary_is_refused(options, words):
    with pytest.raises(ModelError, match=words):
        walk(**options)


@pytest.mark.parametrize("start", [0.0, dgpc.Uniform(0, 1), dgpc.Normal(9, 1), dgpc.Gamma(0.5, 1)])
def test_a_start_may_touch_a_reflecting_boundary(start):
    assert levels(walk(initial={"x": start, "y": 0}, reflect="x <= 0")) == [0.0]


def test_a_continued_law_must_be_within_a_reflecting_boundary():
    law = dgpc.solve(walk(), t_eval=[1.0]).at(1.0)
    assert levels(walk(initial=law, reflect="x <= -20")) == [-20.0]
    with pytest.raises(ModelError, match="starts past"):
        walk(initial=law, reflect="x <= -2")


def test_files_hold_boundaries_and_expectations(tmp_path):
    path = tmp_path / "model.toml"
    head, tail = 'equations = "dx = dW"\n', "[initial]\nx = 0\n[parameters]\nK = 2\n"
    path.write_text(
        f'{head}reflect = "x < -1"\n[absorb]\nout = "x > 1"\n{tail}[solve]\nexpect = "x > K"\n'
    )
    model = SDE.from_file(path)
    assert levels(model) == [1.0, -1.0]
    assert inside(model).defaults["expect"] == ["x > K"]
    for text, words in [
        (f'{head}{tail}absorb = "x > K"\n', "line 6: absorb is under .parameters."),
        (f'[absorb]\nout = "x > 1"\n{head}{tail}', "equations is under .absorb."),
        (f"{head}{tail}[solve]\nexpect = [3]\n", "line 7: expect takes a list"),
    ]:
        path.write_text(text)
        with pytest.raises(ModelError, match=words):
            SDE.from_file(path)


@pytest.mark.parametrize(
    ("expect", "words"),
    [([1], "list of expressions"), ({"a": "x"}, "list of expressions"), ("z", "In 'z': unknown")],
)
def test_expect_takes_expressions(expect, words):
    with pytest.raises(ModelError, match=words):
        dgpc.solve(walk(), 1.0, expect=expect)
