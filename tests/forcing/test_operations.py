"""The operations of a tape, as Python evaluates and analyses them."""

import numpy as np
import pytest
from scipy import special

from dgpc._base.system import Series
from dgpc._expressions.evaluation import evaluate
from dgpc._expressions.kinks import has_kink, restricted
from dgpc._expressions.tape import BINARY, UNARY, Tape

TRUTHS = {
    "neg": np.negative,
    "atan": np.arctan,
    "asin": np.arcsin,
    "asinh": np.arcsinh,
    "erf": special.erf,
    "step": lambda a: np.heaviside(a, 0),
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "pow": np.power,
    "min": np.minimum,
    "max": np.maximum,
    "atan2": np.arctan2,
    "gate": lambda a, b: np.where(a != 0, b, 0),
}


@pytest.mark.parametrize("name", [*UNARY, *BINARY])
def test_each_operation_agrees_with_numpy_inside_and_outside_its_domain(name):
    points = np.random.default_rng(0).normal(0, 1.5, (2, 150))
    points[0, :3] = -1.5, 0.0, 1.0
    tape = Tape()
    x, y = tape.variable(0), tape.variable(1)
    root = tape.unary(name, x) if name in UNARY else tape.binary(name, x, y)
    with np.errstate(all="ignore"):
        truth = (TRUTHS.get(name) or getattr(np, name))(*points[: 1 if name in UNARY else 2])
    (values,) = evaluate(tape.nodes, points, 0.0, [root])
    finite = np.isfinite(truth)
    assert np.array_equal(np.isfinite(values), finite)
    np.testing.assert_allclose(values[finite], truth[finite], rtol=1e-13, atol=0)


def test_a_closed_gate_hides_what_is_behind_it():
    tape = Tape()
    x = tape.variable(0)
    root = tape.binary("gate", tape.unary("step", x), tape.unary("log", x))
    assert evaluate(tape.nodes, [np.array([-1.0, 0.0, 1.0])], 0.0, [root]).tolist() == [[0, 0, 0]]
    assert has_kink(tape.nodes, 0.0)
    assert restricted(tape.nodes) == []
    tape.binary("add", root, tape.unary("log", x))
    assert restricted(tape.nodes) == [(x, True)]


def test_a_table_survives_copying_and_is_linear_or_held():
    tape = Tape()
    roots = [tape.table(tape.unary("neg", tape.variable(0)), number) for number in (0, 1)]
    copy = Tape()
    moved = copy.replay(tape.nodes, tape.lines, [copy.variable(0)])
    nodes, places = copy.extract(moved[root] for root in roots)
    tables = [Series((0.0, 2.0), (1.0, 3.0), held) for held in (False, True)]
    outputs = [places[moved[root]] for root in roots]
    rows = evaluate(nodes, [-np.array([-1.0, 1.0, 2.0, 5.0])], 0.0, outputs, tables)
    assert rows.tolist() == [[1, 2, 3, 3], [1, 1, 3, 3]]
