"""Labelled data is matched by label, and measurements are not taken for arithmetic."""

import pickle

import numpy as np
import pandas as pd
import pytest
from tapes import assert_close, coefficients, mean_and_covariance

from dgpc import SDE, ModelError, MultivariateNormal, Samples
from dgpc._inputs.from_text import parse_value

FRAME = pd.DataFrame({"u": [1.0, 2, 6], "v": [10.0, 40, 10], "w": [-1.0, 0, -5]})


def moments(law):
    return mean_and_covariance(SDE("du = 0; dv = 0; dw = 0", initial={("u", "v", "w"): law}))


@pytest.mark.parametrize(
    "law",
    [
        Samples(FRAME[["w", "u", "v"]]),
        Samples(FRAME[["w", "u", "v"]].add_suffix("0")),
        Samples(FRAME[["v", "w", "u"]].to_records(index=False)),
        Samples(FRAME.set_axis(["a", "b", "c"], axis=1)),
        Samples(pd.DataFrame(FRAME.to_numpy())),
        MultivariateNormal(
            FRAME.mean()[["v", "w", "u"]], FRAME.cov(ddof=0).loc[list("wuv"), list("wvu")]
        ),
        MultivariateNormal(FRAME.mean().to_numpy()[::-1], FRAME[["w", "v", "u"]].cov(ddof=0)),
    ],
)
def test_joint_laws(law):
    for each in (law, pickle.loads(pickle.dumps(law))):
        mean, covariance = moments(each)
        assert_close(mean, FRAME.mean())
        assert_close(covariance, FRAME.cov(ddof=0))


def test_labels_that_match_in_part_are_refused():
    with pytest.raises(ModelError, match="match only some of the names"):
        moments(Samples(FRAME.set_axis(["v", "x", "y"], axis=1)))


def test_weights_follow_their_rows():
    frame = FRAME.set_axis(list("abc"))
    weights = pd.Series({"c": 0.0, "a": 3, "b": 1})
    assert_close(moments(Samples(frame, weights))[0], [1.25, 17.5, -0.75])
    with pytest.raises(ModelError, match="another order"):
        Samples(FRAME[::-1], pd.Series([1, 2, 3]))


@pytest.mark.parametrize("form", ["dW_{}", "W_{}", "{}"])
def test_the_correlation_of_noises(form):
    truth = FRAME.corr()
    given = truth.loc[list("vwu"), list("wvu")].rename(index=form.format, columns=form.format)
    model = SDE(
        "du = dW_u; dv = dW_v; dw = dW_w", initial=dict.fromkeys("uvw", 0), noise_correlation=given
    )
    g = coefficients(model, np.zeros(3))[1]
    assert_close(g @ g.T, truth)


@pytest.mark.parametrize(
    ("texts", "offer"),
    [
        (["1–3", "1 – 3", "1-3", "1—3", "1 to 3", "1..3", "[1, 3]"], r"uniform\(1, 3\)"),
        (["-1–1e2", "-1 – 10^2"], r"uniform\(-1, 100\)"),
        (
            ["1.5 +- 0.1", "1.5±0.1", "1.5 +/- 0.1", r"1.5 \pm 0.1", "1.5 (0.1)"],
            r"normal\(1.5, 0.1\)",
        ),
        (["2 ± 5%", "2.0(1)"], r"normal\(2, 0.1\)"),
        (["1.234(5)", "12.34(5)e-1", "123.4e-2(5)"], r"normal\(1.234, 0.005\)"),
        (["(1.5 +- 0.1)*1e-3", "normal(1.234(5), 1)"], r"normal\(mean, sd\)"),
    ],
)
def test_measurements_are_offered_a_law(texts, offer):
    for text in texts:
        with pytest.raises(ModelError, match=offer):
            parse_value(text)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 - 3", -2),
        ("1-0.25", 0.75),
        ("1 – 0.25", 0.75),
        ("–2", -2),
        ("1e-3", 1e-3),
        ("2(1 + 2)", 6),
        ("1 + -3", -2),
        ("sqrt(4)", 2),
    ],
)
def test_arithmetic_stays_arithmetic(text, value):
    assert parse_value(text) == value
