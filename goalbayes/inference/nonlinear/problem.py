"""The problem Y = f(X) + noise, X ~ N(μ, S Sᵀ), with the goal Z = O X."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from goalbayes.arrays import Array
from goalbayes.errors import InputError
from goalbayes.inference.library.arguments import number_or_vector
from goalbayes.inference.library.noise import Noise, read_noise
from goalbayes.inference.library.prior_root import read_prior_root
from goalbayes.inference.library.problem import LinearProblem
from goalbayes.linalg.operators.adapters import as_operator, is_matrix, real_array, square_entries
from goalbayes.linalg.operators.operator import Operator, on_whole_vectors
from goalbayes.streams import FixedStream

# The Jacobian is checked off the prior mean, where a zero or a symmetry could hide a fault. These
# lengths are in prior standard deviations.
_CHECK_OFFSET = 0.1
_DIFFERENCE_STEPS = (1e-2, 1e-4, 1e-6)
_CHECK_DIRECTIONS = 2
_JACOBIAN_TOLERANCE = 1e-3
_READING_ROUNDING = 1e-10  # a slope below this share of its reading is lost in the differences


class NonlinearProblem:
    """An inverse problem on the user's own model, for `laplace` and `sample`.

    Under MPI every rank makes every call, and plain vectors, in and out, are whole on every rank.

    Args:
        model: From x, (n,), to the predicted readings, (d,), and their Jacobian, (d, n), as
            anything that `LinearProblem` takes for `forward`. Where it has no value it may raise an
            exception or return NaN: the posterior is zero there.
        prior_sqrt: As for `LinearProblem`, like the arguments that follow.
        noise_std: A number or d of them; `inf` marks a reading that carries no information.
        goal: O, of shape (p, n), or (n,) for one value.
        prior_mean: μ: a number or n of them.
        noise_covariance: The (d, d) covariance of correlated noise, in place of `noise_std`.
        prior_covariance: In place of `prior_sqrt`.
        prior_precision: In place of `prior_sqrt`.

    Raises:
        InputError: As for `LinearProblem`. The model is not called yet.
    """

    def __init__(
        self,
        model: Callable[[Array], tuple[ArrayLike, Any]],
        prior_sqrt: Any = None,
        noise_std: ArrayLike | None = None,
        goal: Any = None,
        *,
        prior_mean: Any = 0.0,
        noise_covariance: Any = None,
        prior_covariance: Any = None,
        prior_precision: Any = None,
    ) -> None:
        if not callable(model) or hasattr(model, "shape"):
            raise InputError(
                "model must be a function from x to the readings and their Jacobian. For a "
                "matrix, use LinearProblem."
            )
        if goal is None:
            raise InputError("goal is required. For all the parameters, give an identity matrix.")
        goal = goal if is_matrix(goal) else np.atleast_2d(real_array(goal, "goal"))
        goal = as_operator(goal, "goal")
        priors = {
            "prior_sqrt": prior_sqrt,
            "prior_covariance": prior_covariance,
            "prior_precision": prior_precision,
        }
        root = read_prior_root(priors, goal.shape[1])
        # A linear problem that reads nothing checks the prior and the goal.
        blind = scipy.sparse.csr_array((1, root.shape[0]))
        checked = LinearProblem(blind, root, 1.0, goal, prior_mean=prior_mean)
        self.model, self.prior_sqrt, self.goal = model, root, goal
        self.prior_mean, self.comm = checked.prior_mean, checked.comm

        if noise_covariance is not None:
            noise_covariance = square_entries(noise_covariance, "noise_covariance")
            size = noise_covariance.shape[0]
        else:
            size = 1 if noise_std is None else real_array(noise_std, "noise_std").size
        self._noise_arguments = noise_std, noise_covariance
        self._noise(size)  # a bad one is refused now, though only the data will tell d

    def _noise(self, readings: int) -> Noise:
        return read_noise(*self._noise_arguments, readings)

    def _unpack(self, result: Any) -> tuple[Array, Any]:
        """A copy of the readings that the model returned, and its Jacobian."""
        if not (isinstance(result, tuple | list) and len(result) == 2):
            raise InputError("model must return two things: the readings, and their Jacobian.")
        readings = np.array(real_array(result[0], "The model's readings"), ndmin=1)
        jacobian = result[1]
        is_petsc = hasattr(jacobian, "getSize")
        shape = jacobian.getSize() if is_petsc else np.shape(jacobian)
        expected = len(readings), len(self.prior_mean)
        if readings.ndim != 1 or tuple(shape) != expected:
            raise InputError(
                f"model returned readings of shape {readings.shape} and a Jacobian of shape "
                f"{shape}; expected (d,) and (d, {expected[1]}), with a column for each parameter."
            )
        return readings, jacobian

    def _tangent(self, jacobian: Operator, offset: Array, noise: Noise) -> LinearProblem:
        """The linear problem whose readings are `offset` + `jacobian` (x − μ)."""
        by_covariance_alone = noise.covariance is not None and noise.present.all()
        tangent = LinearProblem(
            jacobian,
            self.prior_sqrt,
            None if by_covariance_alone else noise.std,
            self.goal,
            prior_mean=self.prior_mean,
            noise_covariance=noise.covariance,
        )
        tangent.data_prior_mean = offset
        return tangent

    def check_jacobian(self, x: ArrayLike | None = None) -> float:
        """Compare the Jacobian with central differences along draws from the prior, in 13 calls.

        Args:
            x: Where, (n,). By default a little off the prior mean.

        Returns:
            The largest relative error in the slope of a reading.

        Raises:
            InputError: If that is above 0.001, or the Jacobian's adjoint is wrong.
        """
        root = on_whole_vectors(self.prior_sqrt)
        white = root.columns.normal(1 + _CHECK_DIRECTIONS, FixedStream.JACOBIAN_CHECK)
        offset, *directions = root(white).T
        near_mean = self.prior_mean + _CHECK_OFFSET * offset
        point = near_mean if x is None else number_or_vector(x, len(offset), "x")
        readings, jacobian = self._unpack(self.model(point.copy()))
        operator = on_whole_vectors(as_operator(jacobian, "The Jacobian"))
        slopes = operator(np.transpose(directions)).T

        def difference(direction: Array, step: float) -> Array:
            ahead = self._unpack(self.model(point + step * direction))[0]
            behind = self._unpack(self.model(point - step * direction))[0]
            return (ahead - behind) / (2 * step)

        differences = np.array([[difference(v, h) for v in directions] for h in _DIFFERENCE_STEPS])
        sizes = np.maximum(np.abs(slopes), np.abs(differences)).max(axis=1)
        misses = np.abs(differences - slopes).max(axis=1) - _READING_ROUNDING * np.abs(readings)
        relative = np.maximum(misses, 0.0) / np.maximum(sizes, np.finfo(float).tiny)
        errors = np.fmin.reduce(relative)  # at the step that suits each reading best
        worst = int(np.argmax(errors))
        if not errors[worst] <= _JACOBIAN_TOLERANCE:
            raise InputError(
                f"The Jacobian is wrong: along a random direction it gives reading {worst} the "
                f"slope {slopes[0, worst]:.6g}, but differences give "
                f"{differences[1, 0, worst]:.6g}. If the model has a solver inside, tighten it."
            )
        return float(errors[worst])
