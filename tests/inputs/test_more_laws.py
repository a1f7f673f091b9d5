"""Truncated normal laws, and SciPy's laws of every kind, have their moments and can be saved."""

import math
import pickle

import numpy as np
import pytest
from scipy import integrate, stats
from tapes import assert_close, mean_and_covariance

import dgpc
from dgpc import SDE, ModelError, TruncatedNormal
from dgpc._base.facade import inside
from dgpc._inputs.from_text import parse_value

newer = pytest.mark.skipif(not hasattr(stats, "Mixture"), reason="needs SciPy 1.15")


def start(law):
    return SDE("dx = 0", initial={"x": law})


def cloud(model, size):
    inputs = inside(model).inputs
    points, weights = inputs.sources[0].cloud(size)
    return inputs.offset[0] + points @ inputs.mixing[0], weights


def check(law, truth, rtol=1e-9):
    """`truth` has the first moments. Clouds are in order, and outlast a pickle bit for bit."""
    model = start(law)
    for size in (256, 4096):
        x, weights = cloud(model, size)
        assert size / 2 < len(x) <= size * 2
        assert weights.min() > 0
        assert np.diff(x).min() >= 0
        assert_close(
            [weights @ x ** (n + 1) for n in range(len(truth))], truth, rtol=rtol, atol=1e-12
        )
    assert np.array_equal(cloud(pickle.loads(pickle.dumps(model)), 4096), (x, weights))


def own(name, low, high, **methods):
    """A user's class that cannot be pickled, under the name of one of SciPy's."""
    return type(f"{name}_gen", (stats.rv_continuous,), methods)(a=low, b=high, name=name)


@pytest.mark.parametrize(
    "arguments",
    [
        (1, 2, 0, math.inf),
        (0, 1, -1, 2),
        (5, 1, -math.inf, -3),
        (0, 1, 30, math.inf),
        (2, 1e3, 1, 2),
    ],
)
def test_truncated_normal(arguments):
    mean, sd, low, high = arguments
    peak = min(max(mean, low), high)

    def integral(n):
        def density(x):
            return x**n * math.exp(((peak - mean) ** 2 - (x - mean) ** 2) / (2 * sd**2))

        ends = max(low, peak - 20 * sd), min(high, peak + 20 * sd)
        return integrate.quad(density, *ends, epsabs=0, epsrel=1e-12)[0]

    check(TruncatedNormal(*arguments), [integral(n) / integral(0) for n in range(1, 13)], 1e-11)
    x = cloud(start(TruncatedNormal(*arguments)), 4096)[0]
    assert low < x[0] < x[-1] < high


def test_truncated_normal_as_text():
    for text in (
        "truncated_normal(1, 2, 0, inf)",
        "TruncatedNormal(1, 2, low=0)",
        "truncated normal(1, 2, 0, ∞)",
    ):
        assert parse_value(text) == TruncatedNormal(1, 2, 0, math.inf)
    assert parse_value("truncated_normal(1, 2, -inf, 0)") == TruncatedNormal(1, 2, high=0)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: TruncatedNormal(0, 1, 2, 2), "low < high"),
        (lambda: TruncatedNormal(0, 1, math.nan), "low end"),
        (lambda: TruncatedNormal(0, 0, 1, 2), "no mass"),
        (lambda: parse_value("truncnorm(0, inf)"), r"truncated_normal\(mean, sd, low, high\)"),
        (lambda: parse_value("normal(0, inf)"), "finite"),
        (lambda: start(stats.norm(math.inf, 1)), "finite"),
        (lambda: start(own("norm", 1, None, _pdf=lambda _, x: 2 / x**3)), "no finite variance"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ModelError, match=message):
        make()


def test_infinite_arguments():
    root = math.sqrt(2 / math.pi)
    check(stats.truncnorm(0, math.inf, scale=2), [2 * root, 4, 16 * root, 48])
    check(stats.t(math.inf), [0, 1, 0, 3])
    check(stats.truncexpon(math.inf), [1, 2, 6, 24])


