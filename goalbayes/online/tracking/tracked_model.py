"""One reduced model followed row by row: its Kalman filter, and its known response."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from goalbayes.arrays import Array
from goalbayes.errors import InputError
from goalbayes.heat.reduced.projection import ModalRows
from goalbayes.inference import kalman
from goalbayes.online.reduced.linear_model import LinearModel
from goalbayes.online.reduced.model import HeatModel, ReducedGoal, ReducedUnknown
from goalbayes.online.tracking.live_response import KnownModes, LiveResponse, LiveValues

type Item = ReducedGoal | ReducedUnknown

REGIONS = ("region", "maximum_of")  # the kinds of goals whose entries are nodes


def items_of(model: HeatModel) -> list[Item]:
    """The goals and the reported unknowns."""
    return [*model.goals, *(unknown for unknown in model.unknowns if unknown.labels)]


def chosen_items(model: HeatModel, names: Sequence[str] | None) -> list[Item]:
    """The goals and unknowns of these `names`; by default all but the regions.

    Raises:
        InputError: If a name is unknown.
    """
    known = {item.name: item for item in items_of(model)}
    if names is None:
        return [item for item in known.values() if item.kind not in REGIONS]
    names = [names] if isinstance(names, str) else list(dict.fromkeys(names))
    if unknown := [name for name in names if name not in known]:
        listed = ", ".join(map(repr, known)) or "none"
        raise InputError(f"The model has no goal {unknown[0]!r}. It has {listed}.")
    return [known[name] for name in names]


def entry_names(item: Item) -> tuple[str, ...]:
    """The names of an item's entries. Nodes are named by their coordinates."""
    assert item.labels is not None
    points = item.labels.coordinates.tolist()
    return item.labels.names or tuple(" ".join(f"{x:.9g}" for x in point) for point in points)


class Moment(NamedTuple):
    """An instant as a `time` in seconds, and as a `share` of a step after a whole `step`."""

    time: float
    step: int
    share: float


class TrackedState(NamedTuple):
    """What is known of one model.

    Attributes:
        belief: The filter's.
        progress: The known response's.
        open_values: The live inputs in the open step, as the filter has them; empty if none is.
    """

    belief: kalman.Belief
    progress: KnownModes
    open_values: Array


@dataclass(frozen=True, eq=False)
class ItemEntries:
    """The entries of some goals and unknowns, one after the other.

    Their value is level + known response of `rows` + from_inputs × inputs + `outputs`.

    Attributes:
        level: (g,).
        rows: Zero for unknowns.
        from_inputs: (g, inputs): the scale of the input that is an unknown's mean.
        outputs: The departures, as the filter knows them.
    """

    level: Array
    rows: ModalRows
    from_inputs: Array
    outputs: kalman.Outputs

    @classmethod
    def of(
        cls, linear: LinearModel, items: Sequence[Item], with_sensors: bool = False
    ) -> "ItemEntries":
        """Those of `items`; `with_sensors`, the sensors come first, with offsets and drift."""
        model = linear.model
        first = slice(len(model.sensors) if with_sensors else 0)
        rows, outputs = [linear.sensor_rows.take(first)], [linear.sensors.take(first)]
        levels = [linear.sensor_levels[first]]
        from_inputs = [np.zeros((first.stop, len(model.inputs)))]
        for item in items:
            level, factors = model.reference, np.zeros(len(model.inputs))
            if isinstance(item, ReducedGoal):
                on_basis, departures = item.rows, linear.temperatures(item.rows)
            else:
                on_basis = np.zeros((len(item.values), model.projection.mass.shape[1]))
                level, departures = item.level, linear.values(item)
                if item.input is not None:
                    given = model.inputs[item.input]
                    level, factors[item.input] = float(given.actual(0.0)), given.scale
            rows.append(linear.modes.rows(on_basis))
            outputs.append(departures)
            levels.append(np.full(len(on_basis), level))
            from_inputs.append(np.tile(factors, (len(on_basis), 1)))
        return cls(
            np.concatenate(levels),
            ModalRows.stack(rows),
            np.vstack(from_inputs),
            kalman.Outputs.stack(outputs),
        )


