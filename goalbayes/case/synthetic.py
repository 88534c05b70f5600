"""Readings simulated from a truth that is drawn from the prior, on a finer mesh."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.case.case import Case
from goalbayes.case.meshing import finer_domain
from goalbayes.case.nonlinear.truth import draw_truth
from goalbayes.case.reduced.demands import goal_times, last_instant
from goalbayes.case.reduced.materials import UncertainMaterials
from goalbayes.case.reduced.model_parts import inputs_of
from goalbayes.case.reduced.simulation import Scenario, simulate_rows
from goalbayes.case.unknowns import Unknown, unknowns_of
from goalbayes.heat.fem.system import Drive
from goalbayes.heat.mesh import ids_in_refinement
from goalbayes.heat.physics import Signal
from goalbayes.heat.stepping.modes import accumulate
from goalbayes.linalg.operators.operator import Operator, gathered
from goalbayes.linalg.parallel.selection import Selection, redistribution
from goalbayes.online.reduced.model import SMOOTHING_SHARES, Input
from goalbayes.streams import SyntheticStream

_log = logging.getLogger(__name__)

# A field that varies in time is drawn as this many fields, each times a process of its own. Their
# sum has the prior's covariance, and is close to Gaussian.
_FIELD_TERMS = 16
_MOST_POINTS = 1_000_000  # of a process, besides those at the readings


@dataclass(frozen=True)
class Truth:
    """What was drawn, at the entries and the nodes of the case that asked for it.

    Attributes:
        readings: With their noise, (times, sensors).
        values: Of each goal and reported unknown, by name, (its instants, its entries).
        field: The initial temperature at this rank's nodes, apart from a steady state; None
            unless it was asked for.
    """

    readings: Array
    values: dict[str, Array]
    field: Array | None

    @property
    def goal(self) -> Array:
        """The values of the paper's single goal."""
        return self.values["goal"][0]


def readings_of(case: Case, *, with_field: bool = False) -> tuple[Array, Truth | None]:
    """The readings from the data file; or else those of `synthesise`, with their truth."""
    data = case.config.data
    if case.inputs.readings is not None or data is None or data.synthetic is None:
        return np.asarray(case.inputs.readings), None
    truth = synthesise(case, data.synthetic.seed, data.synthetic.refine, with_field=with_field)
    return truth.readings, truth


def synthesise(case: Case, seed: int, refine: int, *, with_field: bool = False) -> Truth:
    """Draw every unknown of `case`, and simulate its readings and goals. Collective.

    Args:
        case: The case.
        seed: The same seed gives the same truth and noise on any number of ranks.
        refine: How much finer the truth's mesh is.
        with_field: Whether to give the initial field too, which every rank then holds whole.
    """
    fine = case
    if refine > 1 and case.config.mesh:
        domain = finer_domain(case.config, case.domain, refine)
        fine = Case(case.config, domain, case.inputs, for_inference=False)
    _log.info("Simulating readings on %s nodes", f"{fine.domain.node_count:,}")
    if case.config.is_nonlinear:
        return Truth(*draw_truth(case, fine, seed), None)
    materials, theta, values = UncertainMaterials(fine), np.zeros(0), {}
    if materials:
        prior, generator = materials.prior, np.random.default_rng([seed, SyntheticStream.MATERIALS])
        theta = prior.range_centre + prior.prior_root @ generator.standard_normal(len(prior.names))
        values = dict(zip(prior.names, prior.values(theta)[:, None, None], strict=True))

    def factor(target: str, name: str) -> float:
        return prior.factor(target, name, prior.nominal, theta) if materials else 1.0

    inputs = [item.rescaled(factor("scale", item.key)) for item in inputs_of(fine)]
    draw = _Draw(fine, seed, inputs, list(fine.system.drives), np.zeros(fine.layout.local))
    for number, unknown in enumerate(unknowns_of(fine)):
        std, time = unknown.std * factor("std", unknown.name), unknown.correlation_time
        time = time and time * factor("correlation_time", unknown.name)
        smoothing = materials.nominal_smoothing(unknown.name) * factor("smoothing", unknown.name)
        draw.add(replace(unknown, std=std, correlation_time=time), number, smoothing)

    wanted = []
    for name, goal in case.goals.items():
        nodes = goal.entries.nodes
        rows = fine.goals[name].entries.rows if nodes is None else _at_nodes(case, fine, nodes)
        wanted.append((rows, goal_times(case, goal)))
    clean, *of_goals = simulate_rows(materials, Scenario(draw.drives, draw.initial, theta), wanted)

    for goal, found in zip(case.goals.values(), of_goals, strict=True):
        values[goal.name] = found.max(axis=1, keepdims=True) if goal.kind == "maximum_of" else found
    for name, (nodes, found) in draw.values.items():
        values[name] = found if nodes is None else _on_coarse_nodes(case, fine, name, found, nodes)

    sensors = case.inputs.sensors
    noise = sensors.noise * [factor("noise", name) for name in sensors.names]
    noise = noise * np.random.default_rng(seed).standard_normal(clean.shape)
    initial = None
    if with_field:
        everywhere = gathered(_at_nodes(case, fine, np.arange(case.domain.node_count)))
        initial = case.reference + everywhere(draw.initial)[case.domain.node_ids]
    return Truth(clean + draw.sensor_errors + noise, values, initial)


