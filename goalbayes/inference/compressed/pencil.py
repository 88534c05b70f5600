"""The eigenpairs of the pencil A = Ĝ Π Ĝᵀ, B = I + Ĝ Ĝᵀ, on the basis of a compression."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import scipy.linalg

from goalbayes.arrays import Array
from goalbayes.errors import ConvergenceError
from goalbayes.inference.compressed.observation import Observation
from goalbayes.inference.compressed.reduction import Reduction
from goalbayes.inference.compressed.spectrum import Spectrum
from goalbayes.linalg.lowrank.triangular import SAFE_CONDITION
from goalbayes.linalg.operators.operator import Action, Operator
from goalbayes.linalg.parallel.comm import Comm
from goalbayes.linalg.parallel.layout import Layout

# SLEPc passes over q × q matrices once for each vector. Beyond these, LAPACK is the faster.
_MOST_KRYLOV_PAIRS = 400
_MOST_KRYLOV_SIZE = 1000
_NEGLIGIBLE = 1e-12  # of the largest eigenvalue
_TRACE_TOLERANCE = 1e-7
_ROUNDING = 1e-14  # of the trace of A


def solve_pencil(reduction: Reduction, observation: Observation) -> tuple[Spectrum, Array]:
    """All eigenvalues above rounding, and their eigenvectors v, (q, count), with vᵀ B v = 1.

    Raises:
        ConvergenceError: If the eigenvalues do not add up to the pencil's trace.
    """
    span, size = reduction.span, len(observation.covariance)
    count = span.shape[1]
    trace = float(np.sum(observation.explained(span) * reduction.goal_gram))
    if trace <= 0:
        return Spectrum(np.empty(0)), np.empty((size, 0))
    slack = _TRACE_TOLERANCE * trace + _ROUNDING * np.trace(reduction.inside)
    # A has a low rank: it is basis @ core @ basisᵀ, here scaled to eigenvalues near 1.
    basis, core = observation.mixing @ span, reduction.goal_gram / min(trace, 1.0)
    for vectors in _attempts(reduction, observation, basis, core):
        # Rayleigh quotients give λ and 1 − λ apart, each to full precision.
        weights = observation.mixing.T @ vectors
        informed = _column_products(weights, reduction.inside @ weights)
        uninformed = _column_products(weights, reduction.outside @ weights)
        uninformed += _column_products(vectors, vectors)
        odds = informed / uninformed
        order = np.argsort(-odds, kind="stable")[:count]
        order = order[odds[order] > _NEGLIGIBLE * min(odds.max(), 1.0)]
        vectors = vectors[:, order] / np.sqrt(np.abs(informed + uninformed))[order]
        on_span = basis.T @ vectors
        # A Krylov solver can miss copies of a repeated eigenvalue, but the trace cannot.
        found = float(np.sum(on_span * (reduction.goal_gram @ on_span)))
        if abs(trace - found) <= slack and (uninformed > 0).all():
            signs = conventional_signs(reduction.gain @ on_span, reduction.row_space.operator.rows)
            return Spectrum(odds[order]), vectors * signs
    raise ConvergenceError(
        f"The eigensolver did not converge: the eigenvalues sum to {found:.9g}, "
        f"where the pencil's trace is {trace:.9g}."
    )


def conventional_signs(directions: Array, layout: Layout) -> Array:
    """A sign for each column, which makes it the same whichever solver found it.

    Its largest entries become positive. The ramp breaks the ties of a symmetric part.
    """
    ramp = np.linspace(1, 2, layout.size)[layout.rows]
    return np.where(layout.inner(ramp, directions * np.square(directions)) < 0, -1.0, 1.0)


def _column_products(left: Array, right: Array) -> Array:
    return np.einsum("ij,ij->j", left, right)


def _attempts(
    reduction: Reduction, observation: Observation, basis: Array, core: Array
) -> Iterator[Array]:
    """Eigenvectors by SLEPc where it suits, and then by LAPACK.

    With B = L Lᵀ and L⁻¹ basis = Q R, the eigenproblem is that of the small R core Rᵀ. But where
    the signal is δ times the noise, the rounding of that is 1e-16 δ², and 1 − λ is only 1 / δ². So
    strong data take B − A = I + Wᵀ (I − Π) W in place of A, in which nothing cancels.
    """
    (size, count), is_strong = basis.shape, np.trace(reduction.inside) > SAFE_CONDITION
    suits_krylov = count <= min(_MOST_KRYLOV_PAIRS, size - 2) and size <= _MOST_KRYLOV_SIZE
    if reduction.comm is not None and suits_krylov and not is_strong:
        yield _krylov_vectors(basis, core, observation, reduction.comm)
    divide = partial(scipy.linalg.solve_triangular, observation.factor, lower=True)
    orthonormal, triangle = np.linalg.qr(divide(basis))
    vectors = divide(orthonormal, trans="T")
    if is_strong:
        weights = observation.mixing.T @ vectors
        small = vectors.T @ vectors + weights.T @ reduction.outside @ weights
    else:
        small = triangle @ core @ triangle.T
    yield vectors @ np.linalg.eigh(small)[1]


def _krylov_vectors(basis: Array, core: Array, observation: Observation, comm: Comm) -> Array:
    from goalbayes.linalg.solvers.eigen import leading_eigenvectors

    layout = Layout.whole(len(basis))

    def symmetric(on_vector: Action) -> Operator:
        def action(block: Array) -> Array:
            return np.array([on_vector(vector) for vector in block.T]).T

        return Operator(layout, layout, action, action)

    # SLEPc asks for one vector at a time, for which these BLAS routines read half the memory.
    def times_b(vector: Array) -> Array:
        return scipy.linalg.blas.dsymv(1.0, observation.covariance.T, vector)

    def solve_b(vector: Array) -> Array:
        half = scipy.linalg.blas.dtrsv(observation.factor, vector, lower=True)
        return scipy.linalg.blas.dtrsv(observation.factor, half, lower=True, trans=1)

    left = symmetric(lambda vector: basis @ (core @ (vector @ basis)))
    return leading_eigenvectors(left, symmetric(times_b), symmetric(solve_b), len(core), comm)
