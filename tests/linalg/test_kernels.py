"""The factorisation, the series and the compressions against dense algebra, on seeded inputs."""

import numpy as np
import pytest
import scipy.sparse
import scipy.spatial

from goalbayes.errors import ConvergenceError
from goalbayes.linalg.lowrank.bases import singular_basis
from goalbayes.linalg.lowrank.compression import compress_by_channel
from goalbayes.linalg.lowrank.gram import gram_of_rows
from goalbayes.linalg.lowrank.mixed_block import MixedBlock
from goalbayes.linalg.operators.adapters import as_operator
from goalbayes.linalg.operators.sparse import product
from goalbayes.linalg.parallel.layout import Layout
from goalbayes.linalg.solvers import chebyshev
from goalbayes.linalg.solvers.cholesky import Cholesky, Dissection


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

    loaded, wanted = (points[:, 0] < np.quantile(points[:, 0], share) for share in (0.6, 0.3))
    pruned, loads = factor.pruned(loaded, wanted), generator.random((count, width))
    loads[~loaded] = 0.0
    for precision, error in ((np.float64, 1e-10), (np.float32, 2e-6)):
        block = loads.astype(precision)
        pruned.solve(block)
        np.testing.assert_allclose(block[wanted], (inverse @ loads)[wanted], error, atol=1e-14)
    variances = pruned.sandwich_diagonal(weights)
    np.testing.assert_allclose(variances[wanted], (inverse**2 @ weights)[wanted], rtol=1e-9)


def test_thinned_separators_in_three_dimensions():
    generator = np.random.default_rng(4)
    points = generator.random((6000, 3))
    matrix = graph_matrix(points, generator)
    dissection = Dissection(matrix, points, Layout.whole(6000))
    solution = generator.standard_normal((6000, 11))
    block = matrix @ solution
    Cholesky(matrix, dissection).solve(block)
    np.testing.assert_allclose(block, solution, atol=1e-10)


@pytest.mark.parametrize("width", [1, 7, 8, 13, 32, 33, 70])
def test_sparse_products(width):
    generator = np.random.default_rng(width)
    matrix = scipy.sparse.random_array((40, 50), density=0.05, rng=generator, format="csr")
    block = generator.standard_normal((50, width))
    for precision, error in ((np.float64, 1e-14), (np.float32, 1e-5)):
        result = product(matrix, Layout.whole(50))(block.astype(precision))
        assert result.dtype == precision
        np.testing.assert_allclose(result, matrix.toarray() @ block, atol=error)


def test_the_gram_matrix_of_many_smooth_fields():
    generator = np.random.default_rng(5)
    points, centres = generator.random((2000, 2)), generator.random((1200, 2))
    fields = np.exp(-scipy.spatial.distance.cdist(points, centres, "sqeuclidean") / 0.02)
    rows = np.flatnonzero(points[:, 0] > 0.2)
    exact = fields[rows].T @ fields[rows]
    shortfall = exact - gram_of_rows(fields, rows, points, error_per_row=1e-8)
    assert 1e-9 < np.linalg.norm(shortfall) <= 1e-8 * len(rows)


def test_faint_columns_are_multiplied_in_single_precision_within_the_tolerance():
    generator = np.random.default_rng(7)
    fields = (1 + generator.random((4000, 60))) * 10.0 ** -np.linspace(0, 6, 60)
    pieces = [(slice(0, 20), fields[:, :20]), (slice(20, 60), fields[:, 20:].astype("f"))]
    block, rows = MixedBlock(pieces), np.flatnonzero(generator.random(4000) < 0.8)
    exact = block[rows].T @ block[rows]
    for tolerance in (1e-4, 1e-7):
        found = gram_of_rows(block, rows, fields[:, :0], 0.0, tolerance**2 / len(rows))
        assert tolerance / 100 < np.linalg.norm(found - exact) < tolerance


def test_a_mixed_block_reads_like_an_array():
    whole = np.random.default_rng(6).integers(100, size=(50, 9)).astype(float)
    block = MixedBlock([(slice(4, 9), whole[:, 4:].astype("f")), (slice(0, 4), whole[:, :4])])
    for index in (slice(None), [3, 1], (slice(2, 9), slice(3, 6))):
        np.testing.assert_array_equal(block[index], whole[index], strict=True)
    np.testing.assert_array_equal(block @ whole[0], whole @ whole[0])
    np.testing.assert_array_equal(np.asarray(block), whole)


def test_cholesky_with_fronts_large_enough_for_blas():
    generator = np.random.default_rng(0)
    dense = generator.standard_normal((260, 260))
    matrix = scipy.sparse.csr_array(dense @ dense.T + np.eye(260))
    factor = Cholesky(matrix, Dissection(matrix, np.zeros((260, 2)), Layout.whole(260)))
    for width in (1, 7, 9, 30, 33, 70):  # around the sizes of the kernel's vectors and strips
        for precision, error in ((np.float64, 1e-9), (np.float32, 1e-2)):
            block = (matrix @ dense[:, :width]).astype(precision)
            factor.solve(block)
            np.testing.assert_allclose(block, dense[:, :width], atol=error)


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
