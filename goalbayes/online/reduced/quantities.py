"""Goals and unknowns in one form: a known mean, outputs of the filter, and an unseen rest."""

from dataclasses import dataclass, replace

import numpy as np

from goalbayes.arrays import Array
from goalbayes.inference.kalman import Outputs, Query
from goalbayes.online.reduced.early_steps import EarlyInstants
from goalbayes.online.reduced.linear_model import LinearModel
from goalbayes.online.reduced.model import Labels, Log, ReducedGoal, ReducedUnknown


@dataclass(frozen=True, kw_only=True)
class Quantity:
    """p entries at t instants. One that is constant in time has the single instant 0.

    Attributes:
        name: What the results call it.
        kind: Its kind in the results.
        label: What it is, for people.
        unit: That of its values.
        labels: Of its entries.
        times: Its instants in seconds; None if it is constant.
        positions: The same in steps, (t,).
        prior_mean: (t, p), or a shape that broadcasts to that.
        outputs: Its departures from that mean, as far as the filter knows them.
        unseen_variance: Of the rest, which no reading depends on, (p,).
        unseen_root: A root of that rest's covariance, (p, any); None if none is stored.
        unseen_share: By what the rest is multiplied at each instant, (t,).
        threshold: The value whose chance of being exceeded is asked for.
        early: For a region at several instants, what is added to the first of them.
        factor_of: If all this describes the logarithm of a factor: what that multiplies, (t, p).
    """

    name: str
    kind: str
    label: str
    unit: str
    labels: Labels
    times: Array | None
    positions: Array
    prior_mean: Array
    outputs: Outputs
    unseen_variance: Array
    unseen_root: Array | None
    unseen_share: Array
    threshold: float | None = None
    early: EarlyInstants | None = None
    factor_of: Array | None = None

    @property
    def queries(self) -> list[Query]:
        """What to ask the smoother. Their answers, one after the other, are its instants."""
        early, outputs, positions = self.early, self.outputs, self.positions
        if early is None:
            return [Query(outputs, positions, covariance=len(positions) == 1)]
        queries = [
            Query(_corrected(outputs, early, instant), positions[[instant]])
            for instant in range(early.count)
        ]
        later = positions[early.count :]
        return [*queries, Query(outputs, later)] if len(later) else queries

    @property
    def unseen(self) -> Array | float:
        """The variance (t, p) that the rest adds, before and after the readings."""
        if self.early:
            return np.pad(
                self.early.variances, ((0, len(self.positions) - self.early.count), (0, 0))
            )
        if not self.unseen_variance.any():
            return 0.0
        return np.outer(self.unseen_share**2, self.unseen_variance)


def quantities_of(linear: LinearModel, log: Log) -> list[Quantity]:
    """The model's goals, then its reported unknowns, for the times and the inputs of `log`.

    Goals with the same entries and instants, such as a region and its maximum, have the very same
    `outputs`, by which their work is shared.
    """
    model = linear.model
    goals: list[Quantity] = []
    for goal in model.goals:
        pairs = zip(model.goals, goals, strict=False)
        twin = next((found for other, found in pairs if _are_twins(goal, other)), None)
        own = {key: getattr(goal, key) for key in ("name", "kind", "label", "labels", "threshold")}
        goals.append(replace(twin, **own) if twin else _of_goal(linear, goal, log))
    return goals + [_of_unknown(linear, u, u.labels, log) for u in model.unknowns if u.labels]


def _are_twins(goal: ReducedGoal, other: ReducedGoal) -> bool:
    both_regions = goal.labels.nodes is not None and other.labels.nodes is not None
    return both_regions and goal.time == other.time and np.array_equal(goal.rows, other.rows)


def _corrected(outputs: Outputs, early: EarlyInstants, instant: int) -> Outputs:
    """`outputs` as they hold at that `instant` alone."""
    # Between the steps 0 and 1 these two are mixed, so the correction is added to both.
    correction = early.correction(instant)
    return replace(
        outputs, constants=outputs.constants + correction, initial=outputs.initial + correction
    )


def _of_goal(linear: LinearModel, goal: ReducedGoal, log: Log) -> Quantity:
    model, count = linear.model, len(goal.rows)
    times = np.zeros(1) if model.steady else goal.times(log.times)
    positions = linear.positions(times)
    variance, root = np.zeros(count), np.zeros((count, 0))
    outputs, early = linear.temperatures(goal.rows), linear.early(goal, positions)
    share = np.maximum(
        1 - positions, 0.0
    )  # unless the steps are stored, the first removes the rest
    if early and len(positions) == 1:
        variance, root, share = early.variances[0], early.rest(0), np.ones(1)
        outputs, early = _corrected(outputs, early, 0), None
    elif goal.unseen and not early:
        scale = model.initial_scale
        variance, root = scale**2 * goal.unseen.variance, scale * goal.unseen.root
    return Quantity(
        name=goal.name,
        kind=goal.kind,
        label=goal.label,
        unit=model.temperature_unit,
        labels=goal.labels,
        times=None if model.steady else times,
        positions=positions,
        prior_mean=linear.prior_mean(goal.rows, times, log.signals),
        outputs=outputs,
        unseen_variance=variance,
        unseen_root=root,
        unseen_share=share,
        threshold=goal.threshold,
        early=early,
    )


def _of_unknown(linear: LinearModel, unknown: ReducedUnknown, labels: Labels, log: Log) -> Quantity:
    signal = None if unknown.input is None else log.signals[unknown.input]
    varies = bool(unknown.correlation_time or (signal and signal.varies))
    times = log.times if varies else np.zeros(1)
    positions = linear.positions(times)
    share = np.ones(len(times))
    if unknown.correlation_time:
        # Between two steps a process is a weighted mean of two values, so it varies less.
        after = positions % 1
        persistence = np.exp(-linear.model.scheme.step / unknown.correlation_time)
        share = np.sqrt(1 - 2 * after * (1 - after) * (1 - persistence))
    mean = np.full(len(times), unknown.level)
    if signal and unknown.input is not None:
        mean = np.asarray(linear.model.inputs[unknown.input].actual(signal(times)))
    factor_of = None
    if unknown.factor_of is not None:
        factor_of = np.outer(mean if signal else np.ones(len(times)), unknown.factor_of)
        mean = np.full(len(times), unknown.level)
    return Quantity(
        name=unknown.name,
        kind=unknown.kind,
        label=unknown.key,
        unit=unknown.unit,
        labels=labels,
        times=times if varies else None,
        positions=positions,
        prior_mean=mean[:, None],
        outputs=linear.values(unknown),
        unseen_variance=unknown.unseen_variance,
        unseen_root=None if unknown.kind == "field" else np.zeros((len(unknown.values), 0)),
        unseen_share=share,
        factor_of=factor_of,
    )
