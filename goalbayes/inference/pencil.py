"""The eigenpairs of the pencil A = Ĝ Π Ĝᵀ, B = I + Ĝ Ĝᵀ, on the basis of the compression."""

from functools import partial

import numpy as np
import scipy.linalg

from goalbayes.errors import ConvergenceError
from goalbayes.inference.observation import Observation
from goalbayes.inference.reduction import Reduction
from goalbayes.inference.spectrum import Spectrum
from goalbayes.linalg.comm import Array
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
    vectors = _eigenvectors(reduction, observation, min(trace, 1.0))

    rest = observation.observed(reduction.split.outside) @ vectors + vectors
    informed, uninformed = (np.sum(vectors * part, axis=0) for part in (inside @ vectors, rest))
    odds = informed / uninformed
    order = np.argsort(-odds, kind="stable")[:count]
    order = order[odds[order] > _NEGLIGIBLE * min(odds.max(), 1.0)]
    spectrum = Spectrum(odds[order])
    # A Krylov solver can miss copies of a repeated eigenvalue, but the trace cannot.
    missing = abs(trace - spectrum.eigenvalues.sum())
    rounding = 1e-14 * np.trace(reduction.split.inside)
    if missing > _TRACE_TOLERANCE * trace + rounding or (uninformed <= 0).any():
        raise ConvergenceError(
            f"The eigensolver did not converge: the eigenvalues sum to "
            f"{spectrum.eigenvalues.sum():.9g}, where the pencil's trace is {trace:.9g}."
        )
    vectors = vectors[:, order] / np.sqrt(informed + uninformed)[order]
    return spectrum, vectors * _signs(reduction.gain @ (span.T @ (observation.mixing.T @ vectors)))


def _eigenvectors(reduction: Reduction, observation: Observation, scale: float) -> Array:
    """Of (A / scale, B). A has a low rank, and is applied in factors."""
    span, core = observation.mixing @ reduction.span, reduction.goal_gram / scale
    (size, count), right, factor = span.shape, observation.covariance, observation.factor
    if reduction.comm is None or count > min(_MOST_KRYLOV_PAIRS, size - 2):
        return scipy.linalg.eigh(span @ core @ span.T, right)[1][:, size - count :]

    from goalbayes.linalg.eigen import leading_eigenvectors

    def symmetric(on_vector: Action) -> Operator:
        def action(block: Array) -> Array:
            return np.array([on_vector(vector) for vector in block.T]).T

        return Operator(Layout.whole(size), Layout.whole(size), action, action)

    # SLEPc asks for one vector at a time, for which these read half the memory.
    symv, trsv = scipy.linalg.blas.dsymv, partial(scipy.linalg.blas.dtrsv, factor, lower=True)
    a = symmetric(lambda x: span @ (core @ (x @ span)))
    b = symmetric(lambda x: symv(1.0, right.T, x))
    inverse = symmetric(lambda x: trsv(trsv(x), trans=1))
    return leading_eigenvectors(a, b, inverse, count, reduction.comm)


def _signs(directions: Array) -> Array:
    """Signs that do not depend on the solver. The ramp breaks the ties of a symmetric part."""
    return np.where(np.linspace(1, 2, len(directions)) @ directions**3 < 0, -1.0, 1.0)
