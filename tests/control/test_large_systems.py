"""Sparse truncation and Karhunen-Loève compression."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dgpc
from bench.reference import compare, load_case


def heat(points, diffusivity):
    """Two Fourier modes are forced, so the field has rank two but for its random decay."""
    angle = 2 * np.pi * np.arange(points) / points
    shapes = np.stack([np.cos(angle), np.sin(2 * angle)], axis=1)
    rates = 2 - 2 * np.cos(2 * np.pi * np.array([1, 2]) / points)
    model = dgpc.SDE.from_functions(
        lambda t, u, p: p.nu * (np.roll(u, 1) - 2 * u + np.roll(u, -1)),
        lambda t, u, p: shapes,
        initial=np.cos(angle),
        parameters={"nu": diffusivity},
    )
    return model, shapes, rates


def test_a_field_with_a_random_diffusivity():
    model, shapes, rates = heat(24, dgpc.Uniform(1, 3))
    solution = dgpc.solve(model, t_eval=[2], rtol=1e-3)
    nodes, weights = np.polynomial.legendre.leggauss(20)
    nu, weights = 2 + nodes[:, None], weights / 2
    decay = np.exp(-2 * nu * rates)
    mean = weights @ decay[:, 0]
    variances = weights @ ((1 - decay**2) / (2 * nu * rates))
    variances[0] += weights @ (decay[:, 0] - mean) ** 2
    exact = shapes * variances @ shapes.T
    assert solution.converged
    assert solution.method.compression_tol is not None
    assert (np.abs(solution.cov()[0] - exact) <= solution.error.cov()[0] + 1e-14).all()
    assert_allclose(solution.mean()[0], mean * shapes[:, 0], rtol=0, atol=1e-4)
    link = weights @ (nodes * decay[:, 0])
    assert_allclose(solution.cov(model.names[0], "nu"), link, rtol=1e-3, atol=0)


def test_two_components_hold_a_field_of_rank_two_and_one_does_not():
    model, shapes, rates = heat(24, 2.0)
    exact = shapes**2 @ ((1 - np.exp(-8 * rates)) / (4 * rates))
    errors = []
    for components in (1, 2):
        method = dgpc.Galerkin(0.05, 1, 1, 1, components=components)
        errors.append(np.abs(dgpc.solve(model, t_eval=[2], method=method).var()[0] - exact).max())
    assert errors[1] < 1e-3 < 0.1 < errors[0]


def test_a_large_linear_system_reports_higher_cumulants_as_unresolved():
    solution = dgpc.solve(heat(40, 2.0)[0], t_eval=[1])
    assert solution.converged
    assert np.isinf(solution.error.kurtosis(solution.names[0]))


@pytest.mark.parametrize(
    "sparse", [{"total_degree": 6}, {"mode_degrees": [2, 1]}, {"direction_degrees": [6, 5]}]
)
def test_sparse_truncation_costs_little_accuracy(sparse):
    case = load_case("pendulum")
    solution = dgpc.solve(case.model(), t_eval=[6], method=dgpc.Galerkin(0.1, 2, 2, 6, **sparse))
    full = dgpc.solve(case.model(), t_eval=[6], method=dgpc.Galerkin(0.1, 2, 2, 6))
    assert solution.var("x") != full.var("x")
    assert_allclose(solution.var("x"), case.final("var")["x"]["value"], rtol=3e-4, atol=0)


def test_lorenz96_at_total_degree_two():
    case = load_case("lorenz96")
    method = dgpc.Galerkin(0.1, 1, 1, 2, total_degree=2)
    solution = dgpc.solve(case.model(), t_eval=case.times, method=method)
    assert compare(solution, case.rows, 2e-2).of_tolerance < 1


def test_burgers_is_compressed_without_being_asked():
    case = load_case("burgers")
    solution = dgpc.solve(case.model(), t_eval=case.times, rtol=3e-3, max_seconds=600)
    assert solution.method.compression_tol is not None
    assert compare(solution, case.rows, 3e-3).verdict == "ok"


def test_noise_in_every_direction_counts_in_the_error_of_a_narrow_basis():
    model = dgpc.SDE.from_functions(
        lambda t, u: 4 * (np.roll(u, 1) - 2 * u + np.roll(u, -1)) + u - u**3,
        lambda t, u: np.full(12, 0.3),
        initial=np.sin(np.arange(12) * np.pi / 6),
    )
    solution = dgpc.solve(model, t_eval=[0.8], rtol=2e-2, max_seconds=600)
    methods = [dgpc.Galerkin(dt, 1, 2, 2, total_degree=2) for dt in (0.05, 0.025)]
    coarse, fine = (dgpc.solve(model, t_eval=[0.8], method=method).var() for method in methods)
    assert (np.abs(solution.var() - (4 * fine - coarse) / 3) <= solution.error.var()).all()
