"""The posterior of the prior's white noise w, with x = μ + S w, for one record y.

Its negative logarithm is the cost ½ |r|² + ½ |w|², with the whitened residual
r = Γobs^(-1/2) (f(x) − y). Its gradient is w + Ĝᵀ r, with Ĝ = Γobs^(-1/2) J S for the Jacobian J.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from goalbayes.arrays import Array
from goalbayes.errors import InputError
from goalbayes.inference.library.arguments import number_or_vector
from goalbayes.inference.nonlinear.problem import NonlinearProblem
from goalbayes.linalg.operators.adapters import as_operator, real_array
from goalbayes.linalg.operators.operator import Operator, on_whole_vectors, unwrapped
from goalbayes.linalg.parallel.comm import gather_all, size_of

_START_ITERATIONS = 1000  # for the w of a given start, which need only be near


@dataclass(frozen=True)
class Evaluation:
    """One call of the model. Its `jacobian` may be spoilt by the next call."""

    white: Array
    readings: Array
    jacobian: Any
    residual: Array
    cost: float


class Position(NamedTuple):
    """A point w with the cost there, and its gradient."""

    white: Array
    cost: float
    gradient: Array


class WhitePosterior:
    """Evaluates the cost. All vectors are whole on every rank.

    Args:
        problem: The problem.
        data: y, (d,). NaN or a mask marks a gap.

    Attributes:
        size: The length of w.
        comm: The ranks that are known to run the model together.
        calls: Of the model so far.
        failure: How the model last failed, if it has.
    """

    def __init__(self, problem: NonlinearProblem, data: ArrayLike) -> None:
        if not isinstance(problem, NonlinearProblem):
            raise InputError(f"problem must be a NonlinearProblem, not {type(problem).__name__}.")
        self.data = np.atleast_1d(real_array(data, "The data"))
        if self.data.ndim != 1:
            raise InputError(f"The data have shape {self.data.shape}; expected one record, (d,).")
        self.noise = problem._noise(len(self.data)).without(np.isnan(self.data))
        self._present = self.noise.present
        for reading in np.flatnonzero(np.isinf(self.data) & self._present):
            raise InputError(f"Reading {reading} is infinite. To leave it out, make it NaN.")
        self.problem = problem
        self.comm = max(problem.comm, getattr(problem.model, "comm", None), key=size_of)
        self.root = on_whole_vectors(unwrapped(problem.prior_sqrt))
        self.goal = on_whole_vectors(unwrapped(problem.goal))
        self.size, self.calls = self.root.shape[1], 0
        self.failure: Exception | None = None
        self._root_transposed, self._whitener_transposed = self.root.T, self.noise.whitener.T

    def parameters(self, white: Array) -> Array:
        """x."""
        return self.problem.prior_mean + self.root(white)

    def evaluate(self, white: Array) -> Evaluation | None:
        """Call the model. None if it fails."""
        self.calls += 1
        point, evaluation = self.parameters(white), None
        with np.errstate(all="ignore"):  # trial points may lie far out
            try:
                result = self.problem.model(point)
            except Exception as error:
                self.failure = error
            else:
                evaluation = self._scored(white, *self.problem._unpack(result))
        return evaluation if all(gather_all(self.comm, evaluation is not None)) else None

    def _scored(self, white: Array, readings: Array, jacobian: Any) -> Evaluation | None:
        if readings.shape != self.data.shape:
            raise InputError(
                f"The data have shape {self.data.shape}, but model gives {len(readings)} readings."
            )
        residual = self.noise.whitener(np.where(self._present, readings - self.data, 0.0))
        cost = float(residual @ residual + white @ white) / 2
        if not np.isfinite(cost):
            self.failure = FloatingPointError("its readings are NaN, infinite or vast")
            return None
        return Evaluation(white, readings, jacobian, residual, cost)

    def position(self, white: Array) -> Position | None:
        """Call the model, and apply its adjoint once. None if either fails."""
        found = self.evaluate(white)
        if found is None:
            return None
        weights = self._whitener_transposed(found.residual)
        try:
            with np.errstate(all="ignore"):
                slope = _transposed_product(found.jacobian, weights)
            if not np.isfinite(slope).all():
                raise FloatingPointError("its Jacobian is NaN or infinite")
        except Exception as error:
            self.failure = error
            return None
        return Position(white, found.cost, white + self._root_transposed(slope))

    def start(self, point: ArrayLike | None) -> Evaluation:
        """The model at the prior mean, or as near to `point` as the prior can come.

        Raises:
            InputError: If it fails there, or the ranks that run it were given different data.
        """
        from scipy.sparse.linalg import lsqr

        white, mean = np.zeros(self.size), self.problem.prior_mean
        if point is not None:
            offset = number_or_vector(point, len(mean), "start") - mean
            white = lsqr(self.root.to_scipy(), offset, iter_lim=_START_ITERATIONS)[0]
        found = self.evaluate(white)
        if found is None:
            place = "the prior mean" if point is None else "start"
            raise InputError(
                f"model fails at {place}: {self.failure_text}. Give a start at which it works."
            ) from self.failure
        if hasattr(found.jacobian, "getComm"):
            self.comm = max(self.comm, found.jacobian.getComm().tompi4py(), key=size_of)
        if len(set(gather_all(self.comm, self.data.tobytes()))) > 1:
            raise InputError("The data differ between the MPI ranks. Give each the whole record.")
        return found

    @property
    def failure_text(self) -> str:
        """`failure` in words."""
        if self.failure is None:
            return "it failed on another rank"
        return f"{type(self.failure).__name__}: {str(self.failure).rstrip('.')}"

    def whitened(self, jacobian: Operator) -> Operator:
        """Ĝ."""
        return self.noise.whitener @ jacobian @ self.root


def _transposed_product(jacobian: Any, weights: Array) -> Array:
    """Jᵀ weights, without the tests of `as_operator`, which would cost several products more."""
    if isinstance(jacobian, np.ndarray) or scipy.sparse.issparse(jacobian):
        return np.ravel(jacobian.T @ weights)
    if hasattr(jacobian, "rmatvec"):
        return jacobian.rmatvec(weights)
    if hasattr(jacobian, "multTranspose"):
        from goalbayes.linalg.operators.shells import wrap_petsc

        jacobian = wrap_petsc(jacobian)
    return on_whole_vectors(as_operator(jacobian, "The Jacobian")).T(weights)
