"""Each law's cloud has the moments of the closed form."""

import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from tapes import assert_close, mean_and_covariance

import dgpc
from dgpc import Beta, Gamma, LogNormal, ModelError, Moments, Normal, Samples, Uniform
from dgpc._base.facade import inside


def start(law):
    return dgpc.SDE("dx = 0", initial={"x": law})


def cloud(law, size=256):
    inputs = inside(start(law)).inputs
    points, weights = inputs.sources[0].cloud(size)
    assert weights.min() > 0
    assert_close(weights.sum(), 1.0)
    return inputs.offset[0] + points @ inputs.mixing[0], weights


def rising(a, n):
    return math.prod(Fraction(a) + i for i in range(n))


def gamma_case(k):
    return Gamma(k, 1 / (1 + k)), lambda n: rising(k, n) / Fraction(1 + k) ** n


def beta_case(a, b):
    return Beta(a, b), lambda n: rising(a, n) / rising(Fraction(a) + Fraction(b), n)


def shifted_normal(n):
    return sum(math.comb(n, k) * math.prod(range(1, k, 2)) for k in range(0, n + 1, 2))


CLOSED_FORMS = [
    (Normal(1, 1), shifted_normal),
    (Uniform(1, 3), lambda n: (3 ** (n + 1) - 1) / (2 * n + 2)),
    (LogNormal(0.1, 0.3), lambda n: math.exp(0.1 * n + (0.3 * n) ** 2 / 2)),
    *map(gamma_case, (0.01, 0.3, 1, 7.5, 1e3, 1e9)),
    *(beta_case(*ab) for ab in ((0.5, 0.5), (2, 5), (1, 1), (0.05, 30), (400, 0.7), (1e6, 3e6))),
]


@pytest.mark.parametrize("size", [256, 4096])
@pytest.mark.parametrize(("law", "moment"), CLOSED_FORMS, ids=[str(c[0]) for c in CLOSED_FORMS])
def test_moments_to_degree_40(law, moment, size):
    x, weights = cloud(law, size)
    assert len(x) == size
    truth = [float(moment(n)) for n in range(41)]
    assert_close([weights @ x**n for n in range(41)], truth, rtol=1e-12, atol=0)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.floats(-3, 11), st.floats(-3, 11))
def test_sources_are_standardised_and_inside_their_support(log_a, log_b):
    for law, high in ((Gamma(10**log_a, 10**log_b), np.inf), (Beta(10**log_a, 10**log_b), 1)):
        z, weights = inside(start(law)).inputs.sources[0].cloud(256)
        assert_close([weights @ z[:, 0], weights @ z[:, 0] ** 2], [0, 1], rtol=0, atol=1e-8)
        x, _ = cloud(law)
        assert 0 < x.min() <= x.max() <= high


@pytest.mark.parametrize("law", [Normal(1e6, 1e-3), stats.logistic(1e6, 3**0.5 / np.pi * 1e-3)])
def test_a_large_mean_costs_no_accuracy(law):
    mean, covariance = mean_and_covariance(start(law))
    assert_close([mean[0], covariance[0, 0]], [1e6, 1e-6], rtol=1e-12, atol=0)


@pytest.mark.parametrize(
    "law", [2, Normal(2, 0), Uniform(2, 2), Samples([2, 2]), Moments([2, 4]), stats.norm(2, 0)]
)
def test_point_masses_have_no_source(law):
    inputs = inside(start(law)).inputs
    assert (inputs.offset.tolist(), inputs.sources) == ([2.0], ())


@pytest.mark.parametrize(
    ("given_moments", "meant", "points"),
    [
        ([3, 10], [3, 10], 2),
        ([0, 1, 0, 3, 0], [0, 1, 0, 3, 0], 3),
        ([1, 2, 6, 24], [1, 2, 6, 24], 3),
        ([1, 1, 2, 6, 24], [1, 2, 6, 24], 3),
        ([1, 0, 1], [0, 1], 2),
        ([0.3] * 6, [0.3] * 6, 2),
    ],
)
def test_moments_are_matched(given_moments, meant, points):
    x, weights = cloud(Moments(given_moments))
    assert len(x) == points
    assert inside(start(Moments(given_moments))).inputs.sources[0].known_moments == len(meant)
    assert_close([weights @ x ** (n + 1) for n in range(len(meant))], meant, rtol=1e-9, atol=1e-12)


def test_more_moments_than_double_precision_resolves():
    """The rule stops where rounding takes over. The moments beyond are held to one in a million."""
    orders = np.arange(1, 31)
    x, weights = cloud(Moments(1 / (orders + 1)))
    found, resolved = weights @ x[:, None] ** orders, 2 * len(x) - 1
    assert len(x) >= 10
    assert 0 < x.min() < x.max() < 1
    assert_close(found[:resolved], 1 / (orders[:resolved] + 1), rtol=1e-12, atol=0)
    assert_close(found, 1 / (orders + 1), rtol=1e-6, atol=0)


