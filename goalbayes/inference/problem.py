"""The linear-Gaussian problem Y = G X + noise, X ~ N(μ, S Sᵀ), with the goal Z = O X."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from goalbayes.arrays import Array
from goalbayes.errors import ConvergenceError, InputError
from goalbayes.linalg.adapters import Opaque, as_operator, check_adjoint, real_array
from goalbayes.linalg.comm import Comm, gather_all, size_of
from goalbayes.linalg.layout import Layout
from goalbayes.linalg.operators import Operator, diagonal, gathered, gathering
from goalbayes.linalg.row_space import RowSpace, equilibration, row_space_of, whitened_goal

_LEAST_OWN_NOISE = 1e-6  # the share of a reading's noise std that the others must not explain


class LinearProblem:
    """An inverse problem on the user's own operators.

    Args:
        forward: G, of shape (d, n).
        prior_sqrt: S, of shape (n, m), with prior covariance S Sᵀ.
        noise_std: A number or d of them; `inf` marks a reading that carries no information.
        goal: O, of shape (p, n). Its rows may be dependent.
        prior_mean: μ: a number or n of them.
        noise_covariance: The (d, d) covariance of correlated noise, in place of `noise_std`.

    The matrices may be NumPy arrays, SciPy sparse matrices, LinearOperators or PETSc Mats. Under
    MPI every rank makes every call, and plain vectors, in and out, are whole on every rank.
    """

    def __init__(
        self,
        forward: Any,
        prior_sqrt: Any,
        noise_std: ArrayLike | None = None,
        goal: Any = None,
        *,
        prior_mean: Any = 0.0,
        noise_covariance: Any = None,
    ) -> None:
        if goal is None:
            raise InputError("goal is required. For all the parameters, give an identity matrix.")
        given = {"forward": forward, "prior_sqrt": prior_sqrt, "goal": goal}
        operators = {name: as_operator(matrix, name) for name, matrix in given.items()}
        self.forward, self.goal = gathered(operators["forward"]), gathered(operators["goal"])
        self.prior_sqrt = operators["prior_sqrt"]
        self._check_shapes()
        readings, parameters = self.forward.shape
        if (noise_std is None) == (noise_covariance is None):
            raise InputError("Give exactly one of noise_std and noise_covariance.")
        if noise_covariance is None:
            self.whitener, self.noise_sqrt, self._ignored = _independent(noise_std, readings)
        else:
            self.whitener, self.noise_sqrt, self._ignored = _correlated(noise_covariance, readings)
        self.prior_mean = _vector(prior_mean, parameters, "prior_mean")
        if not np.isfinite(self.prior_mean).all():
            raise InputError("prior_mean has entries that are NaN or infinite.")
        self._check_ranks_agree()
        self._check_scaled_adjoints([k for k, v in operators.items() if isinstance(v, Opaque)])

    def _check_ranks_agree(self) -> None:
        if size_of(self.comm) == 1:
            return
        plain = {"forward": self.forward, "prior_sqrt": self.prior_sqrt, "goal": self.goal}
        images = {
            name: operator(operator.columns.normal(1, 1))
            for name, operator in (plain | {"The noise": self.whitener}).items()
            if size_of(operator.columns.comm) == 1
        }
        for name, values in (images | {"prior_mean": self.prior_mean[:, None]}).items():
            weights = Layout.whole(len(values)).normal(1, 2)
            sums = gather_all(self.comm, (np.vdot(weights, values), np.linalg.norm(values)))
            if any(abs(mine - sums[0][0]) > 1e-8 * norm for mine, norm in sums):
                raise InputError(
                    f"{name} differs between the MPI ranks. What is not a distributed PETSc "
                    "object must be whole, and the same, on every rank."
                )

    def _check_scaled_adjoints(self, opaque: list[str]) -> None:
        """Again in the problem's own units, where no row or column hides behind larger ones."""
        if suspects := [name for name in opaque if name != "goal"]:
            check_adjoint(self.whitened_forward, " or ".join(suspects))
        if suspects := [name for name in opaque if name != "forward"]:
            goal = whitened_goal(self.goal, self.prior_sqrt)
            check_adjoint(equilibration(goal, 4) @ goal, " or ".join(suspects))

    def _check_shapes(self) -> None:
        parameters = self.prior_sqrt.shape[0]
        for name in ("forward", "prior_sqrt", "goal"):
            shape = getattr(self, name).shape
            if not all(shape):
                raise InputError(f"{name} is empty: it has shape {shape}.")
            if name != "prior_sqrt" and shape[1] != parameters:
                raise InputError(
                    f"{name} has shape {shape}, but prior_sqrt has shape {self.prior_sqrt.shape}: "
                    f"{name} needs one column for each of the {parameters} parameters."
                )

    @property
    def comm(self) -> Comm:
        """The communicator of the PETSc operators, or None if there are none."""
        layouts = (self.prior_sqrt.columns, self.forward.columns, self.goal.columns)
        return max((layout.comm for layout in layouts if layout.comm), key=size_of, default=None)

    @cached_property
    def whitened_forward(self) -> Operator:
        """Ĝ = Γobs^(-1/2) G S."""
        rows = self.whitener.rows
        checked = Operator(rows, rows, _within_range, lambda block: block)
        return checked @ self.whitener @ self.forward @ self.prior_sqrt

    @cached_property
    def row_space(self) -> RowSpace:
        return row_space_of(self.goal, self.prior_sqrt)

    @cached_property
    def goal_prior_mean(self) -> Array:
        return self._of_prior_mean(self.goal)

    @cached_property
    def data_prior_mean(self) -> Array:
        return self._of_prior_mean(self.forward)

    def _of_prior_mean(self, operator: Operator) -> Array:
        if not self.prior_mean.any():
            return np.zeros(operator.shape[0])
        return (operator @ gathering(operator.columns).T)(self.prior_mean)

    def whiten(self, data: ArrayLike) -> Array:
        """Γobs^(-1/2) (y − G μ) for y of shape (d,) or (records, d); one record per column."""
        values = real_array(data, "The data")
        size = self.forward.shape[0]
        if values.ndim not in (1, 2) or values.shape[-1] != size:
            raise InputError(
                f"The data have shape {values.shape}; expected ({size},) or (records, {size})."
            )
        centred = np.where(self._ignored, 0.0, values - self.data_prior_mean)
        if not np.isfinite(centred).all():
            reading = np.argwhere(~np.isfinite(centred))[0, -1]
            raise InputError(
                f"Reading {reading} is NaN or infinite. To leave it out, set its noise_std to inf."
            )
        return self.whitener(centred.T)


