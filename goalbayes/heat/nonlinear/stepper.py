"""Time steps of the nonlinear equation, and their derivatives.

With Q = mass x̃ and F = stiffness x̃ − loads u, each stage of the scheme solves

    R(x) = Q(x) − base + γΔt F(x) = 0

by Newton's method. R is nearly the gradient of a potential, so a step that fails is cut where R is
orthogonal to it. That also ends the cycles to which latent heat would lead.

A course is an array with a row for its first instant, and then one for each stage. Small or narrow
equations are stepped by `stepper.c`, and others here, with sparse factors that are kept for as long
as they serve.
"""

from collections.abc import Callable
from ctypes import c_int64
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from goalbayes.arrays import Array
from goalbayes.heat.nonlinear.equation import Equation, Tables
from goalbayes.heat.nonlinear.laws import KINDS
from goalbayes.heat.stepping.timing import Scheme
from goalbayes.linalg.native.twins import block, blocks, twin_library

SOURCE = Path(__file__).with_name("stepper.c")
EXACT = 1e-9  # K: a stage's error, if differences between simulations are to give derivatives

# stepper.c has these too.
_MOST_ITERATIONS, _MOST_CUTS = 300, 50
_LAST_STEP = 1000.0  # times the tolerance, at most
_PATIENCE = 10  # iterations, after which such a step is taken for rounding
_SLOW = 0.1  # the ratio of two steps at which an old factor is renewed
_ORTHOGONAL = 0.1  # the share of its first slope that the potential keeps at the end of a cut step

# In multiplications: beyond this, a sparse factor beats one within the envelope.
_NARROW = 1e7
_WORTH_A_FACTOR = 60  # solves, beyond two in each stage, after which a sparse factor is renewed
_CHEAP_FACTOR = 5.0  # products with the matrices: such a factor is renewed at every iteration


