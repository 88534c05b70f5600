"""A nonlinear model followed row by row, by the extended Kalman filter in square-root form.

The filter's state is (x, β, u, ε): the model's states at a step, the constants, the processes, and
the fresh noise that leads to the next step. Each step is linearised about the present mean.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from goalbayes.arrays import Array
from goalbayes.heat.physics import Signal
from goalbayes.inference import kalman
from goalbayes.inference.kalman.algebra import squares, triangle
from goalbayes.online.nonlinear.dynamics import HeatSteps
from goalbayes.online.nonlinear.part import Departures
from goalbayes.online.nonlinear.priors import Priors
from goalbayes.online.nonlinear.ranges import Ranges
from goalbayes.online.nonlinear.tangent import sensor_outputs, temperature_outputs
from goalbayes.online.reduced.model import HeatModel, ReducedGoal
from goalbayes.online.tracking.live_response import KnownModes, LiveValues
from goalbayes.online.tracking.tracked_model import Item, Moment, TrackedState

_NOTHING = np.zeros((0, 0))
_GROWTH = 32  # rows that the root may gain before it is shortened


class _Gaussian(NamedTuple):
    """A `mean` (n,), and a `root` (any, n) of its covariance."""

    mean: Array
    root: Array


class ExtendedModel:
    """The twin of `TrackedModel`, whose methods it has.

    Args:
        model: The model.
        items: What each update reports.
        live: The indices of the inputs that come with the rows.
        warn: Takes a warning, the first time that a range is left.
    """

    basis = _NOTHING  # the states are the same on any machine

    def __init__(
        self,
        model: HeatModel,
        items: Sequence[Item],
        live: Sequence[int],
        warn: Callable[[str], None] | None,
    ) -> None:
        self._model, self._items, self._live, self._warn = model, items, live, warn
        self._dynamics, self._priors = HeatSteps(model), Priors(model, 1)
        self._ranges, self._left = Ranges(model), set[int]()
        alone, size = self._priors.alone, self._priors.size
        move, constants = alone.moves[0], np.eye(alone.first.shape[1])
        # From (β, u, ε) to the constants that act, and the processes at both ends of the step.
        self._acting = block_diag(self._priors.acting[0].constants, self._priors.step_ends)
        renewed = np.pad(move, ((0, len(alone.picks)), (0, 0)))
        self._transition = block_diag(np.zeros((size, size)), constants, renewed)
        self._fresh = np.eye(len(self._transition))[len(self._transition) - len(alone.picks) :]
        self._sensors = self._rows(sensor_outputs(self._priors))
        self._levels = self._dynamics.readings(np.zeros((1, size)))[0]
        self._item_rows: dict[str, Array] = {}

    def start(self, live: LiveValues) -> TrackedState:
        """See `TrackedModel`."""
        dynamics, alone, departures = self._dynamics, self._priors.alone, self._priors.acting
        at_mean = dynamics.at_prior_mean(0)
        course = dynamics.start(at_mean, self._signals(live))
        first = [departures[0].constants, departures[1].processes @ alone.initial_processes]
        states = dynamics.start_slopes(course, at_mean) @ np.vstack(first)
        constants = np.vstack([states, np.eye(alone.first.shape[1]), alone.first]).T
        root = np.vstack([np.pad(constants, ((0, 0), (0, len(self._fresh)))), self._fresh])
        mean = np.pad(course.states[0], (0, root.shape[1] - len(states)))
        return _tracked(0, _Gaussian(mean, root))

    def update(
        self, state: TrackedState, position: Moment, readings: Array, live: LiveValues
    ) -> tuple[TrackedState, Array, kalman.RowUpdate]:
        """See `TrackedModel`."""
        signals, read = self._signals(live), ~np.isnan(readings)
        known, there = self._reaching(state, position, signals)
        rows, noise = self._sensors[read], self._model.noise[read]
        errors = ((readings - self._levels)[read] - rows @ there.mean) / noise
        loadings = there.root @ rows.T / noise
        # In the eigenvectors of the errors' covariance, each reading is taken on its own.
        variances, turn = np.linalg.eigh(loadings.T @ loadings)
        variances, loadings = 1 + np.maximum(variances, 0.0), loadings @ turn
        weights, shrunk = errors @ turn / variances, loadings / (variances + np.sqrt(variances))

        def given(before: _Gaussian) -> _Gaussian:
            crossing = loadings.T @ before.root
            return _Gaussian(before.mean + weights @ crossing, before.root - shrunk @ crossing)

        after = given(known)
        mean, root = self._of(
            self._items, given(there) if position.share else after, position, signals
        )
        residuals, state = np.zeros(len(readings)), _tracked(position.step, after)
        residuals[read] = turn @ weights / np.sqrt(turn**2 @ (1 / variances))
        self._check_ranges(after.mean)
        chi_square = float(weights**2 @ variances)
        return (
            state,
            mean,
            kalman.RowUpdate(state.belief, mean, squares(root), residuals, chi_square),
        )

    def predict(
        self, state: TrackedState, position: Moment, items: Sequence[Item], live: LiveValues
    ) -> tuple[Array, Array]:
        """See `TrackedModel`."""
        signals = self._signals(live)
        there = self._reaching(state, position, signals)[1]
        self._check_ranges(there.mean)
        return self._of(items, there, position, signals)

    def stored(self, state: TrackedState) -> TrackedState:
        """See `TrackedModel`."""
        return state

    def adopted(self, state: TrackedState, basis: Array) -> TrackedState:
        """See `TrackedModel`."""
        size, belief = len(self._transition), state.belief
        if belief.means.shape != (1, size) or belief.root.shape[1:] != (size,):
            raise ValueError("the state does not fit the model")
        return state

    def _reaching(
        self, state: TrackedState, position: Moment, signals: Sequence[Signal]
    ) -> tuple[_Gaussian, _Gaussian]:
        """The state at the step of `position`, and at `position` itself, from the same noise."""
        known = _Gaussian(state.belief.means[0], state.belief.root)
        for step in range(state.belief.step, position.step):
            mean, root = self._stepped(known, step, signals)
            root = triangle(root) if len(root) > len(mean) + _GROWTH else root
            known = _Gaussian(mean, np.concatenate([root, self._fresh]))
        if not position.share:
            return known, known
        pairs = zip(known, self._stepped(known, position.step, signals), strict=True)
        return known, _Gaussian(*(now + position.share * (later - now) for now, later in pairs))

    def _stepped(self, known: _Gaussian, step: int, signals: Sequence[Signal]) -> _Gaussian:
        """One step on, without its fresh noise."""
        dynamics, size = self._dynamics, self._priors.size
        values, count = self._acting @ known.mean[size:], dynamics.constants
        departures = Departures(values[:count], values[count:].reshape(2, dynamics.processes))
        course = dynamics.advance(known.mean[:size], step, departures, signals)
        (slopes,) = dynamics.step_slopes(course, values[:count], np.zeros((size, count)), True)
        transition = self._transition.copy()
        transition[:size, :size] = slopes[:, len(values) :]
        transition[:size, size:] = slopes[:, : len(values)] @ self._acting
        mean = transition @ known.mean
        mean[:size] = course.states[-1]
        return _Gaussian(mean, known.root @ transition.T)

    def _of(
        self, items: Sequence[Item], there: _Gaussian, position: Moment, signals: Sequence[Signal]
    ) -> tuple[Array, Array]:
        """The mean (g,) of `items`, and a root (g, any) of their covariance."""
        means, roots = [np.zeros(0)], [there.root.T[:0]]
        for item in items:
            rows = self._rows_of(item)
            mean, root = rows @ there.mean, rows @ there.root.T
            if isinstance(item, ReducedGoal):
                mean += self._model.reference
            else:
                given = None
                if item.input is not None:
                    value = signals[item.input](position.time)
                    given = self._model.inputs[item.input].actual(value)
                if item.factor_of is None:
                    mean += item.level if given is None else given
                else:
                    variance = np.maximum(squares(root), np.finfo(float).tiny)
                    mean = item.factor_of * np.exp(item.level + mean + variance / 2)
                    mean *= 1.0 if given is None else given
                    root *= (mean * np.sqrt(np.expm1(variance) / variance))[:, None]
            means.append(mean)
            roots.append(root)
        return np.concatenate(means), np.concatenate(roots)

    def _rows_of(self, item: Item) -> Array:
        if item.name not in self._item_rows:
            if isinstance(item, ReducedGoal):
                outputs = temperature_outputs(self._priors, item.rows)
            else:
                outputs = self._priors.outputs(len(item.values), [(item, item.values)])
            self._item_rows[item.name] = self._rows(outputs)
        return self._item_rows[item.name]

    def _rows(self, outputs: kalman.Outputs) -> Array:
        of_processes = outputs.processes @ self._priors.alone.picks
        return np.hstack([outputs.modes, outputs.constants, of_processes, 0 * outputs.processes])

    def _signals(self, live: LiveValues) -> list[Signal]:
        signals = [item.signal for item in self._model.inputs]
        for index, column in zip(self._live, live.values.T, strict=True):
            signals[index] = Signal(live.times, column)
        return signals

    def _check_ranges(self, mean: Array) -> None:
        if self._warn is None:
            return
        temperatures = self._dynamics.equation.temperatures(mean[None, : self._priors.size])
        for number, warning in self._ranges.warnings(temperatures).items():
            if number not in self._left:
                self._left.add(number)
                self._warn(warning)


def _tracked(step: int, known: _Gaussian) -> TrackedState:
    belief = kalman.Belief(step, 0, 0, known.mean[None], known.root, _NOTHING)
    return TrackedState(belief, KnownModes(step, np.zeros(0)), np.zeros(0))