class TrackedModel:
    """The tables for following a model. What is known of it is a `TrackedState`.

    Args:
        model: The model.
        items: What each update reports.
        live: The indices of the inputs that come with the rows.
    """

    def __init__(self, model: HeatModel, items: Sequence[Item], live: Sequence[int]) -> None:
        self._linear = linear = LinearModel(model)
        self._sensors = len(model.sensors)
        self._all = ItemEntries.of(linear, items, with_sensors=True)
        self._response = LiveResponse(linear, live)
        self._slopes = self._response.slopes(linear.sensor_rows)
        self._entries: dict[tuple[str, ...], ItemEntries] = {}
        self._filter = kalman.Filter(
            linear.space,
            linear.sensors,
            model.noise,
            self._all.outputs.take(slice(self._sensors, None)),
            others=(ItemEntries.of(linear, items_of(model)).outputs,),
            provisional=self._response.provisional,
        )

    def start(self, live: LiveValues) -> TrackedState:
        """The prior, given the first values of the live inputs."""
        progress, _ = self._response.start(self._all.rows, live)
        return TrackedState(self._filter.start(), progress, np.zeros(0))

    def update(
        self, state: TrackedState, position: Moment, readings: Array, live: LiveValues
    ) -> tuple[TrackedState, Array, kalman.RowUpdate]:
        """Take a row, whose live inputs are in `live` already.

        Returns:
            The new state, the mean of the reported entries, and the filter's update.
        """
        belief, progress, open_values = state
        response = self._response
        if open_values.size:
            change = response.open_values(progress.step, live) - open_values
            belief = self._filter.revise(belief, change, final=position.step > progress.step)
        progress = response.advance(progress, position.step, live)
        known = self._known(self._all, progress, position, live)
        slopes = None
        if position.share and response.provisional:
            open_values = response.open_values(position.step, live)
            slopes = -position.share * self._slopes
        elif open_values.size:
            open_values = open_values[:0]
        departures = readings - known[: self._sensors]
        update = self._filter.update(belief, position.step + position.share, departures, slopes)
        mean = known[self._sensors :] + update.mean
        return TrackedState(update.belief, progress, open_values), mean, update

    def predict(
        self, state: TrackedState, position: Moment, items: Sequence[Item], live: LiveValues
    ) -> tuple[Array, Array]:
        """The mean (g,) of `items`, and a root (g, any) of their covariance, now or later."""
        names = tuple(item.name for item in items)
        if names not in self._entries:
            self._entries[names] = ItemEntries.of(self._linear, items)
        entries = self._entries[names]
        progress = self._response.advance(state.progress, position.step, live)
        where = position.step + position.share
        mean, root = self._filter.predict(state.belief, where, entries.outputs)
        return self._known(entries, progress, position, live) + mean, root

    @property
    def basis(self) -> Array:
        """The eigenvectors (r, r) in which the first modes of its states are given."""
        return self._linear.modes.vectors

    def stored(self, state: TrackedState) -> TrackedState:
        """A state as it is saved: its first entries are the modes, in the order of `basis`."""
        return state._replace(belief=self._filter.stored(state.belief))

    def adopted(self, state: TrackedState, basis: Array) -> TrackedState:
        """A `stored` state, whose modes are given in `basis`, in this model's own.

        Raises:
            ValueError: If its shapes do not fit.
        """
        belief, (step, modes), open_values = state
        if not (
            basis.shape == self.basis.shape
            and modes.shape == self._linear.modes.rates.shape
            and open_values.shape in ((0,), (self._response.provisional,))
        ):
            raise ValueError("the state does not fit the model")
        if not np.array_equal(basis, self.basis):
            size, change = len(basis), np.linalg.solve(self.basis, basis).T
            means, root, (modes,) = (
                np.hstack([vectors[:, :size] @ change, vectors[:, size:]])
                for vectors in (belief.means, belief.root, modes[None])
            )
            belief = belief._replace(means=means, root=root)
        return TrackedState(self._filter.restored(belief), KnownModes(step, modes), open_values)

    def _known(
        self, entries: ItemEntries, progress: KnownModes, position: Moment, live: LiveValues
    ) -> Array:
        values = self._response.at(entries.rows, progress, position.share, live) + entries.level
        return values + entries.from_inputs.dot(self._response.inputs_at(position.time, live))