class Stepper:
    """Steps `equation` by `scheme`, or solves for its steady state if that is None.

    Args:
        equation: The equation.
        scheme: The time scheme.
        tolerance: Of each stage, in K.
    """

    def __init__(self, equation: Equation, scheme: Scheme | None, tolerance: float = EXACT) -> None:
        self._equation, self._tolerance = equation, tolerance
        self._stages = len(scheme.stages) if scheme else 1
        self._inertia, self._shift = (1.0, scheme.shift) if scheme else (0.0, 1.0)
        # A second stage starts this far along the change that the first has made to Q.
        self._reach = 1 / scheme.stages[0] - 1 if scheme else 0.0
        self._library = twin_library(SOURCE) if equation.factor_work <= _NARROW else None
        self._solve: Callable[[Array], Array] | None = None
        self._spent = 0

    def advance(self, state: Array, tables: Tables, drives: Array) -> Array:
        """The course from `state`, for the course of the `drives`. A failure cuts it short."""
        states = np.empty((len(drives), len(state)))
        states[0] = state
        if self._library:
            pieces = self._pieces(tables)
            arguments = map(block, (pieces, drives, states))
            return states[: self._library.advance(self._description[0], *arguments)]
        base = state
        with np.errstate(all="ignore"):
            for row in range(1, len(states)):
                stored = self._equation.mass @ self._extended(states, tables, drives, row - 1)[0]
                base = base + self._reach * (stored - base) if (row - 1) % self._stages else stored
                guess, earlier = states[row - 1], row - self._stages
                if earlier > self._stages:  # it moves as it did a step ago, once the start is over
                    guess = guess + states[earlier] - states[earlier - 1]
                if (found := self._stage(guess, base, tables, drives[[row]])) is None:
                    return states[:row]
                states[row] = found
        return states

    def carry(
        self,
        course: tuple[Array, Tables, Array],
        partials: tuple[Array, Array],
        first: Array,
        lasting: int,
    ) -> Array:
        """Some changes of the state at the end of each step, to first order, (steps, N, c).

        Args:
            course: The states, the tables and the drives.
            partials: What the first few changes do to Q and to F along that course.
            first: The changes at its start, (N, c).
            lasting: So many go on from step to step. The others start from `first` in each.
        """
        (states, tables, drives), (stores, flows), stages = course, partials, self._stages
        bases = np.repeat(stores[:-1:stages], stages, axis=0)
        if stages > 1:
            bases[1::2] += self._reach * (stores[1::2] - bases[1::2])
        forcing = self._inertia * (bases - stores[1:]) - self._shift * flows[1:]
        found = np.empty((len(forcing) // stages, *first.shape))
        if self._library:
            pieces = self._pieces(tables)
            arguments = map(block, (pieces, drives, states, forcing, first, found))
            self._library.carry(self._description[0], *arguments, c_int64(lasting))
            return found
        equation, changes, base = self._equation, first, first
        slopes = equation.extended(states, tables, drives)[1]
        for row, forced in enumerate(forcing):
            if row % stages == 0:
                changes = np.hstack([changes[:, :lasting], first[:, lasting:]])
            stored = equation.linearised(equation.mass, slopes[row]) @ changes
            base = base + self._reach * (stored - base) if row % stages else stored
            right = self._inertia * base
            right[:, : forced.shape[1]] += forced
            changes = equation.solver(slopes[row + 1], self._inertia, self._shift)(right)
            found[row // stages] = changes
        return found

    def _extended(self, states: Array, tables: Tables, drives: Array, row: int) -> list[Array]:
        return [part[0] for part in self._equation.extended(states[[row]], tables, drives[[row]])]

    def _stage(self, state: Array, base: Array, tables: Tables, drives: Array) -> Array | None:
        equation, heat = self._equation, slice(self._equation.heat_rows)
        known = self._inertia * base + self._shift * (equation.loads @ drives[0])

        def residual(x: Array) -> tuple[Array, Array]:
            extended, slopes = self._extended(x[None], tables, drives, 0)
            return self._matrix @ extended - known, slopes

        (errors, slopes), before = residual(state), np.inf
        for iteration in range(_MOST_ITERATIONS):
            try:
                self._solve = self._solve or equation.solver(slopes, self._inertia, self._shift)
            except RuntimeError:
                break
            step = -self._solve(errors)
            if not np.isfinite(size := np.abs(step[heat]).max()):
                break
            rate = min(size / before, 1.0) if iteration else 1.0
            if size < _LAST_STEP * self._tolerance and (
                size * rate < self._tolerance or iteration > _PATIENCE
            ):
                self._spent += max(iteration - 1, 0)
                if self._spent > _WORTH_A_FACTOR:
                    self._solve, self._spent = None, 0
                return state + step
            share, (after, slopes) = 1.0, residual(state + step)
            # The first step is whole, so that the constraints hold from then on.
            if iteration and not 4 * (after[heat] @ after[heat]) < errors[heat] @ errors[heat]:
                if (descent := step[heat] @ errors[heat]) > 0:
                    step, (after, slopes) = -step, residual(state - step)
                low, high = 0.0, 1.0
                for _ in range(_MOST_CUTS):
                    slope = step[heat] @ after[heat] / abs(descent)
                    if slope <= _ORTHOGONAL and (share == 1 or slope >= -_ORTHOGONAL):
                        break
                    low, high = (share, high) if slope < 0 else (low, share)
                    share = (low + high) / 2
                    after, slopes = residual(state + share * step)
            if share < 1 or (iteration and rate > _SLOW):
                self._solve = None
            state, errors, before = state + share * step, after, size
        self._solve = None
        return None

    @cached_property
    def _matrix(self) -> Any:
        equation = self._equation
        return (self._inertia * equation.mass + self._shift * equation.stiffness).tocsr()

    def _pieces(self, tables: Tables) -> Array:
        return np.concatenate([np.empty((3, 0, 1)), *tables], axis=1)

    @cached_property
    def _description(self) -> tuple[Any, list[np.ndarray]]:
        """The struct `Equation` of the C code, and the arrays that it points to."""
        equation, laws = self._equation, self._equation.laws
        arrays: list[np.ndarray] = []
        for matrix in (equation.mass, equation.stiffness, equation.gather, equation.gather.tocsc()):
            matrix.sort_indices()
            arrays += [matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data]
        marks = [
            [KINDS.index(law.kind), law.points, len(law.starts), law.level, law.setting]
            for law in laws
        ]
        arrays += [
            np.array([[-1 if n is None else n for n in row] for row in marks], dtype=np.int64),
            np.array([law.origin for law in laws], dtype=float),
            np.concatenate([np.empty(0), *(law.starts for law in laws)]),
            np.ascontiguousarray(equation.loads),
            *equation.envelope,
        ]
        is_cheap = equation.factor_work < _CHEAP_FACTOR * (
            equation.mass.nnz + equation.stiffness.nnz
        )
        is_cheap &= equation.gather.nnz <= 2 * equation.gather.shape[0] + equation.size
        settings = self._inertia, self._shift, self._reach, self._stages, self._tolerance
        arrays.append(np.array([*settings, equation.heat_rows, is_cheap], dtype=float))
        return blocks(arrays), arrays
