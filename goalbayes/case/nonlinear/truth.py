"""Synthetic readings of a nonlinear case, from a truth that is drawn from its prior."""

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.case.goals import Goal
from goalbayes.case.nonlinear.assembly import Assembly
from goalbayes.case.nonlinear.simulation import drawn, outcome_of
from goalbayes.case.unknowns import Unknown, unknowns_of
from goalbayes.heat.mesh import ids_in_refinement
from goalbayes.linalg.parallel.comm import on_root
from goalbayes.online.reduced.linear_model import LinearModel
from goalbayes.online.reduced.model import HeatModel
from goalbayes.streams import SyntheticStream


def draw_truth(case: Case, fine: Case, seed: int) -> tuple[Array, dict[str, Array]]:
    """The `readings` and the `values` of a `Truth` for `case`, simulated on `fine`. Collective."""
    model = Assembly(fine).model()
    readings, values = on_root(case.domain.comm, lambda: truth_of(model, case.inputs.times, seed))
    fine_labels = {u.name: u.labels for u in model.unknowns} | {
        g.name: g.labels for g in model.goals
    }
    items: list[Goal | Unknown] = [*case.goals.values(), *unknowns_of(case)]
    for item in items:
        if item.entries and item.entries.nodes is not None and (labels := fine_labels[item.name]):
            wanted = ids_in_refinement(case.domain, fine.domain, item.entries.nodes)
            nodes, found = np.asarray(labels.nodes), values[item.name]
            places = np.minimum(np.searchsorted(nodes, wanted), len(nodes) - 1)
            # On a finer mesh a field reaches less far beyond its box.
            values[item.name] = np.where(nodes[places] == wanted, found[:, places], np.nan)
        if item.kind == "maximum_of":
            values[item.name] = values[item.name].max(axis=1, keepdims=True)
    return readings, values


def truth_of(model: HeatModel, times: Array, seed: int) -> tuple[Array, dict[str, Array]]:
    """The same at the entries of `model` itself."""
    generator = np.random.default_rng([seed, SyntheticStream.AMPLITUDES])
    theta, priors, white = drawn(model, times, generator)
    true, outcome = priors.model, outcome_of(priors.model, priors.departures(white), times)
    values, positions = dict(outcome.goals), LinearModel(true).positions
    if parameters := model.materials:
        values |= zip(parameters.names, parameters.values(theta)[:, None, None], strict=True)
    for unknown in (unknown for unknown in true.unknowns if unknown.labels):
        given = None if unknown.input is None else true.inputs[unknown.input]
        varies = unknown.correlation_time or (given and given.signal.varies)
        instants = times if varies else np.zeros(1)
        outputs = priors.outputs(len(unknown.values), [(unknown, unknown.values)])
        found = unknown.level + priors.alone.values(outputs, positions(instants), white)[:, :, 0]
        mean = given.actual(given.signal(instants)[:, None]) if given else None
        if unknown.factor_of is None:
            values[unknown.name] = found if mean is None else mean + found
        else:
            values[unknown.name] = (
                (1.0 if mean is None else mean) * unknown.factor_of * np.exp(found)
            )
    errors = priors.alone.values(priors.errors, positions(times), white)[:, :, 0]
    noise = true.noise * np.random.default_rng(seed).standard_normal(errors.shape)
    return outcome.readings + errors + noise, values