def _within_range(signal: Array) -> Array:
    """A norm that overflows would pass every relative test of convergence."""
    if not (np.abs(signal) < 1e100).all():
        raise ConvergenceError(
            "The readings are too precise for double precision: their signal is over 1e100 times "
            "their noise. Check noise_std and the prior's scale."
        )
    return signal


def _vector(values: Any, size: int, name: str) -> Array:
    array = real_array(values, name)
    if array.shape not in ((), (size,)):
        raise InputError(f"{name} has shape {array.shape}; expected a number or shape ({size},).")
    return np.broadcast_to(array.copy(), size)


def _independent(noise_std: Any, size: int) -> tuple[Operator, Operator, np.ndarray]:
    noise, layout = _vector(noise_std, size, "noise_std"), Layout.whole(size)
    if not (noise > 0).all():
        reading = np.argmin(noise > 0)
        raise InputError(f"noise_std must be positive, but entry {reading} is {noise[reading]}.")
    return diagonal(1 / noise, layout), diagonal(noise, layout), np.isinf(noise)


def _correlated(covariance: Any, size: int) -> tuple[Operator, Operator, np.ndarray]:
    operator, layout = as_operator(covariance, "noise_covariance"), Layout.whole(size)
    if operator.shape != (size, size):
        raise InputError(f"noise_covariance has shape {operator.shape}; expected {(size, size)}.")
    dense = operator.to_scipy() @ np.eye(size)
    std = np.sqrt(np.abs(np.diag(dense)))
    if (np.abs(dense - dense.T) > 1e-10 * np.outer(std, std)).any():
        raise InputError("noise_covariance is not symmetric.")
    root, failed = scipy.linalg.lapack.dpotrf(dense, lower=True)
    if failed or (np.diag(root) <= _LEAST_OWN_NOISE * std).any():
        raise InputError(
            "noise_covariance is not positive definite, or is singular within rounding. Every "
            "reading needs some noise of its own: add it to the diagonal."
        )
    whitener = Operator(
        layout,
        layout,
        lambda block: scipy.linalg.solve_triangular(root, block, lower=True),
        lambda block: scipy.linalg.solve_triangular(root.T, block),
    )
    return whitener, as_operator(root, "noise_covariance"), np.zeros(size, dtype=bool)