def test_joint_laws():
    data = np.random.default_rng(1).normal(size=(50, 3)) * [1, 0, 1e-9]
    weights = np.arange(50.0)
    root = np.array([[1e3, 0], [2e-3, 0], [1, 1]])
    for law, mean, cov, sources in [
        (
            Samples(data, weights),
            weights @ data / 1225,
            np.cov(data.T, aweights=weights, ddof=0),
            1,
        ),
        (dgpc.MultivariateNormal([1, 2, 3], root @ root.T), [1, 2, 3], root @ root.T, 2),
        (stats.multivariate_normal([1, 2, 3], np.eye(3) + 1), [1, 2, 3], np.eye(3) + 1, 3),
    ]:
        model = dgpc.SDE("dx = 0; dy = 0; dz = 0", initial={("x", "y", "z"): law})
        assert len(inside(model).inputs.sources) == sources
        found = mean_and_covariance(model)
        assert_close(found[0], mean, rtol=1e-12, atol=1e-24)
        assert_close(found[1], cov, rtol=1e-12, atol=0)


@pytest.mark.parametrize(
    ("law", "rtol"),
    [
        (stats.expon(1, 2), 1e-12),
        (stats.beta(2, b=3, loc=1, scale=2), 1e-12),
        (stats.chi2(3), 1e-12),
        (stats.weibull_min(1.5, scale=2), 1e-10),
        (stats.truncnorm(-1, 2, loc=3), 1e-10),
        (stats.t(9, loc=2), 1e-9),
        (stats.triang(0.3), 1e-4),
        (stats.laplace(1), 1e-4),
        (stats.poisson(3.5, loc=1), 1e-12),
        (stats.binom(10, 0.3), 1e-12),
        (stats.geom(0.01), 1e-12),
        (stats.rv_discrete(values=([0.5, 2], [0.25, 0.75])), 1e-12),
    ],
)
def test_scipy_laws(law, rtol):
    x, weights = cloud(law)
    truth = [law.moment(n) for n in range(1, 5)]
    assert_close([weights @ x**n for n in range(1, 5)], truth, rtol=rtol, atol=0)


@pytest.mark.parametrize(("law", "order"), [(stats.t(5), 4), (stats.pareto(3.5), 3)])
def test_heavy_tails_are_recorded(law, order):
    assert inside(start(law)).inputs.sources[0].finite_moments == order


def test_laws_are_values():
    assert pickle.loads(pickle.dumps(Gamma(2, 3))) == Gamma(2.0, 3.0)
    assert repr(Normal(1, 0.5)) == "Normal(mean=1.0, sd=0.5)"
    with pytest.raises(AttributeError):
        Normal(0, 1).sd = 2


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Normal(0, -1), "standard deviation of Normal must be zero or positive, but is -1"),
        (lambda: Normal(math.nan, 1), "must be finite, but is nan"),
        (lambda: Normal([0, 1], 1), "one number"),
        (lambda: Normal("0", 1), "real numbers"),
        (lambda: Uniform(3, 1), "low <= high"),
        (lambda: Uniform(-1e308, 1e308), "too wide"),
        (lambda: Gamma(0, 1), "positive"),
        (lambda: Beta(1, 1e20), "must lie in"),
        (lambda: LogNormal(1000, 200), "of the logarithm"),
        (lambda: Moments([2]), "2 to 64"),
        (lambda: Moments([2, 1]), "variance would be negative"),
        (lambda: Moments([0, 1, 0, 0.5]), "order 4 is too small"),
        (lambda: Moments([2, 4, 9]), "order 3 contradicts"),
        (lambda: Samples([]), "one row for each"),
        (lambda: Samples([1, math.inf]), "inf at index 1"),
        (lambda: Samples([1, 2], [1, -1]), "negative"),
        (lambda: Samples([1, 2], [1]), "2 rows"),
        (lambda: dgpc.MultivariateNormal([0, 0], [[1, 2], [2, 1]]), "impossible"),
        (lambda: dgpc.MultivariateNormal([0, 0], [[1, 0], [0.5, 1]]), "symmetric"),
        (lambda: dgpc.MultivariateNormal([0], np.eye(2)), "shapes"),
        (lambda: start(stats.cauchy()), "no finite variance"),
        (lambda: start(stats.t(2)), "no finite variance"),
        (lambda: start(stats.norm), "with its arguments"),
        (lambda: start(stats.norm(0, -1)), "scale"),
        (lambda: start(stats.poisson(-1)), "outside their range"),
        (lambda: start(stats.dirichlet([1, 1])), "as Samples"),
        (lambda: start([1, 2]), "use Samples"),
        (lambda: start(None), "a number or a law"),
        (lambda: start(Samples(np.eye(2))), "describes 2"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ModelError, match=message):
        make()
