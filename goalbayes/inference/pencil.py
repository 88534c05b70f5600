"""The eigenpairs of the pencil A = Ĝ Π Ĝᵀ, B = I + Ĝ Ĝᵀ, on the basis of the compression."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.linalg

from goalbayes.arrays import Array
from goalbayes.errors import ConvergenceError
from goalbayes.inference.observation import Observation
from goalbayes.inference.reduction import Reduction
from goalbayes.inference.spectrum import Spectrum
from goalbayes.linalg.comm import Comm
from goalbayes.linalg.layout import Layout
from goalbayes.linalg.operators import Action, Operator

_MOST_KRYLOV_PAIRS = 400  # for more, a dense solver is faster
_NEGLIGIBLE = 1e-12  # of the largest eigenvalue
_TRACE_TOLERANCE = 1e-7


def solve_pencil(reduction: Reduction, observation: Observation) -> tuple[Spectrum, Array]:
    """All eigenvalues above rounding, and their eigenvectors with vᵀ B v = 1."""
    inside, span = observation.observed(reduction.split.inside), reduction.span
    count = span.shape[1]
    trace = float(np.sum(observation.explained(span) * reduction.goal_gram))
    if trace <= 0:
        return Spectrum(np.empty(0)), np.empty((len(inside), 0))
    unexplained = observation.observed(reduction.split.outside)
    slack = _TRACE_TOLERANCE * trace + 1e-14 * np.trace(reduction.split.inside)
    # A has a low rank: it is basis @ core @ basisᵀ, here scaled to eigenvalues near 1.
    basis, core = observation.mixing @ span, reduction.goal_gram / min(trace, 1.0)
    by_slepc = reduction.comm is not None and count <= min(_MOST_KRYLOV_PAIRS, len(inside) - 2)
    solvers: list[Callable[..., Array]] = (
        [partial(_krylov_vectors, comm=reduction.comm)] if by_slepc else []
    )
    for solver in (*solvers, _dense_vectors):
        vectors = solver(basis, core, observation)
        informed = np.sum(vectors * (inside @ vectors), axis=0)
        uninformed = np.sum(vectors * (unexplained @ vectors + vectors), axis=0)
        odds = informed / uninformed
        order = np.argsort(-odds, kind="stable")[:count]
        order = order[odds[order] > _NEGLIGIBLE * min(odds.max(), 1.0)]
        vectors = vectors[:, order] / np.sqrt(np.abs(informed + uninformed))[order]
        on_span = basis.T @ vectors
        # A Krylov solver can miss copies of a repeated eigenvalue, but the trace cannot.
        found = float(np.sum(on_span * (reduction.goal_gram @ on_span)))
        if abs(trace - found) <= slack and (uninformed > 0).all():
            return Spectrum(odds[order]), vectors * _signs(reduction.gain @ on_span)
    raise ConvergenceError(
        f"The eigensolver did not converge: the eigenvalues sum to {found:.9g}, "
        f"where the pencil's trace is {trace:.9g}."
    )


def _dense_vectors(basis: Array, core: Array, observation: Observation) -> Array:
    return scipy.linalg.eigh(basis @ core @ basis.T, observation.covariance)[1][:, -len(core) :]


def _krylov_vectors(basis: Array, core: Array, observation: Observation, comm: Comm) -> Array:
    from goalbayes.linalg.eigen import leading_eigenvectors

    layout, right, factor = Layout.whole(len(basis)), observation.covariance, observation.factor

    def symmetric(on_vector: Action) -> Operator:
        def action(block: Array) -> Array:
            return np.array([on_vector(vector) for vector in block.T]).T

        return Operator(layout, layout, action, action)

    # SLEPc asks for one vector at a time, for which these read half the memory.
    symv, trsv = scipy.linalg.blas.dsymv, partial(scipy.linalg.blas.dtrsv, factor, lower=True)
    a = symmetric(lambda x: basis @ (core @ (x @ basis)))
    b = symmetric(lambda x: symv(1.0, right.T, x))
    inverse = symmetric(lambda x: trsv(trsv(x), trans=1))
    return leading_eigenvectors(a, b, inverse, len(core), comm)


def _signs(directions: Array) -> Array:
    """Signs that do not depend on the solver. The ramp breaks the ties of a symmetric part."""
    return np.where(np.linspace(1, 2, len(directions)) @ directions**3 < 0, -1.0, 1.0)
