"""The root S of the prior's covariance, from whichever form the user has."""

from typing import Any

import numpy as np
import scipy.sparse

from goalbayes.errors import InputError
from goalbayes.inference.library.arguments import number_or_vector
from goalbayes.linalg.operators.adapters import (
    as_operator,
    is_matrix,
    require_finite,
    square_entries,
)
from goalbayes.linalg.operators.operator import MatrixOperator, Operator
from goalbayes.linalg.operators.roots import cholesky_root, require_symmetric, semidefinite_root

_MOST_DENSE_ROWS = 10_000  # of a singular sparse covariance, which only a dense factor can take
# The share of an entry's diagonal that its pivot must exceed, as a root. Below it is rounding.
_LEAST_PIVOT = 1e-7


def read_prior_root(forms: dict[str, Any], size: int) -> Operator:
    """S, from the arguments of `LinearProblem`.

    Args:
        forms: The values of prior_sqrt, prior_covariance and prior_precision, by name.
        size: The number of parameters, for a prior given as a number or a vector.

    Raises:
        InputError: Unless exactly one form is given, and is a valid prior.
    """
    given = {name: value for name, value in forms.items() if value is not None}
    if len(given) != 1:
        raise InputError("Give exactly one of prior_sqrt, prior_covariance and prior_precision.")
    ((name, value),) = given.items()
    if not is_matrix(value):
        return _independent(value, name, size)
    if name == "prior_sqrt":
        return as_operator(value, name)
    matrix = square_entries(value, name)
    require_finite(matrix, name)
    require_symmetric(matrix, name)
    if scipy.sparse.issparse(matrix) and not scipy.sparse.triu(matrix, 1).count_nonzero():
        return _independent(matrix.diagonal(), name, matrix.shape[0])
    return _of_covariance(matrix) if name == "prior_covariance" else _of_precision(matrix)


def _independent(values: Any, name: str, size: int) -> Operator:
    entries = number_or_vector(values, size, name)
    valid = np.isfinite(entries) & (entries > 0 if name == "prior_precision" else entries >= 0)
    if not valid.all():
        wrong = np.argmin(valid)
        least = "positive" if name == "prior_precision" else "not negative"
        raise InputError(
            f"{name} must be finite and {least}, but entry {wrong} is {entries[wrong]}."
        )
    power = {"prior_sqrt": 1.0, "prior_covariance": 0.5, "prior_precision": -0.5}[name]
    return MatrixOperator(scipy.sparse.diags_array(entries**power, format="csr"))


def _of_covariance(covariance: Any) -> Operator:
    """A kernel's covariance is often singular within rounding; S then has fewer columns."""
    if scipy.sparse.issparse(covariance):
        if cholesky := cholesky_root(covariance):
            return cholesky.factor
        if covariance.shape[0] > _MOST_DENSE_ROWS:
            raise InputError(
                "prior_covariance is not positive definite, and too large to factorise if it is "
                "singular. Add a little to its diagonal, or give prior_sqrt."
            )
        covariance = covariance.toarray()
    root = semidefinite_root(covariance)
    if root is None:
        raise InputError("prior_covariance has a negative eigenvalue, so it is no covariance.")
    return MatrixOperator(root if root.size else np.zeros((len(root), 1)))


def _of_precision(precision: Any) -> Operator:
    """With Q = R Rᵀ, the root is R⁻ᵀ."""
    cholesky = cholesky_root(precision)
    if cholesky is None or (cholesky.pivots <= _LEAST_PIVOT * np.sqrt(precision.diagonal())).any():
        raise InputError(
            "prior_precision is not positive definite, or is singular within rounding. If it "
            "leaves a level or a trend free, add a small multiple of the identity."
        )
    return cholesky.inverse.T
