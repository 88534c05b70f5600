"""A config made concrete: its mesh, its inputs and the operators on them, built when first used."""

import logging
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.inputs import Inputs, read_inputs
from goalbayes.case.meshing import make_domain
from goalbayes.case.planning import Plan, plan
from goalbayes.config import Config
from goalbayes.errors import InputError
from goalbayes.heat.averages import averages
from goalbayes.heat.expansion import Expansion
from goalbayes.heat.later_goal import LaterGoal, later_goal
from goalbayes.heat.mesh import Domain
from goalbayes.heat.physics import Material
from goalbayes.heat.points import point_matrix
from goalbayes.heat.prior import Matern, PriorMatrices
from goalbayes.heat.sweeps import Sweeps
from goalbayes.heat.system import HeatSystem, assemble_system, node_layout
from goalbayes.heat.timing import Instants, Scheme
from goalbayes.inference.problem import LinearProblem
from goalbayes.linalg.comm import Comm, on_root
from goalbayes.linalg.layout import Layout
from goalbayes.linalg.markov import MarkovRoot
from goalbayes.linalg.operators import Operator, Selection, functionals
from goalbayes.linalg.shells import as_shell

_log = logging.getLogger(__name__)


def load_case(
    config: Config, comm: Comm, *, need_readings: bool, for_inference: bool = True
) -> "Case":
    domain = make_domain(config, comm)
    inputs = on_root(
        comm, lambda: read_inputs(config, domain.dimension, need_readings=need_readings)
    )
    for note in inputs.notes:
        _log.info("%s", note)
    case = Case(config, domain, inputs, for_inference)
    _log.info(
        "%d-D mesh of %s nodes, %d sensors at %s times; about %.1f GB per rank",
        domain.dimension,
        f"{domain.node_count:,}",
        len(inputs.sensors.names),
        f"{len(inputs.times):,}",
        case.plan.needed_bytes / 1e9,
    )
    return case


@dataclass(frozen=True)
class Case:
    """Temperatures in the operators are relative to the prior mean."""

    config: Config
    domain: Domain
    inputs: Inputs
    for_inference: bool = True  # or only to simulate, which takes less memory

    @cached_property
    def layout(self) -> Layout:
        return node_layout(self.domain)

    @cached_property
    def plan(self) -> Plan:
        domain, inputs = self.domain, self.inputs
        sizes = {"sensors": len(inputs.sensors.names), "times": len(inputs.times)}
        sizes = sizes | {"goal_entries": self.goal.rows.size} if self.for_inference else {}
        return plan(self.config.solver, domain.comm, domain.node_count, domain.dimension, **sizes)

    @cached_property
    def materials(self) -> list[Material]:
        """In the order of the mesh's regions."""
        by_index: dict[int, Material] = {}
        for name, material in self.inputs.materials.items():
            index = self.domain.region_index(name, ("materials", name))
            if by_index.setdefault(index, material) is not material:
                region = self.domain.regions[index]
                raise InputError(
                    f"the region {region!r} has a material already.", ("materials", name)
                )
        for index, name in enumerate(self.domain.regions):
            if index not in by_index:
                raise InputError(
                    f"the region {name!r} of the mesh has no material.", ("materials",)
                )
        return [by_index[index] for index in range(len(by_index))]

    @cached_property
    def system(self) -> HeatSystem:
        parts = self.materials, self.inputs.conditions, self.config.prior.mean
        return assemble_system(self.domain, *parts, self.plan.strategy)

    def instants(self, times: Array) -> Instants:
        return Instants(Scheme(self.config.time.scheme, self.config.time.step), times)

    def expansion(self, times: Array) -> Expansion:
        """Not kept, so that its factor is freed."""
        return Expansion(self.system, self.instants(times))

    @cached_property
    def sweeps(self) -> Sweeps:
        return Sweeps(self.system, self.instants(self.inputs.times))

    @cached_property
    def sensors(self) -> Operator:
        sensors = self.inputs.sensors
        (source,) = self.config.sensors.given("points", "grid", "file")
        matrix = point_matrix(self.domain, sensors.points, sensors.names, ("sensors", source))
        return functionals(matrix, self.layout)

    @cached_property
    def prior(self) -> Matern:
        prior, dimension = self.config.prior, self.domain.dimension
        if prior.gamma:
            return Matern.from_gamma(dimension, prior.correlation_length, prior.gamma)
        return Matern(dimension, prior.correlation_length, prior.std or 0.0)

    @cached_property
    def prior_matrices(self) -> PriorMatrices:
        return PriorMatrices.assemble(self.domain, robin=self.config.prior.boundary == "robin")

    @cached_property
    def prior_sqrt(self) -> MarkovRoot:
        return self.prior_matrices.root(self.prior, self.system.solvers)

    @cached_property
    def goal(self) -> Operator:
        """From the field at the goal's time to the goal."""
        goal = self.config.goal
        if goal.region:
            return Selection(self.domain.region_nodes(goal.region, ("goal", "region")), self.layout)
        if goal.mean_of:
            return averages(self.domain, goal.mean_of, self.layout)
        matrix = point_matrix(
            self.domain, self.goal_coordinates, self.goal_names, ("goal", "points")
        )
        return functionals(matrix, self.layout)

    @property
    def goal_names(self) -> list[str]:
        """Empty for a region."""
        return list(self.config.goal.mean_of or self.config.goal.points or ())

    @cached_property
    def goal_coordinates(self) -> Array:
        """(p, dimension); with no columns for averages."""
        goal = self.config.goal
        if goal.points:
            return np.array(list(goal.points.values()), dtype=float)
        return (
            self.goal(self.domain.coordinates)
            if goal.region
            else np.empty((len(self.goal_names), 0))
        )

    @cached_property
    def later_goal(self) -> LaterGoal | None:
        if not self.config.goal.time:
            return None
        _log.info("Carrying the goal to %g s", self.config.goal.time)
        vector_bytes = 8 * (3 * max(self.layout.counts) + 3 * self.goal.rows.size)
        most = max(int(self.plan.spare_bytes / vector_bytes), 200)
        expansion = self.expansion(np.array([self.config.goal.time]))
        return later_goal(expansion, self.goal, self.prior_sqrt, most)

    @property
    def goal_offset(self) -> Array:
        """The goal that the prior mean gives."""
        forced = self.later_goal.offset if self.later_goal else np.zeros(self.goal.rows.size)
        return self.config.prior.mean + forced

    def problem(self, noise: Array) -> LinearProblem:
        """G, S and O as PETSc shell matrices, with this noise for each sensor or each reading."""
        later = self.later_goal
        problem = LinearProblem(
            forward=as_shell(self.sweeps.operator(self.sensors)),
            prior_sqrt=as_shell(self.prior_sqrt),
            noise_std=np.broadcast_to(
                noise, (len(self.inputs.times), self.sensors.rows.size)
            ).ravel(),
            goal=as_shell(later.operator if later else self.goal),
        )
        problem.goal_prior_mean = self.goal_offset
        if later:
            problem.row_space = later.row_space
        return problem
