"""A model joins equations, values and correlations, and survives copying and saving."""

import copy
import json
import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from tapes import assert_close, coefficients, evaluate, mean_and_covariance

import dgpc
from dgpc import SDE, ModelError, MultivariateNormal, Normal, Uniform
from dgpc._base.facade import inside
from dgpc._model import as_data
from dgpc._model.as_data import to_data

TEXT = "energy = u^2 + v^2\ndu = -(rate + v)*u dt + s dW1\ndv = -2*v dt + dW2"
COV = [[4.0, 1.0], [1.0, 2.0]]


def model(**changes):
    options = {
        "initial": {"u": Normal(1, 0.2), "v": 0},
        "parameters": {"s": 0.5, "rate": Uniform(1, 3)},
    }
    return SDE(TEXT, **options | changes)


def from_data(meta, arrays):
    return SDE._of(as_data.from_data(meta, arrays, None))


def earlier(*variables):
    return dgpc.Law(SimpleNamespace(variables=variables, t=2.0, law=SimpleNamespace(fluxes=list)))


def test_fixed_parameters_are_constants_and_random_ones_variables():
    assert inside(model()).system.variables == ("u", "v", "rate")
    drift, diffusion = coefficients(model(), [2, 3, 5])
    assert_close(drift, [-16, -6])
    assert_close(diffusion, [[0.5, 0], [0, 1]])
    mean, covariance = mean_and_covariance(model())
    assert_close(mean, [1, 0, 2])
    assert_close(covariance, np.diag([0.04, 0, 1 / 3]))


@pytest.mark.parametrize("place", ["initial", "parameters"])
def test_a_joint_law_covers_a_state_and_a_parameter(place):
    values = {"initial": {"v": 7}, "parameters": {"s": 1}}
    values[place]["rate", "u"] = MultivariateNormal([2, 1], COV)
    mean, covariance = mean_and_covariance(model(**values))
    assert_close(mean, [1, 7, 2])
    assert_close(covariance, [[2, 0, 1], [0, 0, 0], [1, 0, 4]])
    marginal = model(**values).replace(parameters={"rate": 9})
    assert_close(mean_and_covariance(marginal)[1], [[2, 0], [0, 0]])


def test_replace_leaves_the_original_alone():
    original = model()
    changed = original.replace(parameters={"rate": 4, "s": "uniform(0, 1)"}, initial={"v": 3})
    assert inside(changed).system.variables == ("u", "v", "s")
    assert_close(coefficients(changed, [1, 1, 0.3])[0], [-5, -2])
    assert_close(inside(changed).inputs.offset, [1, 3, 0.5])
    assert inside(original).system == inside(model()).system
    with pytest.raises(AttributeError, match="immutable"):
        original.names = ()


def test_the_public_surface_and_repr():
    public = [name for name in dir(model()) if not name.startswith("_")]
    assert public == ["from_file", "from_functions", "names", "replace"]
    assert repr(model()).startswith("SDE: 2 states, 2 noises, Itô\n  energy = u^2 + v^2\n")
    assert "u(0) ~ Normal(mean=1.0, sd=0.2)" in repr(model())


@pytest.mark.parametrize("rho", [-0.7, 0.0, 1.0, -1.0])
def test_forms_of_correlation(rho):
    for form in (rho, [[1, rho], [rho, 1]], {("dW2", "dW1"): rho}, {"dW1, dW2": rho}):
        _, g = coefficients(model(noise_correlation=form), [0, 0, 0])
        assert g.shape == (2, 1 if abs(rho) == 1 else 2)
        assert_close(g @ g.T, [[0.25, rho / 2], [rho / 2, 1]])


def test_a_singular_correlation_matrix_follows_the_natural_order():
    root = np.array([[1, 0], [0.6, 0.8], [-0.8, 0.6]])
    options = {"initial": dict.fromkeys("xyz", 0), "noise_correlation": root @ root.T}
    _, g = coefficients(SDE("dx = dW10; dy = dW1; dz = dW2", **options), [0, 0, 0])
    assert_close(g, root[[2, 0, 1]])
    with pytest.raises(ModelError, match="not positive semidefinite"):
        SDE(
            "dx = dW1; dy = dW2; dz = dW3", **options | {"noise_correlation": 1.9 * np.eye(3) - 0.9}
        )