def test_a_users_law_keeps_its_own_methods():
    check(own("norm", 0, 1, _pdf=lambda _, x: 2 * x), [2 / (n + 2) for n in range(1, 5)])
    weibull = own("expon", 0, None, _cdf=lambda _, x: -np.expm1(-(x**2)))()
    check(weibull, [math.gamma(1 + n / 2) for n in range(1, 5)], 1e-8)
    heavy = own("t", 1, None, _pdf=lambda _, x: 4.5 * x**-5.5)
    assert inside(start(heavy)).inputs.sources[0].finite_moments == 4
    two = stats.rv_discrete(name="uniform", values=([1, 3], [0.5, 0.5]))
    assert cloud(start(two), 256)[0].tolist() == [1, 3]


def test_kinks_and_awkward_quantiles():
    check(stats.laplace(), [0, 2, 0, 24])
    for law in (stats.triang(0.3), stats.invgauss(0.15), stats.betaprime(5, 12)):
        check(law, [law.moment(n) for n in range(1, 5)])
    x, weights = cloud(start(stats.vonmises(2, loc=1)), 256)
    assert_close(weights @ np.cos(x - 1), 0.697774657964008)  # I1(2)/I0(2)


@newer
def test_newer_random_variables():
    normal, root = stats.Normal, math.sqrt(2 / math.pi)
    check(normal(mu=1, sigma=2), [1, 5, 13, 73])
    check(2 * normal() + 1, [1, 5, 13, 73])
    check(stats.Uniform(a=0, b=2), [1, 4 / 3, 2])
    check(stats.truncate(normal(), lb=0), [root, 1, 2 * root, 3])
    check(stats.exp(normal()), [math.exp(n * n / 2) for n in range(1, 5)])
    check(stats.make_distribution(stats.gamma)(a=0.5), [0.5, 0.75, 1.875])
    parts = [normal(mu=-50, sigma=1), normal(mu=3, sigma=0.01)]
    check(stats.Mixture(parts, weights=[0.25, 0.75]), [-10.25, 2501 / 4 + 0.75 * 9.0001])
    with pytest.raises(ModelError, match="array of laws"):
        start(normal(mu=[1, 2]))


def test_a_joint_kernel_estimate():
    data = np.random.default_rng(0).normal(size=(2, 30))
    kde = stats.gaussian_kde(data)
    mean, covariance = mean_and_covariance(SDE("dx = 0; dy = 0", initial={("x", "y"): kde}))
    assert_close(mean, data.mean(axis=1))
    assert_close(covariance, np.cov(data, ddof=0) + kde.covariance)


@pytest.mark.parametrize("kind", ["truncated", "kinked", "kernel"])
@pytest.mark.parametrize(
    "method", [None, dgpc.Galerkin(0.02, state_degree=6)], ids=["auto", "chaos"]
)
def test_solving_and_saving(kind, method, tmp_path):
    law = {
        "truncated": stats.truncnorm(-2, math.inf, 1, 0.5),
        "kinked": stats.triang(0.3, 0.5),
        "kernel": stats.gaussian_kde(np.random.default_rng(0).uniform(0.5, 1.5, 40)),
    }[kind]
    truth = integrate.quad(
        lambda b: math.exp(-b) * law.pdf(b).item(), -2, 8, points=[0, 0.5, 0.8, 1.5]
    )[0]
    model = SDE("du = -b*u dt", initial={"u": 1}, parameters={"b": law})
    solution = dgpc.solve(model, t_eval=[1], rtol=1e-6, method=method, threads=1)
    assert_close(solution.mean("u"), [truth], rtol=1e-6, atol=0)
    solution.save(tmp_path / "run.dgpc")
    loaded = inside(dgpc.load(tmp_path / "run.dgpc")).model.inputs.sources[0]
    assert np.array_equal(loaded.cloud(512)[1], inside(model).inputs.sources[0].cloud(512)[1])
