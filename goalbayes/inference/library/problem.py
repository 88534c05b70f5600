"""The linear-Gaussian problem Y = G X + noise, X ~ N(μ, S Sᵀ), with the goal Z = O X."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from goalbayes.arrays import Array
from goalbayes.errors import ConvergenceError, InputError
from goalbayes.inference.library.arguments import number_or_vector
from goalbayes.inference.library.noise import read_noise
from goalbayes.inference.library.prior_root import read_prior_root
from goalbayes.linalg.lowrank.row_space import RowSpace, row_space_of
from goalbayes.linalg.lowrank.row_space.base import equilibration
from goalbayes.linalg.lowrank.row_space.choice import whitened_goal
from goalbayes.linalg.operators.adapters import (
    Opaque,
    as_operator,
    check_adjoint,
    is_matrix,
    real_array,
    rounding_of,
)
from goalbayes.linalg.operators.operator import Operator, gathered, gathering, unwrapped
from goalbayes.linalg.parallel.comm import Comm, gather_all, size_of
from goalbayes.linalg.parallel.layout import Layout
from goalbayes.streams import FixedStream

_OVERFLOWING_SIGNAL = 1e100  # the square of a larger one is about to overflow
_RANKS_TOLERANCE = 1e-8  # the relative difference between ranks that rounding can explain
_EQUILIBRATION_SAMPLES = 4  # the adjoint test needs each row's length only roughly


class LinearProblem:
    """An inverse problem on the user's own operators.

    A matrix may be a NumPy array, a SciPy sparse matrix, a LinearOperator or a PETSc Mat. Under
    MPI every rank makes every call, and plain vectors, in and out, are whole on every rank. A
    vector may also be a PETSc Vec.

    The adjoint of an operator is tested on random vectors, to a relative 1e-6, or 1e-4 in single
    precision. `matvec` gets a flat vector, which it may overwrite. `matmat` is used if it agrees.

    Args:
        forward: G, of shape (d, n).
        prior_sqrt: S, of shape (n, m), with prior covariance S Sᵀ. A number or n of them are the
            standard deviations of an independent prior.
        noise_std: A number or d of them; `inf` marks a reading that carries no information.
        goal: O, of shape (p, n), or (n,) for one value. Its rows may be dependent.
        prior_mean: μ: a number or n of them.
        noise_covariance: The (d, d) covariance of correlated noise, in place of `noise_std`. `inf`
            on its diagonal marks a reading that carries no information.
        prior_covariance: In place of `prior_sqrt`: (n, n), or a number or n variances. It may be
            singular.
        prior_precision: In place of `prior_sqrt`: the inverse of that. It must be definite: to
            leave a level free, add a small multiple of the identity.

    Raises:
        InputError: For a wrong shape, values that are not real and finite, a wrong or missing
            adjoint, a noise or prior that is not positive, or inputs that differ between ranks.
    """

    def __init__(
        self,
        forward: Any,
        prior_sqrt: Any = None,
        noise_std: ArrayLike | None = None,
        goal: Any = None,
        *,
        prior_mean: Any = 0.0,
        noise_covariance: Any = None,
        prior_covariance: Any = None,
        prior_precision: Any = None,
    ) -> None:
        if goal is None:
            raise InputError("goal is required. For all the parameters, give an identity matrix.")
        if not is_matrix(goal) and (weights := real_array(goal, "goal")).ndim == 1:
            goal = weights[None]
        priors = {
            "prior_sqrt": prior_sqrt,
            "prior_covariance": prior_covariance,
            "prior_precision": prior_precision,
        }
        operators = {"forward": as_operator(forward, "forward")}
        operators["prior_sqrt"] = read_prior_root(priors, operators["forward"].shape[1])
        operators["goal"] = as_operator(goal, "goal")
        self.forward, self.goal = gathered(operators["forward"]), gathered(operators["goal"])
        self.prior_sqrt = operators["prior_sqrt"]
        self._check_shapes(next(name for name, value in priors.items() if value is not None))
        readings, parameters = self.forward.shape
        self.noise = read_noise(noise_std, noise_covariance, readings)
        self.prior_mean = number_or_vector(prior_mean, parameters, "prior_mean")
        if not np.isfinite(self.prior_mean).all():
            raise InputError("prior_mean has entries that are NaN or infinite.")
        self.rounding = rounding_of(*operators.values())
        self.adjoint_error = 0.0  # how far the user's Ĝ is from the transpose of their Ĝᵀ
        self._check_ranks_agree()
        self._check_scaled_adjoints(operators)

    def _check_shapes(self, prior_name: str) -> None:
        parameters = self.prior_sqrt.shape[0]
        given = {"forward": self.forward, prior_name: self.prior_sqrt, "goal": self.goal}
        for name, operator in given.items():
            if not all(operator.shape):
                raise InputError(f"{name} is empty: it has shape {operator.shape}.")
            if name != prior_name and operator.shape[1] != parameters:
                raise InputError(
                    f"{name} has shape {operator.shape}, but {prior_name} has {parameters} rows: "
                    f"{name} needs one column for each of the {parameters} parameters."
                )

    def _check_ranks_agree(self) -> None:
        """What every rank holds whole must give the same random checksum on each."""
        if size_of(self.comm) == 1:
            return
        operators = {
            "forward": self.forward,
            "prior_sqrt": self.prior_sqrt,
            "goal": self.goal,
            "The noise": self.noise.whitener,
        }
        images = {
            name: operator(operator.columns.normal(1, FixedStream.RANKS_INPUT))
            for name, operator in operators.items()
            if size_of(operator.columns.comm) == 1
        }
        images["prior_mean"] = self.prior_mean[:, None]
        for name, values in images.items():
            weights = Layout.whole(len(values)).normal(1, FixedStream.RANKS_CHECKSUM)
            sums = gather_all(self.comm, (np.vdot(weights, values), np.linalg.norm(values)))
            first_sum = sums[0][0]
            if any(abs(each - first_sum) > _RANKS_TOLERANCE * norm for each, norm in sums):
                raise InputError(
                    f"{name} differs between the MPI ranks. What is not a distributed PETSc "
                    "object must be whole, and the same, on every rank."
                )

    def _check_scaled_adjoints(self, operators: dict[str, Operator]) -> None:
        """Again in the problem's own units, where no row or column hides behind larger ones."""
        opaque = [name for name, operator in operators.items() if isinstance(operator, Opaque)]
        if suspects := [name for name in opaque if name != "goal"]:
            names = " or ".join(suspects)
            _, self.adjoint_error = check_adjoint(self.whitened_forward, names, self.rounding)
        if suspects := [name for name in opaque if name != "forward"]:
            goal = whitened_goal(self.goal, self.prior_sqrt)
            unit_rows = equilibration(goal, _EQUILIBRATION_SAMPLES) @ goal
            check_adjoint(unit_rows, " or ".join(suspects), self.rounding)

    @property
    def comm(self) -> Comm:
        """The communicator of the PETSc operators, or None if there are none."""
        layouts = (self.prior_sqrt.columns, self.forward.columns, self.goal.columns)
        return max((layout.comm for layout in layouts if layout.comm), key=size_of, default=None)

    @cached_property
    def whitened_forward(self) -> Operator:
        """Ĝ = Γobs^(-1/2) G S, (d, m)."""
        return whitened(self.noise.whitener, self.forward @ self.prior_sqrt)

    @cached_property
    def row_space(self) -> RowSpace:
        """The directions of the prior's white noise on which the goal depends."""
        return row_space_of(unwrapped(self.goal), unwrapped(self.prior_sqrt))

    @cached_property
    def goal_prior_mean(self) -> Array:
        """O μ, (p,)."""
        return self._of_prior_mean(self.goal)

    @cached_property
    def data_prior_mean(self) -> Array:
        """G μ, (d,)."""
        return self._of_prior_mean(self.forward)

    def _of_prior_mean(self, operator: Operator) -> Array:
        if not self.prior_mean.any():
            return np.zeros(operator.shape[0])
        return (operator @ gathering(operator.columns).T)(self.prior_mean)

    def centre(self, data: ArrayLike) -> Array:
        """y − G μ, in the shape of `data`.

        Args:
            data: (d,) or (records, d). NaN or a mask marks a gap, which comes back as NaN. Readings
                with infinite noise may hold anything, and come back as 0.

        Raises:
            InputError: For a wrong shape, or an infinite reading.
        """
        values = real_array(data, "The data")
        size = self.forward.shape[0]
        if values.ndim not in (1, 2) or values.shape[-1] != size:
            raise InputError(
                f"The data have shape {values.shape}; expected ({size},) or (records, {size})."
            )
        centred = np.where(self.noise.present, values - self.data_prior_mean, 0.0)
        if np.isinf(centred).any():
            reading = np.argwhere(np.isinf(centred))[0, -1]
            raise InputError(f"Reading {reading} is infinite. To leave it out, make it NaN.")
        return centred

    def whiten(self, data: ArrayLike) -> Array:
        """Γobs^(-1/2) (y − G μ): (d,), or (d, records) for a batch.

        Args:
            data: As for `centre`, but without gaps.
        """
        centred = self.centre(data)
        if np.isnan(centred).any():
            reading = np.argwhere(np.isnan(centred))[0, -1]
            raise InputError(f"Reading {reading} is NaN. To leave it out, make its noise infinite.")
        return self.noise.whitener(centred.T)


def whitened(whitener: Operator, signal: Operator) -> Operator:
    """`whitener @ signal`, which raises `ConvergenceError` where its result would overflow."""

    def within_range(block: Array) -> Array:
        # A norm that overflows would pass every relative test of convergence.
        if not np.abs(block).max(initial=0.0) < _OVERFLOWING_SIGNAL:
            raise ConvergenceError(
                "The readings are too precise for double precision: their signal is over "
                f"{_OVERFLOWING_SIGNAL:.0e} times their noise. Check noise_std and the prior's "
                "scale."
            )
        return block

    rows = whitener.rows
    return Operator(rows, rows, within_range, lambda block: block) @ whitener @ signal