def test_continuing_from_an_earlier_law():
    law = earlier("v", "u", "other", "rate")
    for continued in (
        model(initial=law),
        model(initial=law, parameters={"s": 1}),
        model().replace(initial=law).replace(parameters={"s": 2}),
    ):
        assert inside(continued).start is inside(law)
        assert inside(continued).system.variables == ("u", "v", "rate")
    assert inside(model(initial=law, parameters={"s": 1, "rate": 2})).system.variables == ("u", "v")
    assert inside(model(initial=law).replace(initial={"u": 1, "v": 2})).start is None
    assert inside(model()).start is None


def test_expressions_see_parameters_and_shorthands():
    tape = inside(model()).expression("max(energy - s, 0)*rate + t")
    assert_close(evaluate(tape, [1, 2, 3], t=10)[-1], 23.5)
    assert evaluate(inside(model()).expression("v"), [1, 2, 3])[-1] == 2


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: model(initial={"u": 1}), "line 3: the state 'v' has no initial value"),
        (lambda: model(initial={"u": 1, "V": 1}), "misspelt as 'V'"),
        (lambda: model(initial={"u": 1, "v": 1, "w": 1}), "'w' has an initial value but no"),
        (lambda: model(initial={"u": 1, "v": np.nan}), r"initial\['v'\] must be finite"),
        (lambda: model(initial=[1, 2]), "must be a dict"),
        (lambda: model(initial={"u": 1}, parameters=dict.fromkeys(["v", "s", "rate"], 1)), "Move"),
        (lambda: model(parameters={"s": 1, "rate": 1, "u": 1}), "twice"),
        (lambda: model(parameters={"s": 1, "rates": 1}), "line 2: .*Did you mean 'rates'"),
        (lambda: model(calculus="stratonovitch"), "Did you mean 'stratonovich'"),
        (lambda: model(noise_correlation=1.1), r"outside \[-1, 1\]"),
        (lambda: model(noise_correlation=np.eye(3)), "2 noises"),
        (lambda: model(noise_correlation=COV), "ones on its diagonal"),
        (lambda: model(noise_correlation={("dW1", "dW3"): 0.5}), "unknown noise 'dW3'"),
        (lambda: model().replace(parameters={"rte": 1}), "Did you mean 'rate'"),
        (lambda: model().replace(parameters={"u": 1}), "is a state"),
        (lambda: model().replace(initial={"s": 1}), "move it to parameters"),
        (lambda: model(initial=earlier("u", "v")), "random parameter 'rate' is not among"),
        (lambda: model().replace(initial=earlier("u", "rate")), "state 'v' is not among"),
        (lambda: inside(model()).expression("u dt"), "differential"),
        (lambda: inside(model()).expression("enrgy"), "Did you mean 'energy'"),
        (lambda: SDE("", initial={}), "no equation"),
        (lambda: SDE("ou.toml", initial={}), "from_file"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ModelError, match=message):
        make()


def rich_model():
    return model(
        initial={("u", "v"): dgpc.Samples([[0, 1], [1, 3], [5, 2]])},
        parameters={
            "s": stats.gumbel_r(1, 2),
            "rate": dgpc.Beta(2, 3),
            "k": dgpc.Moments([2, 5]),
            "c": 3,
        },
        noise_correlation=0.3,
        calculus="stratonovich",
    )


@pytest.mark.filterwarnings("ignore:No equation uses")
def test_saving_and_pickling_keep_the_model():
    original = rich_model()
    meta, arrays = to_data(inside(original).definition)
    assert all(array.dtype != object for array in arrays.values())
    loaded = from_data(json.loads(json.dumps(meta, allow_nan=False)), arrays)
    for other in (
        loaded,
        from_data(*to_data(inside(loaded).definition)),
        pickle.loads(pickle.dumps(original)),
    ):
        assert inside(other).system == inside(original).system
        assert repr(other) == repr(original)
        assert inside(other).expression("c*energy") == inside(original).expression("c*energy")
        assert inside(other).inputs.sources[-1].known_moments == 2
        assert_close(mean_and_covariance(other)[1], mean_and_covariance(original)[1], rtol=1e-11)


@pytest.mark.filterwarnings("ignore:No equation uses")
def test_damaged_data_is_refused():
    meta, arrays = to_data(inside(rich_model()).definition)
    for key in meta:
        with pytest.raises(ModelError, match="damaged"):
            from_data(meta | {key: None}, arrays)
    for key, array in arrays.items():
        with pytest.raises(ModelError, match="damaged"):
            from_data(meta, arrays | {key: array * np.nan})
    looped = copy.deepcopy(arrays)
    looped["tape"][-1, 1] = len(looped["tape"])
    with pytest.raises(ModelError, match="damaged"):
        from_data(meta, looped)
