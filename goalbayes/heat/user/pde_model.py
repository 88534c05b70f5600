"""A model for `NonlinearProblem` from a steady residual F(u, x) = 0, with the readings B u.

With A = ∂F/∂u and C = ∂F/∂x at the solution, the Jacobian is −B A⁻¹ C. UFL derives both matrices,
and one factor of A serves the last step of Newton's method, the tangent and the adjoint.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import ufl
from dolfinx import fem, la
from numpy.typing import ArrayLike
from ufl.algorithms import expand_derivatives

from goalbayes.arrays import Array
from goalbayes.errors import ConvergenceError, InputError
from goalbayes.heat.user.factors import Inverter, singular
from goalbayes.heat.user.lagrange import FormMatrix, owned_size
from goalbayes.linalg.operators.adapters import as_operator, real_array
from goalbayes.linalg.operators.operator import Identity, Operator, functionals, gathered, unwrapped
from goalbayes.linalg.parallel.layout import Layout

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

_MOST_STEPS = 50
_MOST_HALVINGS = 20
_SMALL_STEP = 1e-8  # of the state. Newton's method leaves an error of about its square.
_LARGEST_MISS = 1e-4  # of the residual, by a linear solve: more means that it has no solution


def pde_model(
    residual: Any, state: Any, parameter: Any, *, bcs: Sequence[Any] = (), observe: Any
) -> Callable[[ArrayLike], tuple[Array, "LinearOperator"]]:
    """A model for `NonlinearProblem` that solves a steady PDE, linear or not. Collective.

    Args:
        residual: A UFL form that is zero at the solution, for all test functions.
        state: The DOLFINx function to solve for, in any space. Each solve starts from the values
            that it has now, and leaves the solution in it.
        parameter: The function that is unknown. x holds the entries that each rank owns, in the
            order of the ranks, as the columns of `matern_prior` and `point_values` do.
        bcs: The state's Dirichlet conditions.
        observe: B, (readings, entries of the state): `point_values`, or any matrix that
            `LinearProblem` takes.

    Returns:
        A function from x to the readings and their Jacobian, a SciPy `LinearOperator`. It raises
        `ConvergenceError` where it finds no solution.

    Raises:
        InputError: If the residual lacks the state or the parameter, or a shape does not fit.
    """
    if not isinstance(residual, ufl.Form) or len(residual.arguments()) != 1:
        raise InputError(
            "residual must be a UFL form with a test function, and with the state in the place of "
            "a trial function."
        )
    for name, function in {"state": state, "parameter": parameter}.items():
        if not isinstance(function, fem.Function):
            raise InputError(
                f"{name} must be a dolfinx.fem.Function, not {type(function).__name__}. For values "
                'that are constant in each cell, use the space ("DG", 0).'
            )
        if function not in residual.coefficients():
            raise InputError(f"The residual does not depend on {name}.")
    if residual.arguments()[0].ufl_function_space() != state.function_space:
        raise InputError("The residual's test function must be of the state's space.")
    if any(getattr(bc.g, "x", None) is parameter._cpp_object.x for bc in bcs):
        raise InputError("A Dirichlet value cannot be the parameter: impose it in the residual.")
    return _SteadyModel(residual, state, parameter, list(bcs), as_operator(observe, "observe"))


class _SteadyModel:
    """What `pde_model` returns. `comm` tells the sampler that the ranks must call it together."""

    def __init__(
        self, residual: Any, state: Any, parameter: Any, bcs: list[Any], observe: Operator
    ) -> None:
        self._state, self._parameter, self._bcs = state, parameter, bcs
        self._invert = Inverter(state.function_space)
        self._layout = layout = self._invert.layout
        self.comm = layout.comm
        if observe.shape[1] != layout.size:
            raise InputError(
                f"observe has shape {observe.shape}, but the state has {layout.size} entries."
            )
        self._observe = gathered(unwrapped(observe)) @ Identity(layout)
        self._parameters = Layout.split(self.comm, owned_size(parameter.function_space))

        by_state = expand_derivatives(ufl.derivative(residual, state))
        self._is_linear = state not in by_state.coefficients()
        self._residual, self._by_state = fem.form(residual), FormMatrix(by_state, bcs)
        self._by_parameter = FormMatrix(ufl.derivative(residual, parameter))
        self._first_state = state.x.array.copy()
        self._free = np.ones(len(self._first_state), dtype=bool)
        for bc in bcs:
            self._free[bc.dof_indices()[0]] = False
        self._free = self._free[: layout.local]

    def __call__(self, x: ArrayLike) -> tuple[Array, "LinearOperator"]:
        values = real_array(x, "x")
        if values.shape != (self._parameters.size,):
            raise InputError(
                f"x has shape {values.shape}, but parameter has {self._parameters.size} entries."
            )
        _assign(self._parameter, values[self._parameters.rows])
        inverse = self._solve()
        loads = self._by_parameter()
        loads.data *= np.repeat(np.where(self._free, -1.0, 0.0), np.diff(loads.indptr))
        jacobian = self._observe @ inverse @ functionals(loads.T, self._layout).T
        public = jacobian.to_scipy()
        public.goalbayes_operator = jacobian  # which needs no tests of its adjoint
        return self._observe(self._state.x.array[: self._layout.local]), public

    def _solve(self) -> Operator:
        """Newton's method. It leaves the solution in the state, and returns A⁻¹ there."""
        start = self._first_state.copy()
        for bc in self._bcs:
            bc.set(start)
        current = start[: self._layout.local]
        for _ in range(_MOST_STEPS):
            residual = self._residual_at(current)
            if self._layout.any(~np.isfinite(residual)):
                raise ConvergenceError("The residual is NaN or infinite.")
            matrix = self._by_state()
            inverse = self._invert(matrix)
            step = -inverse(residual)
            miss = matrix @ self._layout.gather(step) + residual
            if not self._norm(miss) <= _LARGEST_MISS * self._norm(residual):
                raise singular()
            if self._is_linear or self._norm(step) <= _SMALL_STEP * self._norm(current):
                _assign(self._state, current + step)
                return inverse
            current = self._damped(current, step, inverse)
        raise ConvergenceError(f"Newton's method did not converge in {_MOST_STEPS} steps.")

    def _damped(self, current: Array, step: Array, inverse: Operator) -> Array:
        """Halve the step until the next would be shorter: a test that no equation's unit sways."""
        for share in 0.5 ** np.arange(_MOST_HALVINGS):
            residual = self._residual_at(current + share * step)
            is_finite = not self._layout.any(~np.isfinite(residual))
            if is_finite and self._norm(inverse(residual)) < (1 - share / 4) * self._norm(step):
                return current + share * step
        raise ConvergenceError("Newton's method stalled: the residual may have no zero here.")

    def _residual_at(self, values: Array) -> Array:
        _assign(self._state, values)
        vector = fem.assemble_vector(self._residual)
        vector.scatter_reverse(la.InsertMode.add)
        return np.where(self._free, vector.array[: len(values)], 0.0)

    def _norm(self, vector: Array) -> float:
        return self._layout.norm(vector[:, None])


def _assign(function: Any, owned: Array) -> None:
    function.x.array[: len(owned)] = owned
    function.x.scatter_forward()
