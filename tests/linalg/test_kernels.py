"""The factorisation, the series and the compressions against dense algebra, on seeded inputs."""

import numpy as np
import pytest
import scipy.sparse
import scipy.spatial

from goalbayes.errors import ConvergenceError
from goalbayes.linalg import chebyshev
from goalbayes.linalg.adapters import as_operator
from goalbayes.linalg.bases import singular_basis
from goalbayes.linalg.cholesky import Cholesky, Dissection
from goalbayes.linalg.compression import compress_by_channel
from goalbayes.linalg.layout import Layout


def graph_matrix(points, generator):
    """Definite, with links to the nearest neighbours; it may fall into several pieces."""
    count = len(points)
    near = scipy.spatial.KDTree(points).query(points, k=[*range(1, min(count, 6) + 1)])[1]
    pairs = np.repeat(np.arange(count), near.shape[1]), near.ravel()
    links = scipy.sparse.csr_array((generator.random(near.size), pairs), shape=(count, count))
    links = links + links.T
    return scipy.sparse.csr_array(scipy.sparse.diags_array(links.sum(axis=1) + 0.01) - links)


@pytest.mark.parametrize("seed", range(24))
def test_cholesky_on_random_graphs(seed):
    generator = np.random.default_rng(seed)
    count, dimension = (1, 2, 17, 150, 400, 700)[seed % 6], 1 + seed % 3
    points = generator.random((count, dimension)) ** generator.choice([1, 8])  # evenly or graded
    if seed % 4 == 0:  # in far-off clusters, with coincident points
        points = points.round(1) + 100 * generator.integers(3, size=(count, 1))
    matrix = graph_matrix(points, generator)
    factor = Cholesky(matrix, Dissection(matrix, points, Layout.whole(count)))
    inverse, width = np.linalg.inv(matrix.toarray()), generator.integers(1, 40)

    wide = generator.standard_normal((count, width + 3))
    expected = wide.copy()
    expected[:, 1:-2] = inverse @ wide[:, 1:-2]
    factor.solve(wide[:, 1:-2])
    np.testing.assert_allclose(wide, expected, atol=1e-10 * np.abs(expected).max())
    weights = generator.random(count)
    np.testing.assert_allclose(factor.sandwich_diagonal(weights), inverse**2 @ weights, rtol=1e-9)


def test_cholesky_with_fronts_large_enough_for_blas():
    generator = np.random.default_rng(0)
    dense = generator.standard_normal((260, 260))
    matrix = scipy.sparse.csr_array(dense @ dense.T + np.eye(260))
    factor = Cholesky(matrix, Dissection(matrix, np.zeros((260, 2)), Layout.whole(260)))
    block = matrix @ dense[:, :9]
    factor.solve(block)
    np.testing.assert_allclose(block, dense[:, :9], atol=1e-9)


def test_an_indefinite_matrix_is_refused():
    matrix = scipy.sparse.csr_array([[1.0, 2.0], [2.0, 1.0]])
    with pytest.raises(ConvergenceError, match="not positive definite"):
        Cholesky(matrix, Dissection(matrix, np.eye(2), Layout.whole(2)))


def test_a_series_of_a_matrix():
    generator = np.random.default_rng(1)
    values, vectors = generator.random(30), np.linalg.qr(generator.standard_normal((30, 30)))[0]
    (series,) = chebyshev.expand(lambda theta: theta[None] ** 40.5, 1e-11, 1e-15)
    terms = chebyshev.polynomials(((vectors * values) @ vectors.T).__matmul__, vectors, len(series))
    total = sum(weight * term for weight, term in zip(series, terms, strict=True))
    np.testing.assert_allclose(total, vectors * values**40.5, atol=1e-10)
    with pytest.raises(ConvergenceError):
        chebyshev.expand(lambda theta: np.sign(theta - 0.3)[None], 1e-6, 1e-15)


@pytest.mark.parametrize("shape", [(0, 3), (3, 0), (2, 5), (200, 40)])
def test_singular_basis(shape):
    block = np.random.default_rng(2).standard_normal(shape)
    left, values, right = singular_basis(block, Layout.whole(shape[0]), 0.0)
    np.testing.assert_allclose((left * values) @ right, block, atol=1e-12)
    np.testing.assert_allclose(left.T @ left, np.eye(min(shape)), atol=1e-13)


@pytest.mark.parametrize(("times", "decay"), [(5, 0.5), (90, 0.3), (90, 0.7), (40, 1.0)])
def test_compression_by_channel_keeps_its_tolerance(times, decay):
    generator = np.random.default_rng(3)
    shapes = np.linalg.qr(generator.standard_normal((4, times, times)))[0] * decay ** np.arange(
        times
    )
    matrix = (
        (shapes @ generator.standard_normal((4, times, 300))).transpose(1, 0, 2).reshape(-1, 300)
    )
    compression = compress_by_channel(as_operator(matrix, "forward"), 4, 1e-5)
    assert np.linalg.norm(compression.basis @ compression.directions.T - matrix) < 2e-5
    needed = times if decay == 1 else min(times, np.log(1e-7) / np.log(decay))
    assert compression.basis.blocks.shape[2] <= needed + 3
