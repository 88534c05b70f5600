"""The backward pass: the modified Bryson–Frazier smoother."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from goalbayes.inference.kalman.algebra import triangle
from goalbayes.inference.kalman.filtering import AugmentedStep, AugmentedSweep
from goalbayes.inference.kalman.gains import Gain
from goalbayes.inference.kalman.rows import OutputRows
from goalbayes.inference.kalman.sweep import Step


@dataclass(frozen=True, eq=False)
class SmoothedStep[S: Step]:
    """b blocks given the whole record, for each of c columns.

    Attributes:
        step: The filter's work on them.
        states: (b, n, c), the mean of the state at their first steps.
        disturbances: (b, l, c), the mean of their fresh disturbances.
        constants: (any, c), the values of the last constants.
        information: The root U of the matrix N after each block; no rows if it was not asked for.
    """

    step: S
    states: np.ndarray
    disturbances: np.ndarray
    constants: np.ndarray
    information: list[np.ndarray]

    def last_constants(self, count: int) -> np.ndarray:
        """Return the values (count, c) of the last `count` constants."""
        return self.constants[len(self.constants) - count :]

    def through(self, rows: OutputRows) -> np.ndarray:
        """Return the mean (b, g, c) of outputs."""
        values = rows.state @ self.states
        values += rows.disturbances @ self.disturbances
        values += rows.constants @ self.last_constants(rows.constants.shape[1])
        return values

    def last_column(self) -> "SmoothedStep[S]":
        """Return the same with the last column alone."""
        return replace(
            self,
            states=self.states[..., -1:],
            disturbances=self.disturbances[..., -1:],
            constants=self.constants[:, -1:],
        )


class BackwardPass:
    """The backward recursions, to be given the filter's steps from the last to the first.

    Args:
        size: n.
        variances: Whether to carry the matrix N, which only variances need.

    Attributes:
        adjoint: λ, (n, c), at the step that has been reached; None before the first call.
    """

    def __init__(self, size: int, variances: bool):
        self.adjoint: np.ndarray | None = None
        self._variances = variances
        self._information = np.zeros((0, size))
        self._settled_gain: Gain | None = None

    def smooth[S: Step](self, step: S, constants: np.ndarray) -> SmoothedStep[S]:
        """Return a smoothed step, given the values of the constants in each of its columns."""
        gain = step.gain
        adjoint = np.zeros_like(step.means[0]) if self.adjoint is None else self.adjoint
        states, disturbances, self.adjoint = gain.smooth(step.means[:-1], step.innovations, adjoint)

        # N settles like P, but away from the end of a run.
        latest_first = []
        for _ in range(step.stretch.blocks):
            latest_first.append(self._information)
            if self._variances and gain is not self._settled_gain and step.done > 1:
                earlier = gain.earlier_information(self._information)
                self._settled_gain = gain if earlier is self._information else None
                self._information = earlier
        return SmoothedStep(step, states, disturbances, constants, latest_first[::-1])


def posterior_steps(
    sweep: AugmentedSweep, variances: bool, joint: bool = False
) -> Iterator[SmoothedStep[AugmentedStep]]:
    """Yield the smoothed steps of a finished filter from the last to the first.

    The last column is the posterior mean. With `variances`, the columns before it are a root of
    the covariance that the constants' uncertainty causes; if `joint`, it is one root for all steps.
    """
    solution = sweep.constants.solution()
    smoother = BackwardPass(sweep.plan.dynamics.size, variances)
    basis = None
    for step in sweep.backward():
        if step.basis is not basis:
            basis = step.basis
            mean, root = solution.within(basis)
            if variances and not joint and len(root) < root.shape[1]:
                root = triangle(root.T).T
            root = root if variances else root[:, :0]
            constants, weights = np.hstack([root, mean]), block_diag(root, 1.0)
        # The record's column and the constants' cancel to a large extent. Adding them up before
        # the smoother magnifies their rounding keeps the mean accurate.
        centred = replace(
            step,
            means=_centred(step.means, mean, variances),
            innovations=_centred(step.innovations, mean, variances),
        )
        smoothed = smoother.smooth(centred, constants)
        if variances:
            if step.change and smoother.adjoint is not None:
                smoother.adjoint = step.change.widen(smoother.adjoint)
            states = _combined(smoothed.states, weights)
            disturbances = _combined(smoothed.disturbances, weights)
            smoothed = replace(smoothed, states=states, disturbances=disturbances)
        yield smoothed


def _centred(columns: np.ndarray, mean: np.ndarray, keep_constants: bool) -> np.ndarray:
    """Return the filter's columns, with the record's taken at the constants' mean."""
    record = _combined(columns, np.vstack([mean, 1.0]))
    return np.concatenate([columns[..., :-1], record], axis=2) if keep_constants else record


def _combined(columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    blocks, rows, count = columns.shape
    return (columns.reshape(blocks * rows, count) @ weights).reshape(blocks, rows, weights.shape[1])
