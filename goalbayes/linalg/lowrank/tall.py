"""A tall matrix as A = U R, with R square and U applied without being stored where possible."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from goalbayes.arrays import Array
from goalbayes.linalg.lowrank.bases import tall_qr
from goalbayes.linalg.lowrank.triangular import SAFE_CONDITION, safe_cholesky
from goalbayes.linalg.operators.operator import MatrixOperator, Operator
from goalbayes.linalg.operators.roots import triangular_inverse

_QUICK_QR = 1e8  # rows × columns²: below it, QR takes too little time to be worth avoiding
_SHIFT = 4e-15  # of a Gram matrix's norm: more than rounding can take from its least eigenvalue


@dataclass(frozen=True)
class TallFactors:
    """A = `basis` @ `triangle`, with triangleᵀ triangle = Aᵀ A + `shift` I.

    `basis` is orthonormal if `shift` is 0.
    """

    basis: Operator
    triangle: Array
    shift: float = 0.0


def factorise_tall(matrix: Array) -> TallFactors:
    """The factors of a stored matrix: by its Gram matrix if that is safe and pays, else by QR."""
    rows, columns = matrix.shape
    if rows * columns**2 > _QUICK_QR and (
        factors := from_gram(MatrixOperator(matrix), matrix.T @ matrix)
    ):
        return factors
    triangle, combine = tall_qr(matrix)
    return TallFactors(MatrixOperator(combine(np.eye(len(triangle)))), triangle)


def from_gram(operator: Operator, gram: Array) -> TallFactors | None:
    """The factors of A from Aᵀ A, for uses in which errors count beside the identity.

    A Gram matrix that is singular within rounding is shifted by that rounding (shifted Cholesky
    QR; Fukaya and others, 2020). None if the shift would not be negligible beside the identity.
    """
    shift, triangle = 0.0, safe_cholesky(gram)
    if triangle is None:
        norm = float(np.linalg.norm(gram))
        shift = _SHIFT * norm
        triangle, failed = scipy.linalg.lapack.dpotrf(gram + shift * np.eye(len(gram)))
        if failed or norm > SAFE_CONDITION:
            return None
    return TallFactors(operator @ triangular_inverse(triangle), triangle, shift)
