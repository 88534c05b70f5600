"""Readings simulated from a truth that is drawn from the prior, on a finer mesh."""

import logging
from dataclasses import dataclass

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.case.meshing import make_domain
from goalbayes.linalg.operators import Operator

_log = logging.getLogger(__name__)

_TOLERANCE = 1e-7  # of the noise


@dataclass(frozen=True)
class Truth:
    """`goal` is at the entries of the coarse case's goal, and `field` at its nodes on this rank."""

    readings: Array
    goal: Array
    field: Array


def readings_of(case: Case) -> tuple[Array, Truth | None]:
    """From the data file, or else synthetic."""
    data = case.config.data
    if case.inputs.readings is not None or data is None or data.synthetic is None:
        return np.asarray(case.inputs.readings), None
    truth = synthesise(case, data.synthetic.seed, data.synthetic.refine)
    return truth.readings, truth


def synthesise(case: Case, seed: int, refine: int) -> Truth:
    """The same seed gives the same truth and noise on any number of ranks."""
    fine, config, inputs = case, case.config, case.inputs
    if refine > 1:
        fine = Case(
            config, make_domain(config, case.domain.comm, refine), inputs, for_inference=False
        )
    _log.info("Simulating readings on %s nodes", f"{fine.domain.node_count:,}")
    initial = fine.prior_sqrt(fine.layout.normal(1, seed, 0))

    def observed(observe: Operator, times: Array) -> Array:
        if not times.any():
            return config.prior.mean + observe(initial).T
        tolerance = _TOLERANCE * inputs.sensors.noise.min()
        result = fine.expansion(times).evolve(initial, observe, tolerance)
        return config.prior.mean + result.forced + result.coefficients @ result.moments[:, :, 0]

    clean = observed(fine.sensors, inputs.times)
    readings = clean + inputs.sensors.noise * np.random.default_rng(seed).standard_normal(
        clean.shape
    )
    (goal,) = observed(fine.goal, np.array([config.goal.time]))
    field = config.prior.mean + initial[:, 0]
    if fine is not case:
        everywhere = fine.layout.gather(fine.domain.coordinates), fine.layout.gather(field)
        field = _at_nodes(*everywhere, case.domain.coordinates)
        if config.goal.region:
            goal = _at_nodes(fine.goal_coordinates, goal, case.goal_coordinates)
    return Truth(readings, goal, field)


def _at_nodes(fine_points: Array, values: Array, points: Array) -> Array:
    """Refinement keeps the coarse nodes, so the nearest fine node is the node itself."""
    from scipy.spatial import KDTree

    return values[KDTree(fine_points, balanced_tree=False).query(points)[1]]
