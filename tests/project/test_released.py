"""What the first release offered and saved goes on working."""

import inspect
import json
import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dgpc
from dgpc._cli.arguments import make_parser

SAVED = Path(__file__).parents[1] / "saved"
FOLDER = SAVED / "release_0_1"
FIGURES = json.loads((FOLDER / "figures.json").read_text())
INTERFACE = json.loads((FOLDER / "interface.json").read_text())
PICKLES = sorted(path.stem for path in FOLDER.glob("*.pickle"))


def unpickled(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


def assert_as_released(answer, figures):
    assert (answer.converged, repr(answer.method)) == (figures["converged"], figures["method"])
    assert_allclose(np.ravel(answer.mean("x")), figures["mean"], rtol=1e-13, atol=0)
    assert_allclose(np.ravel(answer.var("x")), figures["var"], rtol=1e-13, atol=0)
    error = np.nan_to_num(answer.error.var("x"), nan=-1)
    assert_allclose(np.ravel(error), figures["error"], rtol=1e-6, atol=0)


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.dgpc")), ids=lambda path: path.stem)
def test_a_file_of_each_method_opens(path):
    assert_as_released(dgpc.load(path), FIGURES[path.stem])


@pytest.mark.parametrize("name", ["solution", "continued", "stationary"])
def test_a_pickled_answer_opens(name):
    figures, answer = FIGURES.get(name, FIGURES["controlled"]), unpickled(name)
    assert_as_released(answer, figures)
    assert_as_released(pickle.loads(pickle.dumps(answer)), figures)


def test_a_pickled_model_and_solution_continue_each_other():
    model = unpickled("model").replace(initial=unpickled("solution").at(1))
    solution = dgpc.solve(model, t_eval=[1.5], rtol=1e-3)
    assert solution.var("x") == pytest.approx(FIGURES["continued"]["var"], rel=2e-3)


def test_pickled_models_keep_their_laws():
    means = [1, 0.5, 1, 0.4, np.exp(0.02), 0, 2.25, 1, 2, 0.5]
    method = dgpc.Galerkin(1, 1, 1, 1)
    solution = dgpc.solve(unpickled("every_law"), t_eval=[1], method=method)
    assert solution.mean("x") == pytest.approx([sum(means)], rel=1e-7)
    assert dgpc.solve(unpickled("traced"), t_eval=[1]).mean() == pytest.approx(np.exp(-1), 1e-4)


def test_pickled_laws_methods_errors_and_sweeps():
    assert unpickled("laws")["c"] == dgpc.Gamma(2, 0.5)
    for name, method in unpickled("methods").items():
        assert repr(method) == FIGURES[name]["method"]
    over_time, last = unpickled("errors")
    assert_allclose(over_time.var("x"), FIGURES["controlled"]["error"], rtol=1e-6, atol=0)
    assert last.var("x") == over_time.var("x")[-1]
    grid = unpickled("sweep")
    means = grid.collect(lambda solution: solution.mean("x")[-1])
    assert_allclose(means, [1 / 3, np.log(5 / 3) / 2, np.nan], rtol=1e-3, atol=0)
    assert isinstance(grid.failures[2], dgpc.SolverError)
    assert grid.failures[2].partial.mean("x") == pytest.approx([2], rel=1e-3)


@pytest.mark.parametrize("name", PICKLES)
def test_a_new_pickle_names_nothing_private(name):
    data = pickle.dumps(unpickled(name))
    texts = [text for _, text, _ in pickletools.genops(data) if isinstance(text, str)]
    assert "dgpc" in texts
    assert not [text for text in texts if text.startswith("dgpc.")]
    pickle.loads(data)


@pytest.mark.parametrize("name", INTERFACE["names"])
def test_a_released_name_keeps_its_arguments(name):
    """Each keeps its kind, default and place. New ones come last, or by keyword, with defaults."""
    found = dgpc
    for part in name.split("."):
        found = getattr(found, part)
    if (released := INTERFACE["names"][name]) is None:
        return
    now = inspect.signature(found).parameters
    for place, (argument, kind, default) in enumerate(released):
        assert (now[argument].kind.name, repr(now[argument].default)) == (kind, default)
        assert kind != "POSITIONAL_OR_KEYWORD" or list(now)[place] == argument
    for argument in now.keys() - {each[0] for each in released}:
        assert now[argument].default is not inspect.Parameter.empty


def test_the_released_flags_are_kept():
    commands = next(action for action in make_parser()._actions if action.dest == "command")
    for command, flags in INTERFACE["flags"].items():
        assert set(flags) <= set(commands.choices[command]._option_string_actions)