def _at_nodes(case: Case, fine: Case, nodes: Indices) -> Operator:
    """From a field of `fine` to its values at these `nodes` of `case`, split over the ranks."""
    fine_ids = ids_in_refinement(case.domain, fine.domain, nodes)
    pick = Selection(
        fine.state.vector(np.isin(fine.domain.node_ids, fine_ids)), fine.layout, split=True
    )
    return redistribution(pick.rows, np.argsort(fine_ids)[pick.rows.rows], pick.rows) @ pick


@dataclass
class _Draw:
    """The drives, the initial field and the sensors' errors, as the unknowns are drawn in turn.

    `values` holds what is reported of each unknown, with its nodes if it is a field.
    """

    case: Case
    seed: int
    inputs: Sequence[Input]
    drives: list[Drive]
    initial: Array
    sensor_errors: Array | float = 0.0
    values: dict[str, tuple[Indices | None, Array]] = field(default_factory=dict)

    def add(self, unknown: Unknown, number: int, smoothing: float) -> None:
        """Draw `unknown` as some shapes of its white noise, each times an amplitude."""
        white, amplitudes = self._shapes_and_amplitudes(unknown, number)
        for lag in smoothing * SMOOTHING_SHARES if smoothing else ():
            amplitudes = [_lagged(amplitude, lag) for amplitude in amplitudes]
        effects = unknown.effect(white)
        mean = self.case.system.drives[unknown.drive].signal if unknown.drive is not None else None
        varies = bool(unknown.correlation_time or (mean and mean.varies))
        times = self.case.inputs.times if varies else np.zeros(1)
        at_times = np.column_stack([amplitude(times) for amplitude in amplitudes])

        if unknown.enters == "start":
            self.initial = self.initial + effects @ at_times[0]
        elif unknown.enters == "sensors":
            self.sensor_errors = self.sensor_errors + at_times @ effects.T
        elif unknown.is_field:
            self.drives += map(Drive, [unknown.key] * len(amplitudes), effects.T, amplitudes)
        else:
            index = unknown.drive or 0
            (added,) = amplitudes  # on which the input's scale does not act
            signal = self.drives[index].signal + replace(
                added, values=added.values / self.inputs[index].scale
            )
            self.drives[index] = replace(self.drives[index], signal=signal)

        if unknown.entries:
            level = (
                self.inputs[unknown.drive or 0].actual(mean(times)[:, None])
                if mean
                else unknown.level
            )
            found = level + at_times @ unknown.entries.rows(white).T
            self.values[unknown.name] = unknown.entries.nodes, found

    def _shapes_and_amplitudes(self, unknown: Unknown, number: int) -> tuple[Array, list[Signal]]:
        layout, generator = (
            self.case.layout,
            np.random.default_rng([self.seed, SyntheticStream.AMPLITUDES, number]),
        )
        if not unknown.is_field:
            white = np.eye(unknown.effect.columns.size)
        elif unknown.correlation_time:
            white = layout.normal(_FIELD_TERMS, self.seed, SyntheticStream.INPUT_FIELD, number)
            white /= np.sqrt(_FIELD_TERMS)
        elif unknown.enters == "start":
            white = layout.normal(1, self.seed, SyntheticStream.INITIAL_FIELD)
            return white, [Signal.constant(unknown.std)]
        else:
            white = layout.normal(1, self.seed, SyntheticStream.INPUT_FIELD, number)
            return white, [Signal.constant(unknown.std)]

        first = generator.standard_normal(white.shape[1])
        if not unknown.correlation_time:
            return white, [Signal.constant(unknown.std * value) for value in first]
        step, last = self.case.scheme.step, last_instant(self.case)
        stride = int(last / step) // _MOST_POINTS + 1
        steps = np.arange(0, int(last / step) + stride + 1, stride)
        if stride > 1:  # a process is Markov, so it may be drawn at any instants
            instants = self.case.instants(self.case.inputs.times).steps
            steps = np.union1d(steps, instants)
        kept = np.exp(-step * np.diff(steps)[:, None] / unknown.correlation_time)
        fresh = np.sqrt(1 - kept**2) * generator.standard_normal((len(kept), len(first)))
        paths = np.vstack([first, accumulate(np.broadcast_to(kept, fresh.shape), fresh, first)])
        return white, [Signal(step * steps.astype(float), unknown.std * path) for path in paths.T]


def _lagged(signal: Signal, lag: float) -> Signal:
    """What follows `signal` with this `lag`, from its first value on."""
    shares, values = np.diff(signal.times)[:, None] / lag, signal.values[:, None]
    kept, mean_kept = np.exp(-shares), -np.expm1(-shares) / shares
    added = (mean_kept - kept) * values[:-1] + (1 - mean_kept) * values[1:]
    return replace(signal, values=np.append(values[0], accumulate(kept, added, values[0])))


def _on_coarse_nodes(case: Case, fine: Case, name: str, values: Array, nodes: Indices) -> Array:
    """A field's `values` at the fine `nodes`, for its entries in `case`; NaN beyond its box."""
    (entries,) = (u.entries for u in unknowns_of(case) if u.name == name and u.entries)
    wanted = ids_in_refinement(case.domain, fine.domain, np.asarray(entries.nodes))
    places = np.minimum(np.searchsorted(nodes, wanted), len(nodes) - 1)
    return np.where(nodes[places] == wanted, values[:, places], np.nan)
