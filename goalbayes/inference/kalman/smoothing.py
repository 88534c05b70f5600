"""The backward pass: the modified Bryson–Frazier smoother."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from goalbayes.inference.kalman.filtering import AugmentedStep, AugmentedSweep
from goalbayes.inference.kalman.rows import Rows
from goalbayes.inference.kalman.sweep import Step, Sweep


@dataclass(frozen=True, eq=False)
class SmoothedStep[S: Step]:
    """b blocks given the whole record, for each of c columns.

    Attributes:
        step: The filter's work on them.
        states: (b, n, c), the mean of the state at their first steps.
        disturbances: (b, l, c), the mean of their fresh disturbances.
        constants: (any, c), the values of the last constants.
        information: The matrix N after each block; None for 0, or if it was not asked for.
    """

    step: S
    states: np.ndarray
    disturbances: np.ndarray
    constants: np.ndarray
    information: list[np.ndarray | None]

    def through_state(self, rows: Rows) -> np.ndarray:
        """Return the mean (b, g, c) of outputs, without their direct part from the constants."""
        return rows.state @ self.states + rows.disturbances @ self.disturbances

    def through_constants(self, direct: np.ndarray) -> np.ndarray:
        """Return that direct part (g, c), for rows on the last constants."""
        return direct @ self.constants[len(self.constants) - direct.shape[1] :]

    def last_column(self) -> "SmoothedStep[S]":
        """Return the same with the last column alone."""
        return replace(
            self,
            states=self.states[..., -1:],
            disturbances=self.disturbances[..., -1:],
            constants=self.constants[:, -1:],
        )


def smoothed_steps[S: Step](
    sweep: Sweep[S], constants: np.ndarray, variances: bool
) -> Iterator[SmoothedStep[S]]:
    """Yield the smoothed steps from the last to the first, after the forward pass.

    Args:
        sweep: The filter.
        constants: Their values in each of its columns.
        variances: Whether to carry the matrix N, which only variances need.
    """
    adjoint = information = settled_gain = None
    for step in sweep.backward():
        gain = step.gain
        if adjoint is None:
            adjoint = np.zeros_like(step.means[0])
        states, disturbances, adjoint = gain.smooth(step.means[:-1], step.innovations, adjoint)
        adjoint = step.in_earlier_columns(adjoint)

        # N settles like P, but away from the end of a run. Until it has, a step is yielded with
        # one matrix for each of its blocks.
        latest_first = []
        for _ in range(step.stretch.blocks):
            latest_first.append(information)
            if variances and gain is not settled_gain and step.done > 1:
                earlier = gain.earlier_information(information)
                settled_gain = gain if earlier is information else None
                information = earlier
        yield SmoothedStep(step, states, disturbances, constants, latest_first[::-1])


def posterior_steps(
    sweep: AugmentedSweep, variances: bool
) -> Iterator[SmoothedStep[AugmentedStep]]:
    """Yield the smoothed steps of a finished filter, with the constants solved for.

    The last column is then the posterior mean. With `variances`, the columns before it are a root
    of the covariance that the constants' uncertainty causes.
    """
    solution = sweep.constants.solution()
    basis = None
    for smoothed in smoothed_steps(sweep, solution.mean, variances):
        if smoothed.step.basis is not basis:
            basis = smoothed.step.basis
            weights = solution.weights(basis)[:, slice(None) if variances else slice(-1, None)]
        yield replace(
            smoothed,
            states=_combined(smoothed.states, weights),
            disturbances=_combined(smoothed.disturbances, weights),
            constants=weights[:-1],
        )


def _combined(columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    blocks, rows, count = columns.shape
    return (columns.reshape(blocks * rows, count) @ weights).reshape(blocks, rows, weights.shape[1])
